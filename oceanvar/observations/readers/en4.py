"""The Met Office's EN4 profile files."""

from collections.abc import Iterator

import numpy as np
from netCDF4 import Dataset

from oceanvar.arrays import Array
from oceanvar.files.cf import read_text, read_times, read_values
from oceanvar.observations.readers.measurements import Measurements, Request
from oceanvar.observations.readers.variables import required
from oceanvar.observations.table import Observed


def is_en4(dataset: Dataset) -> bool:
    return "POTM_CORRECTED" in dataset.variables


def read_en4(dataset: Dataset, request: Request) -> Iterator[Measurements]:
    """Potential temperature and salinity, with the file's bias corrections."""

    def flag(name: str) -> Array:
        return np.asarray(required(dataset, name)[:])

    time = read_times(required(dataset, "JULD"), request.calendar)[:, None]
    longitude, latitude = (
        read_values(required(dataset, name))[:, None] for name in ("LONGITUDE", "LATITUDE")
    )
    depth = read_values(required(dataset, "DEPH_CORRECTED"))
    platform = read_text(required(dataset, "PLATFORM_NUMBER"))[:, None]
    # The flags of time and depth are usually blank, so they can only reject.
    located = ((flag("POSITION_QC") == b"1") & (flag("JULD_QC") != b"4"))[:, None]
    located = located & (flag("DEPH_CORRECTED_QC") != b"4")
    for variable, name in ((Observed.temperature, "POTM"), (Observed.salinity, "PSAL")):
        good = (
            located & (flag(f"PROFILE_{name}_QC") == b"1")[:, None] & (flag(f"{name}_CORRECTED_QC") == b"1")
        )
        value = read_values(required(dataset, f"{name}_CORRECTED"))
        yield Measurements(variable, value, time, longitude, latitude, depth, good, platform=platform)
