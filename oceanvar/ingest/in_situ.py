"""CF files of profiles, time series and trajectories, such as Copernicus in situ and the World Ocean Database."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from netCDF4 import Dataset, Variable

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe, read_text, read_values
from oceanvar.ingest.cf_flags import FlagReader
from oceanvar.ingest.options import advice
from oceanvar.ingest.places import platform_of, stand_in, times_of
from oceanvar.ingest.profiles import (
    as_potential,
    as_practical,
    at_the_surface,
    depth_from_pressure,
    good_values,
)
from oceanvar.ingest.quantities import Label, downward_depths, to_table_units
from oceanvar.ingest.reading import Request
from oceanvar.ingest.sampling import align, fits
from oceanvar.ingest.variables import (
    as_named,
    candidates,
    choose,
    companion,
    coordinate,
    named,
    note_choice,
    root,
)
from oceanvar.observations.kinds import CURRENTS, Observed
from oceanvar.observations.measurements import Measurements

_KINDS = {
    "sea_water_temperature": "in_situ",
    "sea_water_potential_temperature": "potential",
    "sea_water_conservative_temperature": "conservative",
}
_ABSOLUTE = "sea_water_absolute_salinity"
_TRACERS = (Observed.temperature, Observed.salinity)
_NAMES = {
    Observed.temperature: ("TEMP", "Temperature", "ctd_temperature", "CTDTMP"),
    Observed.salinity: ("PSAL", "Salinity", "ctd_salinity", "CTDSAL"),
    Observed.u: ("EWCT", "UCUR"),
    Observed.v: ("NSCT", "VCUR"),
}
_STANDARD_NAMES = {
    Observed.temperature: tuple(_KINDS),
    Observed.salinity: ("sea_water_practical_salinity", "sea_water_salinity", _ABSOLUTE),
    Observed.u: ("eastward_sea_water_velocity", "surface_eastward_sea_water_velocity"),
    Observed.v: ("northward_sea_water_velocity", "surface_northward_sea_water_velocity"),
}
_SEADATANET_CODES = {
    Observed.temperature: ("TEMPPR01", "TEMPST01", "TEMPCC01", "TEMPET01"),
    Observed.salinity: ("PSLTZZ01", "PSALST01", "PSALCC01"),
    Observed.u: ("LCEWZZ01", "LCEWAP01"),
    Observed.v: ("LCNSZZ01", "LCNSAP01"),
}
_DEPTH = ("DEPH", "depth", "z"), ("depth", "altitude", "height")
_PRESSURE = ("PRES",), ("sea_water_pressure", "sea_water_pressure_due_to_sea_water")
_DESCRIPTIONS = (
    "title",
    "source",
    "platform",
    "platform_name",
    "platform_type",
    "featureType",
    "cdm_data_type",
)
_FLOATING = re.compile(r"drift|ship|vessel|underway|ferry|thermosal|saildrone")
_DEPTH_MEAN = re.compile(r"(depth|vertically).(averaged?|mean)", re.IGNORECASE)
_DIVING = re.compile(r"glider|profil|argo\b|float\b|mammal|animal|xbt|ctd")


def is_in_situ(dataset: Dataset, request: Request) -> bool:
    """Whether the file has temperature or salinity at points, and not on a grid."""
    if any(request.name_of(observed.name) for observed in _TRACERS):
        return True
    found = [group for observed in _TRACERS for group in _candidates(dataset, observed)]
    if not found:
        return False
    variable = found[0][0]
    longitude, latitude = (
        coordinate(variable, "longitude", request),
        coordinate(variable, "latitude", request),
    )
    if longitude is None or latitude is None:
        return variable.ndim <= 2
    if longitude.dimensions == latitude.dimensions:
        return longitude.ndim <= 1 or "featureType" in dataset.ncattrs()
    return not any(
        v.size > 1 and set(v.dimensions) <= set(variable.dimensions) for v in (longitude, latitude)
    )


def has_temperature(dataset: Dataset, request: Request) -> bool:
    return bool(request.name_of("temperature") or _candidates(dataset, Observed.temperature))


def read_in_situ(dataset: Dataset, request: Request) -> Iterator[Measurements]:
    """Temperature and salinity, adjusted where the file has adjusted values."""
    temperature, salinity = (_tracer(dataset, observed, request) for observed in _TRACERS)
    salt: Array | float = np.nan
    if salinity is not None:
        yield (block := _Tracer(Observed.salinity, salinity, request).read(temperature))
        if temperature is not None and fits(salinity, temperature):
            salt = align(np.broadcast_to(good_values(block), salinity.shape), salinity, temperature)
    if temperature is not None:
        kind = request.reading.temperature or _KINDS.get(attribute(temperature, "standard_name"), "in_situ")
        yield as_potential(_Tracer(Observed.temperature, temperature, request).read(salinity), salt, kind)


def has_currents(dataset: Dataset, request: Request) -> bool:
    return any(request.name_of(observed.name) or _candidates(dataset, observed) for observed in CURRENTS)


def read_currents(dataset: Dataset, request: Request, beside: bool = False) -> Iterator[Measurements]:
    """Eastward and northward currents, at points or on a radar's grid. They may lie `beside` other variables."""
    chosen = {}
    for observed in (observed for observed in CURRENTS if observed in request.variables):
        found = _candidates(dataset, observed)
        if found and beside and not request.takes_beside(observed, found[0][0].name):
            continue
        if (variable := choose(dataset, observed.name, found, request)) is not None:
            note_choice(observed.name, variable, found, request)
            chosen[observed] = variable
    for observed, variable in chosen.items():
        rival = next((other for other in chosen.values() if other is not variable), None)
        yield _Tracer(observed, variable, request).read(rival)


def _candidates(dataset: Dataset, observed: Observed) -> list[list[Variable]]:
    """A usual name counts unless the variable says that it is something else, such as air temperature."""
    standard_names = _STANDARD_NAMES[observed]
    found = candidates(dataset, _NAMES[observed], standard_names)
    found += candidates(dataset, _SEADATANET_CODES[observed], ())
    found = [[v for v in group if attribute(v, "standard_name") in ("", *standard_names)] for group in found]
    if observed in CURRENTS:  # a glider's is the mean over its dive
        found = [[v for v in group if not _DEPTH_MEAN.search(attribute(v, "long_name"))] for group in found]
    return [group for group in found if group]


def _tracer(dataset: Dataset, observed: Observed, request: Request) -> Variable | None:
    """Salinity serves the conversion of temperature, so it is read if it can be, even if it is not wanted."""
    found = _candidates(dataset, observed)
    ambiguous = bool(found) and len(found[0]) > 1 and not request.name_of(observed.name)
    if observed not in request.variables and (observed == Observed.temperature or ambiguous):
        return None
    if (chosen := choose(dataset, observed.name, found, request)) is not None:
        note_choice(observed.name, chosen, found, request)
    return chosen


class _Tracer:
    """One temperature, salinity or current, with all that places and flags it."""

    def __init__(self, observed: Observed, variable: Variable, request: Request) -> None:
        self._observed = observed
        self._variable = variable
        self._request = request
        self._flags = FlagReader(observed, variable, request)

    def read(self, rival: Variable | None) -> Measurements:
        """`rival` is the file's other tracer."""
        observed, variable, request = self._observed, self._variable, self._request
        value, good = self._best_values(variable, self._flags.of_value)
        present = np.isfinite(value)
        unadjusted = np.isfinite(read_values(variable)) & ~present
        request.notes.leave_out(observed.name, "no adjusted value", unadjusted)
        place = []
        for axis in ("time", "longitude", "latitude"):
            if (source := coordinate(variable, axis, request)) is None:
                place.append(stand_in(variable, axis, request))
                continue
            values = times_of(source, request) if axis == "time" else read_values(source)
            place.append(align(values, source, variable))
            good = good & self._flags.of_coordinate(source, present, axis)
        label = Label.of(variable, observed.name, request)
        absolute = attribute(variable, "standard_name") == _ABSOLUTE
        scaling = label.to("g/kg") if absolute else to_table_units(observed, value, label)
        time, longitude, latitude = place
        platform = platform_of(variable, request)
        block = Measurements(observed, scaling.apply(value), time, longitude, latitude, platform=platform)
        depth, good_depth = self._depth(block)
        good = good & good_depth & self._flags.as_asked(present, [] if rival is None else [rival.name])
        self._flags.name_the_rest()
        block = replace(block, depth=depth, good=good)
        if (error := as_named(variable.group(), "error", request)) is not None:
            block = replace(block, error=align(read_values(error), error, variable) * scaling.scale)
        return as_practical(block) if absolute else block

    def _best_values(
        self, source: Variable, passes: Callable[[Variable, Array], Array]
    ) -> tuple[Array, Array]:
        """Values and whether they pass. A profile that has been adjusted gives only its adjusted values."""
        target = self._variable
        values = align(read_values(source), source, target)
        if (adjusted := named(source.group(), f"{source.name}_ADJUSTED")) is None:
            return values, passes(source, np.isfinite(values))
        better = align(read_values(adjusted), adjusted, target)
        chosen = np.isfinite(better)
        if chosen.ndim == 2:
            chosen = np.asarray(chosen.any(axis=1, keepdims=True))
        mode = named(source.group(), "DATA_MODE")
        if mode is not None and mode.dimensions == source.dimensions[:1]:
            chosen = chosen | align(np.isin(np.asarray(mode[:]).astype("S1"), [b"A", b"D"]), mode, target)
        good = passes(source, np.isfinite(values) & ~chosen)
        return np.where(chosen, better, values), np.where(chosen, passes(adjusted, np.isfinite(better)), good)

    def _depth(self, block: Measurements) -> tuple[Array, Array]:
        """Depth in m and whether it passes: the file's own, or from pressure, or the default, or the surface."""
        variable, request, name = self._variable, self._request, self._observed.name
        present = np.isfinite(block.value)
        vertical = companion(variable, "depth", *_DEPTH, request)
        pressure = None
        if vertical is not None and _depths_are_pressures(vertical):
            vertical, pressure = None, vertical
        if request.name_of("pressure") and not request.name_of("depth"):
            vertical = None
        depth, good = np.array(np.nan), np.array(True)
        if vertical is not None:
            values, good = self._best_values(vertical, self._flags.of_coordinate)
            usual = "up" if attribute(vertical, "standard_name") in ("altitude", "height") else "down"
            positive = attribute(vertical, "positive", usual).lower()
            label = Label.of(vertical, "depth", request)
            depth = downward_depths(np.where(present, values, np.nan), label, positive, request)
        if (np.isnan(depth) & present).any():
            relabelled = pressure is not None
            pressure = pressure if relabelled else companion(variable, "pressure", *_PRESSURE, request)
            if pressure is not None:
                values, passes = self._best_values(pressure, self._flags.of_coordinate)
                scale = 1.0 if relabelled else Label.of(pressure, "pressure", request).to("dbar").scale
                good = np.where(np.isnan(depth), passes, good)
                depth = np.where(np.isnan(depth), depth_from_pressure(values * scale, block.latitude), depth)
        if not (lacking := np.isnan(depth) & present).any():
            return depth, good
        if (default := request.reading.defaults.depth) is not None:
            return np.where(lacking, default, depth), good | lacking
        if self._observed in CURRENTS and vertical is None and pressure is None and self._has_one_level():
            request.notes.remark(
                name, "has no depth, and is taken at the surface. `defaults.depth` gives a drogue's"
            )
            return np.array(0.0), good
        floating = at_the_surface(replace(block, depth=depth), self._floats())
        if floating.any():
            request.notes.remark(name, "a drifter's or ship's value with no depth is taken at the surface")
        elif vertical is None and pressure is None:
            mend = advice("names.depth=NAME") + ", `names.pressure=NAME` or `defaults.depth=METRES`"
            raise InputError(f"{describe(variable)} has no depth or pressure. To say it, {mend}.")
        return np.where(floating, 0.0, depth), good | floating

    def _has_one_level(self) -> bool:
        """Whether there is one value for each time and place, as from a radar or a drifter, and no profile."""
        axes = (coordinate(self._variable, axis, self._request) for axis in ("time", "longitude", "latitude"))
        placed = {name for axis in axes if axis is not None for name in axis.dimensions}
        sizes = zip(self._variable.dimensions, self._variable.shape, strict=True)
        return all(name in placed or size == 1 for name, size in sizes)

    def _floats(self) -> bool | None:
        """Whether the file says that its platform stays at the surface, or None if it does not say."""
        dataset = root(self._variable.group())
        description = " ".join(attribute(dataset, key) for key in _DESCRIPTIONS).lower()
        if re.search(r"drift\w* buoy|drifter", description):
            return True
        if _DIVING.search(description):
            return False
        return True if _FLOATING.search(description) else None


def _depths_are_pressures(vertical: Variable) -> bool:
    """GTSPP keeps either under the name and units of depth, and says which in a code."""
    code = named(vertical.group(), "d_p_code")
    return code is not None and bool((read_text(code) == b"P").all())
