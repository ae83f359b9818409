"""Every conversion between kinds of temperature and salinity, and between depth and pressure, by TEOS-10.

Arguments broadcast against one another, and NaN stays NaN. A value that no water has is passed on as it is, so
that screening can reject it by its range.
"""

from typing import Literal, NamedTuple

import gsw
import numpy as np

from oceanvar.arrays import Array

MeasuredTemperature = Literal["in_situ", "potential", "conservative"]

ABSOLUTE_PER_PRACTICAL = 35.16504 / 35
"""In g/kg, for water of the standard composition."""
STANDARD_SALINITY = 35.0
"""The practical salinity that stands in where none is known."""

_DEEPEST = 12000.0  # m or dbar: TEOS-10's polynomials mean nothing beyond
_HOTTEST = 100.0  # °C
_SALTIEST = 50.0
_BELOW_BRACKISH_SEAS = 500.0  # m: deeper than the Baltic
_DEEP_SALINITIES = (33.0, 42.0)
_BLACK_AND_CASPIAN = (27.0, 55.0, 36.0, 48.0)  # west, east, south and north


class Place(NamedTuple):
    """Where water is, in degrees east, degrees north and m below the surface."""

    longitude: Array | float
    latitude: Array | float
    depth: Array | float


def pressure_from_depth(depth: Array | float, latitude: Array | float) -> Array:
    """Sea pressure in dbar."""
    return np.asarray(gsw.p_from_z(-np.clip(depth, 0, _DEEPEST), latitude))


def depth_from_pressure(pressure: Array | float, latitude: Array | float) -> Array:
    """Depth in m from sea pressure in dbar. An unknown latitude is taken as the equator's."""
    real = np.clip(pressure, 0, _DEEPEST)
    return np.asarray(pressure - real - gsw.z_from_p(real, np.nan_to_num(latitude)))


def absolute_salinity(practical: Array | float, place: Place) -> Array:
    """In g/kg, with the anomaly of composition that TEOS-10's atlas has at `place`, or the Baltic's."""
    absolute = gsw.SA_from_SP(practical, *_in_atlas(place))
    return np.where(_is_salinity(practical), absolute, practical)


def practical_salinity(absolute: Array | float, place: Place) -> Array:
    """The inverse of `absolute_salinity`. Water that is fresher than the Baltic's rivers gets zero."""
    practical = np.maximum(gsw.SP_from_SA(absolute, *_in_atlas(place)), 0)
    return np.where(_is_salinity(absolute), practical, absolute)


def conservative_from_potential(potential: Array | float, absolute: Array | float) -> Array:
    """Conservative temperature in °C, for water of an `absolute` salinity."""
    with np.errstate(all="ignore"):
        conservative = gsw.CT_from_pt(np.maximum(absolute, 0), potential)
    return np.where(np.abs(potential) < _HOTTEST, conservative, potential)


def potential_from_conservative(conservative: Array | float, absolute: Array | float) -> Array:
    """The inverse of `conservative_from_potential`."""
    with np.errstate(all="ignore"):
        potential = gsw.pt_from_CT(np.maximum(absolute, 0), conservative)
    return np.where(np.abs(conservative) < _HOTTEST, potential, conservative)


def potential_temperature(
    temperature: Array, kind: MeasuredTemperature, practical: Array | float, place: Place
) -> Array:
    """A measured temperature of any `kind` as a potential one, with the `practical` salinity measured beside it.

    The standard salinity stands in for one that is missing or impossible.
    """
    if kind == "potential":
        return temperature
    usable = _is_salinity(practical)
    if kind == "conservative":
        absolute = absolute_salinity(np.where(usable, practical, STANDARD_SALINITY), place)
        return potential_from_conservative(temperature, absolute)
    # The anomaly of composition would add under 0.001 K, and change the ids that stored runs hold.
    absolute = gsw.SR_from_SP(
        np.where(usable & _is_possible_at(practical, place), practical, STANDARD_SALINITY)
    )
    with np.errstate(all="ignore"):
        potential = gsw.pt0_from_t(absolute, temperature, pressure_from_depth(place.depth, place.latitude))
    return np.where(np.abs(temperature) < _HOTTEST, potential, temperature)


def _is_salinity(values: Array | float) -> Array:
    return np.asarray((values >= 0) & (values <= _SALTIEST))


def _is_possible_at(practical: Array | float, place: Place) -> Array:
    """A failed sensor's salinity would spoil the correction for pressure, which matters only in deep water."""
    west, east, south, north = _BLACK_AND_CASPIAN
    longitude, latitude = np.mod(place.longitude, 360), place.latitude
    is_inland = (longitude > west) & (longitude < east) & (latitude > south) & (latitude < north)
    is_usual = (practical >= _DEEP_SALINITIES[0]) & (practical <= _DEEP_SALINITIES[1])
    return np.asarray(is_usual | is_inland | (place.depth < _BELOW_BRACKISH_SEAS))


def _in_atlas(place: Place) -> tuple[Array, Array, Array]:
    """Pressure, longitude and latitude as gsw takes them. Its atlas ends at 86°S, under Antarctica's ice."""
    latitude = np.clip(place.latitude, -86.0, 90.0)
    return pressure_from_depth(place.depth, latitude), np.mod(place.longitude, 360), latitude
