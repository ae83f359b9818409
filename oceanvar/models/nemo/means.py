"""The time means that NEMO wrote in a run's folder, through XIOS or without it."""

from collections import defaultdict
from collections.abc import Iterator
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
from oceanvar.models.nemo import xios
from oceanvar.ocean.seawater import converted
from oceanvar.ocean.state import VARIABLES, Fields, TemperatureKind
from oceanvar.parallel.failing import on_root

Kind = TemperatureKind | None
"""The kind of a temperature, or of the temperature that a salinity goes with. None is NEMO's own."""

SOURCES: dict[str, dict[str, Kind]] = {
    "temperature": {"toce": None, "toce_con": "conservative", "toce_pot": "potential"},
    "salinity": {"soce": None, "soce_abs": "conservative", "soce_pra": "potential", "so_pra": "potential"},
    "ssh": {"ssh": None},
    "sic": {"iceconc": None, "iceconc_pct": None},
    "u": {"uoce": None},
    "v": {"voce": None},
}
"""The ids under which NEMO sends each variable to XIOS."""

# In a file that no XML defines, the usual names tell which field a variable holds.
_FILES = ("*_grid_[TUV]*.nc", "*_icemod*.nc")
_USUAL_NAMES = {source: source for sources in SOURCES.values() for source in sources} | {
    **{"thetao": "toce", "votemper": "toce", "thetao_con": "toce_con", "bigthetao": "toce_con"},
    **{"thetao_pot": "toce_pot", "so": "soce", "vosaline": "soce", "so_abs": "soce_abs"},
    **{"zos": "ssh", "sossheig": "ssh", "siconc": "iceconc", "ice_cover": "iceconc", "soicecov": "iceconc"},
    **{"uo": "uoce", "vozocrtx": "uoce", "vo": "voce", "vomecrty": "voce"},
}
_THICKNESS = "vovvle3t"
_ROUNDING = 1e-6


class _Record(NamedTuple):
    """One time of a variable in a file."""

    path: Path
    name: str
    number: int
    factor: float
    times_thickness: bool
    """Without XIOS, NEMO averages a tracer times its cell's thickness, if that varies."""


class _Series(NamedTuple):
    """Records that divide a window equally, in order."""

    kind: TemperatureKind
    records: list[_Record]


def variable_of(field: xios.Field) -> tuple[str, Kind] | None:
    """Which of the ocean's variables a field of XIOS's is the mean of, if any, and of which kind."""
    for source in field.sources:
        for variable, kinds in SOURCES.items():
            if source in kinds:
                return variable, kinds[source]
    return None


def read_means(
    run: Path, domain: Domain, window: Window, part: Window, kind: TemperatureKind = "potential"
) -> TimeMean:
    """The mean over `part` of each variable that NEMO averaged over the whole `window`. Collective.

    Temperature and salinity are of the `kind` that NEMO carries, whichever it wrote.
    """
    found = on_root(domain.comm, lambda: _find(run, window, kind))
    fields: Fields = {}
    doubts = []
    for variable, (_, records) in found.items():
        first, last = (len(records) * share for share in shares_of(window, part))
        starts = np.arange(len(records))
        overlaps = np.minimum(starts + 1, last) - np.maximum(starts, first)
        for number in np.flatnonzero(overlaps > _ROUNDING).tolist():
            term = overlaps[number] / (last - first) * _read(domain, variable, records[number])
            fields[variable] = fields.get(variable, 0.0) + term
        if ((overlaps > _ROUNDING) & (overlaps < 1 - _ROUNDING)).any():
            doubts = [
                "One of NEMO's means spans two of the products' periods, and counts in both. Let it write daily means."
            ]
    kinds: dict[str, TemperatureKind] = {
        name: found[name].kind for name in ("temperature", "salinity") if name in found
    }
    return TimeMean(_of_kind(domain, fields, kinds, kind), tuple(doubts))


def _of_kind(
    domain: Domain, fields: Fields, kinds: dict[str, TemperatureKind], wanted: TemperatureKind
) -> Fields:
    """The `fields`, whose temperature and salinity may each be of another kind, with both of the `wanted` one."""
    if kinds.keys() != {"temperature", "salinity"}:  # neither can be converted alone
        return {name: field for name, field in fields.items() if kinds.get(name, wanted) == wanted}
    salinity = converted(domain, fields, kinds["salinity"], kinds["temperature"])["salinity"]
    return converted(domain, fields | {"salinity": salinity}, kinds["temperature"], wanted)


def _read(domain: Domain, variable: str, record: _Record) -> Array:
    wanted = {"field": Wanted.variable(variable, record.name)._replace(record=record.number)}
    if record.times_thickness:
        wanted["thickness"] = Wanted(_THICKNESS, "T", True, record=record.number)
    read = FieldReader(record.path, domain, any_point=True).read(wanted, np.float64)
    thickness = read.get("thickness", 1.0)
    return record.factor * read["field"] / np.where(thickness > 0, thickness, 1.0)


def _find(run: Path, window: Window, own: TemperatureKind) -> dict[str, _Series]:
    """For each variable, the series with the most records, and of those the one of NEMO's `own` kind."""
    # The files of a split series have different names, so records are gathered by what they hold.
    gathered: dict[tuple[str, TemperatureKind, float], dict[float, _Record]] = defaultdict(dict)
    for path, defined in _files(run).items():
        with open_netcdf(path) as file:
            for field in _usual_means(file) if defined is None else defined:
                if field.name in file.variables and (meaning := variable_of(field)):
                    variable, kind = meaning
                    for start, length, record in _records(path, file, field.name, variable):
                        gathered[variable, kind or own, length].setdefault(start, record)
    found = {}
    for variable, kind, length in sorted(gathered, key=lambda key: (-key[2], key[1] == own)):
        records = gathered[variable, kind, length]
        spanned = max(records) - min(records) + length
        if abs(len(records) * length - window.seconds) < 1 and abs(spanned - window.seconds) < 1:
            found[variable] = _Series(kind, [records[start] for start in sorted(records)])
    return found


def _files(run: Path) -> dict[Path, list[xios.Field] | None]:
    """One piece of each file that may hold means, with its fields if the XML defines it."""
    found: dict[Path, list[xios.Field] | None] = {
        path: None for each in _FILES for path in sorted(run.glob(each))
    }
    for file in xios.read_definitions(run).files:
        for path in sorted(path for pattern in file.patterns if file.is_inside for path in run.glob(pattern)):
            if file.enabled:
                found[path] = [*(found.get(path) or ()), *file.means]
    pieces = {whole_name(path): path for path in found if not path.is_symlink()}
    return {path: found[path] for path in pieces.values()}


def _usual_means(file: netCDF4.Dataset) -> Iterator[xios.Field]:
    names = _USUAL_NAMES | ({"thetao": "toce_pot"} if "bigthetao" in file.variables else {})
    for name in file.variables.keys() & names.keys():
        if _is_mean(file, file[name]):
            yield xios.Field(name, (names[name],))


def _is_mean(file: netCDF4.Dataset, field: netCDF4.Variable) -> bool:
    if attribute(field, "online_operation").startswith("ave"):
        return True
    # XIOS calls a ratio of two means an instant, and NEMO's own XML weights by thickness in that way.
    once_a_record = attribute(field, "interval_operation") == attribute(field, "interval_write")
    beside_means = any(attribute(other, "online_operation") == "average" for other in file.variables.values())
    return field.ndim == 4 and once_a_record and beside_means


def _records(
    path: Path, file: netCDF4.Dataset, name: str, variable: str
) -> Iterator[tuple[float, float, _Record]]:
    """Each record's start and length in seconds. XIOS gives their bounds, and NEMO's own output their length."""
    field = file[name]
    if field.ndim != 3 + VARIABLES[variable].has_levels:
        return
    if "time_counter_bounds" in file.variables:
        bounds = np.asarray(file["time_counter_bounds"][:])
    else:
        bounds = _interval(field) * (np.arange(len(field))[:, None] + np.array([0, 1]))
    factor = 0.01 if units_of(field) == "%" else 1.0
    by_xios = "(" not in attribute(field, "online_operation")
    weighted = name in ("votemper", "vosaline") and _THICKNESS in file.variables and not by_xios
    for number, (start, end) in enumerate(bounds.tolist()):
        if end > start:
            yield start, end - start, _Record(path, name, number, factor, weighted)


def _interval(field: netCDF4.Variable) -> float:
    number, _, units = attribute(field, "interval_write").partition(" ")
    to_seconds = scaling(units or "s", "s")
    try:
        return float(number) * to_seconds.scale if to_seconds else np.nan
    except ValueError:
        return np.nan
