"""What no ocean can be, and where a state is that."""

import itertools
from typing import NamedTuple

import numpy as np

from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import VARIABLES, Fields
from oceanvar.parallel.mpi import MPI

LIMITS = {
    "temperature": (-15.0, 60.0),
    "salinity": (-10.0, 100.0),
    "u": (-20.0, 20.0),
    "v": (-20.0, 20.0),
    "ssh": (-20.0, 20.0),
    "sic": (0.0, 1.0),
}
"""No ocean is outside these."""

_ROUNDING = 0.01  # as in a sum of ice categories, or a packed file
_SALTIEST_IN_KG_PER_KG = (0.025, 0.05)
_OTHER_UNITS = {
    "temperature": (260, 320, "kelvin"),
    "sic": (2, 101, "percent"),
    "ssh": (20, 400, "centimetres"),
}


class Outlier(NamedTuple):
    """A value that is out of its limits, and its place in words."""

    name: str
    value: float
    place: str

    def __str__(self) -> str:
        return f"{self.name} is {self.value:.4g} at {self.place}"


def worst_value(domain: Domain, fields: Fields, slack: float = 0.0) -> Outlier | None:
    """The worst value of the first variable that is more than `slack` out of its limits. Collective."""
    worst = []
    for order, (name, (low, high)) in enumerate(LIMITS.items()):
        unique = domain.unique(VARIABLES[name].point)
        for k, level in enumerate(fields[name].reshape(-1, *domain.shape[1:])):
            if low - slack <= level.min() and level.max() <= high + slack:
                continue
            excess = np.nan_to_num(np.maximum(low - level, level - high), nan=np.inf, posinf=np.inf)
            excess[~unique] = 0
            j, i = np.unravel_index(excess.argmax(), excess.shape)
            if excess[j, i] > slack:
                point = (k, int(j) + domain.box.j0, int(i) + domain.box.i0)
                worst.append((order, -excess[j, i], point, name, float(level[j, i])))
    found = min(itertools.chain(*domain.comm.allgather(worst)), default=None)
    if found is None:
        return None
    _, _, (k, row, column), name, value = found
    variable = VARIABLES[name]
    longitude = getattr(domain.grid, f"glam{variable.point.lower()}")[row, column]
    latitude = getattr(domain.grid, f"gphi{variable.point.lower()}")[row, column]
    place = f"j={row}, i={column} (longitude {longitude:.2f}, latitude {latitude:.2f})"
    return Outlier(name, value, f"k={k}, {place}" if variable.has_levels else place)


def implausibility(domain: Domain, fields: Fields) -> str | None:
    """In words, why `fields` cannot be an ocean in oceanvar's units, if they cannot. Collective."""
    if outlier := worst_value(domain, fields, _ROUNDING):
        low, high, units = _OTHER_UNITS.get(outlier.name, (0, 0, ""))
        return f"{outlier}, as if in {units}" if low < abs(outlier.value) < high else str(outlier)
    saltiest = domain.comm.allreduce(float(fields["salinity"].max()), MPI.MAX)
    if _SALTIEST_IN_KG_PER_KG[0] < saltiest < _SALTIEST_IN_KG_PER_KG[1]:
        return f"salinity is nowhere above {saltiest:.3g}, as if in kg/kg"
    return None
