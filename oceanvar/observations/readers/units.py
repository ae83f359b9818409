"""Bring a variable's values to the table's units, or say why that cannot be done."""

import re

import numpy as np
from netCDF4 import Variable

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe, units_of

_CELSIUS = re.compile(r"(deg(ree)?s?\.?|°)?(c|celsius|celcius|centigrade)")
_KELVIN = re.compile(r"(deg(ree)?s?\.?|°)?(k|kelvins?)")
_ZERO_CELSIUS = 273.15
_METRES = {"cm": 0.01, "mm": 0.001, "km": 1000.0} | {
    prefix + word: size
    for prefix, size in (("", 1.0), ("centi", 0.01), ("milli", 0.001), ("kilo", 1000.0))
    for word in ("meter", "meters", "metre", "metres")
} | {"m": 1.0}  # fmt: skip
_DECIBARS = dict.fromkeys(("dbar", "dbars", "db", "decibar", "decibars"), 1.0) | {
    "bar": 10.0,
    "kpa": 0.1,
    "hpa": 0.01,
    "pa": 1e-4,
}
_SECONDS = dict.fromkeys(("s", "sec", "second", "seconds"), 1.0) | {"minutes": 60.0, "hours": 3600.0}
_PRACTICAL = ("", "1", "0.001", "1e-3", "1e-03", "1.e-3", "psu", "pss", "pss-78", "pss78", "ppt", "unitless")
_FRACTION = (
    "",
    "1",
    "fraction",
    "0-1",
    "(0-1)",
    "fraction(between0and1)",
    "unitless",
    "dimensionless",
    "none",
)
_PERCENT = ("%", "percent", "percentage")


def celsius(variable: Variable, values: Array, labelled: bool = True) -> Array:
    """Temperatures in °C. In a format that has no units, sea water's range tells kelvin from Celsius."""
    finite = values[np.isfinite(values)]
    in_kelvin = 2 * np.count_nonzero(finite > 150) > finite.size
    if labelled:
        says_kelvin = bool(_KELVIN.fullmatch(units_of(variable)))
        if not says_kelvin and not _CELSIUS.fullmatch(units_of(variable)):
            raise _unknown(variable, "kelvin or degree_C")
        if finite.size and says_kelvin != in_kelvin:
            raise _contradicted(variable, f"its median is {np.median(finite):g}")
    return values - _ZERO_CELSIUS if in_kelvin else values


def practical_salinity(variable: Variable, values: Array) -> Array:
    """`values`, if they are practical salinities."""
    if units_of(variable) not in _PRACTICAL:
        raise _unknown(variable, "psu, 1 or 0.001")
    return values


def metres_per_unit(variable: Variable) -> float:
    return _factor(variable, _METRES, "m, cm or mm")


def decibars_per_unit(variable: Variable) -> float:
    return _factor(variable, _DECIBARS, "dbar, bar or Pa")


def seconds_per_unit(variable: Variable) -> float:
    return _factor(variable, _SECONDS, "seconds, minutes or hours")


def fraction_per_unit(variable: Variable, values: Array) -> float:
    """1 if an ice concentration is a fraction, and 0.01 if it is in percent."""
    largest = np.max(values, initial=0, where=np.isfinite(values))
    if units_of(variable) in _FRACTION:
        if largest > 5:
            raise _contradicted(variable, f"it reaches {largest:g}")
        return 1.0
    if units_of(variable) not in _PERCENT:
        raise _unknown(variable, "1 or %")
    # NOAA's OISST says percent of what its valid range shows to be a fraction.
    limit = _valid_maximum(variable)
    if 0 < largest <= 1.001 and limit is None:
        raise _contradicted(variable, "no value is above 1")
    return 1.0 if largest <= 1.001 and limit is not None and limit <= 1.001 else 0.01


def _valid_maximum(variable: Variable) -> float | None:
    for name in ("valid_max", "valid_range"):
        if name in variable.ncattrs() and (limits := np.ravel(variable.getncattr(name))).dtype.kind in "iuf":
            packed = limits.dtype.kind != "f"
            return float(limits[-1]) * (float(attribute(variable, "scale_factor", "1")) if packed else 1)
    return None


def _factor(variable: Variable, factors: dict[str, float], expected: str) -> float:
    if units_of(variable) not in factors:
        raise _unknown(variable, expected)
    return factors[units_of(variable)]


def _unknown(variable: Variable, expected: str) -> InputError:
    has = f"the unknown units '{attribute(variable, 'units')}'" if units_of(variable) else "no units"
    return InputError(f"{describe(variable)} has {has}; expected {expected}")


def _contradicted(variable: Variable, evidence: str) -> InputError:
    return InputError(f"{describe(variable)} has the units '{attribute(variable, 'units')}', but {evidence}")
