"""Bring values to the table's units, and refuse units that the values contradict."""

from dataclasses import dataclass

import numpy as np
from netCDF4 import Variable

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe
from oceanvar.files.units import Scaling, is_practical_salinity, scaling
from oceanvar.ingest.options import advice
from oceanvar.ingest.reading import Request
from oceanvar.observations.kinds import KINDS, Observed
from oceanvar.observations.measurements import SURFACE_SLACK

TABLE_UNITS = {observed.name: kind.units for observed, kind in KINDS.items()}
_EXAMPLES = {
    "degC": "degC or K",
    "m": "m or cm",
    "1": "1 or percent",
    "dbar": "dbar or Pa",
    "s": "s",
    "m/s": "m/s or cm/s",
}
_FEW = 5  # fewer values than this may all be outliers, and show nothing of their units


@dataclass(frozen=True)
class Label:
    """The units of some values, and where they were said."""

    where: str
    """The file and the variable, to start a message."""
    role: str
    """The key of the source's `units` that replaces them."""
    units: str
    origin: str = "file"
    """Or "setting", or "assumed" for a format that may leave them out."""
    valid_maximum: float | None = None

    @classmethod
    def of_text(cls, where: str, role: str, units: str, request: Request, assumed: str = "") -> "Label":
        if (given := request.units_of(role)) is not None:
            return cls(where, role, given, "setting")
        return cls(where, role, units) if units or not assumed else cls(where, role, assumed, "assumed")

    @classmethod
    def of(cls, variable: Variable, role: str, request: Request, assumed: str = "") -> "Label":
        label = cls.of_text(describe(variable), role, attribute(variable, "units"), request, assumed)
        return cls(label.where, role, label.units, label.origin, _valid_maximum(variable))

    def to(self, target: str) -> Scaling:
        """What gives the units `target`."""
        if (found := scaling(self.units, target)) is None:
            raise self.unknown(_EXAMPLES[target])
        return found

    def unknown(self, examples: str) -> InputError:
        has = f"the unknown units '{self.units}'" if self.units else "no units"
        mend = advice(f"units.{self.role}={examples.split()[0]}")
        return InputError(f"{self.where} has {has}; expected such as {examples}. To say which, {mend}.")

    def contradicted(self, evidence: str, likely: str) -> InputError:
        has = "no units, which means" if self.origin == "assumed" else "the units"
        return InputError(
            f"{self.where} has {has} '{self.units}', but {evidence}. "
            f"If it is in {likely}, {advice(f'units.{self.role}={likely}')}."
        )


def to_table_units(observed: Observed, values: Array, label: Label) -> Scaling:
    """What brings `values` to the table's units. Its scale is also that of their errors."""
    converters = {"degC": _celsius, "psu": _practical_salinity, "m": _metres, "1": _fraction, "m/s": _speed}
    return converters[KINDS[observed].units](values[np.isfinite(values)], label)


def downward_depths(values: Array, label: Label, positive: str, request: Request) -> Array:
    """Depths in m, from `values` that are said to count `positive`, "up" or "down"."""
    positive = request.reading.positive or positive
    depths = values * (-1 if positive == "up" else 1) * label.to("m").scale
    # An undeclared fill value is the same throughout, and far from any sensor's height.
    in_the_air = (depths < -SURFACE_SLACK) & ~np.isin(np.abs(values), (999, 9999, 99999))
    if in_the_air.any() and not (depths > SURFACE_SLACK).any() and _mostly(depths[np.isfinite(depths)] < 0):
        other = "down" if positive == "up" else "up"
        raise InputError(
            f"{label.where} should count {positive}wards, but that puts its values in the air. "
            f"If it counts {other}wards, {advice(f'positive={other}')}."
        )
    return depths


def _celsius(finite: Array, label: Label) -> Scaling:
    found = label.to("degC")
    celsius = found.apply(finite)
    # Where no units are given, a value like 999 marks a gap.
    if _mostly((celsius > 150) & ((celsius < 400) | (label.origin != "assumed"))):
        raise label.contradicted(f"its median is {np.median(finite):g}", "K")
    if found.offset and _mostly(celsius < -123):
        raise label.contradicted(f"its median is {np.median(finite):g}", "degC")
    if finite.size >= _FEW and label.origin != "setting" and ((celsius > 45) & (celsius < 100)).all():
        raise label.contradicted(f"its median is {np.median(finite):g}", "degF")
    return found


def _practical_salinity(finite: Array, label: Label) -> Scaling:
    if is_practical_salinity(label.units):
        like_a_ratio = _mostly((finite > 0.005) & (finite < 0.042)) and (finite < 0.05).all()
        if like_a_ratio and label.origin != "setting":
            raise label.contradicted(f"its median is {np.median(finite):g}", "kg/kg")
        return Scaling(1.0)
    if "kg" not in label.units.lower() or scaling(label.units, "1") != Scaling(1.0):
        raise label.unknown("psu or kg/kg")
    if _mostly(finite > 1):
        raise label.contradicted(f"its median is {np.median(finite):g}", "psu")
    return Scaling(1000.0)


def _metres(finite: Array, label: Label) -> Scaling:
    found = label.to("m")
    size = np.abs(found.apply(finite))
    if finite.size >= _FEW and label.origin != "setting" and _mostly((size > 3) & (size < 900)):
        raise label.contradicted(f"half of it is beyond ±{np.median(np.abs(finite)):g}", "cm")
    return found


def _speed(finite: Array, label: Label) -> Scaling:
    found = label.to("m/s")
    size = np.abs(found.apply(finite))
    if finite.size >= _FEW and label.origin != "setting" and _mostly((size > 3) & (size < 900)):
        raise label.contradicted(f"half of it is beyond ±{np.median(np.abs(finite)):g}", "cm/s")
    return found


def _fraction(finite: Array, label: Label) -> Scaling:
    found = label.to("1") if label.units else Scaling(1.0)
    largest = np.max(finite, initial=0)
    if found.scale == 1:
        # A table that is typed may have a stray value, which screening rejects.
        icy = finite[(finite > 0) & (finite != 1) & (finite <= 100)]  # 0 and 1 are sound in either unit
        like_percent = _mostly(icy > 1.5) and icy.max() > 5
        if like_percent or (largest > 5 and label.origin == "file"):
            raise label.contradicted(f"it reaches {largest:g}", "percent")
    elif label.origin != "setting" and largest <= 1.001:
        # NOAA's OISST says percent of what its valid range shows to be a fraction.
        if label.valid_maximum is not None and label.valid_maximum <= 1.001:
            return Scaling(1.0)
        if largest > 0 and label.valid_maximum is None:
            raise label.contradicted("no value is above 1", "fraction")
    return found


def _mostly(holds: Array) -> bool:
    return bool(2 * np.count_nonzero(holds) > holds.size)


def _valid_maximum(variable: Variable) -> float | None:
    for name in ("valid_max", "valid_range"):
        if name in variable.ncattrs() and (limits := np.ravel(variable.getncattr(name))).dtype.kind in "iuf":
            packed = limits.dtype.kind != "f"
            return float(limits[-1]) * (float(attribute(variable, "scale_factor", "1")) if packed else 1)
    return None
