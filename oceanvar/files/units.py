"""Units as files spell them. UDUNITS does the arithmetic, after a table of what it rejects or misreads."""

import functools
import re
from typing import NamedTuple

from oceanvar.arrays import Array

KELVIN = 273.15

# Each pattern is matched in lower case, without spaces, underscores, dots or signs of powers.
_DEGREES = r"(deg(ree)?s?|°|º)"
_MISSPELLINGS = {
    rf"{_DEGREES}?(c|celsius|celcius|centigrade)(\(its-?90\))?|its-?90": "degC",  # C alone is a coulomb
    rf"{_DEGREES}?(k|kelvins?)(\(k\))?": "K",
    rf"{_DEGREES}?(f|fahrenheit)": "degF",
    r"dbars?|db|decibars?": "dbar",
    r"pa": "Pa",
    r"hpa": "hPa",
    r"kpa": "kPa",
    r"fraction(\(between0and1\))?|\(?0-1\)?|unitless|dimensionless|none": "1",
    r"percentage": "%",
    r"mofwaterequivalent": "m",
    r"ms-1|m/sec|met(er|re)s?(/|per)second": "m/s",  # ms-1 is per millisecond
    r"cms-1|cm/sec|centimet(er|re)s?(/|per)second": "cm/s",
    r"mms-1": "mm/s",
    r"mmd(ay)?-1": "mm/day",
    r"n/m2|nm-2": "N/m2",
    r"dyn(es?)?/cm2": "dyne/cm2",
    r"w/m2|wm-2|watts?/m2": "W/m2",
    r"j/m2|jm-2": "J/m2",
    r"kgm-2s-1": "kg/m2/s",
    r"kgkg-1": "kg/kg",
    r"gkg-1": "g/kg",
}
# Practical salinity is a number near 35, which files label in all these ways. UDUNITS' ppt is 1e-12.
_PRACTICAL = re.compile(
    r"|1|0001|1e-0*3|psu|pss(-?78)?|ppt|‰|unitless|dimensionless|none|practicalsalinity(units?|scale.*)"
)


class Scaling(NamedTuple):
    """From one unit to another."""

    scale: float
    offset: float = 0.0

    def apply(self, values: Array) -> Array:
        return values * self.scale + self.offset


@functools.cache
def scaling(units: str, target: str) -> Scaling | None:
    """What turns values in `units` into values in `target`, or None if they measure something else."""
    import cf_units  # here, since it loads its database as it is imported

    mended = [right for wrong, right in _MISSPELLINGS.items() if re.fullmatch(wrong, _squeezed(units))]
    for spelling in mended or [units, units.lower(), _squeezed(units)]:
        with cf_units.suppress_errors():
            try:
                unit = cf_units.Unit(spelling)
                # UDUNITS would also convert a reciprocal, and take a stray word "degrees" for an angle.
                fits = (unit / cf_units.Unit(target)).is_dimensionless() and "rad" not in unit.definition
            except ValueError:
                continue
        if fits:
            offset, far = (float(unit.convert(value, target)) for value in (0.0, 1e9))
            return Scaling(float(f"{(far - offset) / 1e9:.15g}"), round(offset, 10))
    return None


def is_practical_salinity(units: str) -> bool:
    """Whether `units`, which may be empty, is one of the labels of practical salinity."""
    return bool(_PRACTICAL.fullmatch(_squeezed(units)))


def likely_temperature_units(values: Array) -> str:
    """In a format that has no units, sea water's range tells kelvin from Celsius."""
    return "K" if (values > 150).sum() > (values <= 150).sum() else "degC"


def _squeezed(units: str) -> str:
    return re.sub(r"[\s_*^.]", "", units.lower()).replace("²", "2")
