"""The part of a cycle that needs no model: calibrate B, screen, and minimise."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.analysis.variational import Analysis, Variational
from oceanvar.arrays import Array
from oceanvar.calibration.calibrator import Calibration, Calibrator
from oceanvar.calibration.climatology import SeasonalSums
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.dates import Date
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.planning import Plan, Selection
from oceanvar.observations.screening.background import screen
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations, Observed
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields
from oceanvar.timing import phase

_CONTROL_OF = {Observed.salinity: "salinity", Observed.sla: "ssh", Observed.sic: "sic"}


@dataclass
class MemberAnalysis:
    """A member's table with its last reasons, its feedback entries by row, and its analysis if one was made."""

    table: Observations
    entries: dict[str, Array] = field(default_factory=dict)
    analysis: Analysis | None = None

    @property
    def increment(self) -> Fields:
        """It is empty in a free run, and where nothing was observed."""
        return self.analysis.increment if self.analysis else {}


@dataclass
class Assimilation:
    """With no `settings` it is a free run, which is only compared with the observations."""

    ensemble: Ensemble
    calibrator: Calibrator
    seawater: Seawater
    screening: ScreeningSettings
    settings: AnalysisSettings | None
    passive: Sequence[int]
    """The numbers of the sources that are never assimilated."""
    topography: Array | None
    """The mean dynamic topography."""

    def calibrate(
        self, backgrounds: dict[int, Fields], date: Date, sums: SeasonalSums | None = None
    ) -> Calibration:
        """The cycle's B, from this group's `backgrounds`. Collective over all groups."""
        control = self.ensemble.control_everywhere(backgrounds.get(0), CALIBRATED)
        perturbed = [fields for member, fields in backgrounds.items() if member]
        return self.calibrator.calibrate(control, perturbed, date, sums)

    def variational(self, calibration: Calibration, plan: Plan) -> Variational:
        """The 3D-Var that serves all of a cycle's members, ready for what they observe. Collective over all groups."""
        if self.settings:
            with phase("calibration"):
                calibration.covariance.prepared(self._touched(plan.selections.values()))
        return Variational(calibration.covariance, self.seawater, self.settings or AnalysisSettings())

    def analyse(
        self, variational: Variational, background: Fields, selection: Selection, equivalents: Array
    ) -> MemberAnalysis:
        """Screen a member's observations against the model's `equivalents`, and analyse those that pass.

        Collective on the group.
        """
        operator, widen = selection.operator, selection.widen
        with phase("screening"):
            sigma = widen(variational.background_error(operator))
            ice = widen(operator.interpolate(background["sic"]))
            topography = self._topography_at(selection)
            table, model = screen(selection.table, widen(equivalents), sigma, ice, topography, self.screening)
        result = MemberAnalysis(table, {"Hx": model, "sigb": sigma})
        if self.settings:
            active = table.used & ~np.isin(table.source, self.passive)
            result.analysis = variational.analyse(
                background, operator.subset(active[selection.table.used]), (table.value - model)[active]
            )
            result.entries["Hxa"] = model + selection.sample(result.analysis.increment)
        return result

    def _touched(self, selections: Iterable[Selection]) -> list[str]:
        """The control variables that any member's observations reach."""
        mine = {int(number) for each in selections for number in np.unique(each.table.variable)}
        observed = set().union(*self.ensemble.layout.across.allgather(mine))
        names = {_CONTROL_OF.get(Observed(number), "temperature") for number in observed}
        if names - {"sic"}:
            names.add("temperature")
        return sorted(names)

    def _topography_at(self, selection: Selection) -> Array | None:
        """For each row, what to take off the model's sea level to make it an anomaly."""
        topography = None
        if self.topography is not None:
            topography = selection.widen(selection.operator.interpolate(self.topography))
        if selection.carried:
            # NEMO has already taken its own topography off the values that its files carry.
            carried = np.isfinite(selection.widen(selection.carried.values))
            topography = np.where(carried, 0.0, np.nan if topography is None else topography)
        return topography
