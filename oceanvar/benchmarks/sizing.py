"""How much memory and disk a job needs, worked out before it runs. The counts of fields are fitted to real runs."""

import math
from collections.abc import Sequence

import numpy as np

from oceanvar.benchmarks.load import Load
from oceanvar.calibration.ensemble import MEMBERS_FOR_TENSOR
from oceanvar.config.settings import RunSettings
from oceanvar.grid.grid import Grid
from oceanvar.grid.partition import Box
from oceanvar.grid.settings import GridSettings
from oceanvar.observations.feedback.names import FILES
from oceanvar.observations.feedback.writing import writers

_PYTHON_BYTES = 0.3 * 2**30
_BYTES_PER_COLUMN = 400  # of the whole grid, once a node: its metrics and the search tree, as they are made
_OWN_BYTES_PER_COLUMN = 50  # of the whole grid, on every rank: the owners, and a few planes at a time
_NODE_RANKS = 128  # assumed where the nodes are not known
_LISTED_BYTES = 400  # of a row as it is read and screened
_MEMBER_BYTES = 700  # of a used row in each member's table and H
_SEARCH_BYTES = 200  # of a used row in the minimiser, beside two values an iteration
_COLLECTED_BYTES = 270  # of a row on the rank that writes it
_STREAMING_BYTES = 0.2 * 2**30
_PETSC_BYTES_PER_POINT = 150
_COMPRESSED = 0.85  # of a wet value's bytes on disk


def grid_bytes(settings: GridSettings) -> float:
    """What a node needs to hold a grid that is still to be generated."""
    if settings.degrees is None:
        return 0.0
    if settings.generate in ("basin", "region"):
        (west, east), (south, north) = settings.longitudes, settings.latitudes
        return _BYTES_PER_COLUMN * abs((east - west) * (north - south)) / settings.degrees**2
    return _BYTES_PER_COLUMN * 360 / settings.degrees * (settings.rows or 280 / settings.degrees)


def subdomain_bytes(
    settings: RunSettings,
    grid: Grid,
    boxes: Sequence[Box],
    members: int,
    forecasts: bool,
    load: Load,
    ranks: int,
    node_ranks: int | None = None,
) -> list[float]:
    """The peak memory of the rank that holds each of the `boxes`, in a job of `ranks`.

    It has so many `members`, with or without the built-in model, and its part of what the `node_ranks` share.
    """
    shared = _BYTES_PER_COLUMN * grid.bottom_level.size / (node_ranks or min(ranks, _NODE_RANKS))
    observations = _observation_bytes(settings, grid, boxes, members, load)
    return [
        shared + _own_bytes(settings, grid, box, members, forecasts) + own
        for box, own in zip(boxes, observations, strict=True)
    ]


def _observation_bytes(
    settings: RunSettings, grid: Grid, boxes: Sequence[Box], members: int, load: Load
) -> list[float]:
    """Rows are shared evenly, but H's terms lie where the sea is, and each file is written by one rank."""
    sea = np.array([np.count_nonzero(grid.wet[box.slices]) for box in boxes])
    shares = np.maximum(sea / sea.sum(), 1 / len(boxes))
    per_used = members * _MEMBER_BYTES + _SEARCH_BYTES + 16 * settings.analysis.iterations
    held = _LISTED_BYTES * load.listed.total() / len(boxes) + per_used * load.used * shares
    collected = np.zeros(len(boxes))
    if "feedback" in settings.keep.files:
        for name, rank in writers(boxes).items():
            collected[rank] += sum(load.listed[kind] for kind in FILES[name])
    if settings.model.name == "nemo":
        collected[0] = max(collected[0], load.used)
    passing = np.maximum(_COLLECTED_BYTES * collected, _STREAMING_BYTES if load.streamed else 0)
    return list(held + passing)


def _own_bytes(settings: RunSettings, grid: Grid, box: Box, members: int, forecasts: bool) -> float:
    """The part of a rank's peak memory that is its own, but for the observations."""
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
    # These three are counted, not fitted.
    if covariance.scales == 2:  # the long band's σ and its products
        per_point += size * 4
    if covariance.variances == "adaptive":  # the remembered forcings, and their increments
        per_point += size * 12
    if settings.bias_correction:  # the members' tendencies, and if they are learnt their sources
        per_point += 8 * 2 * members + size * 4 * settings.bias_correction.learnt
    solver = _PETSC_BYTES_PER_POINT * (1 + own_scales) * (covariance.solver == "petsc")
    points, wet = nk * math.prod(box.shape), int(grid.bottom_level[box.slices].sum())
    return _PYTHON_BYTES + _OWN_BYTES_PER_COLUMN * nj * ni + per_point * points + solver * wet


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
