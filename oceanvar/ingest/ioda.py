"""JEDI's IODA files, with groups or with the older `name@Group` variables."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from netCDF4 import Dataset, Variable

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import describe, read_text, read_values
from oceanvar.files.units import likely_temperature_units
from oceanvar.ingest.flags import Flag, Role, passing
from oceanvar.ingest.options import advice
from oceanvar.ingest.places import times_of
from oceanvar.ingest.profiles import as_potential, good_values
from oceanvar.ingest.quantities import Label, downward_depths, to_table_units
from oceanvar.ingest.reading import Request
from oceanvar.ingest.schemes import IODA
from oceanvar.ingest.variables import is_text
from oceanvar.observations.kinds import FIRST_KINDS, KINDS, PROFILED, Observed
from oceanvar.observations.measurements import Measurements

# Without case or underscores, as each version spells them differently. Salinity comes before its users.
_NAMES = {
    Observed.salinity: ("salinity", "seawatersalinity"),
    Observed.temperature: (
        "watertemperature",
        "seawatertemperature",
        "waterpotentialtemperature",
        "seawaterpotentialtemperature",
    ),
    Observed.sst: ("seasurfacetemperature", "seasurfaceskintemperature"),
    Observed.sla: ("seasurfaceheightanomaly", "absolutedynamictopography"),
    Observed.sic: ("seaicefraction", "seaiceareafraction"),
    Observed.sss: ("seasurfacesalinity",),
    Observed.u: ("waterzonalvelocity", "eastwardseawatervelocity"),
    Observed.v: ("watermeridionalvelocity", "northwardseawatervelocity"),
}
_STATIONS = ("stationidentification", "stationid", "satelliteidentifier")


def is_ioda(dataset: Dataset, request: Request) -> bool:
    return bool(_group(dataset, "ObsValue"))


def read_ioda(dataset: Dataset, request: Request) -> Iterator[Measurements]:
    """Each ocean variable in ObsValue. Where a location has it under two names, only the first is taken."""
    file = _IodaFile(dataset, request)
    salinity: Array | float = np.nan
    beside = any(file.names_of(observed) for observed in FIRST_KINDS)
    for observed in _NAMES:
        taken = np.zeros(file.time.shape, bool)
        for name in file.names_of(observed):
            if beside and observed not in FIRST_KINDS and not request.takes_beside(observed, name):
                continue
            block = file.read(observed, name)
            given = np.isfinite(block.value)
            if taken.any():
                twice = given & taken
                total = float(np.asarray(block.value)[twice].sum())
                request.notes.pass_over(observed.name, file.values[name].name, int(twice.sum()), total)
                if not (given & ~taken).any():
                    continue
                block = replace(block, value=np.where(taken, np.nan, block.value))
            taken |= given
            request.notes.remark(observed.name, f"from {file.values[name].name}")
            if observed == Observed.salinity:
                salinity = np.where(np.isnan(salinity), good_values(block), salinity)
            elif observed == Observed.temperature:
                kind = request.reading.temperature or ("potential" if "potential" in name else "in_situ")
                block = as_potential(block, salinity, kind)
            yield replace(block, absolute=name == "absolutedynamictopography")


class _IodaFile:
    def __init__(self, dataset: Dataset, request: Request) -> None:
        self._path = dataset.filepath()
        self._request = request
        self.values, self._errors, self._flags, self._meta = (
            _group(dataset, name) for name in ("ObsValue", "ObsError", "PreQC", "MetaData")
        )
        if not any(self.names_of(observed) for observed in _NAMES):
            raise InputError(
                f"{self._path}: ObsValue has {self._held()}, and nothing that oceanvar knows. "
                f"To take one as SST, for example, {advice('names.sst=NAME')}."
            )
        self.time = times_of(self._metadata("time", "dateTime"), request)
        self._longitude = read_values(self._metadata("longitude", "longitude"))
        self._latitude = read_values(self._metadata("latitude", "latitude"))

    def names_of(self, observed: Observed) -> list[str]:
        """The plain names in ObsValue that give `observed`, best first."""
        if (given := self._request.name_of(observed.name)) is None:
            return [name for name in _NAMES[observed] if name in self.values]
        if _plain(given) not in self.values:
            raise InputError(
                f"{self._path}: has no {given}, which names.{observed.name} gives. ObsValue has {self._held()}"
            )
        return [_plain(given)]

    def read(self, observed: Observed, name: str) -> Measurements:
        variable, request = self.values[name], self._request
        if variable.shape != self.time.shape:
            raise InputError(f"{describe(variable)} does not have one value for each location")
        values = read_values(variable)
        # Many files give no units.
        units = KINDS[observed].units
        assumed = {"degC": likely_temperature_units(values), "1": ""}.get(units, units)
        scaling = to_table_units(observed, values, Label.of(variable, observed.name, request, assumed))
        return Measurements(
            observed,
            scaling.apply(values),
            self.time,
            self._longitude,
            self._latitude,
            self._depths() if observed in PROFILED else 0.0,
            good=passing(self._flags_of(name), np.isfinite(values), observed, request, describe(variable)),
            error=read_values(self._errors[name]) * scaling.scale if name in self._errors else np.nan,
            platform=self._platforms(),
        )

    def _flags_of(self, name: str) -> Iterator[Flag]:
        if name in self._flags:
            # JEDI reads PreQC as an integer, of which 0 is good. Some files hold a probability there.
            yield Flag("PreQC", np.trunc(read_values(self._flags[name])), Role.veto, scheme=IODA)
        for key in self._request.reading.flags:
            if (variable := self._meta.get(_plain(key))) is not None:
                yield Flag(
                    key, read_text(variable) if is_text(variable) else read_values(variable), Role.veto
                )

    def _depths(self) -> Array | float:
        request, default = self._request, self._request.reading.defaults.depth
        names = ("depth", "depthBelowWaterSurface")
        if (
            default is not None
            and not request.name_of("depth")
            and not self._meta.keys() & set(map(_plain, names))
        ):
            return default
        variable = self._metadata("depth", *names)
        depths = downward_depths(
            read_values(variable), Label.of(variable, "depth", request, "m"), "down", request
        )
        return depths if default is None else np.where(np.isnan(depths), default, depths)

    def _platforms(self) -> Array | bytes:
        if not self._request.name_of("platform") and not self._meta.keys() & set(_STATIONS):
            return b""
        variable = self._metadata("platform", *_STATIONS)
        return read_text(variable) if is_text(variable) else np.asarray(variable[:]).astype("S")

    def _metadata(self, role: str, *usual: str) -> Variable:
        names = (given,) if (given := self._request.name_of(role)) else usual
        for name in names:
            if _plain(name) in self._meta:
                return self._meta[_plain(name)]
        raise InputError(
            f"{self._path}: MetaData/{names[0]} is missing. To name another, {advice(f'names.{role}=NAME')}."
        )

    def _held(self) -> str:
        return ", ".join(variable.name for variable in self.values.values())


def _group(dataset: Dataset, group: str) -> dict[str, Variable]:
    """A group's variables by plain name. Of `dateTime` and `date_time`, the one that holds numbers is kept."""
    suffix = f"@{group.lower()}"
    found = [v for name, v in dataset.variables.items() if name.lower().endswith(suffix)]
    found += [
        v for name, g in dataset.groups.items() if name.lower() == group.lower() for v in g.variables.values()
    ]
    return {_plain(v.name): v for v in sorted(found, key=is_text, reverse=True)}


def _plain(name: str) -> str:
    """Without its group, case or underscores."""
    return name.rpartition("/")[2].partition("@")[0].lower().replace("_", "")
