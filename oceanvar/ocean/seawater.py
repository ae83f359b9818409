"""Properties of seawater, from TEOS-10. Depth in m stands in for pressure in dbar."""

import gsw
import numpy as np

from oceanvar.arrays import Array
from oceanvar.ocean.state import Fields, TemperatureKind

_ABSOLUTE_PER_PRACTICAL = 35.16504 / 35


class Seawater:
    """The equation of state, for a model that carries either kind of temperature."""

    def __init__(self, kind: TemperatureKind = "potential") -> None:
        self.kind = kind
        self._salt = _ABSOLUTE_PER_PRACTICAL if kind == "potential" else 1.0

    def density(self, temperature: Array, salinity: Array, depth: Array | float) -> Array:
        """The density in kg/m³ of this water if it were moved to `depth`."""
        return gsw.rho(*self._teos(temperature, salinity), depth)

    def expansion(self, temperature: Array, salinity: Array, depth: Array | float) -> tuple[Array, Array]:
        """α in 1/K, and β per unit of the model's salinity."""
        _, alpha, beta = gsw.specvol_alpha_beta(*self._teos(temperature, salinity), depth)
        return alpha, beta * self._salt

    def freezing_point(self, salinity: Array, depth: Array | float) -> Array:
        """In the model's kind of temperature, in °C."""
        absolute = np.maximum(salinity, 0) * self._salt
        conservative = gsw.CT_freezing_poly(absolute, depth, 0.0)
        return gsw.pt_from_CT(absolute, conservative) if self.kind == "potential" else conservative

    def from_potential(self, temperature: Array, salinity: Array) -> Fields:
        """Conservative temperature and absolute salinity, from potential and practical. Land stays zero."""
        absolute = salinity * _ABSOLUTE_PER_PRACTICAL
        return {
            "temperature": np.where(salinity > 0, gsw.CT_from_pt(absolute, temperature), 0),
            "salinity": absolute,
        }

    def as_potential(self, temperature: Array, salinity: Array) -> Fields:
        """Potential temperature and practical salinity, from the model's own. Land stays zero."""
        if self.kind == "potential":
            return {"temperature": temperature, "salinity": salinity}
        return {
            "temperature": np.where(salinity > 0, gsw.pt_from_CT(salinity, temperature), 0),
            "salinity": salinity / _ABSOLUTE_PER_PRACTICAL,
        }

    def _teos(self, temperature: Array, salinity: Array) -> tuple[Array, Array]:
        absolute = np.maximum(salinity, 0) * self._salt
        return absolute, gsw.CT_from_pt(absolute, temperature) if self.kind == "potential" else temperature
