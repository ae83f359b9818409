"""Bring values to the table's units, and refuse units that the values contradict."""

from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.units import Scaling, is_practical_salinity, scaling
from oceanvar.ingest.reading import advice
from oceanvar.ingest.scenes import Scene
from oceanvar.ingest.variables import Variable
from oceanvar.observations.kinds import KINDS
from oceanvar.observations.measurements import SURFACE_SLACK

TABLE_UNITS = {observed.name: kind.units for observed, kind in KINDS.items()}
UNITS = TABLE_UNITS | {"depth": "m", "pressure": "dbar"}
_OTHER_UNITS = {"degC": "K", "psu": "kg/kg", "m": "cm", "1": "percent", "dbar": "Pa", "m/s": "cm/s"}
_FEW = 5  # fewer values than this may all be outliers, and show nothing of their units


class Label(NamedTuple):
    """The units of a variable that has `role`."""

    variable: Variable
    role: str
    units: str
    origin: str
    """"file", "setting", or "assumed" in a format that may leave them out."""

    @classmethod
    def of(cls, scene: Scene, variable: Variable, role: str) -> "Label":
        if (given := scene.reading.units_of(role, variable.name)) is not None:
            return cls(variable, role, given, "setting")
        if not variable.attributes["units"] and (scene.is_table or scene.reading.is_strict):
            return cls(variable, role, UNITS[role], "assumed")
        return cls(variable, role, variable.attributes["units"], "file")

    def scaling(self) -> Scaling:
        """What gives the table's units. Its scale is also that of the errors."""
        target = UNITS[self.role]
        if self.variable.attributes["standard_name"] == "sea_water_absolute_salinity":
            found = scaling(self.units, "g/kg")
        elif target == "psu":
            is_ratio = "kg" in self.units.lower() and scaling(self.units, "1") == Scaling(1.0)
            found = Scaling(1.0) if is_practical_salinity(self.units) else Scaling(1e3) if is_ratio else None
        else:
            found = scaling(self.units or "1", target)
        if found is None:
            has = f"the unknown units '{self.units}'" if self.units else "no units"
            mend = advice(f"units.{self.role}=UNITS")
            raise InputError(
                f"{self.variable.where} has {has}. To say which, {mend}, such as {target} or {_OTHER_UNITS[target]}."
            )
        return found

    def borne_out(self, values: Array) -> Scaling:
        """The same, unless these finite `values` contradict the units."""
        found, target, is_set = self.scaling(), UNITS[self.role], self.origin == "setting"
        if target == "1":
            return self._fraction(values, found)
        size, doubted = found.apply(values), values.size >= _FEW and not is_set
        # Where no units are given, a value like 999 marks a gap.
        like_kelvin = (size > 150) & ((size < 400) | (self.origin != "assumed"))
        like_a_ratio = target == "psu" and _mostly((size > 0.005) & (size < 0.042)) and (size < 0.05).all()
        for contradicts, likely in (
            (target == "degC" and _mostly(like_kelvin), "K"),
            (target == "degC" and found.offset and _mostly(size < -123), "degC"),
            (target == "degC" and doubted and ((size > 45) & (size < 100)).all(), "degF"),
            (like_a_ratio and not is_set, "kg/kg"),
            (target == "psu" and found.scale > 1 and _mostly(values > 1), "psu"),
            (
                target in ("m", "m/s") and doubted and _mostly((abs(size) > 3) & (abs(size) < 900)),
                f"c{target}",
            ),
        ):
            if contradicts:
                raise self._contradicted(f"its median is {np.median(np.abs(values)):g}", likely)
        return found

    def downward(self, values: Array, positive: str) -> Array:
        """Depths in m, from `values` that are said to count `positive`, "up" or "down"."""
        depths = values * (-1 if positive == "up" else 1) * self.scaling().scale
        # An undeclared fill value is the same throughout, and far from any sensor's height.
        in_the_air = (depths < -SURFACE_SLACK) & ~np.isin(np.abs(values), (999, 9999, 99999))
        if (
            in_the_air.any()
            and not (depths > SURFACE_SLACK).any()
            and _mostly(depths[np.isfinite(depths)] < 0)
        ):
            other = "down" if positive == "up" else "up"
            raise InputError(
                f"{self.variable.where} should count {positive}wards, but that puts its values in the air. "
                f"If it counts {other}wards, {advice(f'positive={other}')}."
            )
        return depths

    def _fraction(self, values: Array, found: Scaling) -> Scaling:
        largest = np.max(values, initial=0)
        if found.scale == 1:
            # A table that is typed may have a stray value, which screening rejects.
            icy = values[(values > 0) & (values != 1) & (values <= 100)]  # 0 and 1 are sound in either unit
            if (_mostly(icy > 1.5) and icy.max() > 5) or (largest > 5 and self.origin == "file"):
                raise self._contradicted(f"it reaches {largest:g}", "percent")
        elif self.origin != "setting" and largest <= 1.001:
            attributes = self.variable.attributes
            limit = (attributes["valid_max"] or attributes["valid_range"]).rpartition(" ")[2]
            if not limit.replace(".", "").isdecimal():
                if largest > 0:
                    raise self._contradicted("no value is above 1", "fraction")
            # NOAA's OISST says percent of what its valid range, packed if it is whole, shows to be a fraction.
            elif float(limit) * float(("." not in limit and attributes["scale_factor"]) or 1) <= 1.001:
                return Scaling(1.0)
        return found

    def _contradicted(self, evidence: str, likely: str) -> InputError:
        has = "no units, which means" if self.origin == "assumed" else "the units"
        return InputError(
            f"{self.variable.where} has {has} '{self.units}', but {evidence}. "
            f"If it is in {likely}, {advice(f'units.{self.role}={likely}')}."
        )


def _mostly(holds: Array) -> bool:
    return bool(2 * np.count_nonzero(holds) > holds.size)
