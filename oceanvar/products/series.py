"""The series of integrals over the ocean, with a record for each window, and their file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from oceanvar.arrays import Array
from oceanvar.dates import Window, from_seconds
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, read_text, read_values
from oceanvar.files.formats import check_version
from oceanvar.files.netcdf import open_netcdf
from oceanvar.products import conventions

STATISTICS = {"": "", "_ensemble_mean": "mean", "_ensemble_min": "minimum", "_ensemble_max": "maximum"}
"""The endings of the names, and what each takes over the perturbed members. The control's names have none."""


class Quantity(NamedTuple):
    long_name: str
    units: str
    standard_name: str
    """Empty where CF has none."""
    in_time: str = "point"


_HEAT = "integral_wrt_depth_of_sea_water_potential_temperature_expressed_as_heat_content"
_SALT = "integral_wrt_depth_of_sea_water_practical_salinity_expressed_as_salt_mass_content"
_RISE = "global_average_sea_level_change"
_SAME_HEAT = 1e-13  # relative, which allows only for rounding


def _budget(cause: str) -> dict[str, Quantity]:
    words = cause.replace("_", " ")
    return {
        f"heat_from_{cause}": Quantity(f"heat from the {words}", "W m-2", f"tendency_of_{_HEAT}", "mean"),
        f"fresh_water_from_{cause}": Quantity(
            f"fresh water that would change the salinity as the {words} did",
            "mm",
            f"{_RISE}_due_to_change_in_ocean_mass",
            "sum",
        ),
        f"sea_level_from_{cause}": Quantity(f"sea level from the {words}", "mm", _RISE, "sum"),
    }


QUANTITIES = {
    "heat_content": Quantity("heat content above 0 degC", "J", ""),
    "heat_by_basin": Quantity("heat content above 0 degC, divided by the basin's area", "J m-2", _HEAT),
    "salt_by_basin": Quantity("salt content, divided by the basin's area", "kg m-2", _SALT),
    "sea_level": Quantity("mean sea level", "m", _RISE),
    "steric_sea_level": Quantity("mean steric sea level", "m", "global_average_steric_sea_level_change"),
    "ice_extent_north": Quantity("northern area with 15% of ice or more", "m2", "sea_ice_extent"),
    "ice_extent_south": Quantity("southern area with 15% of ice or more", "m2", "sea_ice_extent"),
    "overturning": Quantity(
        "Atlantic overturning", "sverdrup", "ocean_meridional_overturning_streamfunction", "mean"
    ),
    "heat_gain": Quantity("gain of heat content", "W m-2", f"tendency_of_{_HEAT}", "mean"),
    "heat_from_surface": Quantity(
        "heat from the air and the ice", "W m-2", "surface_downward_heat_flux_in_sea_water", "mean"
    ),
    "heat_from_freezing_limit": Quantity(
        "heat kept by not cooling water below freezing", "W m-2", f"tendency_of_{_HEAT}", "mean"
    ),
    **_budget("increments"),
    **_budget("bias_correction"),
}


@dataclass
class Series:
    """Each of the `values` is by window, and some are then by basin and range of depth."""

    windows: list[Window]
    values: dict[str, Array]
    areas: dict[str, float]
    """Of each basin, in m²."""
    depths: list[float]
    """The edges of the ranges of depth, in m."""

    def write(self, path: Path, own: Mapping[str, str]) -> None:
        """Write the file, with the user's `own` attributes. It does not communicate."""
        covered = Window(self.windows[0].start, self.windows[-1].end)
        summary = "Contents at the end of each assimilation window, and transports and budgets over it."
        attributes = conventions.global_attributes("Series of an ocean reanalysis", summary, covered, own)
        with conventions.new_file(path, attributes) as file:
            conventions.add_time(file, self.windows, 1.0)
            bounds = conventions.bounds_between(np.array(self.depths))
            conventions.add_axis(file, "depth", bounds.mean(axis=1), bounds)
            self._add_basins(file)
            for name, quantity in QUANTITIES.items():
                for ending, statistic in STATISTICS.items():
                    if name + ending in self.values:
                        _add(file, name + ending, self.values[name + ending], quantity, statistic)

    @classmethod
    def read(cls, path: Path) -> "Series":
        with open_netcdf(path) as file:
            if lacking := {"time_bnds", "depth_bnds", "basin_name", "basin_area"} - file.variables.keys():
                raise InputError(f"{path}: is not oceanvar's file of series: it has no {min(lacking)}")
            check_version(path, getattr(file, "format_version", None))
            calendar = attribute(file["time"], "calendar")
            starts, ends = (from_seconds(times, calendar) for times in file["time_bnds"][:].T)
            names = [name + ending for name in QUANTITIES for ending in STATISTICS]
            basins = read_text(file["basin_name"]).astype(str).tolist()
            return cls(
                [Window(start, end) for start, end in zip(starts, ends, strict=True)],
                {name: read_values(file[name]) for name in names if name in file.variables},
                dict(zip(basins, file["basin_area"][:].tolist(), strict=True)),
                np.unique(file["depth_bnds"][:]).tolist(),
            )

    def leads_to(self, later: "Series") -> bool:
        """Whether the `later` series starts from this one's ocean. Its heat tells, wherever the runs have moved."""
        first, area = later.windows[0], next(iter(later.areas.values()))
        at_start = later.values["heat_content"][0] - later.values["heat_gain"][0] * first.seconds * area
        return any(
            window.end == first.start and math.isclose(heat, at_start, rel_tol=_SAME_HEAT)
            for window, heat in zip(self.windows, self.values["heat_content"], strict=True)
        )

    def followed_by(self, later: "Series") -> "Series":
        """This series until the `later` one starts, and then that one. What either lacks is NaN."""
        count = sum(window.end <= later.windows[0].start for window in self.windows)
        values = {}
        for name, example in (self.values | later.values).items():
            values[name] = np.full((count + len(later.windows), *example.shape[1:]), np.nan)
            if name in self.values:
                values[name][:count] = self.values[name][:count]
            values[name][count:] = later.values.get(name, np.nan)
        return Series(self.windows[:count] + later.windows, values, self.areas, self.depths)

    def _add_basins(self, file: netCDF4.Dataset) -> None:
        letters = np.array(list(self.areas), "S")[:, None].view("S1")
        file.createDimension("basin", letters.shape[0])
        file.createDimension("letters", letters.shape[1])
        names = file.createVariable("basin_name", "S1", ("basin", "letters"))
        names[:] = letters
        names.setncatts({"standard_name": "region", "long_name": "basin", "_Encoding": "utf-8"})
        area = file.createVariable("basin_area", np.float64, ("basin",))
        area.setncatts(conventions.AREA | {"long_name": "area of the basin", "coordinates": "basin_name"})
        area[:] = list(self.areas.values())


def _add(file: netCDF4.Dataset, name: str, values: Array, quantity: Quantity, statistic: str) -> None:
    dimensions = ("time", "basin", "depth")[: values.ndim]
    variable = file.createVariable(name, np.float64, dimensions, fill_value=netCDF4.default_fillvals["f8"])
    whose = f"{statistic} over the members" if statistic else "of the control"
    attributes = {
        "standard_name": quantity.standard_name,
        "long_name": f"{quantity.long_name}, {whose}",
        "units": quantity.units,
        "cell_methods": f"time: {quantity.in_time}" + (f" realization: {statistic}" if statistic else ""),
        "coordinates": "basin_name" if "basin" in dimensions else "",
        "coverage_content_type": "modelResult",
    }
    variable.setncatts({key: text for key, text in attributes.items() if text})
    variable[:] = np.ma.masked_invalid(values)
