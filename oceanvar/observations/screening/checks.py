"""The checks that need no model: range and duplicates."""

import numpy as np
from scipy.spatial import KDTree

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.grid.grid import Grid
from oceanvar.grid.sphere import unit_vectors
from oceanvar.observations.dealing import Deal, distinct
from oceanvar.observations.grouping import Groups
from oceanvar.observations.kinds import of_kind
from oceanvar.observations.screening.thinning import model_levels
from oceanvar.observations.table import Observations
from oceanvar.parallel.mpi import Comm

_MOST_SLACK = 0.3
_DEPTHS = (-5.0, 11000.0)  # m: a pressure sensor at the surface can read a little below zero
_SAME_CAST_METRES, _SAME_CAST_SECONDS = 2000.0, 3600.0


def out_of_range(table: Observations) -> Array:
    """True where a value, position, depth or time is impossible or missing.

    A row may pass a limit by three of its own errors, up to 0.3. Otherwise noisy data from open water or solid
    ice would lose one side of their noise, and be biased.
    """
    slack = np.where(table.error > 0, np.minimum(3 * table.error, _MOST_SLACK), 0.0)
    lowest, highest = of_kind("limits", table.variable).T
    sound = (table.value >= lowest - slack) & (table.value <= highest + slack)
    sound &= ~table.profiled | ((table.depth >= _DEPTHS[0]) & (table.depth <= _DEPTHS[1]))
    return ~(sound & (np.abs(table.latitude) <= 90) & np.isfinite(table.longitude) & np.isfinite(table.time))


def duplicates(table: Observations, pool: Array, grid: Grid, comm: Comm) -> Array:
    """True at the rows that repeat another of the same `pool`. The source listed first keeps its rows.

    Collective on the ranks that divide the table. The rows of one place and time must be on one of them.
    """
    same = Groups(pool, table.variable, table.time, table.longitude, table.latitude, table.depth, table.value)
    repeated = np.ones(len(table), bool)
    repeated[same.least(table.source.astype(np.float64))] = False
    profiles = np.flatnonzero(table.profiled)
    if distinct(comm, table.source[profiles]).size > 1:
        level = model_levels(grid, table.depth[profiles])
        bins = Groups(table.source[profiles], table.cast[profiles], table.variable[profiles], level)
        heads = profiles[bins.first]
        # Copies of a cast can lie in neighbouring cells, so one rank compares them all.
        deal = Deal.to_first(comm, table.id[heads])
        found = _in_earlier_source(deal.table(table[heads]), deal.forward(pool[heads]), grid)
        repeated[profiles] |= deal.backward(found)[bins.label]
    return repeated


def _in_earlier_source(heads: Observations, pool: Array, grid: Grid) -> Array:
    """Archives round and subsample one cast differently, so values are matched by place, time and model level.

    `heads` has a row for each variable and level of a cast. The levels that the earlier source lacks repeat nothing.
    """
    place = unit_vectors(heads.longitude, heads.latitude) * (EARTH_RADIUS / _SAME_CAST_METRES)
    apart = 2.0 * Groups(pool, heads.variable, model_levels(grid, heads.depth)).label
    points = np.column_stack([place, heads.time / _SAME_CAST_SECONDS, apart])
    repeated = np.zeros(len(heads), bool)
    for source in np.unique(heads.source)[1:]:
        earlier, later = KDTree(points[heads.source < source]), heads.source == source
        repeated[later] = np.isfinite(earlier.query(points[later], distance_upper_bound=1.0)[0])
    return repeated
