"""What every command sets up from the settings: the ranks, the grid, and the states that a run starts from."""

import logging
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from oceanvar import paths
from oceanvar.arrays import Array, Precision
from oceanvar.calibration.calibrator import Calibrator
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.commands.sizing import grid_bytes, rank_bytes
from oceanvar.config.settings import RunSettings
from oceanvar.dates import Date, to_seconds
from oceanvar.diffusion.petsc import have_petsc
from oceanvar.files.grids import load_grid
from oceanvar.files.hydrography import read_hydrography
from oceanvar.files.layouts import NemoLayout, layout_of
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.pieces import first_file, one_file
from oceanvar.files.states import is_state_file, read_state
from oceanvar.grid.domain import Domain
from oceanvar.observations.operator.locator import Locator
from oceanvar.ocean.analytic import analytic_ocean
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields
from oceanvar.ocean.stratification import Stratification
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.memory import require_memory
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.parallel.noise import Noise

log = logging.getLogger(__name__)


class Experiment:
    """The settings, on the ranks of `world`. Building one is collective, and writes nothing."""

    def __init__(self, settings: RunSettings, world: Comm = MPI.COMM_WORLD) -> None:
        if settings.covariance.solver == "petsc" and not have_petsc():
            log.info("petsc4py is not installed: using the fused solver, whose results agree to rounding.")
            fused = settings.covariance.model_copy(update={"solver": "fused"})
            settings = settings.model_copy(update={"covariance": fused})
        self.settings, self.world = settings, world
        self.folder = paths.expand(settings.output, settings.first_window.start)
        self.layout = Layout(world, settings.ensemble.members + 1, settings.ensemble.groups)
        require_memory(world, grid_bytes(settings.grid), "this grid alone", "Make grid.degrees larger.")
        self.domain = Domain(load_grid(settings.grid, world), self.layout.space)
        self.seawater = Seawater(settings.temperature)
        cache = settings.covariance.normalisation.cache
        self.cache: Path | None = paths.expand(cache) if cache else self.folder / "normalisation"

    def needed_bytes(self, forecasts: bool) -> float:
        """By this rank, with or without the built-in model."""
        return rank_bytes(
            self.settings, self.domain.grid, self.domain.box, len(self.layout.members), forecasts
        )

    def require_memory(self, forecasts: bool) -> None:
        """Refuse a job that will not fit. Collective."""
        advice = (
            "Use more nodes, or the fused solver in single precision; `oceanvar check --ranks N` sizes a job."
        )
        require_memory(self.world, self.needed_bytes(forecasts), "this job", advice)

    def describe(self) -> str:
        """One line on the grid and the layout."""
        (nk, nj, ni), layout = self.domain.grid.shape, self.layout
        return (
            f"{ni} x {nj} x {nk} grid, 1 + {layout.member_count - 1} members, "
            f"{layout.groups} group(s) of {layout.space.size} rank(s), {self.settings.covariance.solver} solver"
        )

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.domain.grid)

    def noise(self, purpose: str, member: int, date: Date) -> Noise:
        """Keyed on the date, so that a branch or a separate `prepare` draws what an unbroken run would."""
        return Noise(self.settings.ensemble.seed, purpose, member, int(to_seconds(date)))

    def state_path(self, member: int, date: Date) -> Path:
        """The file that `state.file` names."""
        template = self.settings.state.file
        assert template is not None
        return on_root(self.domain.comm, lambda: one_file(template, date, member))

    def read_state(self, member: int, date: Date, dtype: Precision = np.float64) -> Fields:
        """A member's fields from `state.file`, or with none the analytic ocean. Collective on the group."""
        state = self.settings.state
        if state.file is None:
            fields = analytic_ocean(self.domain, date)
        elif on_root(self.domain.comm, partial(is_state_file, path := self.state_path(member, date))):
            return read_state(
                path, self.domain, paths.expand(state.ice, date, member) if state.ice else None, dtype
            )
        else:
            fields = read_hydrography(path, self.domain, date)
        if self.settings.temperature == "conservative":
            fields |= self.seawater.from_potential(fields["temperature"], fields["salinity"])
        return {name: field.astype(dtype, copy=False) for name, field in fields.items()}

    def nemo_layout(self, date: Date) -> NemoLayout:
        """The layout of increments: that of a NEMO state file, or else of the grid file. Collective on the group."""
        grid, settings = self.domain.grid, self.settings
        state = self.state_path(0, date) if settings.state.file else None

        def find() -> NemoLayout:
            if state and is_nemo_state(state):
                return layout_of(state, grid)
            return layout_of(one_file(settings.grid.file), grid) if settings.grid.file else NemoLayout()

        return on_root(self.domain.comm, find)

    def rossby_radius(self, state: Fields) -> Array:
        return Stratification(self.domain, state, self.seawater).rossby_radius()

    def calibrator(self, rossby_radius: Array, settings: CovarianceSettings | None = None) -> Calibrator:
        """Collective."""
        settings = settings or self.settings.covariance
        return Calibrator(self.layout, self.domain, settings, self.seawater, rossby_radius, self.cache)

    def control_everywhere(self, control: Fields | None, names: tuple[str, ...]) -> Fields:
        """Some fields of the control, which only the first group has, on every group. Collective."""
        kinds = self.layout.across.bcast(
            control and {name: (control[name].shape, control[name].dtype) for name in names}
        )
        return {
            name: self.layout.from_control(
                np.ascontiguousarray(control[name]) if control else np.empty(*kinds[name])
            )
            for name in names
        }


def is_nemo_state(path: Path) -> bool:
    """Whether `path` is a state that NEMO wrote, and not oceanvar."""
    with open_netcdf(first_file(path)) as file:
        return "tn" in file.variables
