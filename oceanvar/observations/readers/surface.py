"""CF files of SST, ice concentration and sea-level anomaly: on grids, in swaths or along tracks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from netCDF4 import Dataset, Variable

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe, units_of
from oceanvar.observations.readers import units
from oceanvar.observations.readers.measurements import Measurements, Request
from oceanvar.observations.readers.scenes import Scene, scenes
from oceanvar.observations.readers.variables import find, named
from oceanvar.observations.table import Observed

_SST = (
    ("analysed_sst", "sea_surface_temperature", "sst"),
    tuple(f"sea_surface_{kind}temperature" for kind in ("foundation_", "", "subskin_", "skin_")),
)
_ICE = (
    (
        "ice_conc",
        "cdr_seaice_conc",
        "cdr_seaice_conc_monthly",
        "seaice_conc_cdr",
        "sea_ice_fraction",
        "ice",
        "icec",
    ),
    ("sea_ice_area_fraction",),
)
_SLA = (
    ("sla_filtered", "sla_unfiltered", "sla", "sea_level_anomaly"),
    ("sea_surface_height_above_sea_level", "sea_surface_height_above_mean_sea_level"),
)
_SST_ERRORS = (
    "sses_standard_deviation",
    "analysis_error",
    "analysed_sst_uncertainty",
    "analysis_uncertainty",
    "err",
)
_ICE_ERRORS = ("total_standard_uncertainty", "total_standard_error", "total_uncertainty")
_BEST_QUALITY = 5
_TOO_WARM_FOR_ICE = 3.0  # °C


def is_surface(dataset: Dataset) -> bool:
    return any(find(dataset, *names) is not None for names in (_SST, _ICE, _SLA))


def read_surface(dataset: Dataset, request: Request) -> Iterator[Measurements]:
    """Each of the three variables that the file has, one time step after another."""
    for observed, names, read in (
        (Observed.sst, _SST, _sst),
        (Observed.sic, _ICE, _ice),
        (Observed.sla, _SLA, _sla),
    ):
        if observed in request.variables and (variable := find(dataset, *names)) is not None:
            for scene in scenes(variable, request):
                yield read(variable, scene)


def _sst(variable: Variable, scene: Scene) -> Measurements:
    dataset = variable.group()
    measured = units.celsius(variable, scene.read(variable))
    block = scene.measurements(Observed.sst, measured)
    if (quality := named(dataset, "quality_level")) is not None:
        block = replace(block, good=block.good & (scene.read(quality) == _BEST_QUALITY))
    if (bias := named(dataset, "sses_bias")) is not None:
        block = replace(block, value=measured - np.nan_to_num(scene.read(bias)), measured=measured)
    if (error := named(dataset, *_SST_ERRORS)) is not None:
        block = replace(block, error=scene.read(error))
    return block


def _ice(variable: Variable, scene: Scene) -> Measurements:
    dataset = variable.group()
    values = scene.read(variable)
    absent = np.isnan(values)
    values[np.isin(scene.read_stored(variable), _codes(variable))] = np.nan
    scale = units.fraction_per_unit(variable, values)
    measured = values * scale
    block = scene.measurements(Observed.sic, np.where(absent & _open_water(measured, scene), 0.0, measured))
    if (confidence := named(dataset, "confidence_level")) is not None:
        erroneous_or_unreliable = np.isin(scene.read(confidence), (1, 2))
        block = replace(block, good=block.good & ~erroneous_or_unreliable)
    # Some products give a percentage the units "1", so an error counts only in the value's own units.
    if (error := named(dataset, *_ICE_ERRORS)) is not None and units_of(error) == units_of(variable):
        block = replace(block, error=scene.read(error) * scale)
    return replace(block, measured=measured)


def _sla(variable: Variable, scene: Scene) -> Measurements:
    layouts = {attribute(variable.group(), key).lower() for key in ("featureType", "cdm_data_type")}
    if variable.name == "SLEV" or layouts & {"timeseries", "station"}:
        raise InputError(
            f"{describe(variable)} is a tide gauge's level, with tides and its own datum, and not an anomaly. "
            "Leave sla out of the source's `variables`."
        )
    block = scene.measurements(Observed.sla, scene.read(variable) * units.metres_per_unit(variable))
    if (rejected := named(variable.group(), "validation_flag")) is not None:
        block = replace(block, good=block.good & (scene.read(rejected) == 0))
    return block


def _codes(variable: Variable) -> Array:
    """Stored values that stand for land, coast or the hole at the pole."""
    codes = (
        np.ravel(variable.getncattr("flag_values")) if "flag_values" in variable.ncattrs() else np.empty(0)
    )
    return codes.astype(variable.dtype) if codes.dtype.kind in "iuf" else np.empty(0)


def _open_water(ice: Array, scene: Scene) -> Array:
    """Where a gap in an SST analysis's ice means no ice."""
    dataset = scene.variable.group()
    sst = find(dataset, *_SST)
    if (
        sst is None
        or sst.dimensions != scene.variable.dimensions
        or named(dataset, "quality_level") is not None
    ):
        return np.array(False)
    temperature = units.celsius(sst, scene.read(sst))
    # In a product that writes its zeros, or on a day with no ice data at all, a cold gap is only a gap.
    fills_open_water = (ice > 0).any() and not (ice == 0).any()
    water = np.isfinite(temperature) if fills_open_water else temperature > _TOO_WARM_FOR_ICE
    mask = named(dataset, "mask")
    if mask is not None and "flag_masks" in mask.ncattrs():
        for bit, meaning in zip(
            np.ravel(mask.flag_masks), attribute(mask, "flag_meanings").split(), strict=False
        ):
            if "ice" in meaning or "land" in meaning:
                water = water & (np.nan_to_num(scene.read(mask)).astype(int) & int(bit) == 0)
    return water
