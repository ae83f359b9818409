"""The height of the land and the sea floor, from a file such as ETOPO or GEBCO."""

from dataclasses import replace
from pathlib import Path

from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe
from oceanvar.files.lonlat import LonLatVariable, find_variable
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.units import scaling
from oceanvar.grid.regrid import LonLatField

_HEIGHTS = ("height_above_mean_sea_level", "height_above_reference_ellipsoid", "surface_altitude", "height")
_DEPTHS = ("sea_floor_depth_below_geoid", "sea_floor_depth_below_sea_surface", "sea_floor_depth")
_NAMES = ("elevation", "rose", "z", "topo", "band1", "deptho", "bathymetry")


def read_relief(path: Path, name: str | None = None) -> LonLatField:
    """The height above sea level in m. A field of depths, which says so or is nowhere negative, is turned over."""
    with open_netcdf(path) as file:
        field = file.variables.get(name) if name else find_variable(file, (*_HEIGHTS, *_DEPTHS), _NAMES)
        if field is None:
            held = ", ".join(key for key, each in file.variables.items() if each.ndim >= 2)
            raise InputError(
                f"{path}: has no {name or 'relief under a usual name'}, but has {held or 'no field'}. "
                "Name the field in grid.variable."
            )
        if (metres := scaling(units := attribute(field, "units") or "m", "m")) is None:
            raise InputError(f"{describe(field)} is in {units}, and should be in m")
        source = LonLatVariable(field)
        if source.records > 1 or source.levels > 1:
            raise InputError(f"{describe(field)} has several times or levels, where one field is needed")
        relief = source.read()
        positive = attribute(field, "positive").lower()
        if not positive:
            is_depth = attribute(field, "standard_name") in _DEPTHS or not (relief.values < 0).any()
            positive = "down" if is_depth and attribute(field, "standard_name") not in _HEIGHTS else "up"
    return replace(relief, values=relief.values * metres.scale * (-1 if positive == "down" else 1))
