"""Ocean states: NEMO's restarts and background files, and oceanvar's own."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from oceanvar.arrays import Array
from oceanvar.dates import Date
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, units_of
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.pieces import GriddedFile, first_file, survey, whole_name
from oceanvar.files.reading import FieldReader, Wanted
from oceanvar.files.state_dates import dates_of
from oceanvar.files.writing import FieldWriter
from oceanvar.grid.domain import Domain
from oceanvar.ocean.seawater import Seawater, converted
from oceanvar.ocean.state import VARIABLES, Fields, TemperatureKind, shape_of
from oceanvar.parallel.failing import on_root, together

_log = logging.getLogger(__name__)

# Of a leapfrog restart's two time levels, "now" is the state at its date.
_NEMO_NAMES = {"temperature": "tn", "salinity": "sn", "ssh": "sshn", "sic": "iceconc", "u": "un", "v": "vn"}
_OCEANIC = 25.0  # of salinity
_SAME_DENSITY = 0.01  # kg/m³
_STANDARD_NAMES = {
    "ssh": "sea_surface_height_above_geoid",
    "sic": "sea_ice_area_fraction",
    "u": "sea_water_x_velocity",
    "v": "sea_water_y_velocity",
}
_TRACERS = {
    "potential": {
        "temperature": {
            "standard_name": "sea_water_potential_temperature",
            "long_name": "potential temperature",
        },
        "salinity": {"standard_name": "sea_water_salinity", "long_name": "practical salinity"},
    },
    "conservative": {
        "temperature": {
            "standard_name": "sea_water_conservative_temperature",
            "long_name": "conservative temperature",
        },
        "salinity": {
            "standard_name": "sea_water_absolute_salinity",
            "long_name": "absolute salinity",
            "units": "g kg-1",
        },
    },
}


def is_state_file(path: Path) -> bool:
    """Whether `path` is meant for `read_state`, as a longitude-latitude climatology is not."""
    with open_netcdf(first_file(path)) as file:
        # A state that was regridded keeps its names and attributes, but gains an axis of latitudes.
        if any(v.dimensions == (n,) and "north" in units_of(v) for n, v in file.variables.items()):
            return False
        return "grid_fingerprint" in file.ncattrs() or bool({"tn", "sn", "a_i"} & file.variables.keys())


def is_own_state(file: GriddedFile) -> bool:
    """Whether a state file has oceanvar's own variables, and not those of NEMO's restart."""
    return "grid_fingerprint" in file.attributes and "tn" not in file.fields


def read_state(
    path: Path,
    domain: Domain,
    ice: Path | None = None,
    dtype: DTypeLike = np.float64,
    quiet: bool = False,
    kind: TemperatureKind | None = None,
    date: Date | None = None,
) -> Fields:
    """All VARIABLES, from a whole file or its pieces. Only temperature and salinity must be there. Collective.

    A restart's ice comes from `ice`, or else from NEMO's ice restart beside it. A file that shows which
    kind of temperature it holds is converted to any other `kind` that is asked for. Of several
    records, that of `date` is read.
    """
    reader = FieldReader(path, domain)
    file = reader.file
    ours = is_own_state(file)
    names = {variable: variable if ours else _NEMO_NAMES[variable] for variable in VARIABLES}
    for variable in ("temperature", "salinity"):
        if names[variable] not in file.fields:
            raise InputError(
                f"{file.path}: is not an ocean state: it has no {variable} field `{names[variable]}`"
            )
    record = None
    if ours and date and file.fields["temperature"].get("time", 1) > 1:
        record = on_root(domain.comm, lambda: _record_at(file.path, date))
    wanted = {v: Wanted.variable(v, name)._replace(record=record) for v, name in names.items()}
    fields = reader.read({v: field for v, field in wanted.items() if field.name in file.fields}, dtype)
    if not ours:
        with together(domain.comm):
            _refuse_land_in_the_sea(reader, fields)
        if kind == "potential" and on_root(domain.comm, lambda: is_teos10_restart(path)):
            fields = converted(domain, fields, "conservative", kind)
    elif kind:
        fields = converted(domain, fields, on_root(domain.comm, lambda: _own_kind(file.path)), kind)
    if ice is None and "sic" not in fields and not ours:
        ice = path if "a_i" in file.fields else on_root(domain.comm, lambda: ice_beside(file.path))
    if ice is not None:
        fields["sic"] = _read_ice(ice, domain, dtype)
    if not quiet and (absent := [variable for variable in VARIABLES if variable not in fields]):
        _log.info("%s has no %s: taken as zero", file.path, ", ".join(absent))
    return {v: fields[v] if v in fields else np.zeros(shape_of(domain, v), dtype) for v in VARIABLES}


def absent_variables(path: Path, ice: Path | None) -> list[str]:
    """The variables that `read_state` takes as zero."""
    with open_netcdf(first_file(path)) as file:
        held = set(file.variables)
    if ice or "a_i" in held or ("tn" in held and ice_beside(path)):
        held.add("sic")
    return [variable for variable in VARIABLES if held.isdisjoint((variable, _NEMO_NAMES[variable]))]


def is_teos10_restart(path: Path) -> bool:
    """Whether the potential density in a restart of NEMO 4 shows that it holds TEOS-10's variables."""
    file = survey(path)
    if not {"rhop", "tn", "sn"} <= file.fields.keys():
        return False
    for tile in file.tiles():
        density, temperature, salinity = (next(tile.levels(name)) for name in ("rhop", "tn", "sn"))
        # Taken as the other kind, sea water is 0.13 kg/m³ denser.
        if (salty := salinity > _OCEANIC).any():
            misfit = density[salty] - Seawater("conservative").density(
                temperature[salty], salinity[salty], 0.0
            )
            return bool(np.median(np.abs(misfit)) < _SAME_DENSITY)
    return False


def write_state(
    path: Path,
    domain: Domain,
    fields: Mapping[str, Array],
    date: Date,
    temperature_kind: TemperatureKind = "potential",
) -> None:
    """Write any of the VARIABLES as a CF file, each in its own precision. They are taken one at a time. Collective."""
    with FieldWriter(path, domain, {"title": "Ocean state"}, date) as out:
        for name in fields:
            variable, field = VARIABLES[name], fields[name]
            described = {"units": variable.units, "long_name": variable.long_name}
            described |= _TRACERS[temperature_kind].get(name) or {"standard_name": _STANDARD_NAMES[name]}
            out.write(name, field, variable.point, field.dtype, variable.point != "T", **described)
            del field  # before the next is made


def ice_beside(restart: Path) -> Path | None:
    """The ice restart that NEMO wrote with this one, if there is one."""
    for name in dict.fromkeys((restart, whole_name(restart))):
        before, word, after = name.stem.rpartition("restart")
        candidate = name.with_stem(f"{before}restart_ice{after}" if word else f"{name.stem}_ice")
        if first_file(candidate).exists():
            return candidate
    return None


def _record_at(path: Path, date: Date) -> int:
    dates = [each.date for each in dates_of(path, date.calendar)]
    if date not in dates:
        raise InputError(f"{path}: has several records, and none is of {date}. Mend `start` or `state.file`.")
    return dates.index(date)


def _own_kind(path: Path) -> TemperatureKind:
    with open_netcdf(path) as file:
        is_conservative = "conservative" in attribute(file["temperature"], "standard_name")
    return "conservative" if is_conservative else "potential"


def _read_ice(path: Path, domain: Domain, dtype: DTypeLike) -> Array:
    reader = FieldReader(path, domain)
    for name in ("a_i", "iceconc", "sic"):
        if name in reader.file.fields:
            return reader.read({"sic": Wanted(name, "T", False, categories=name == "a_i")}, dtype)["sic"]
    raise InputError(f"{reader.file.path}: has no ice concentration: neither `a_i` nor `iceconc`")


def _refuse_land_in_the_sea(reader: FieldReader, fields: Fields) -> None:
    """NEMO writes land as zeros, so a state with another sea floor has no other mark."""
    bottom = reader.domain.bottom_level()
    for k, (temperature, salinity) in enumerate(zip(fields["temperature"], fields["salinity"], strict=True)):
        if (dry := (bottom > k) & (temperature == 0) & (salinity == 0)).any():
            raise InputError(
                f"{reader.file.path}: is on another grid, or incomplete: tn and sn are 0, as on land, "
                f"in the ocean at {reader.place(dry, k)}"
            )
