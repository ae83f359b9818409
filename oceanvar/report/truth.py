"""Sums of a twin's errors against its truth, from the states that it kept."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from netCDF4 import Dataset

from oceanvar.arrays import Array
from oceanvar.eda.scores import scored_areas, true_error
from oceanvar.errors import InputError
from oceanvar.files.cf import read_values
from oceanvar.files.formats import check_stamp
from oceanvar.files.netcdf import open_netcdf
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.parallel.mpi import MPI
from oceanvar.report.bootstrap import Tally
from oceanvar.report.geography import Geography
from oceanvar.report.runs import CONTROL_FOLDER, Comparison, Run, evenly
from oceanvar.report.variables import PROFILED, ranges_of

MOST_STATES = 73
"""A year of five-day windows. To read more would take most of a long run's report."""
VARIABLES = ("temperature", "salinity", "sst", "ssh", "sic", "u", "v")


class TrueErrors:
    """One variable's errors at the windows' ends, as the summary defines them, in the states that the `runs` kept.

    `columns` holds, for each range of depth, the count and the sums of the error and of its square, as
    (one of those runs, sum, flat T point). A current is mapped at the T point west or south of its own.
    """

    def __init__(self, variable: str, runs: list[int], cycles: int, geography: Geography) -> None:
        grid = geography.grid
        self.runs = runs
        self._domain, self._ranges = Domain(grid, MPI.COMM_SELF), ranges_of(variable)
        self._field = "temperature" if variable == "sst" else variable
        self._region = geography.region(grid.glamt, grid.gphit).ravel()
        depths = grid.gdept_1d[: grid.bottom_level.max()] if variable in PROFILED else np.zeros(1)
        self.tally = Tally((cycles, geography.region_count, len(runs)), depths, ("end",))
        self.columns = {name: np.zeros((len(runs), 3, grid.wet.size), np.float32) for name in self._ranges}

    def add(self, cycle: int, run: int, control: Dataset, truth: Dataset) -> None:
        name, place = self._field, self.runs.index(run)
        for k, (depth, areas) in enumerate(
            zip(self.tally.depths, scored_areas(self._domain, name), strict=False)
        ):
            points = np.flatnonzero(areas)
            levels = read_level(control, name, k), read_level(truth, name, k)
            area, error = areas.flat[points], true_error(self._domain, name, *levels).flat[points]
            self.tally.add(cycle, place, self._region[points], k, {"weight": area, "end": area * error**2})
            for label, (top, bottom) in self._ranges.items():
                if top <= depth < bottom:
                    self.columns[label][place][:, points] += [np.ones(len(error)), error, error**2]


def true_errors(comparison: Comparison, geography: Geography) -> dict[str, TrueErrors]:
    """By variable, for the twins that kept states, over the cycles of which all those did. It may be empty."""
    runs, states = comparison.runs, {}
    for number in comparison.twins:
        if runs[number].grid.fingerprint != geography.grid.fingerprint:
            comparison.note(f"{runs[number].name} is on another grid, so its states are not compared.")
        elif own := _kept_states(runs[number], comparison.starts):
            states[number] = own
        else:
            comparison.note(
                f"{runs[number].name} kept no states with its truth's, so its errors are not mapped."
            )
    cycles = sorted(set.intersection(*map(set, states.values()))) if states else []
    if not cycles:
        return {}
    if len(cycles) > MOST_STATES:
        comparison.note(
            f"The true errors are mapped from {MOST_STATES} of the {len(cycles)} cycles with states."
        )
    entries = [runs[number].cycles[start] for number in states for start in comparison.starts]
    names = [name for name in VARIABLES if all(name in entry["truth"] for entry in entries)]
    errors = {name: TrueErrors(name, list(states), len(comparison.starts), geography) for name in names}
    for cycle in evenly(cycles, MOST_STATES):
        surfaces = []
        for number, own in states.items():
            with (
                open_fields(own[cycle][0], geography.grid) as control,
                open_fields(own[cycle][1], geography.grid) as truth,
            ):
                for each in errors.values():
                    each.add(cycle, number, control, truth)
                surfaces.append(read_level(truth, "temperature", 0))
            if not np.allclose(surfaces[-1], surfaces[0], 0, 1e-3, equal_nan=True):
                comparison.note(f"{runs[number].name} has another truth than {runs[min(states)].name}.")
    return errors


def _kept_states(run: Run, starts: list[str]) -> dict[int, list[Path]]:
    """The files of the control and of the truth, by the number of each cycle that has both."""
    pairs = [[run.path(start, who, "state.nc") for who in (CONTROL_FOLDER, "truth")] for start in starts]
    return {cycle: pair for cycle, pair in enumerate(pairs) if all(path.exists() for path in pair)}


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
