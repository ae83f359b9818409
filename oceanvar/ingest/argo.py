"""Argo profile files: single-cycle, multi-profile and synthetic."""

from collections.abc import Iterator

import numpy as np
from netCDF4 import Dataset

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import read_text, read_values, required
from oceanvar.ingest.cf_flags import FlagReader
from oceanvar.ingest.flags import Role
from oceanvar.ingest.places import times_of
from oceanvar.ingest.profiles import as_potential, depth_from_pressure, good_values
from oceanvar.ingest.quantities import TABLE_UNITS, Label, to_table_units
from oceanvar.ingest.reading import Request
from oceanvar.ingest.schemes import ARGO
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import Measurements


def is_argo(dataset: Dataset, request: Request) -> bool:
    """Whether the file is laid out as Argo's. Collections that borrow the layout but add depths are not."""
    names = dataset.variables.keys()
    has_modes = "DATA_MODE" in names or "PARAMETER_DATA_MODE" in names
    return "N_PROF" in dataset.dimensions and "PRES" in names and has_modes and "DEPH" not in names


def refuse_other_argo_files(dataset: Dataset) -> None:
    """A float's trajectory, technical and metadata files lie beside its profiles."""
    if "DATA_TYPE" in dataset.variables and dataset["DATA_TYPE"].ndim == 1:
        kind = read_text(dataset["DATA_TYPE"]).ravel()[0].decode(errors="replace")
        if "argo" in kind.lower() and any(word in kind.lower() for word in ("traj", "tech", "meta")):
            raise InputError(f"{dataset.filepath()}: this is an '{kind}' file, which holds no profiles")


def read_argo(dataset: Dataset, request: Request) -> Iterator[Measurements]:
    """Temperature and salinity. A biogeochemical companion file has neither, and gives nothing."""
    if "TEMP" not in dataset.variables:
        return
    time = times_of(required(dataset, "JULD"), request)[:, None]
    longitude, latitude = (
        read_values(required(dataset, name))[:, None] for name in ("LONGITUDE", "LATITUDE")
    )
    platform = read_text(required(dataset, "PLATFORM_NUMBER"))[:, None]
    pressure = (
        _values(dataset, "PRES") * Label.of(dataset["PRES"], "pressure", request, "dbar").to("dbar").scale
    )
    depth = depth_from_pressure(pressure, latitude)

    def measurements(observed: Observed, name: str, rival: str) -> Measurements:
        request.notes.remark(observed.name, f"from {name} in mode R, and {name}_ADJUSTED in modes A and D")
        value = _values(dataset, name)
        present = np.isfinite(value)
        unadjusted = np.isfinite(read_values(dataset[name])) & ~present
        request.notes.leave_out(observed.name, "no adjusted value", unadjusted)
        flags = FlagReader(observed, dataset[name], request)
        good = _passes(dataset, name, flags, present) & _passes(dataset, "PRES", flags, present)
        for flag in ("JULD_QC", "POSITION_QC"):
            good &= flags.of_format(required(dataset, flag), present, Role.strict, ARGO)
        good &= flags.as_asked(present, [rival])
        label = Label.of(dataset[name], observed.name, request, TABLE_UNITS[observed.name])
        value = to_table_units(observed, np.where(good, value, np.nan), label).apply(value)
        return Measurements(observed, value, time, longitude, latitude, depth, good, platform=platform)

    salinity = measurements(Observed.salinity, "PSAL", "TEMP") if "PSAL" in dataset.variables else None
    temperature = measurements(Observed.temperature, "TEMP", "PSAL")
    yield as_potential(temperature, good_values(salinity) if salinity else np.nan)
    if salinity:
        yield salinity


def _values(dataset: Dataset, name: str) -> Array:
    """Raw in mode R, and adjusted in modes A and D."""
    adjusted = np.isin(_data_mode(dataset, name), [b"A", b"D"])[:, None]
    values = read_values(dataset[name])
    if adjusted.any():
        return np.where(adjusted, read_values(required(dataset, f"{name}_ADJUSTED")), values)
    return values


def _passes(dataset: Dataset, name: str, flags: FlagReader, present: Array) -> Array:
    """Where the flag that goes with each profile's mode passes a parameter. With no mode, nothing does."""
    mode = _data_mode(dataset, name)[:, None]
    good = np.zeros(present.shape, bool)
    for flag, modes in ((f"{name}_QC", [b"R"]), (f"{name}_ADJUSTED_QC", [b"A", b"D"])):
        chosen = np.isin(mode, modes)
        if chosen.any() or flag in dataset.variables:
            good |= chosen & flags.of_format(required(dataset, flag), present & chosen, Role.verdict, ARGO)
    return good


def _data_mode(dataset: Dataset, name: str) -> Array:
    if "PARAMETER_DATA_MODE" not in dataset.variables:
        return np.asarray(dataset["DATA_MODE"][:])
    listed = read_text(required(dataset, "STATION_PARAMETERS")) == name.encode()
    modes = dataset["PARAMETER_DATA_MODE"][:][np.arange(len(listed)), listed.argmax(axis=1)]
    return np.where(listed.any(axis=1), modes, b" ")
