"""The ocean's variables, and sets of their fields."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.grid.fold import Point

Fields = dict[str, Array]
"""One subdomain's fields, by name. A state has all of VARIABLES; in an increment, a missing one is zero."""

TemperatureKind = Literal["potential", "conservative"]
"""What the model's `temperature` is. Conservative temperature goes with absolute salinity in g/kg."""


class Variable(NamedTuple):
    point: Point
    has_levels: bool
    units: str
    long_name: str


VARIABLES = {
    "temperature": Variable("T", True, "degC", "temperature"),
    "salinity": Variable("T", True, "1e-3", "salinity"),
    "ssh": Variable("T", False, "m", "sea surface height"),
    "sic": Variable("T", False, "1", "sea ice concentration"),
    "u": Variable("U", True, "m s-1", "velocity along the grid's i axis"),
    "v": Variable("V", True, "m s-1", "velocity along the grid's j axis"),
}


def shape_of(domain: Domain, name: str) -> tuple[int, ...]:
    """The shape of a variable's field on this rank."""
    return domain.shape if VARIABLES[name].has_levels else domain.shape[1:]


def mask_of(domain: Domain, name: str) -> Array:
    """True where a variable is wet on this rank."""
    variable = VARIABLES[name]
    return domain.mask(variable.point) if variable.has_levels else domain.bottom_level(variable.point) > 0


def zero_state(domain: Domain) -> Fields:
    """Every variable, at zero."""
    return {name: np.zeros(shape_of(domain, name)) for name in VARIABLES}


class Analysed(Mapping[str, Array]):
    """A background plus an increment, added a field at a time to spare memory."""

    def __init__(self, background: Fields, increment: Fields) -> None:
        self._background = background
        self._increment = increment

    def __getitem__(self, name: str) -> Array:
        return self._background[name] + self._increment.get(name, 0.0)

    def __iter__(self) -> Iterator[str]:
        return iter(self._background)

    def __len__(self) -> int:
        return len(self._background)
