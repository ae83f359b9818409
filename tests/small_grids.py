"""Small grids whose answers are easy to work out, made without the product's generator."""

import numpy as np

from oceanvar.constants import EARTH_RADIUS
from oceanvar.grid.fold import Topology
from oceanvar.grid.grid import Grid


def flat_grid(nj, ni, thickness=(10.0,), spacing=1e5, periodic=False, pivot=None, south=20.0, **changes):
    """Square cells on a plane, with a flat floor and one dry level below it."""
    e3t = np.array([*thickness, thickness[-1]], float)
    gdepw = np.cumsum(e3t) - e3t
    gdept = gdepw + e3t / 2
    step = np.degrees(spacing / EARTH_RADIUS)
    j, i = np.mgrid[:nj, :ni]
    arrays = {"ff_t": np.full((nj, ni), 1e-4), "ff_f": np.full((nj, ni), 1e-4)}
    for point, (north, east) in {"t": (0, 0), "u": (0, 0.5), "v": (0.5, 0), "f": (0.5, 0.5)}.items():
        arrays[f"glam{point}"], arrays[f"gphi{point}"] = (i + east) * step, south + (j + north) * step
        arrays[f"e1{point}"] = arrays[f"e2{point}"] = np.full((nj, ni), spacing)
    arrays["bottom_level"] = np.full((nj, ni), len(thickness))
    arrays["bottom_e3t"] = np.full((nj, ni), thickness[-1])
    if pivot:
        arrays["bottom_level"][-1, [0, ni // 2 - 1, ni // 2, -1]] = 0
    vertical = {
        "e3t_1d": e3t,
        "gdepw_1d": gdepw,
        "gdept_1d": gdept,
        "e3w_1d": np.diff(gdept, prepend=-gdept[0]),
    }
    return Grid(Topology(nj, ni, periodic or bool(pivot), pivot), **{**arrays, **vertical, **changes})


def rough_grid(pivot, nj=10, ni=12, thickness=(10.0, 15.0, 30.0, 60.0), seed=0, south=-4.0):
    """A grid across the Equator with random islands, steps, partial cells and scale factors."""
    random = np.random.default_rng(seed)
    flat = flat_grid(nj, ni, thickness, pivot=pivot, south=south)
    count = len(thickness)
    levels = np.minimum(flat.bottom_level, random.choice([0, count // 2, count - 1, *[count] * 5], (nj, ni)))
    changes = {f"e{n}{point}": 1e5 * random.uniform(0.7, 1.3, (nj, ni)) for n in "12" for point in "tuvf"}
    changes["bottom_e3t"] = flat.e3t_1d[levels - 1] * random.uniform(0.2, 1, (nj, ni))
    changes |= {f"ff_{p}": 1.458e-4 * np.sin(np.radians(getattr(flat, f"gphi{p}"))) for p in "tf"}
    return flat_grid(nj, ni, thickness, pivot=pivot, south=south, bottom_level=levels, **changes)
