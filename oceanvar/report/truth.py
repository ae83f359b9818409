"""Sums of a twin's errors against its truth, from the states that it kept."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from netCDF4 import Dataset

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import read_values
from oceanvar.files.formats import check_stamp
from oceanvar.files.netcdf import open_netcdf
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.ocean import state
from oceanvar.parallel.mpi import MPI
from oceanvar.report.bootstrap import Tally
from oceanvar.report.geography import Geography
from oceanvar.report.runs import CONTROL_FOLDER, Comparison, evenly
from oceanvar.report.variables import PROFILED, RANGES, SURFACE

MOST_STATES = 73
"""A year of five-day windows. To read more would take most of a long run's report."""
VARIABLES = ("temperature", "salinity", "sst", "ssh", "sic", "u", "v")


class TrueErrors:
    """One variable's errors at the windows' ends: the control minus the truth.

    `columns` holds, for each range of depth, the count and the sums of the error and of its square, as
    (run, sum, flat T point). As in the summary, each level counts by its area, and sea level loses its mean.
    A current is mapped at the T point west or south of its own.
    """

    def __init__(self, variable: str, comparison: Comparison, geography: Geography) -> None:
        grid, runs = geography.grid, len(comparison.runs)
        self._ranges = RANGES if variable in PROFILED else {SURFACE: (-np.inf, np.inf)}
        self._field = "temperature" if variable == "sst" else variable
        point, domain = state.VARIABLES[self._field].point, Domain(grid, MPI.COMM_SELF)
        levels = domain.bottom_level(point) * domain.unique(point)
        self._surface = np.flatnonzero(levels)
        self._levels = levels.flat[self._surface]
        self._areas = domain.area_at(point).flat[self._surface]
        self._region = geography.region(grid.glamt.flat[self._surface], grid.gphit.flat[self._surface])
        depths = grid.gdept_1d[: levels.max()] if variable in PROFILED else np.zeros(1)
        self.tally = Tally((len(comparison.starts), geography.region_count, runs), depths, ("end",))
        self.columns = {name: np.zeros((runs, 3, grid.wet.size), np.float32) for name in self._ranges}

    def add(self, cycle: int, run: int, control: Dataset, truth: Dataset) -> None:
        name = self._field
        for k, depth in enumerate(self.tally.depths):
            wet = self._levels > k
            points, area = self._surface[wet], self._areas[wet]
            error = read_level(control, name, k).flat[points] - read_level(truth, name, k).flat[points]
            if name == "ssh":
                error -= np.average(error, weights=area)
            self.tally.add(cycle, run, self._region[wet], k, {"weight": area, "end": area * error**2})
            for label, (top, bottom) in self._ranges.items():
                if top <= depth < bottom:
                    self.columns[label][run][:, points] += [np.ones(len(error)), error, error**2]


def true_errors(comparison: Comparison, geography: Geography) -> dict[str, TrueErrors]:
    """By variable, over the cycles whose truth and control every run kept. Empty if there are none."""
    runs, errors = comparison.runs, dict[str, TrueErrors]()
    if not is_twin(comparison):
        return errors
    if any(run.grid.fingerprint != geography.grid.fingerprint for run in runs):
        comparison.note("The runs are on different grids, so their states are not compared point by point.")
        return errors
    kept = {}
    for cycle, start in enumerate(comparison.starts):
        pairs = [[run.path(start, who, "state.nc") for who in (CONTROL_FOLDER, "truth")] for run in runs]
        if all(path.exists() for pair in pairs for path in pair):
            kept[cycle] = pairs
    if len(kept) > MOST_STATES:
        comparison.note(
            f"The true errors are mapped from {MOST_STATES} of the {len(kept)} cycles with states."
        )
    for cycle, pairs in evenly(list(kept.items()), MOST_STATES):
        errors = errors or {name: TrueErrors(name, comparison, geography) for name in scored(comparison)}
        surfaces = []
        for number, pair in enumerate(pairs):
            with (
                open_fields(pair[0], geography.grid) as control,
                open_fields(pair[1], geography.grid) as truth,
            ):
                for each in errors.values():
                    each.add(cycle, number, control, truth)
                surfaces.append(read_level(truth, "temperature", 0))
            if not np.allclose(surfaces[-1], surfaces[0], 0, 1e-3, equal_nan=True):
                comparison.note(f"{runs[number].name} has another truth than {runs[0].name}.")
    if not errors:
        comparison.note("No cycle's truth and control states were kept, so the true errors are not mapped.")
    return errors


def scored(comparison: Comparison) -> list[str]:
    """The variables whose true errors every cycle of every run has. Older runs have none for the currents."""
    entries = [run.cycles[start] for run in comparison.runs for start in comparison.starts]
    return [name for name in VARIABLES if all(name in entry.get("truth", ()) for entry in entries)]


def is_twin(comparison: Comparison) -> bool:
    return all("truth" in run.cycles[start] for run in comparison.runs for start in comparison.starts)


@contextlib.contextmanager
def open_fields(path: Path, grid: Grid) -> Iterator[Dataset]:
    """One of a cycle's gridded files, which must be on `grid`."""
    with open_netcdf(path) as dataset:
        check_stamp(path, dataset.__dict__, grid)
        yield dataset


def read_level(dataset: Dataset, name: str, level: int) -> Array:
    """A level of a field, or the whole of one that has no levels, with NaN on land."""
    if name not in dataset.variables:
        raise InputError(f"{dataset.filepath()}: has no {name}")
    return read_values(dataset[name], (0, level) if dataset[name].ndim == 4 else 0)
