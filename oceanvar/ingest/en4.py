"""The Met Office's EN4 profile files."""

from collections.abc import Iterator

import numpy as np
from netCDF4 import Dataset

from oceanvar.files.cf import read_text, read_values, required
from oceanvar.ingest.cf_flags import FlagReader
from oceanvar.ingest.flags import Role
from oceanvar.ingest.places import times_of
from oceanvar.ingest.quantities import TABLE_UNITS, Label, to_table_units
from oceanvar.ingest.reading import Request
from oceanvar.ingest.schemes import EN4, EN4_COORDINATE
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import Measurements


def is_en4(dataset: Dataset, request: Request) -> bool:
    return "POTM_CORRECTED" in dataset.variables


def read_en4(dataset: Dataset, request: Request) -> Iterator[Measurements]:
    """Potential temperature and salinity, with the file's bias corrections."""
    time = times_of(required(dataset, "JULD"), request)[:, None]
    longitude, latitude = (
        read_values(required(dataset, name))[:, None] for name in ("LONGITUDE", "LATITUDE")
    )
    depth = read_values(required(dataset, "DEPH_CORRECTED"))
    platform = read_text(required(dataset, "PLATFORM_NUMBER"))[:, None]
    for observed, name, rival in (
        (Observed.temperature, "POTM", "PSAL"),
        (Observed.salinity, "PSAL", "POTM"),
    ):
        variable = required(dataset, f"{name}_CORRECTED")
        request.notes.remark(observed.name, f"from {variable.name}")
        value = read_values(variable)
        present = np.isfinite(value)
        flags = FlagReader(observed, variable, request)
        good = np.ones(value.shape, bool)
        for flag in (f"{name}_CORRECTED_QC", f"PROFILE_{name}_QC", "POSITION_QC"):
            good &= flags.of_format(required(dataset, flag), present, Role.strict, EN4)
        # The flags of time and depth are usually blank, so they can only reject.
        for flag in ("JULD_QC", "DEPH_CORRECTED_QC"):
            good &= flags.of_format(required(dataset, flag), present, Role.veto, EN4_COORDINATE)
        good &= flags.as_asked(present, [rival, f"PROFILE_{rival}"])
        label = Label.of(variable, observed.name, request, TABLE_UNITS[observed.name])
        value = to_table_units(observed, np.where(good, value, np.nan), label).apply(value)
        yield Measurements(observed, value, time, longitude, latitude, depth, good, platform=platform)
