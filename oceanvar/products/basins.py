"""The oceans, as longitude and latitude divide them."""

import numpy as np

from oceanvar.arrays import Array

_SOUTHERN_LIMIT, _ARCTIC_LIMIT = -35.0, 66.0
_ASIA_LATITUDE = 31.0  # the Indian Ocean ends here
# Lines along the land between two oceans, as pairs of a latitude and a longitude.
_AMERICAS = (
    (-35, -68),
    (5, -75),
    (8, -77.5),
    (9.2, -83.5),
    (13, -85.5),
    (15, -89),
    (17, -94),
    (18, -98),
    (30, -103),
)
_AFRICA = ((-35, 20), (29.5, 28), (31, 36), (37, 43), (66, 45))
# These two leave out Hudson Bay, the Mediterranean, the Black Sea and the Baltic.
_OPEN_WEST = (*_AMERICAS, (40, -85), (48, -73), (58, -72), (60, -65), (66, -66))
_OPEN_EAST = (
    (-35, 20),
    (0, 20),
    (28, -5.6),
    (36.5, -5.6),
    (42, -1),
    (53, 9.5),
    (58, 9.5),
    (60, 11),
    (66, 17),
)
_INDONESIA = (
    (-35, 142),
    (-12, 132),
    (-9, 125),
    (-8.3, 116),
    (-7, 108),
    (-4, 103),
    (0, 101),
    (3, 102),
    (8, 99),
)


def basins_at(longitude: Array, latitude: Array) -> dict[str, Array]:
    """Which points are in each basin, under CF's names. The Atlantic has the Mediterranean and the Baltic."""
    longitude = (longitude + 180) % 360 - 180
    americas, africa, indonesia = (
        np.interp(latitude, *np.transpose(x)) for x in (_AMERICAS, _AFRICA, _INDONESIA)
    )
    between = (latitude >= _SOUTHERN_LIMIT) & (latitude < _ARCTIC_LIMIT)
    return {
        "global_ocean": np.ones(latitude.shape, bool),
        "atlantic_ocean": between & (longitude >= americas) & (longitude < africa),
        "pacific_ocean": between & ((longitude >= indonesia) | (longitude < americas)),
        "indian_ocean": between
        & (longitude >= africa)
        & (longitude < indonesia)
        & (latitude < _ASIA_LATITUDE),
        "arctic_ocean": latitude >= _ARCTIC_LIMIT,
        "southern_ocean": latitude < _SOUTHERN_LIMIT,
    }


def open_atlantic(longitude: Array, latitude: Array) -> Array:
    """Which points lie between the Atlantic's two shores, at any latitude. The seas behind its straits do not."""
    longitude = (longitude + 180) % 360 - 180
    west, east = (np.interp(latitude, *np.transpose(shore)) for shore in (_OPEN_WEST, _OPEN_EAST))
    return (longitude >= west) & (longitude < east)
