"""CF files of SST, surface salinity, ice concentration and sea level: on grids, in swaths or along tracks."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from netCDF4 import Dataset, Variable

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe, units_of
from oceanvar.ingest.open_water import open_water
from oceanvar.ingest.options import advice
from oceanvar.ingest.quantities import Label, to_table_units
from oceanvar.ingest.reading import Request
from oceanvar.ingest.scenes import Scene, scenes
from oceanvar.ingest.schemes import ALTIMETER_FLAGS
from oceanvar.ingest.variables import (
    as_named,
    candidates,
    choose,
    every_variable,
    full_name,
    named,
    note_choice,
    root,
)
from oceanvar.observations.kinds import FIRST_KINDS, Observed
from oceanvar.observations.measurements import Measurements

_ADJUSTED_SST = "adjusted_sea_surface_temperature"
_NAMES = {
    Observed.sst: ("analysed_sst", "sea_surface_temperature", "sst", _ADJUSTED_SST),
    Observed.sic: (
        *("ice_conc", "cdr_seaice_conc", "cdr_seaice_conc_monthly", "seaice_conc_cdr"),
        *("sea_ice_fraction", "ice", "icec"),
    ),
    Observed.sla: ("sla_filtered", "sla_unfiltered", "sla", "sea_level_anomaly", "ssha_01_ku"),
    Observed.sss: ("sss", "smap_sss", "sss_smap", "SSS_corr", "sea_surface_salinity", "sos"),
}
_STANDARD_NAMES = {
    Observed.sst: tuple(
        f"sea_surface_{kind}temperature" for kind in ("foundation_", "", "subskin_", "skin_")
    ),
    Observed.sic: ("sea_ice_area_fraction",),
    Observed.sla: ("sea_surface_height_above_sea_level", "sea_surface_height_above_mean_sea_level"),
    Observed.sss: ("sea_surface_salinity",),
}
_ADT_NAMES = ("adt_filtered", "adt_unfiltered", "adt", "absolute_dynamic_topography")
_ABOVE_GEOID = "sea_surface_height_above_geoid"
_SSS_ERRORS = ("Sigma_SSS_corr", "smap_sss_uncertainty", "sss_smap_unc", "sss_random_error", "sos_error")
_UNLABELLED_ICE = ("IceConc", "NASA_Team_2_Ice_Concentration", "Bootstrap_Ice_Concentration")  # NOAA's swaths
_SST_ERRORS = (
    "sses_standard_deviation",
    "analysis_error",
    "analysed_sst_uncertainty",
    "analysis_uncertainty",
    "err",
)
_ICE_ERRORS = ("total_standard_uncertainty", "total_standard_error", "total_uncertainty")
_NSIDC_CODES = np.arange(251, 256)  # in percent: the hole at the pole, lakes, coast, land and missing data
_RADAR = re.compile(r"freeboard|^sig0|^range_.*ku|^range_ocean")
_OTHER_PRODUCT = re.compile(r"thickness|freeboard|\bsmap|\bsmos|aquarius")


def is_surface(dataset: Dataset, request: Request) -> bool:
    return any(request.name_of(observed.name) or _candidates(dataset, observed) for observed in _NAMES)


def has_first_kinds(dataset: Dataset, request: Request) -> bool:
    """Whether the file measures SST, ice or a sea-level anomaly, which are taken unasked."""
    for observed in (observed for observed in _NAMES if observed in FIRST_KINDS):
        best = [group[0] for group in _candidates(dataset, observed)[:1]]
        if request.name_of(observed.name) or any(
            not _is_absolute(variable) and not _is_auxiliary(observed, variable) for variable in best
        ):
            return True
    return False


def read_surface(dataset: Dataset, request: Request) -> Iterator[Measurements]:
    """Each of the variables that the file measures, one time step after another."""
    chosen, auxiliary = {}, []
    for observed in (observed for observed in _NAMES if observed in request.variables):
        found = _candidates(dataset, observed)
        is_newer = bool(found) and (observed not in FIRST_KINDS or _is_absolute(found[0][0]))
        if (
            is_newer
            and has_first_kinds(dataset, request)
            and not request.takes_beside(observed, found[0][0].name)
        ):
            continue
        if found and not request.asks_for(observed) and _is_auxiliary(observed, found[0][0]):
            auxiliary.append(f"names.{observed.name}={full_name(found[0][0])}")
            request.notes.remark(
                observed.name,
                f"{full_name(found[0][0])} is an auxiliary field, and is not taken. `{auxiliary[-1]}` takes it",
            )
        elif (variable := choose(dataset, observed.name, found, request)) is not None:
            note_choice(observed.name, variable, found, request)
            chosen[observed] = variable
    if auxiliary and not chosen:
        raise InputError(
            f"{dataset.filepath()}: measures nothing that oceanvar assimilates. What it has of that is auxiliary, "
            f"copied from another product. To take it even so, {advice(auxiliary[0])}."
        )
    readers = {Observed.sst: _sst, Observed.sic: _ice, Observed.sla: _sla, Observed.sss: _sss}
    for observed, variable in chosen.items():
        rivals = [other.name for other in chosen.values() if other is not variable]
        for scene in scenes(observed, variable, request):
            yield readers[observed](variable, scene, rivals)


def read_beside_profiles(dataset: Dataset, request: Request, has_temperature: bool) -> Iterator[Measurements]:
    """The surface variables of an in situ file: those that are asked for, and a ship's only temperature."""
    wanted = {observed for observed in _NAMES if request.name_of(observed.name)}
    if not has_temperature:
        wanted.add(Observed.sst)
    for observed in _NAMES.keys() - wanted:
        for group in _candidates(dataset, observed)[:1]:
            request.notes.pass_over(observed.name, full_name(group[0]))
    yield from read_surface(dataset, replace(request, variables=request.variables & wanted))


def _candidates(dataset: Dataset, observed: Observed) -> list[list[Variable]]:
    found = candidates(dataset, _NAMES[observed], _STANDARD_NAMES[observed])
    if observed == Observed.sla:
        return found + candidates(dataset, _ADT_NAMES, (_ABOVE_GEOID,))
    return found + candidates(dataset, _UNLABELLED_ICE, ()) if observed == Observed.sic else found


def _is_absolute(variable: Variable) -> bool:
    """Whether it is a sea level above the geoid."""
    return attribute(variable, "standard_name") == _ABOVE_GEOID or variable.name.lower() in _ADT_NAMES


def _is_auxiliary(observed: Observed, variable: Variable) -> bool:
    """Whether a field only helped to retrieve what the file is really of."""
    dataset = root(variable.group())
    if observed == Observed.sla:
        return False
    if re.search(r"\b(ancillary|auxiliary)\b", attribute(variable, "long_name").lower()):
        return True
    if observed == Observed.sss:
        return False
    if any(_RADAR.search(other.name.lower()) for other in every_variable(dataset)):
        return True
    title = attribute(dataset, "title").lower()
    if _OTHER_PRODUCT.search(title) and not re.search(r"concentration|temperature|sst", title):
        return True
    is_swath = attribute(dataset, "processing_level").upper().startswith("L2")
    return observed == Observed.sic and is_swath and named(dataset, "sea_surface_temperature") is not None


def _sst(variable: Variable, scene: Scene, rivals: list[str]) -> Measurements:
    group, request = variable.group(), scene.request
    values = scene.read(variable)
    scaling = to_table_units(Observed.sst, scene.evidence(values), Label.of(variable, "sst", request))
    measured = scaling.apply(values)
    block = scene.measurements(Observed.sst, measured, "l2p_flags", rivals)
    adjusted = variable.name.lower() == _ADJUSTED_SST
    if not adjusted and (bias := named(group, "sses_bias")) is not None:
        request.notes.remark("sst", "sses_bias is subtracted")
        block = replace(block, value=measured - np.nan_to_num(scene.read(bias)), measured=measured)
    usual = ("adjusted_standard_deviation_error", *_SST_ERRORS) if adjusted else _SST_ERRORS
    return _with_error(block, scene, named(group, *usual), scaling.scale)


def _ice(variable: Variable, scene: Scene, rivals: list[str]) -> Measurements:
    request, label = scene.request, Label.of(variable, "sic", scene.request)
    values = scene.read(variable)
    blank = np.isnan(values)
    coded = ~blank & (np.isin(scene.read_stored(variable), _codes(variable)) | _is_nsidc_code(values))
    request.notes.leave_out("sic", "a code for land, coast or no data", coded)
    values[coded] = np.nan
    scaling = to_table_units(Observed.sic, values, label)
    measured = scaling.apply(values)
    implied = blank & _open_water(measured, scene)
    block = scene.measurements(Observed.sic, np.where(implied, 0.0, measured), "", rivals)
    if named(variable.group(), "sses_bias") is not None and not request.asks_for(Observed.sic):
        request.notes.warn(
            f"{variable.name} is taken as observed ice, though an SST product copies it from elsewhere. "
            f"To leave it out, {advice('variables=sst')}."
        )
    # Some products give a percentage the units "1", so an error counts only in the value's own units.
    error = named(variable.group(), *_ICE_ERRORS)
    if error is not None and units_of(error) != units_of(variable):
        error = None
    return _with_error(replace(block, measured=measured), scene, error, scaling.scale)


def _sla(variable: Variable, scene: Scene, rivals: list[str]) -> Measurements:
    layouts = {attribute(root(variable.group()), key).lower() for key in ("featureType", "cdm_data_type")}
    is_gauge = variable.name == "SLEV" or layouts & {"timeseries", "station"}
    if is_gauge and not scene.request.name_of("sla"):
        raise InputError(
            f"{describe(variable)} is a tide gauge's level, with tides and its own datum, and not an anomaly. "
            "Leave sla out of the source's `variables`."
        )
    values = scene.read(variable)
    scaling = to_table_units(Observed.sla, scene.evidence(values), Label.of(variable, "sla", scene.request))
    block = scene.measurements(
        Observed.sla, scaling.apply(values), f"validation_flag|{ALTIMETER_FLAGS}", rivals
    )
    return _with_error(replace(block, absolute=_is_absolute(variable)), scene, None, scaling.scale)


def _sss(variable: Variable, scene: Scene, rivals: list[str]) -> Measurements:
    values = scene.read(variable)
    scaling = to_table_units(Observed.sss, scene.evidence(values), Label.of(variable, "sss", scene.request))
    block = scene.measurements(Observed.sss, scaling.apply(values), "", rivals)
    return _with_error(block, scene, named(variable.group(), *_SSS_ERRORS), scaling.scale)


def _with_error(block: Measurements, scene: Scene, usual: Variable | None, scale: float) -> Measurements:
    given = as_named(scene.variable.group(), "error", scene.request)
    if (error := usual if given is None else given) is None:
        return block
    scene.request.notes.remark(block.variable.name, f"errors from {error.name}")
    return replace(block, error=scene.read(error) * scale)


def _codes(variable: Variable) -> Array:
    """Stored values that stand for land, coast or the hole at the pole."""
    codes = (
        np.ravel(variable.getncattr("flag_values")) if "flag_values" in variable.ncattrs() else np.empty(0)
    )
    return codes.astype(variable.dtype) if codes.dtype.kind in "iuf" else np.empty(0)


def _is_nsidc_code(values: Array) -> Array:
    """Servers unpack these codes with the data, and leave `flag_values` as it was."""
    # Among percentages, 2.51 is a concentration.
    in_percent = ((values > 2.56) & (values <= 100)).any()
    return np.isin(np.round(values * (1 if in_percent else 100), 3), _NSIDC_CODES) | np.isin(
        values, _NSIDC_CODES
    )


def _open_water(ice: Array, scene: Scene) -> Array:
    """Where a gap in an SST analysis's ice means no ice."""
    group, request = scene.variable.group(), scene.request
    found = _candidates(root(group), Observed.sst)
    sst = as_named(group, "sst", request)
    if sst is None and found:
        sst = found[0][0]
    if (
        sst is None
        or sst.dimensions != scene.variable.dimensions
        or named(group, "quality_level") is not None
    ):
        return np.array(False)
    values = scene.read(sst)
    water = open_water(ice, to_table_units(Observed.sst, values, Label.of(sst, "sst", request)).apply(values))
    mask = named(group, "mask")
    if mask is not None and "flag_masks" in mask.ncattrs():
        for bit, meaning in zip(
            np.ravel(mask.flag_masks), attribute(mask, "flag_meanings").split(), strict=False
        ):
            if "ice" in meaning or "land" in meaning:
                water = water & (np.nan_to_num(scene.read(mask)).astype(int) & int(bit) == 0)
    return water
