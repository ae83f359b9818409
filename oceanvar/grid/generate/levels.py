"""Stretched z levels, and the partial steps that fit a sea floor to them."""

from typing import Literal

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError

Levels = Literal["L31", "L75"] | int
"""ORCA's levels, or a count of stretched ones. As in NEMO, the last is never wet."""

# NEMO's z(k) = surface + slope k + Σ a c ln cosh((k - centre) / c), as (count, surface, slope, [(a, centre, c)]).
_ORCA = {
    "L31": (31, -4762.961435463, 255.5804907044, [(245.5813223249, 21.43336197938, 3.0)]),
    "L75": (
        75,
        -3958.951371276829,
        103.9530096,
        [(2.415951269, 15.3510137, 7.0), (100.7609285, 48.02989372, 13.0)],
    ),
}
_THINNEST_M, _THINNEST_FRACTION = 20.0, 0.1  # NEMO's limits on a partial cell


def vertical_grid(levels: Levels, depth: float | None = None) -> dict[str, Array]:
    """The `_1d` arrays of a grid. A count samples L31's curve, and `depth` in m rescales the deepest floor."""
    own_count, surface, slope, bends = _ORCA[levels if isinstance(levels, str) else "L31"]
    count = own_count if isinstance(levels, str) else levels
    if count < 3:
        raise InputError(f"a generated grid needs at least 3 levels, not {count}")
    k = 1 + np.arange(2 * count) / 2 * (own_count - 1) / (count - 1)
    z = surface + slope * k + sum(a * c * np.log(np.cosh((k - centre) / c)) for a, centre, c in bends)
    z -= z[0]
    if depth is not None:
        z *= depth / z[-2]
    gdepw, gdept = z[::2], z[1::2]
    e3t = np.diff(gdepw)
    return {
        "gdept_1d": gdept,
        "gdepw_1d": gdepw,
        "e3t_1d": np.append(e3t, e3t[-1]),
        "e3w_1d": np.diff(gdept, prepend=-gdept[0]),
    }


def partial_steps(depth: Array, vertical: dict[str, Array]) -> dict[str, Array]:
    """`bottom_level` and `bottom_e3t` for a floor at `depth` in m, which is 0 on land. Seas have two levels or more."""
    gdepw, e3t = vertical["gdepw_1d"], vertical["e3t_1d"]
    floor = np.maximum(depth, gdepw[2])
    thinnest = np.minimum(_THINNEST_M, _THINNEST_FRACTION * e3t)
    count = np.where(depth > 0, np.searchsorted((gdepw + thinnest)[:-1], floor, side="right"), 0)
    last = np.minimum(floor - gdepw[count - 1], e3t[count - 1])
    return {"bottom_level": count, "bottom_e3t": np.where(count > 0, last, 0.0)}
