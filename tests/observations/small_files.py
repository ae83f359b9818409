"""Small observation files, for the formats that have no real sample."""

import datetime

import netCDF4
import numpy as np

from oceanvar.ingest.files import read_file
from oceanvar.ingest.reading import Reading
from oceanvar.ingest.settings import SourceSettings
from oceanvar.observations.measurements import tabulate
from oceanvar.observations.table import Observations

HEADER = "variable,time,longitude,latitude,depth,value,error"


def seconds(text):
    """An ISO time in dates.TIME_UNITS, by the standard library alone."""
    return (datetime.datetime.fromisoformat(text) - datetime.datetime(1950, 1, 1)).total_seconds()


def write_netcdf(path, variables, kind="NETCDF4", **attributes):
    """`variables` maps each name, which may start with a group, to (dimensions, stored values, attributes)."""
    with netCDF4.Dataset(path, "w", format=kind) as dataset:
        dataset.setncatts(attributes)
        for name, (dimensions, values, *rest) in variables.items():
            values, own = np.asarray(values), dict(*rest)
            for dimension, length in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, length)
            dtype = str if values.dtype.kind == "U" else values.dtype
            variable = dataset.createVariable(
                name, dtype, dimensions.split(), fill_value=own.pop("_FillValue", None)
            )
            variable.setncatts(own)
            variable.set_auto_maskandscale(False)
            variable[...] = values.astype(object) if dtype is str else values
    return path


def write_csv(path, *rows, header=HEADER):
    path.write_text("\n".join([header, *rows, ""]), encoding="utf-8")
    return path


def characters(*texts):
    """Strings as NetCDF-3 has them: padded, with a character in each element."""
    width = max(map(len, texts))
    return np.array([list(text.ljust(width)) for text in texts], "S1")


def rows_of(table, variable, *columns):
    """One variable's rows as sorted tuples of `columns`, rounded to 4 decimals."""
    own = table[table.variable == variable]
    picked = (getattr(own, name) for name in columns)
    return sorted(zip(*((c.round(4) if c.dtype.kind == "f" else c).tolist() for c in picked), strict=True))


def assert_same_table(actual, expected):
    for name, column in vars(expected).items():
        np.testing.assert_array_equal(getattr(actual, name), column, err_msg=name, strict=True)


def read_with(path, **settings):
    """The table that a source with `settings` takes from a file, and the reader's notes."""
    source = SourceSettings(files=path, **settings)
    reading = Reading(source, variables=source.observed)
    blocks = [tabulate(block, block.present()) for block in read_file(path, reading)]
    return Observations.concatenate(blocks), reading.notes


def used(path, **settings):
    """The values that pass their flags, sorted and rounded to one decimal."""
    table, _ = read_with(path, **settings)
    return sorted(table.value[table.used].round(1).tolist())
