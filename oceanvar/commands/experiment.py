"""What every command sets up from the settings: the ranks, the grid, and the output folder."""

import logging
from functools import cached_property
from pathlib import Path

import numpy as np

from oceanvar import paths
from oceanvar.analysis.constraints import Constraints
from oceanvar.arrays import Array
from oceanvar.benchmarks.load import Load, file_load, twin_load
from oceanvar.benchmarks.sizing import grid_bytes, subdomain_bytes
from oceanvar.calibration.calibrator import Calibrator
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.commands.solver import start_solver
from oceanvar.config.settings import RunSettings
from oceanvar.covariance.surface import SurfaceCorrelations
from oceanvar.eda.ensemble import Ensemble
from oceanvar.files.grids import load_grid
from oceanvar.files.pieces import first_file
from oceanvar.files.state_files import StateFiles
from oceanvar.files.topography import read_topography
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.grid.settings import GridSettings
from oceanvar.ingest.sources import Spooling
from oceanvar.models.choice import temperature_of
from oceanvar.observations.operator.locator import Locator
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields
from oceanvar.ocean.stratification import Stratification
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.memory import node_size, require_memory
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.store.folder import going_on_with, grid_has_moved_on, require_ours
from oceanvar.store.paths import RunFolder
from oceanvar.store.record import FREE_TO_CHANGE

log = logging.getLogger(__name__)


class Experiment:
    """The settings, on the ranks of `world`. Only commands see one. Building it is collective, and writes nothing."""

    def __init__(self, settings: RunSettings, world: Comm = MPI.COMM_WORLD) -> None:
        settings = settings.model_copy(update={"covariance": start_solver(settings.covariance, world)})
        self._asked_of_model: tuple[str, ...] = ()
        if "temperature" not in settings.model_fields_set:
            kind = on_root(world, lambda: temperature_of(settings.model))
            if kind and kind != settings.temperature:
                log.info("`temperature` is taken as %s, as the model's own configuration has it.", kind)
                settings = settings.model_copy(update={"temperature": kind})
                self._asked_of_model = ("temperature",)
        self.settings = settings
        self.world = world
        self.folder = RunFolder(paths.expand(settings.output, settings.first_window.start))
        self.layout = Layout(world, settings.ensemble.members + 1, settings.ensemble.groups)
        needed = grid_bytes(settings.grid) if world.rank == 0 else 0.0
        require_memory(world, needed, "this grid alone", "Make grid.degrees larger.")
        self._take(load_grid(settings.grid, world, on_root(world, self._witness)))
        self.seawater = Seawater(settings.temperature)
        cache = settings.covariance.normalisation.cache
        self.cache: Path | None = paths.expand(cache) if cache else self.folder.normalisation

    def _take(self, grid: Grid) -> None:
        """Work on this grid from now on. Collective."""
        self.domain = Domain(grid, self.layout.space)
        vars(self).pop("ensemble", None)  # the estimate of memory may have made one, on the grid before
        self._locator = Locator(grid, self.world) if self.world.size > 1 else None

    def _witness(self) -> Path | None:
        """A file that shows which of the grid file's closed seas the model has filled in."""
        state = self.settings.state
        candidates = [self.folder.grid]
        if state.from_run:
            candidates.insert(0, RunFolder(paths.expand(state.from_run)).grid)
        if state.file:
            start = self.settings.first_window.start
            candidates[:0] = paths.find(state.file, start, 0)[:1] or [paths.expand(state.file, start, 0)]
        return next((path for path in candidates if first_file(path).exists()), None)

    def claim(self, command: str, overwrite: bool, free: tuple[str, ...] = FREE_TO_CHANGE) -> None:
        """Refuse an output folder of other settings, and take up its grid. It comes before all else. Collective."""
        if not overwrite:
            self.settings = on_root(self.world, lambda: going_on_with(self.folder, self.settings))
        folder, settings = self.folder, self.settings

        def outdated() -> bool:
            goes_on = require_ours(folder, settings, command, overwrite, (*free, *self._asked_of_model))
            return goes_on and grid_has_moved_on(folder, self.domain.grid, settings.grid.file)

        if on_root(self.world, outdated):
            log.info("The generator now gives another grid, so the run keeps its own, from grid.nc.")
            self._take(load_grid(GridSettings(file=str(folder.grid)), self.world))

    @cached_property
    def ensemble(self) -> Ensemble:
        return Ensemble(self.layout, self.domain, self.settings.ensemble, self._locator)

    @cached_property
    def correlations(self) -> SurfaceCorrelations:
        return SurfaceCorrelations(self.layout, self.domain, self.cache)

    @cached_property
    def states(self) -> StateFiles:
        settings = self.settings
        return StateFiles(self.domain, settings.state, settings.temperature, settings.grid.file)

    def constraints(self) -> Constraints:
        """What increments and first perturbations leave alone. Collective on the group."""
        settings = self.settings
        return Constraints(self.domain, settings.analysis, not settings.screening.sla_offset)

    def read_topography(self) -> Array | None:
        """The mean dynamic topography, which in a twin is flat unless it is given. Collective on the group."""
        if self.settings.mean_dynamic_topography:
            return read_topography(self.settings.mean_dynamic_topography, self.domain)
        return np.zeros(self.domain.box.shape) if self.settings.twin else None

    @property
    def spooling(self) -> Spooling:
        """Dense observations wait in the output folder. Only those that are averaged can be reduced as they come."""
        averaged = self.settings.screening.surface == "average"
        return Spooling(self.settings.keep.surface_rows if averaged else None, self.folder.path)

    def observation_load(self, reading: bool) -> Load:
        """The first window's observations. Those in files count only if they are worth `reading`. Collective."""
        if self.settings.twin:
            return twin_load(self.settings, self.ensemble.locator, self.world)
        return file_load(self.settings, self.domain.grid, self.world) if reading else Load()

    def needed_bytes(self, forecasts: bool) -> float:
        """The memory that this rank needs, with or without a model in its own process. Collective."""
        domain, members = self.domain, len(self.layout.members)
        load = self.observation_load(reading=False)
        ranks = self.world.size, node_size(self.world)
        needs = subdomain_bytes(self.settings, domain.grid, domain.boxes, members, forecasts, load, *ranks)
        return needs[domain.comm.rank]

    def require_memory(self, forecasts: bool) -> None:
        """Refuse a job that will not fit. Collective."""
        advice = (
            "Use more nodes, or the fused solver in single precision; `oceanvar check --ranks N` sizes a job."
        )
        require_memory(self.world, self.needed_bytes(forecasts), "this job", advice)

    def describe(self) -> str:
        """One line on the grid and the layout."""
        nk, nj, ni = self.domain.grid.shape
        layout = self.layout
        return (
            f"{ni} x {nj} x {nk} grid, 1 + {layout.member_count - 1} members, "
            f"{layout.groups} group(s) of {layout.space.size} rank(s), {self.settings.covariance.solver} solver"
        )

    def rossby_radius(self, state: Fields) -> Array:
        return Stratification(self.domain, state, self.seawater).rossby_radius()

    def calibrator(self, rossby_radius: Array, settings: CovarianceSettings | None = None) -> Calibrator:
        """A maker of B, with the run's own `covariance` settings unless others are given. Collective."""
        settings = settings or self.settings.covariance
        return Calibrator(self.layout, self.domain, settings, self.seawater, rossby_radius, self.cache)
