"""A run's settings, which compose those that each package keeps beside its code."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, field_validator, model_validator

from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.config.presets import PRESETS, Preset, with_defaults
from oceanvar.dates import Calendar, Date, Window, from_seconds
from oceanvar.eda.settings import BiasSettings, EnsembleSettings, TwinSettings
from oceanvar.files.state_files import StateSettings
from oceanvar.files.topography import TopographySettings
from oceanvar.grid.settings import GridSettings
from oceanvar.ingest.settings import SourceSettings
from oceanvar.ingest.spellings import SpellingError, parse_times
from oceanvar.models.builtin.settings import BuiltinSettings
from oceanvar.models.choice import ModelSettings
from oceanvar.models.forcing.settings import ForcingSettings
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.settings import ObservationBiasSettings, TreatedSettings
from oceanvar.ocean.state import TemperatureKind
from oceanvar.products.settings import ProductSettings
from oceanvar.settings import Settings

Product = Literal["increments", "analysis", "state", "feedback", "covariance"]


class KeepSettings(Settings):
    members: Literal["all"] | tuple[NonNegativeInt, ...] = (0,)
    """Whose files are written. 0 is the control. `analyse` writes every member's increments in any case."""
    files: tuple[Product, ...] = ("increments", "analysis", "state", "feedback", "covariance")
    """Which files are written."""
    fields_every: PositiveInt = 1
    """Gridded files are written on every so many cycles, from the first. Feedback files are written on all."""
    surface_rows: NonNegativeInt | None = 2_000_000
    """More surface data in a window are [streamed](observations.md#dense-data), and only their means are listed."""
    checkpoints: int = Field(2, ge=2)
    """How many of the newest checkpoints, with their restarts, are kept. The second stands in for a damaged one."""
    checkpoints_every: PositiveInt | None = None
    """Also keep for good the checkpoint after every so many cycles."""


class CalibrateSettings(Settings):
    runs: tuple[str, ...] = ()
    """The output folders whose statistics `calibrate` combines. Default: this configuration's."""
    files: str | None = None
    """Instead, an ensemble of states with `{date}` and `{member}`, read at the start of each window."""


class RunSettings(Settings):
    """Everything that a configuration file can say."""

    preset: Preset | None = None
    """Defaults for B and the ensemble: `oras5`, `oras6` or [`adaptive`](adaptive.md). Any key that you give wins."""
    grid: GridSettings
    start: str
    """The first window's start, in UTC, such as `2025-04-02T00:00`."""
    calendar: Calendar = "standard"
    """The model's calendar."""
    window_days: float = Field(5.0, ge=1 / 1440, le=366)
    """A window is (start, end], as in NEMO."""
    cycles: Annotated[int, Field(ge=1, le=100_000)] = 1
    """How many windows. Raising it extends a finished run."""
    spin_up_cycles: NonNegativeInt = 1
    """The first cycles, which are left out of `statistics.nc` and the mean sea level."""
    state: StateSettings = StateSettings()
    temperature: TemperatureKind = "potential"
    """What the model carries. With `conservative` its salinity is absolute, and observations are converted."""
    forcing: ForcingSettings = ForcingSettings()
    observations: tuple[SourceSettings, ...] = ()
    mean_dynamic_topography: TopographySettings | None = None
    observation_bias: ObservationBiasSettings = ObservationBiasSettings()
    screening: ScreeningSettings = ScreeningSettings()
    model: ModelSettings = BuiltinSettings()
    twin: TwinSettings | None = None
    assimilate: bool = True
    """If false, a free run that is only compared with the observations."""
    ensemble: EnsembleSettings = EnsembleSettings()
    covariance: CovarianceSettings = CovarianceSettings()
    analysis: AnalysisSettings = AnalysisSettings()
    bias_correction: BiasSettings | None = None
    calibrate: CalibrateSettings = CalibrateSettings()
    products: ProductSettings | None = None
    """[Time means and series](products.md), made as the run goes."""
    keep: KeepSettings = KeepSettings()
    wall_time_hours: PositiveFloat | None = None
    """Stop with status 75 rather than start a cycle that might not end within this time."""
    report: bool = False
    """End `run` by writing the run's report, in `report/` in the output folder."""
    output: str = Field(min_length=1)
    """The output folder."""

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, given: Any) -> Any:
        name = given.get("preset") if isinstance(given, dict) else None
        return with_defaults(given, PRESETS.get(name, {})) if isinstance(name, str) else given

    @field_validator("observations")
    @classmethod
    def _with_withheld(cls, sources: tuple[SourceSettings, ...]) -> tuple[SourceSettings, ...]:
        """Add a passive source for what each source withholds. A run's record has them already."""
        withheld = [
            source.model_copy(update={"passive": True, "name": f"{source.name or number}-withheld"})
            for number, source in enumerate(sources)
            if source.withhold and not source.passive
        ]
        names = {source.name for source in withheld}
        given = [
            source for source in sources if not (source.passive and source.withhold and source.name in names)
        ]
        if any(source.passive and source.withhold for source in given):
            raise ValueError("`withhold` is for a source that is assimilated, and none of a passive one is")
        return (*given, *withheld)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.first_window  # noqa: B018 (reads the date now, to refuse a bad one)
        if self.keep.members != "all" and max(self.keep.members, default=0) > self.ensemble.members:
            raise ValueError(
                f"keep.members names {max(self.keep.members)}, but ensemble.members is {self.ensemble.members}"
            )
        if self.twin and self.observations:
            raise ValueError("a twin makes its own observations: give `twin` or `observations`, not both")
        if self.runs_truth and not self.model.in_process:
            raise ValueError(
                "a twin needs the built-in model, or your own, or else a stored truth in twin.nature"
            )
        if self.twin and self.twin.refinement > 1 and self.grid.generate != "basin":
            raise ValueError("twin.refinement needs a generated basin")
        names = [source.name for source in self.treated if source.name]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two sources of observations are named {twice[0]}")
        return self

    @model_validator(mode="after")
    def _model_takes_noise(self) -> Self:
        if (noise := self.ensemble.model_noise) is None:
            return self
        if self.model.name not in ("builtin", "nemo"):
            raise ValueError(
                "ensemble.model_noise is for the built-in model or NEMO, and cannot reach your own"
            )
        if self.model.name == "nemo" and not any(noise.namelist.values()):
            raise ValueError(
                "ensemble.model_noise.namelist must name the parameters that NEMO's members draw"
            )
        if self.model.name == "builtin" and noise.namelist:
            raise ValueError("ensemble.model_noise.namelist needs `model: {name: nemo}`")
        return self

    @property
    def treated(self) -> tuple[TreatedSettings, ...]:
        """Each source of observations, by number. A twin's first is all its networks but the sensors."""
        return (TreatedSettings(), *self.twin.networks.sensors) if self.twin else self.observations

    @property
    def runs_truth(self) -> bool:
        """Whether this is a twin whose truth is run beside the members."""
        return self.twin is not None and self.twin.nature is None

    @property
    def first_window(self) -> Window:
        return Window.of_days(self._start_date(), self.window_days)

    @property
    def windows(self) -> list[Window]:
        first = self.first_window
        return [first.shifted(cycle) for cycle in range(self.cycles)]

    def _start_date(self) -> Date:
        try:
            seconds = parse_times([self.start], self.calendar)[0]
        except SpellingError as error:
            raise ValueError(f"start: {error}") from None
        if np.isnan(seconds):
            raise ValueError(f"start: the {self.calendar} calendar has no {self.start}")
        return from_seconds(seconds, self.calendar)
