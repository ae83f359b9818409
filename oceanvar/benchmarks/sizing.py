"""How much memory and disk a job needs, worked out before it runs. The counts of fields are fitted to real runs."""

import math

from oceanvar.calibration.ensemble import MEMBERS_FOR_TENSOR
from oceanvar.config.settings import RunSettings
from oceanvar.grid.grid import Grid
from oceanvar.grid.partition import Box
from oceanvar.grid.settings import GridSettings

_PYTHON_BYTES = 0.35 * 2**30
_BYTES_PER_COLUMN = 400  # of the whole grid, on every rank: its metrics, the search tree and the owners
_PETSC_BYTES_PER_POINT = 150
_COMPRESSED = 0.85  # of a wet value's bytes on disk


def grid_bytes(settings: GridSettings) -> float:
    """What each rank needs to hold a grid that is still to be generated."""
    if settings.degrees is None:
        return 0.0
    if settings.generate in ("basin", "region"):
        (west, east), (south, north) = settings.longitudes, settings.latitudes
        return _BYTES_PER_COLUMN * abs((east - west) * (north - south)) / settings.degrees**2
    return _BYTES_PER_COLUMN * 360 / settings.degrees * (settings.rows or 280 / settings.degrees)


def rank_bytes(settings: RunSettings, grid: Grid, box: Box, members: int, forecasts: bool) -> float:
    """The peak memory of a rank that holds `box` of so many `members`, with or without the built-in model."""
    nk, nj, ni = grid.shape
    covariance, perturbed = settings.covariance, settings.ensemble.members
    size, own_scales = covariance.dtype(0).itemsize, covariance.tensor != "parameterised"
    per_point = size * (19 + 12 * own_scales + 6 * (covariance.variances != "parameterised"))
    if covariance.localised:  # every rank holds all the members' perturbations of T and S
        per_point += size * (2 * perturbed + 4)
    if covariance.valid_at == "middle":
        per_point += members * 8 * 2
    per_point += members * (8 * 6 if forecasts else size * 4) + forecasts * 8 * (26 + 6 * bool(settings.twin))
    if settings.products:  # the sums, the means of a window's parts, and the statistics as they are written
        parts = 2 if settings.products.period == "month" else math.ceil(settings.window_days) + 1
        per_point += members * 8 * 4 * (2 + forecasts * parts) + 4 * 16
    if perturbed >= MEMBERS_FOR_TENSOR:
        seasons = min(4, math.ceil(settings.cycles * settings.window_days / 91))
        per_point += members * size * 2 + 8 * (16 + 10 * seasons)
    if covariance.scales == 2:  # counted, not fitted: shares, σ and weights, then the bands' samples and sums
        per_point += size * 16
        if perturbed >= MEMBERS_FOR_TENSOR:
            per_point += 2 * (members * size * 2 + 8 * (16 + 10 * seasons))
    solver = _PETSC_BYTES_PER_POINT * (1 + own_scales) * (covariance.solver == "petsc")
    points, wet = nk * math.prod(box.shape), int(grid.bottom_level[box.slices].sum())
    return _PYTHON_BYTES + _BYTES_PER_COLUMN * nj * ni + per_point * points + solver * wet


def disk_bytes(settings: RunSettings, grid: Grid) -> tuple[float, float]:
    """What a cycle adds in gridded files, on average, and what one checkpoint of the built-in model takes."""
    keep, members, size = settings.keep, settings.ensemble.members + 1, settings.covariance.dtype(0).itemsize
    kept = members if keep.members == "all" else len(keep.members)
    per_point = {
        "increments": 4 * size * kept,
        "analysis": 4 * 8 * kept,
        "state": 4 * 8 * kept,
        "covariance": 4 * 8,
    }
    cycle = _COMPRESSED * int(grid.bottom_level.sum()) * sum(per_point.get(name, 0) for name in keep.files)
    fields = 6 * (members + bool(settings.twin)) + 10 * (members > MEMBERS_FOR_TENSOR)
    if settings.products:
        fields += 4 * members
    return cycle / keep.fields_every, 8.0 * fields * math.prod(grid.shape)
