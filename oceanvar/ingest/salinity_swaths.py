"""The times of SMAP's and SMOS's swaths, which do not follow CF."""

import numpy as np
from netCDF4 import Variable

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.files.cf import attribute, convert_times, describe, read_values
from oceanvar.ingest.reading import Request
from oceanvar.ingest.sampling import align
from oceanvar.ingest.variables import named, root


def swath_times(variable: Variable, request: Request) -> Array | None:
    """The time of each value of `variable`, or None if its file is no such swath."""
    group = variable.group()
    year, day = (attribute(root(group), f"REV_START_{key}") for key in ("YEAR", "DAY_OF_YEAR"))
    if (when := named(group, "Mean_acq_time")) is not None:
        values, units = read_values(when), "days since 2000-01-01"
    elif year and day and (when := named(group, "row_time")) is not None:
        seconds = read_values(when)
        # The count starts again if the orbit passes midnight.
        seconds = np.where(seconds < np.nanmax(seconds, initial=0) - DAY / 2, seconds + DAY, seconds)
        values, units = (float(day) - 1) * DAY + seconds, f"seconds since {float(year):.0f}-01-01"
    else:
        return None
    return align(convert_times(values, units, "standard", request.calendar, describe(when)), when, variable)
