"""The horizontal solvers side by side, on one level and one core."""

import importlib.util
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from oceanvar.arrays import Array
from oceanvar.diffusion.horizontal import HorizontalDiffusion
from oceanvar.diffusion.petsc import have_petsc
from oceanvar.diffusion.settings import DiffusionSettings
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import tripolar
from oceanvar.ocean.vectors import white_noise
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise

ORCA_ROWS = {1.0: 331, 0.25: 1206}
"""The rows of the extended ORCA grids, by their degrees."""

_SOLVERS = {
    "petsc": DiffusionSettings(solver="petsc"),
    "fused": DiffusionSettings(solver="fused"),
    "fused_single": DiffusionSettings(solver="fused", precision="single"),
}
_LENGTH_CELLS = 7  # which takes 18 sweeps, mid-way in the range that the paper reports
_ROUNDS = 9


def compare_solvers(degrees: float) -> dict[str, Any]:
    """Nanoseconds per wet point and iteration of one solve, or None for a solver that is not installed.

    Each is the best of several rounds, in which the solvers take turns. An iteration is a pass over the stencil.
    """
    domain = Domain(tripolar(degrees, rows=ORCA_ROWS.get(degrees)), MPI.COMM_SELF)
    grid, wet = domain.grid, domain.bottom_level() > 0
    field = white_noise(domain, Noise(0), (1, *wet.shape)) * wet
    lengths = [_LENGTH_CELLS * cell[None] for cell in (grid.e1t, grid.e2t)]
    solvers = {
        name: HorizontalDiffusion(domain, lengths, how)
        for name, how in _SOLVERS.items()
        if name != "petsc" or have_petsc()
    }
    sweeps = solvers["fused"].iterations[0] - 1
    best: dict[str, float] = {}
    for _ in range(_ROUNDS):
        for name, solver in solvers.items():
            work = field.astype(_SOLVERS[name].dtype)
            solver.apply(work)  # each is timed with its own arrays in the cache, as in B
            best[name] = min(best.get(name, np.inf), _seconds(partial(solver.apply, work)) / sweeps)
    for solver in solvers.values():
        solver.close()
    if importlib.util.find_spec("gcm_filters"):
        best["gcm_filters"] = _gcm_filters_sweep(domain, field[0], sweeps)
    points = int(grid.wet.sum())
    times = {name: 1e9 * best[name] / points if name in best else None for name in (*_SOLVERS, "gcm_filters")}
    return {"shape": list(wet.shape), "wet_points": points, "iterations": sweeps, **times}


def _gcm_filters_sweep(domain: Domain, field: Array, sweeps: int) -> float:
    """The same work in gcm-filters: a Chebyshev series of the Laplacian on an irregular grid with land."""
    import gcm_filters
    import xarray

    grid, wet, ones = domain.grid, 1.0 * (domain.bottom_level() > 0), np.ones(field.shape)
    metrics = {"dxw": grid.e1u, "dyw": grid.e2u, "dxs": grid.e1v, "dys": grid.e2v, "area": domain.area}
    arrays = {"wet_mask": wet, "kappa_w": ones, "kappa_s": ones} | {
        name: np.maximum(x, 1.0) for name, x in metrics.items()
    }
    smallest = float(np.minimum(grid.e1t, grid.e2t)[grid.wet].min())
    smooth = gcm_filters.Filter(
        filter_scale=8 * smallest,
        dx_min=smallest,
        n_steps=sweeps,
        grid_type=gcm_filters.GridType.IRREGULAR_WITH_LAND,
        grid_vars={name: xarray.DataArray(array, dims=("y", "x")) for name, array in arrays.items()},
    )
    job = partial(smooth.apply, xarray.DataArray(field, dims=("y", "x")), dims=["y", "x"])
    return min(_seconds(job) for _ in range(3)) / sweeps


def _seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start
