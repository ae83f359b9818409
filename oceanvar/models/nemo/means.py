"""The time means that NEMO wrote in a run's folder, through XIOS or without it."""

from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from oceanvar.arrays import Array
from oceanvar.dates import Window
from oceanvar.files.cf import attribute, units_of
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.pieces import whole_name
from oceanvar.files.reading import FieldReader, Wanted
from oceanvar.files.units import scaling
from oceanvar.grid.domain import Domain
from oceanvar.models.means import TimeMean, shares_of
from oceanvar.ocean.state import VARIABLES, Fields
from oceanvar.parallel.failing import on_root

_FILES = ("*_grid_[TUV]*.nc", "*_icemod*.nc")
_NAMES = {
    "temperature": (
        "thetao",
        "thetao_con",
        "thetao_pot",
        "bigthetao",
        "toce",
        "toce_con",
        "toce_pot",
        "votemper",
    ),
    "salinity": ("so", "so_abs", "so_pra", "soce", "soce_abs", "soce_pra", "vosaline"),
    "ssh": ("zos", "ssh", "sossheig"),
    "sic": ("siconc", "iceconc", "ice_cover", "soicecov"),
    "u": ("uo", "uoce", "vozocrtx"),
    "v": ("vo", "voce", "vomecrty"),
}
_THICKNESS = "vovvle3t"
_ROUNDING = 1e-6


class _Records(NamedTuple):
    """A variable with `length` records, which divide a window equally."""

    path: Path
    name: str
    length: int
    factor: float
    times_thickness: bool
    """Without XIOS, NEMO averages a tracer times its cell's thickness, if that varies."""


def read_means(run: Path, domain: Domain, window: Window, part: Window) -> TimeMean:
    """The mean over `part` of each variable that NEMO averaged over the whole `window`. Collective."""
    fields: Fields = {}
    doubts = []
    for variable, records in on_root(domain.comm, lambda: _find(run, window)).items():
        first, last = (records.length * share for share in shares_of(window, part))
        starts = np.arange(records.length)
        overlaps = np.minimum(starts + 1, last) - np.maximum(starts, first)
        reader = FieldReader(records.path, domain, any_point=True)
        for record in np.flatnonzero(overlaps > _ROUNDING).tolist():
            term = overlaps[record] / (last - first) * _read(reader, variable, records, record)
            fields[variable] = fields.get(variable, 0.0) + term
        if ((overlaps > _ROUNDING) & (overlaps < 1 - _ROUNDING)).any():
            doubts = [
                "One of NEMO's means spans two of the products' periods, and counts in both. Let it write daily means."
            ]
    return TimeMean(fields, tuple(doubts))


def _read(reader: FieldReader, variable: str, records: _Records, record: int) -> Array:
    wanted = {"field": Wanted.variable(variable, records.name)._replace(record=record)}
    if records.times_thickness:
        wanted["thickness"] = Wanted(_THICKNESS, "T", True, record=record)
    read = reader.read(wanted, np.float64)
    thickness = read.get("thickness", 1.0)
    return records.factor * read["field"] / np.where(thickness > 0, thickness, 1.0)


def _find(run: Path, window: Window) -> dict[str, _Records]:
    """For each variable, the file with the most records."""
    paths = sorted(path for pattern in _FILES for path in run.glob(pattern) if not path.is_symlink())
    found: dict[str, _Records] = {}
    for path in {whole_name(path): path for path in paths}.values():
        with open_netcdf(path) as file:
            for variable in _NAMES:
                records = _records_of(path, file, variable, window)
                if records and (variable not in found or records.length > found[variable].length):
                    found[variable] = records
    return found


def _records_of(path: Path, file: netCDF4.Dataset, variable: str, window: Window) -> _Records | None:
    for name in filter(file.variables.__contains__, _NAMES[variable]):
        field = file[name]
        if field.ndim != 3 + VARIABLES[variable].has_levels or not _is_mean(file, field):
            continue
        if abs(_seconds_covered(file, field) - window.seconds) < 1:
            factor = 0.01 if units_of(field) == "%" else 1.0
            weighted = (
                name in ("votemper", "vosaline") and _THICKNESS in file.variables and not _by_xios(field)
            )
            return _Records(path, name, len(field), factor, weighted)
    return None


def _by_xios(field: netCDF4.Variable) -> bool:
    return "(" not in attribute(field, "online_operation")


def _is_mean(file: netCDF4.Dataset, field: netCDF4.Variable) -> bool:
    if attribute(field, "online_operation").startswith("ave"):
        return True
    # XIOS calls a ratio of two means an instant, and NEMO's own XML weights by thickness in that way.
    once_a_record = attribute(field, "interval_operation") == attribute(field, "interval_write")
    beside_means = any(attribute(other, "online_operation") == "average" for other in file.variables.values())
    return field.ndim == 4 and once_a_record and beside_means


def _seconds_covered(file: netCDF4.Dataset, field: netCDF4.Variable) -> float:
    """XIOS gives its records' bounds, in seconds, and NEMO's own output their length."""
    if "time_counter_bounds" in file.variables and len(field):
        return float(np.ptp(file["time_counter_bounds"][:]))
    interval = attribute(field, "interval_write")
    number, _, units = interval.partition(" ")
    to_seconds = scaling(units or "s", "s")
    try:
        return len(field) * float(number) * to_seconds.scale if to_seconds else np.nan
    except ValueError:
        return np.nan
