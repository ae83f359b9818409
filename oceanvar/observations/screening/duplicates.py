"""Rows that repeat others: exactly, or as another archive's or another file's copy of a cast."""

import numpy as np
from scipy.spatial import KDTree

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.grid.grid import Grid
from oceanvar.grid.sphere import unit_vectors
from oceanvar.observations.dealing import Deal
from oceanvar.observations.grouping import Groups
from oceanvar.observations.screening.thinning import first_of_series, model_levels
from oceanvar.observations.table import Observations
from oceanvar.parallel.mpi import Comm

_SAME_CAST_METRES, _SAME_CAST_SECONDS = 2000.0, 3600.0
_ROUNDING = 0.0501  # of a value that is given to one decimal
_ROUNDING_SECONDS = 60.0
_ROUND_TIME = 600.0  # s
_MOST_COPIES = 6
_SERIES_HOURS = 24.0


def duplicates(table: Observations, pool: Array, grid: Grid, comm: Comm) -> Array:
    """True at the rows that repeat another of the same `pool`. The source listed first keeps its rows.

    Archives round and subsample one cast differently, so copies are matched by place, time and model level. The
    levels that only a copy has repeat nothing.

    Collective on the ranks that divide the table. The rows of one place and time must be on one of them.
    """
    same = Groups(pool, table.variable, table.time, table.longitude, table.latitude, table.depth, table.value)
    repeated = np.ones(len(table), bool)
    repeated[same.least(table.source.astype(np.float64))] = False

    rows = np.flatnonzero(table.profiled)
    value, level = table.value[rows], model_levels(grid, table.depth[rows])
    bins = Groups(table.source[rows], table.cast[rows], table.variable[rows], level)
    first = rows[bins.first]
    # Copies of a cast can lie in neighbouring cells, so one rank compares them all.
    deal = Deal.to_first(comm, table.id[first])
    levels = deal.table(table[first])
    points = _points(levels, deal.forward(pool[first]), grid)
    lowest, highest = (deal.forward(value[bins.least(sign * value)]) for sign in (1, -1))
    found = _in_earlier_source(levels, points)
    for source in np.unique(levels.source):
        own = np.flatnonzero(levels.source == source)
        found[own] |= _in_own_source(levels[own], points[own], lowest[own], highest[own])
    repeated[rows] |= deal.backward(found)[bins.label]
    return repeated


def _points(levels: Observations, pool: Array, grid: Grid) -> Array:
    """Coordinates in which copies of one variable in one level are less than 1 apart."""
    place = unit_vectors(levels.longitude, levels.latitude) * (EARTH_RADIUS / _SAME_CAST_METRES)
    apart = 2.0 * Groups(pool, levels.variable, model_levels(grid, levels.depth)).label
    return np.column_stack([place, levels.time / _SAME_CAST_SECONDS, apart])


def _in_earlier_source(levels: Observations, points: Array) -> Array:
    """`levels` has a row for each variable and model level of each cast. Another archive may have adjusted them."""
    repeated = np.zeros(len(levels), bool)
    for source in np.unique(levels.source)[1:]:
        earlier, later = KDTree(points[levels.source < source]), levels.source == source
        repeated[later] = np.isfinite(earlier.query(points[later], distance_upper_bound=1.0)[0])
    return repeated


def _in_own_source(levels: Observations, points: Array, lowest: Array, highest: Array) -> Array:
    """The `levels` that a fuller cast of the same source also has. Each has the range of its cast's values there.

    One source can hold two true casts side by side. So copies must also agree, to rounding, in all the levels that
    they share, unless one platform reports both in one minute. The casts of a time series are not copies.
    """
    casts = Groups(levels.cast)
    series = first_of_series(levels[casts.first], _SERIES_HOURS)[casts.label]
    # The fullest cast has the lowest rank, and a series has one rank.
    rank = np.argsort(np.lexsort((levels.cast[casts.first], -casts.sizes)))[series]

    _, near = KDTree(points).query(points, k=_MOST_COPIES, distance_upper_bound=1.0)
    copy, column = np.nonzero(near < len(levels))
    original = near[copy, column]
    copy, original = (each[rank[original] < rank[copy]] for each in (copy, original))

    gap = np.maximum(lowest[copy] - highest[original], lowest[original] - highest[copy])
    pairs = Groups(levels.cast[copy], levels.cast[original], levels.variable[copy])
    agrees = (pairs.sum(gap > _ROUNDING) == 0)[pairs.label]
    one_platform = (levels.platform[copy] == levels.platform[original]) & (levels.platform[copy] != b"")
    times = levels.time[copy], levels.time[original]
    at_once = np.abs(times[0] - times[1]) <= _ROUNDING_SECONDS
    # A float's descent and ascent can be minutes apart and agree closely, but their times are not round.
    is_rounded = (times[0] % _ROUND_TIME == 0) | (times[1] % _ROUND_TIME == 0)
    repeated = np.zeros(len(levels), bool)
    repeated[copy[np.where(one_platform, at_once | (agrees & is_rounded), agrees)]] = True
    return repeated
