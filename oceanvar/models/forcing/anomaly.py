"""A member's departure from the common forcing."""

from dataclasses import dataclass

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain

ANOMALIES = ("stress_east", "stress_north", "heat", "freshwater")
"""Stresses in N/m², and heat in W/m² and fresh water in kg/(m² s), both into the ocean."""


@dataclass(frozen=True)
class ForcingAnomaly:
    """This rank's T-point fields of any of ANOMALIES at a window's ends. They are linear in time between."""

    start: dict[str, Array]
    end: dict[str, Array]

    def __post_init__(self) -> None:
        if unknown := (self.start.keys() | self.end.keys()) - set(ANOMALIES):
            raise ValueError(f"{sorted(unknown)} are not among the forcing anomalies {ANOMALIES}")

    def stacked(self, domain: Domain, width: int) -> Array:
        """Both ends of all ANOMALIES with a halo, as (2, 4, rows, columns). Collective."""
        zero = np.zeros(domain.shape[1:])
        fields = [[end.get(name, zero) for name in ANOMALIES] for end in (self.start, self.end)]
        return domain.pad(np.array(fields, np.float64), width)
