"""Positions on a grid that gives only its projection, as some sea-ice products do."""

import numpy as np
import pyproj
from netCDF4 import Variable

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe, read_values
from oceanvar.observations.readers.sampling import align
from oceanvar.observations.readers.units import metres_per_unit
from oceanvar.observations.readers.variables import find


def projected_positions(variable: Variable) -> tuple[Array, Array]:
    """Longitude and latitude in degrees, in shapes that broadcast with `variable`."""
    dataset = variable.group()
    mapping = dataset.variables.get(attribute(variable, "grid_mapping"))
    x, y = (find(dataset, (), (f"projection_{axis}_coordinate",)) for axis in "xy")
    if mapping is None or x is None or y is None:
        raise InputError(
            f"{describe(variable)} has no longitude and latitude, and no projection with x and y"
        )
    try:
        system = pyproj.CRS.from_cf({name: mapping.getncattr(name) for name in mapping.ncattrs()})
        to_degrees = pyproj.Transformer.from_crs(system, system.geodetic_crs, always_xy=True)
    except (pyproj.exceptions.ProjError, KeyError, ValueError) as error:
        raise InputError(f"{describe(mapping)} is not a projection that can be used ({error})") from None
    unit = system.axis_info[0].unit_conversion_factor
    east, north = (align(read_values(v) * metres_per_unit(v) / unit, v, variable) for v in (x, y))
    east, north = (np.array(values) for values in np.broadcast_arrays(east, north))
    return to_degrees.transform(east, north)
