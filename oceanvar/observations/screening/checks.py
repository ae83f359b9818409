"""The checks of what is possible: the range of values, and ice in warm water."""

from dataclasses import replace

import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.kinds import Observed, of_kind
from oceanvar.observations.table import Observations, Reason

_MOST_SLACK = 0.3
_DEPTHS = (-5.0, 11000.0)  # m: a pressure sensor at the surface can read a little below zero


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


def without_ice_in_warm_water(table: Observations, ice: Array, room: Array, threshold: float) -> Observations:
    """The table, with the rows rejected that call for ice where the water leaves no `room` for it.

    `ice` is the background's at each row. A value up to `threshold` is the noise of open water, and is kept.
    """
    asks_for_ice = (table.variable == Observed.sic) & (table.value > np.maximum(ice, threshold))
    rejected = table.used & asks_for_ice & (room == 0)
    return replace(table, reason=np.where(rejected, np.int8(Reason.warm_water), table.reason))
