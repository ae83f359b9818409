"""Argo profile files: single-cycle, multi-profile and synthetic."""

from collections.abc import Iterator

import numpy as np
from netCDF4 import Dataset

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import read_text, read_times, read_values
from oceanvar.observations.readers.measurements import Measurements, Request
from oceanvar.observations.readers.profiles import as_potential, depth_from_pressure, good_values
from oceanvar.observations.readers.variables import required
from oceanvar.observations.table import Observed

_GOOD = [b"1", b"2"]


def is_argo(dataset: Dataset) -> bool:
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
    time = read_times(required(dataset, "JULD"), request.calendar)[:, None]
    longitude, latitude = (
        read_values(required(dataset, name))[:, None] for name in ("LONGITUDE", "LATITUDE")
    )
    located = (_passes(dataset, "JULD_QC") & _passes(dataset, "POSITION_QC"))[:, None]
    platform = read_text(required(dataset, "PLATFORM_NUMBER"))[:, None]
    pressure, good_pressure = _parameter(dataset, "PRES")
    depth = depth_from_pressure(pressure, latitude)

    def measurements(variable: Observed, name: str) -> Measurements:
        value, good = _parameter(dataset, name)
        good = good & good_pressure & located
        return Measurements(variable, value, time, longitude, latitude, depth, good, platform=platform)

    salinity = measurements(Observed.salinity, "PSAL") if "PSAL" in dataset.variables else None
    yield as_potential(
        measurements(Observed.temperature, "TEMP"), good_values(salinity) if salinity else np.nan
    )
    if salinity:
        yield salinity


def _parameter(dataset: Dataset, name: str) -> tuple[Array, Array]:
    """Values and whether they are good: raw in mode R, and adjusted in modes A and D."""
    mode = _data_mode(dataset, name)[:, None]
    adjusted = np.isin(mode, [b"A", b"D"])
    values, good = read_values(dataset[name]), _passes(dataset, f"{name}_QC") & (mode == b"R")
    if adjusted.any():
        values = np.where(adjusted, read_values(required(dataset, f"{name}_ADJUSTED")), values)
        good = np.where(adjusted, _passes(dataset, f"{name}_ADJUSTED_QC"), good)
    return values, good


def _data_mode(dataset: Dataset, name: str) -> Array:
    if "PARAMETER_DATA_MODE" not in dataset.variables:
        return np.asarray(dataset["DATA_MODE"][:])
    listed = read_text(required(dataset, "STATION_PARAMETERS")) == name.encode()
    modes = dataset["PARAMETER_DATA_MODE"][:][np.arange(len(listed)), listed.argmax(axis=1)]
    return np.where(listed.any(axis=1), modes, b" ")


def _passes(dataset: Dataset, flag: str) -> Array:
    return np.isin(required(dataset, flag)[:], _GOOD)
