"""Positions on a grid that gives only its projection, as some sea-ice products do."""

import numpy as np
import pyproj
from netCDF4 import Dataset, Variable

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe, read_values
from oceanvar.files.units import scaling
from oceanvar.ingest.options import advice
from oceanvar.ingest.reading import Request
from oceanvar.ingest.sampling import align
from oceanvar.ingest.variables import candidates, named, root

_DEFINITIONS = (
    "crs_wkt",
    "spatial_ref",
    "proj4text",
    "proj4_string",
    "proj4string",
    "proj4",
    "proj_crs_code",
)
_CODES = ("srid", "epsg_code", "crs", "projection")


def projected_positions(variable: Variable, request: Request) -> tuple[Array, Array]:
    """Longitude and latitude in degrees, in shapes that broadcast with `variable`."""
    dataset = root(variable.group())
    axes = [
        candidates(dataset, (), [f"projection_{axis}_coordinate"])
        or candidates(dataset, (axis, f"{axis}c", f"{axis}grid"), ())
        for axis in "xy"
    ]
    system = _system(variable, request) if all(axes) else None
    if system is None:
        mend = (
            advice("names.longitude=NAME")
            + " and `names.latitude=NAME`, or `projection=EPSG:3411` or the like"
        )
        raise InputError(
            f"{describe(variable)} has no longitude and latitude, and no projection with x and y. To say them, {mend}."
        )
    unit = system.axis_info[0].unit_conversion_factor
    east, north = (align(_metres(found[0][0]) / unit, found[0][0], variable) for found in axes)
    east, north = (np.array(values) for values in np.broadcast_arrays(east, north))
    return pyproj.Transformer.from_crs(system, system.geodetic_crs, always_xy=True).transform(east, north)


def _system(variable: Variable, request: Request) -> pyproj.CRS | None:
    """The source's projection, or the variable's, or the one in the global attributes."""
    dataset = root(variable.group())
    mapping = named(variable.group(), attribute(variable, "grid_mapping"))
    system: pyproj.CRS | None
    try:
        if request.reading.projection:
            system = pyproj.CRS(request.reading.projection)
        elif mapping is not None:
            system = _defined_by(mapping, "")
        else:
            system = _defined_by(dataset, "grid_mapping_") or _defined_by(dataset, "")
    except (pyproj.exceptions.ProjError, KeyError, ValueError) as error:
        raise InputError(
            f"{describe(variable)} has a projection that cannot be used ({error}). "
            f"To replace it, {advice('projection=EPSG:3411')} or the like."
        ) from None
    return system if system is not None and system.is_projected else None


def _defined_by(holder: Dataset | Variable, prefix: str) -> pyproj.CRS | None:
    """A whole definition comes before CF's parameters, in which NSIDC's central longitude is 180° off."""
    attributes = {
        key.removeprefix(prefix): holder.getncattr(key) for key in holder.ncattrs() if key.startswith(prefix)
    }
    for key in _DEFINITIONS:
        if key in attributes:
            return pyproj.CRS(str(attributes[key]))
    for key in _CODES:
        if key in attributes and "epsg" in f"{key} {attributes[key]}".lower():
            return pyproj.CRS(str(attributes[key]))
    if "grid_mapping_name" in holder.ncattrs() and len(attributes) > 1:
        return pyproj.CRS.from_cf(attributes | {"grid_mapping_name": holder.getncattr("grid_mapping_name")})
    return None


def _metres(axis: Variable) -> Array:
    if (found := scaling(attribute(axis, "units"), "m")) is None:
        raise InputError(
            f"{describe(axis)} has the units '{attribute(axis, 'units')}', and not such as m or km"
        )
    return read_values(axis) * found.scale
