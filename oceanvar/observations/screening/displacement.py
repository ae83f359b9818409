"""Random displacement of observations, which keeps their values."""

from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.kernels import kernel
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.table import Reason
from oceanvar.parallel.noise import Noise

_DRAWS = 10
_WAYPOINTS = 8


@kernel
def travel(longitude: Array, latitude: Array, distance: Array, bearing: Array) -> tuple[Array, Array]:
    """Where `distance` m along a great circle leads, from a `bearing` in radians east of north. In degrees."""
    east, north = np.empty(longitude.size), np.empty(longitude.size)
    for n in range(longitude.size):
        if distance[n] == 0:
            east[n], north[n] = longitude[n], latitude[n]
            continue
        start, angle = np.radians(latitude[n]), distance[n] / EARTH_RADIUS
        ahead, aside = np.sin(angle) * np.cos(bearing[n]), np.sin(angle) * np.sin(bearing[n])
        x = np.cos(start) * np.cos(angle) - np.sin(start) * ahead
        z = np.sin(start) * np.cos(angle) + np.cos(start) * ahead
        east[n] = (longitude[n] + np.degrees(np.arctan2(aside, x)) + 180.0) % 360.0 - 180.0
        north[n] = np.degrees(np.arctan2(z, np.sqrt(x * x + aside * aside)))
    return east, north


class Places(NamedTuple):
    """Where some rows are, with the least depth of the sea floor, in m, that each needs under it."""

    longitude: Array
    latitude: Array
    depth: Array
    least_floor: Array

    def at(self, rows: Array | slice) -> "Places":
        return Places(*(column[rows] for column in self))

    def moved(self, distance: Array, bearing: Array) -> "Places":
        return Places(*travel(self.longitude, self.latitude, distance, bearing), self.depth, self.least_floor)

    def check(self, locator: Locator) -> tuple[Array, Array]:
        """Each row's `Reason` and home column."""
        reason, home = locator.place(self.longitude, self.latitude, self.depth)
        reason[(reason == Reason.used) & (locator.grid.depth.take(home) < self.least_floor)] = Reason.shallow
        return reason, home


def draw_moves(
    locator: Locator, places: Places, casts: Array, keys: Array, coastal: Array, radius: float, noise: Noise
) -> tuple[Array, Array]:
    """A distance in m and a bearing for each cast, uniform in a disc, and drawn from the cast's entry in `keys`.

    `casts` numbers the cast of each of `places`. A cast draws again unless all its rows stay usable and, where
    they are `coastal`, the way there is by sea. After ten draws, or with no rows, it stays where it is.
    """
    distance, bearing = np.zeros(keys.size), np.zeros(keys.size)
    rows, head = np.arange(casts.size), np.full(keys.size, casts.size)
    np.minimum.at(head, casts, rows)
    waiting = np.flatnonzero(head < casts.size)
    for draw in range(_DRAWS):
        distance[waiting] = radius * np.sqrt(noise.of(f"distance {draw}").uniform(keys[waiting]))
        bearing[waiting] = 2 * np.pi * noise.of(f"bearing {draw}").uniform(keys[waiting])
        cast, refused = casts[rows], np.zeros(keys.size, bool)
        moved = places.at(rows).moved(distance[cast], bearing[cast])
        refused[cast[moved.check(locator)[0] != Reason.used]] = True

        near = waiting[coastal[head[waiting]] & ~refused[waiting]]
        start = places.at(head[near])
        for part in np.arange(1, _WAYPOINTS) / _WAYPOINTS:
            waypoint = travel(start.longitude, start.latitude, part * distance[near], bearing[near])
            refused[near] |= locator.place(*waypoint)[0] != Reason.used

        waiting, rows = np.flatnonzero(refused), rows[refused[cast]]
        if not waiting.size:
            break
    distance[waiting] = 0.0
    return distance, bearing
