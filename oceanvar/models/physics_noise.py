"""A member's departure from the built-in model's physics."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain


class Factors(NamedTuple):
    """What each parameter is multiplied by, at T points."""

    wind_mixing: Array
    vertical_diffusivity: Array
    viscosity: Array
    drag: Array
    transfer: Array


@dataclass(frozen=True)
class PhysicsAnomaly:
    """This rank's fields of any of the `Factors` at a window's ends. They are linear in time between."""

    start: dict[str, Array]
    end: dict[str, Array]

    def stacked(self, domain: Domain, width: int) -> Array:
        """Both ends of all `Factors` with a halo, as (2, factors, rows, columns). Collective."""
        one = np.ones(domain.shape[1:])
        fields = [[end.get(name, one) for name in Factors._fields] for end in (self.start, self.end)]
        return domain.pad(np.array(fields, np.float64), width)
