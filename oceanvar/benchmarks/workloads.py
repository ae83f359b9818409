"""The diffusions that a configuration's B is made of, found from the grid alone."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration.localisation import LENGTHS, MEMBERS_FOR_LOCALISATION, localisation_solver
from oceanvar.calibration.parameterised import horizontal_lengths
from oceanvar.config.settings import RunSettings
from oceanvar.covariance.settings import CorrelationSettings
from oceanvar.diffusion.horizontal import step_polynomial
from oceanvar.diffusion.schemes import Workload
from oceanvar.diffusion.stencil import StencilMaker, eigenvalue_bound
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.grid.sphere import coast_distance, unit_vectors
from oceanvar.parallel.mpi import MPI

LOCALISATION_CELLS = LENGTHS[len(LENGTHS) // 2]
"""The length that stands in for the one that each cycle's ensemble chooses."""


class Diffusion(NamedTuple):
    """One correlation's horizontal part. A product makes so many `calls` to its solver, each with this `workload`."""

    workload: Workload
    solver: str
    calls: int


def diffusions(settings: RunSettings, grid: Grid) -> dict[str, Diffusion]:
    """The diffusion of each control variable with its parameterised scales, and that of any `localisation`."""
    covariance, whole = settings.covariance, Domain(grid, MPI.COMM_SELF)
    # Cells are smallest where the Rossby radius is at its lower bound, so the sweeps need no state.
    radius = np.zeros(grid.shape[1:])
    found = {}
    for name, levels in (("temperature", grid.shape[0]), ("ssh", 1), ("sic", 1)):
        lengths = horizontal_lengths(whole, name, radius, covariance.parameterised)
        found[name] = _diffusion(whole, lengths, levels, covariance, near_land=True)
    found["salinity"] = found["temperature"]
    localised, members = covariance.localised, settings.ensemble.members
    if localised and members >= MEMBERS_FOR_LOCALISATION:
        lengths = [(localised.length_cells or LOCALISATION_CELLS) * cell for cell in (grid.e1t, grid.e2t)]
        plane = _diffusion(whole, lengths, 1, localisation_solver(covariance), near_land=False)
        planes = members * min(localised.vertical_modes, int(grid.bottom_level.max()))
        one = plane.workload
        workload = one._replace(levels=one.levels.repeat(planes), sweeps=one.sweeps.repeat(planes))
        found["localisation"] = plane._replace(workload=workload)
    return found


def _diffusion(
    whole: Domain, lengths: Sequence[Array], levels: int, settings: CorrelationSettings, near_land: bool
) -> Diffusion:
    """The diffusion on so many `levels` for 2D `lengths`, which are shortened `near_land`."""
    interleaved = settings.correlation == "interleaved" and levels > 1
    repeats = 1 if interleaved else settings.steps // 2
    make = StencilMaker(whole, 1)

    @cache
    def sweeps_on(level: int) -> int:
        actual = _shortened(whole.grid, lengths, level) if near_land else lengths
        rounded = [length.astype(settings.dtype) if near_land else length for length in actual]
        kappa11, kappa22 = (settings.kappa_per_square_length(2) * np.square(x, dtype=float) for x in rounded)
        bound = eigenvalue_bound(make(level, kappa11, kappa22, interleaved))
        return len(step_polynomial(bound, repeats, settings)[0].sweeps)

    passes = step_polynomial(1.0, repeats, settings)[1]
    sweeps = np.array(_falling(sweeps_on, 0, levels - 1))
    workload = Workload(np.arange(levels), sweeps, passes, np.dtype(settings.dtype).itemsize)
    if interleaved:
        return Diffusion(workload, settings.solver, settings.steps)
    return Diffusion(workload._replace(passes=2 * passes), settings.solver, 1)


def _shortened(grid: Grid, lengths: Sequence[Array], level: int) -> list[Array]:
    """The `lengths` of one level alone, as `shortened_near_land` gives them."""
    wet = grid.bottom_level > level
    positions = unit_vectors(grid.glamt[wet], grid.gphit[wet])
    coast = np.zeros(wet.shape)
    coast[wet] = coast_distance(grid, positions, level, 1.01 * max(length.max() for length in lengths))
    cells = grid.e1t, grid.e2t
    return [np.maximum(np.minimum(length, coast), cell) for length, cell in zip(lengths, cells, strict=True)]


def _falling(value: Callable[[int], int], first: int, last: int) -> list[int]:
    """The values from `first` to `last` of a function that never rises, as the sweeps do not with depth."""
    if value(first) == value(last):
        return [value(first)] * (last - first + 1)
    if last == first + 1:
        return [value(first), value(last)]
    middle = (first + last) // 2
    return _falling(value, first, middle) + _falling(value, middle, last)[1:]
