"""Properties of seawater, from TEOS-10. Depth in m stands in for pressure in dbar."""

import gsw
import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.ocean import conversions
from oceanvar.ocean.state import Fields, TemperatureKind

_ICE_FADES_K = (2.0, 4.0)  # above freezing: a model's water can be this much too warm at a true ice edge


class Seawater:
    """The equation of state, for a model that carries either kind of temperature."""

    def __init__(self, kind: TemperatureKind = "potential") -> None:
        self.kind = kind
        self._salt = conversions.ABSOLUTE_PER_PRACTICAL if kind == "potential" else 1.0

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

    def room_for_ice(self, temperature: Array, salinity: Array) -> Array:
        """The most ice that may be added over this surface water: 1 near its freezing point, and 0 if it is warm."""
        above_freezing = temperature - self.freezing_point(salinity, 0.0)
        return np.asarray(np.interp(above_freezing, _ICE_FADES_K, (1.0, 0.0)))

    def _teos(self, temperature: Array, salinity: Array) -> tuple[Array, Array]:
        absolute = np.maximum(salinity, 0) * self._salt
        return absolute, gsw.CT_from_pt(absolute, temperature) if self.kind == "potential" else temperature


def converted(domain: Domain, fields: Fields, given: TemperatureKind, wanted: TemperatureKind) -> Fields:
    """The `fields`, whose temperature and salinity are of the `given` kind, with those of the `wanted` kind.

    Land is zero in converted fields. It works a level at a time, and does not communicate.
    """
    if given == wanted:
        return fields
    temperature, salinity = np.zeros_like(fields["temperature"]), np.zeros_like(fields["salinity"])
    longitude, latitude, counts = domain.metric("glamt"), domain.metric("gphit"), domain.bottom_level()
    for k in range(int(counts.max())):
        wet = k < counts
        place = conversions.Place(longitude[wet], latitude[wet], domain.gdept(k)[wet])
        warmth, salt = (fields[name][k][wet].astype(float) for name in ("temperature", "salinity"))
        if wanted == "conservative":
            absolute = conversions.absolute_salinity(salt, place)
            temperature[k][wet] = conversions.conservative_from_potential(warmth, absolute)
            salinity[k][wet] = absolute
        else:
            temperature[k][wet] = conversions.potential_from_conservative(warmth, salt)
            salinity[k][wet] = conversions.practical_salinity(salt, place)
    return fields | {"temperature": temperature, "salinity": salinity}
