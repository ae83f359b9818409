"""Small longitude-latitude NetCDF files, written without the product."""

import netCDF4
import numpy as np

LONGITUDE, LATITUDE = np.arange(0.0, 360, 10), np.arange(-85.0, 90, 10)


def write_lonlat(path, fields, time=None, depth=None, longitude=LONGITUDE, latitude=LATITUDE):
    """`fields` maps names to (values, attributes), and `time` is such a pair too. NaN is stored as fill."""
    axes = {
        "time": time,
        "depth": depth is not None and (depth, {"units": "m"}),
        "lat": (latitude, {"units": "degrees_north"}),
        "lon": (longitude, {"units": "degrees_east"}),
    }
    axes = {name: axis for name, axis in axes.items() if axis}
    with netCDF4.Dataset(path, "w") as file:
        for name, (values, attributes) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name).setncatts(attributes)
            file[name][:] = values
        for name, (values, attributes) in fields.items():
            variable = file.createVariable(name, "f8", tuple(axes), fill_value=-999.0)
            variable.setncatts(attributes)
            variable[:] = np.nan_to_num(np.broadcast_to(values, variable.shape), nan=-999.0)
    return path
