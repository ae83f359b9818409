"""CF files of profiles, time series and trajectories, such as Copernicus in situ and the World Ocean Database."""

from collections.abc import Iterator

import numpy as np
from netCDF4 import Dataset, Variable

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe, read_text, read_times, read_values
from oceanvar.observations.readers import units
from oceanvar.observations.readers.flags import coordinate_passes, value_passes
from oceanvar.observations.readers.measurements import Measurements, Request
from oceanvar.observations.readers.profiles import as_potential, depth_from_pressure, good_values
from oceanvar.observations.readers.sampling import align
from oceanvar.observations.readers.variables import coordinate, find, named, required_coordinate
from oceanvar.observations.table import Observed

_POTENTIAL = "sea_water_potential_temperature"
_TEMPERATURE = ("sea_water_temperature", _POTENTIAL)
_SALINITY = ("sea_water_practical_salinity", "sea_water_salinity")


def is_in_situ(dataset: Dataset) -> bool:
    """Whether the file has temperature or salinity at points, and not on a grid."""
    variable = next((v for v in _tracers(dataset) if v is not None), None)
    if variable is None:
        return False
    longitude, latitude = coordinate(variable, "longitude"), coordinate(variable, "latitude")
    if longitude is None or latitude is None:
        return False
    if longitude.dimensions == latitude.dimensions:
        return longitude.ndim <= 1 or "featureType" in dataset.ncattrs()
    return not any(
        v.size > 1 and set(v.dimensions) <= set(variable.dimensions) for v in (longitude, latitude)
    )


def read_in_situ(dataset: Dataset, request: Request) -> Iterator[Measurements]:
    """Temperature and salinity, adjusted where the file has adjusted values."""
    temperature, salinity = _tracers(dataset)
    salt: Array | float = np.nan
    if salinity is not None:
        yield (block := _measurements(Observed.salinity, salinity, request))
        if temperature is not None:
            salt = align(good_values(block), salinity, temperature)
    if temperature is not None:
        block = _measurements(Observed.temperature, temperature, request)
        yield block if attribute(temperature, "standard_name") == _POTENTIAL else as_potential(block, salt)


def _tracers(dataset: Dataset) -> tuple[Variable | None, Variable | None]:
    return _tracer(dataset, ("TEMP", "Temperature"), _TEMPERATURE), _tracer(
        dataset, ("PSAL", "Salinity"), _SALINITY
    )


def _tracer(dataset: Dataset, names: tuple[str, ...], standard_names: tuple[str, ...]) -> Variable | None:
    """A usual name counts unless the variable says that it is something else, such as air temperature."""
    usual = named(dataset, *names)
    if usual is not None and attribute(usual, "standard_name") in ("", *standard_names):
        return usual
    return find(dataset, (), standard_names)


def _measurements(observed: Observed, variable: Variable, request: Request) -> Measurements:
    value, good = _best_values(variable)
    convert = units.celsius if observed == Observed.temperature else units.practical_salinity
    when, east, north = (required_coordinate(variable, axis) for axis in ("time", "longitude", "latitude"))
    latitude = align(read_values(north), north, variable)
    depth, good_depth = _depth(variable, latitude)
    good = good & good_depth & coordinate_passes(when, variable) & coordinate_passes(east, variable)
    return Measurements(
        observed,
        convert(variable, value),
        align(read_times(when, request.calendar), when, variable),
        align(read_values(east), east, variable),
        latitude,
        depth,
        good & coordinate_passes(north, variable, "POSITION_QC", "POSITION_SEADATANET_QC"),
        platform=_platform(variable),
    )


def _best_values(variable: Variable, is_coordinate: bool = False) -> tuple[Array, Array]:
    """Values and whether they pass. A profile that has been adjusted gives only its adjusted values."""

    def read(version: Variable) -> tuple[Array, Array]:
        passes = coordinate_passes(version, version) if is_coordinate else value_passes(version)
        return read_values(version), np.broadcast_to(passes, version.shape)

    values, good = read(variable)
    if (adjusted := named(variable.group(), f"{variable.name}_ADJUSTED")) is None:
        return values, good
    better, better_good = (align(field, adjusted, variable) for field in read(adjusted))
    chosen = np.isfinite(better)
    if chosen.ndim == 2:
        chosen = np.asarray(chosen.any(axis=1, keepdims=True))
    if (mode := named(variable.group(), "DATA_MODE")) is not None and mode.dimensions == variable.dimensions[
        :1
    ]:
        chosen = chosen | align(np.isin(np.asarray(mode[:]).astype("S1"), [b"A", b"D"]), mode, variable)
    return np.where(chosen, better, values), np.where(chosen, better_good, good)


def _depth(variable: Variable, latitude: Array) -> tuple[Array, Array]:
    """Depth in m and whether it passes: the file's own where it has one, and else from pressure."""
    dataset = variable.group()
    vertical = find(dataset, ("DEPH", "depth", "z"), ("depth", "altitude", "height"))
    pressure = find(dataset, ("PRES",), ("sea_water_pressure", "sea_water_pressure_due_to_sea_water"))
    if vertical is None and pressure is None:
        raise InputError(f"{describe(variable)} has no depth or pressure")
    depth, good = np.array(np.nan), np.array(False)
    if vertical is not None:
        depth, good = (align(field, vertical, variable) for field in _best_values(vertical, True))
        default = "up" if attribute(vertical, "standard_name") in ("altitude", "height") else "down"
        sign = -1 if attribute(vertical, "positive", default).lower() == "up" else 1
        depth = depth * sign * units.metres_per_unit(vertical)
    if pressure is not None and np.isnan(depth).any():
        values, passes = (align(field, pressure, variable) for field in _best_values(pressure, True))
        derived = depth_from_pressure(values * units.decibars_per_unit(pressure), latitude)
        depth, good = np.where(np.isnan(depth), derived, depth), np.where(np.isnan(depth), passes, good)
    return depth, good


def _platform(variable: Variable) -> Array | str:
    dataset = variable.group()
    if code := attribute(dataset, "platform_code"):
        return code
    usual = [named(dataset, name) for name in ("PLATFORM_NUMBER", "platform_code", "WMO_ID", "Platform")]
    roles = [
        v for v in dataset.variables.values() if attribute(v, "cf_role") in ("trajectory_id", "timeseries_id")
    ]
    names = np.array(b"")
    for source in (v for v in (*usual, *roles) if v is not None and v.size):
        if source.dtype is str or source.dtype.kind == "S":
            # The World Ocean Database follows a ship's name with its history.
            text = np.char.partition(read_text(source), b" (")[..., 0]
        else:
            numbers = np.nan_to_num(read_values(source)).astype(np.int64)
            text = np.where(numbers > 0, numbers.astype("S"), b"")
        names = np.where(names == b"", align(text, source, variable).astype("S32"), names)
    return np.where(names == b"", attribute(dataset, "platform").encode()[:32], names)
