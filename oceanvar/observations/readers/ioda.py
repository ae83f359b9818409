"""JEDI's IODA files, with groups or with the older `name@Group` variables."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from netCDF4 import Dataset, Variable

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import describe, read_text, read_times, read_values, units_of
from oceanvar.observations.readers import units
from oceanvar.observations.readers.measurements import SURFACE_SLACK, Measurements, Request
from oceanvar.observations.readers.profiles import as_potential, good_values
from oceanvar.observations.readers.spellings import SpellingError, parse_times
from oceanvar.observations.table import PROFILED, Observed

# Without case or underscores, as each version spells them differently. Salinity comes before its users.
_NAMES = {
    "salinity": Observed.salinity,
    "seawatersalinity": Observed.salinity,
    "watertemperature": Observed.temperature,
    "seawatertemperature": Observed.temperature,
    "waterpotentialtemperature": Observed.temperature,
    "seawaterpotentialtemperature": Observed.temperature,
    "seasurfacetemperature": Observed.sst,
    "seasurfaceskintemperature": Observed.sst,
    "seasurfaceheightanomaly": Observed.sla,
    "absolutedynamictopography": Observed.sla,
    "seaicefraction": Observed.sic,
    "seaiceareafraction": Observed.sic,
}


def is_ioda(dataset: Dataset) -> bool:
    return bool(_group(dataset, "ObsValue"))


def read_ioda(dataset: Dataset, request: Request) -> Iterator[Measurements]:
    """Each ocean variable in ObsValue, with its ObsError and PreQC."""
    values, errors, flags, meta = (_group(dataset, n) for n in ("ObsValue", "ObsError", "PreQC", "MetaData"))
    if not values.keys() & _NAMES.keys():
        held = ", ".join(variable.name for variable in values.values())
        raise InputError(f"{dataset.filepath()}: ObsValue has {held}, and nothing that oceanvar assimilates")

    def metadata(*names: str) -> Variable:
        for name in names:
            if _plain(name) in meta:
                return meta[_plain(name)]
        raise InputError(f"{dataset.filepath()}: MetaData/{names[0]} is missing")

    time = _times(metadata("dateTime"), request.calendar)
    longitude, latitude = read_values(metadata("longitude")), read_values(metadata("latitude"))
    station = next(
        (meta[n] for n in ("stationidentification", "stationid", "satelliteidentifier") if n in meta), None
    )
    salinity: Array | float = np.nan
    for name in (name for name in _NAMES if name in values):
        observed, variable = _NAMES[name], values[name]
        if variable.shape != time.shape:
            raise InputError(f"{describe(variable)} does not have one value for each location")
        value, scale = _in_table_units(observed, variable)
        block = Measurements(
            observed,
            value,
            time,
            longitude,
            latitude,
            _depths(metadata("depth", "depthBelowWaterSurface")) if observed in PROFILED else 0.0,
            # JEDI reads PreQC as an integer, of which 0 is good. Some files hold a probability there.
            good=~(np.abs(read_values(flags[name])) >= 1) if name in flags else True,
            error=read_values(errors[name]) * scale if name in errors else np.nan,
            platform=b"" if station is None else _labels(station),
        )
        if observed == Observed.salinity:
            salinity = good_values(block)
        elif observed == Observed.temperature and "potential" not in name:
            block = as_potential(block, salinity)
        yield replace(block, absolute=name == "absolutedynamictopography")


def _in_table_units(observed: Observed, variable: Variable) -> tuple[Array, float]:
    """The values, and the factor for their errors. Many files give no units."""
    values, labelled = read_values(variable), bool(units_of(variable))
    if observed == Observed.salinity:
        return units.practical_salinity(variable, values), 1.0
    if observed == Observed.sic:
        scale = units.fraction_per_unit(variable, values)
    elif observed == Observed.sla:
        scale = units.metres_per_unit(variable) if labelled else 1.0
    else:
        return units.celsius(variable, values, labelled), 1.0
    return values * scale, scale


def _depths(variable: Variable) -> Array:
    depths = read_values(variable) * (units.metres_per_unit(variable) if units_of(variable) else 1.0)
    if (depths < -SURFACE_SLACK).any() and not (depths > 0).any():
        raise InputError(f"{describe(variable)} is negative throughout; depths must count downwards")
    return depths


def _times(variable: Variable, calendar: str) -> Array:
    if not _is_text(variable):
        return read_times(variable, calendar)
    try:
        return parse_times(np.char.decode(read_text(variable), errors="replace").tolist(), calendar)
    except SpellingError as error:
        raise InputError(f"{describe(variable)}[{error.row}]: {error}") from None


def _labels(variable: Variable) -> Array:
    return read_text(variable) if _is_text(variable) else np.asarray(variable[:]).astype("S")


def _is_text(variable: Variable) -> bool:
    return variable.dtype is str or variable.dtype.kind == "S"


def _group(dataset: Dataset, group: str) -> dict[str, Variable]:
    """A group's variables by plain name. Of `dateTime` and `date_time`, the one that holds numbers is kept."""
    suffix = f"@{group.lower()}"
    found = [v for name, v in dataset.variables.items() if name.lower().endswith(suffix)]
    found += [
        v for name, g in dataset.groups.items() if name.lower() == group.lower() for v in g.variables.values()
    ]
    return {_plain(v.name.partition("@")[0]): v for v in sorted(found, key=_is_text, reverse=True)}


def _plain(name: str) -> str:
    return name.lower().replace("_", "")
