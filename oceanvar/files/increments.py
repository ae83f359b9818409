"""The files on the model grid that NEMO's assimilation reads: increments, and the mean dynamic topography."""

from pathlib import Path

import numpy as np
from netCDF4 import Dataset

from oceanvar.arrays import Array
from oceanvar.dates import Date, Window
from oceanvar.errors import InputError, OceanvarError
from oceanvar.files.cf import read_values
from oceanvar.files.layouts import NemoLayout
from oceanvar.files.reading import FieldReader, Wanted
from oceanvar.files.writing import FieldWriter
from oceanvar.grid.domain import Domain
from oceanvar.grid.fold import Point
from oceanvar.grid.grid import Grid
from oceanvar.ocean.state import VARIABLES, Fields, shape_of
from oceanvar.parallel.failing import together

INCREMENTS_FILE = "assim_background_increments.nc"

_NAMES = {
    "temperature": "bckint",
    "salinity": "bckins",
    "ssh": "bckineta",
    "sic": "bckinseaice",
    "u": "bckinu",
    "v": "bckinv",
}


def write_increments(
    path: Path, domain: Domain, increment: Fields, window: Window, layout: NemoLayout
) -> None:
    """Write `assim_background_increments.nc`, in the precision of the arrays. A missing field is zero. Collective.

    `layout` must be that of the NEMO that reads it: 4.2 and 5.0 misread 4.0's without a word.
    """
    with together(domain.comm):
        for variable, field in increment.items():
            _refuse_nan(path, domain, _NAMES[variable], field, VARIABLES[variable].point)
    dtype = np.result_type(np.float32, *increment.values()) if increment else np.dtype(np.float64)
    with FieldWriter(path, domain, {"title": "Analysis increments for NEMO"}, layout=layout) as out:
        for name, date in (
            ("time", window.start),
            ("z_inc_dateb", window.start),
            ("z_inc_datef", window.end),
        ):
            out.write_number(name, _nemo_date(date), comment="YYYYMMDD.hhmmss")
        for variable, (point, _, units, long_name) in VARIABLES.items():
            field = increment.get(variable, np.broadcast_to(dtype.type(0), shape_of(domain, variable)))
            out.write(
                _NAMES[variable],
                field,
                point,
                dtype,
                point != "T",
                units=units,
                long_name=f"increment of {long_name}",
            )


def read_increments(path: Path, domain: Domain) -> Fields:
    """All VARIABLES from a file that `write_increments` wrote. Collective."""
    wanted = {variable: Wanted.variable(variable, name) for variable, name in _NAMES.items()}
    return FieldReader(path, domain).read(wanted, np.float64)


def read_increment_level(file: Dataset, grid: Grid, variable: str, level: int) -> Array:
    """One level of a variable, or the whole of one that has none, from such a file in either of NEMO's layouts."""
    if _NAMES[variable] not in file.variables:
        raise InputError(f"{file.filepath()}: has no {_NAMES[variable]}")
    stored = file[_NAMES[variable]]
    box = NemoLayout(halos=stored.shape[-2:] != grid.shape[1:]).inner(grid.topology)
    field = read_values(stored, (0, level) if VARIABLES[variable].has_levels else 0)
    return field[box.j0 : box.j1, box.i0 : box.i1]


def write_reference_level(path: Path, domain: Domain, topography: Array, layout: NemoLayout) -> None:
    """Write `slaReferenceLevel.nc`: the mean dynamic topography in m, for NEMO's SLA operator. Collective."""
    with together(domain.comm):
        _refuse_nan(path, domain, "sossheig", topography, "T")
    with FieldWriter(path, domain, {"title": "Mean dynamic topography for NEMO"}, layout=layout) as out:
        out.write("sossheig", topography, dtype=np.float64, units="m", long_name="mean dynamic topography")


def _nemo_date(date: Date) -> float:
    return float(f"{date.year}{date.month:02}{date.day:02}.{date.hour:02}{date.minute:02}{date.second:02}")


def _refuse_nan(path: Path, domain: Domain, name: str, field: Array, point: Point) -> None:
    bottom = domain.bottom_level(point) * domain.unique(point)
    for k, level in enumerate(field.reshape(-1, *bottom.shape)):
        if not np.isfinite(level[bottom > k]).all():
            raise OceanvarError(f"{path}: was not written, because {name} is not finite on level {k + 1}")
