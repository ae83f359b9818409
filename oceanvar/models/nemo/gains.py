"""How much of an increment NEMO gained: the difference between a window's two runs, against the increment."""

from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import VARIABLES, Fields
from oceanvar.parallel.sums import exact_sums

# Sea level and currents adjust within hours, and ice can melt, so any small gain of these may be the ocean's own.
_CONSERVED = ("temperature", "salinity")
_DROWNED = 2.0  # a scatter above this leaves the gain to chance


class Gain(NamedTuple):
    """The regression of the change on the increment, weighted by volume or area."""

    share: float
    """1 if the increment is still in place at the window's end. Mixing and advection make it less."""
    scatter: float
    """The RMS of the rest of the change, over that of the increment."""


def measure(domain: Domain, increment: Fields, first: Fields, second: Fields) -> dict[str, Gain]:
    """The gain of each variable that has an increment, from the ends of the two runs. Collective."""
    gains = {}
    for name, added in increment.items():
        if name == "sic":
            added = np.clip(first[name] + added, 0, 1) - first[name]
        squares, products, changes = _moments(domain, name, added, second[name] - first[name])
        if squares > 0:
            share = products / squares
            gains[name] = Gain(float(share), float(np.sqrt(max(changes / squares - share**2, 0))))
    return gains


def plainly_wrong(gains: dict[str, Gain], least: float, most: float) -> list[str]:
    """The variables whose gains no ocean would give."""
    wrong = []
    for name, gain in gains.items():
        untouched = gain == (0, 0)
        if name in _CONSERVED:
            beyond = not least <= gain.share <= most
        else:
            beyond = (untouched and least > 0) or (name == "sic" and gain.share > most)
        if beyond and gain.scatter < _DROWNED:
            wrong.append(name)
    return wrong


def _moments(domain: Domain, name: str, added: Array, change: Array) -> Array:
    """The weighted sums of added², added x change, and change²."""
    point = VARIABLES[name].point
    area = domain.metric(f"e1{point.lower()}") * domain.metric(f"e2{point.lower()}") * domain.unique(point)
    columns = np.zeros((3, *area.shape))
    if VARIABLES[name].has_levels:
        for k in range(len(added)):
            columns += domain.thickness(k, point) * _products(added[k], change[k])
    else:
        columns += _products(added, change)
    return exact_sums(domain.comm, list(area * columns))


def _products(added: Array, change: Array) -> Array:
    return np.array([added * added, added * change, change * change])
