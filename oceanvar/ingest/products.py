"""The one table of observation products. After a change, run `python docs/formats.py`."""

import fnmatch
import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Literal, NamedTuple

from oceanvar.errors import InputError
from oceanvar.ingest.scales import ARGO, ODV, QARTOD, SEADATANET, USUAL, WOCE, Scale, Verdict

FlagRules = Mapping[str, str | Scale | None]
"""By the names of flags, a rule as in a source's `flags`, or the scale of a flag that declares none.

In a name, {} stands for the variable or coordinate that the flag is about.
"""


class Field(NamedTuple):
    """What a product calls a variable or a coordinate. Each text lists alternatives, from the best to the worst."""

    names: str = ""
    flags: FlagRules = MappingProxyType({})
    errors: str = ""
    standard_names: str = ""


@dataclass(frozen=True)
class Product:
    name: str
    """What a source's `format` calls it."""
    title: str
    marks: str
    """Alternatives, between commas. Each lists the names that a file must hold, or must lack after a `!`."""
    checked_against: str
    fields: Mapping[str, Field] = field(default_factory=dict)
    flags: FlagRules = field(default_factory=dict)
    """The flags of all its variables. One whose name has no {} is about their place, and can only reject."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By the names of variables, the units that replace theirs."""
    meanings: Mapping[Verdict, str] = field(default_factory=dict)
    """What the meanings that its flags declare say of a value."""
    time: Literal["CF", "seconds of the orbit's day"] = "CF"
    by_data_mode: bool = False
    """Whether a profile's mode alone says if its values are the raw or the adjusted ones."""
    strict: bool = False
    """Whether the row says everything. No other row then applies, and a file must have all these flags."""


_ARGO_FLAGS = dict.fromkeys(("{}_QC", "POSITION_QC"), "1, 2, not unset")
_EN4_GOOD = "1, not unset"
_PMEL = "1, 2, 3, -9"  # -9 marks a special adjustment
_PMEL_CURRENTS = dict.fromkeys(("QCS_5300", "QCD_5310", "QCU_5320", "QCV_5321", "QU_5205", "QV_5206"), _PMEL)
_SURFACE_TYPES = ("surface_type", "surf_type", "surface_classification_flag", "ice_flag", "open_sea_ice_flag")
_ALTIMETER_FLAGS = {
    name + rate: "0, 3, 5, unset"
    if name == "rain_flag"
    else "0, unset"  # 3 is probably no rain, and 5 unknown
    for name in (*_SURFACE_TYPES, "rain_flag")
    for rate in ("", "_01", "_01_ku")
}
# What OSI SAF and NSIDC record of their own processing.
_ICE_MEANINGS = {
    Verdict.good: """open_water_filtered land_spill_over high_t2m max_ice_climo bt_weather_filter_applied
        nt_weather_filter_applied land_spillover_filter_applied land_spillover_applied valid_ice_mask_applied
        invalid_ice_mask_applied region_masked_by_ocean_climatology melt_start_detected start_of_melt_detected
        average_concentration_exceeds_0_15 average_concentration_exceeds_0_30
        at_least_half_the_days_have_sea_ice_conc_exceeds_0_15 at_least_half_the_days_have_sea_ice_conc_exceeds_0_30
        at_least_one_day_during_month_has_melt_detected at_least_one_day_during_month_has_spatial_interpolation
        at_least_one_day_during_month_has_temporal_interpolation""",
    Verdict.bad: """spatial_interp temporal_interp spatial_interpolation_applied temporal_interpolation_applied
        background type_mask unclassified near_coast""",
}

# fmt: off
_ROWS = (
    Product("feedback", "NEMO feedback", "N_OBS VARIABLES JULD_REFERENCE", "Files written by NEMO 4.0, 4.2 and 5.0",
        strict=True),
    Product("en4", "EN4", "POTM_CORRECTED", "A month of EN4.1.1",
        {"temperature": Field("POTM_CORRECTED", dict.fromkeys(("POTM_CORRECTED_QC", "PROFILE_POTM_QC"), _EN4_GOOD)),
         "salinity": Field("PSAL_CORRECTED", dict.fromkeys(("PSAL_CORRECTED_QC", "PROFILE_PSAL_QC"), _EN4_GOOD)),
         "depth": Field("DEPH_CORRECTED")},
        {"POSITION_QC": _EN4_GOOD, "JULD_QC": "not 4", "DEPH_CORRECTED_QC": "not 4"}, strict=True),
    Product("argo", "Argo", "N_PROF PRES *DATA_MODE JULD !DEPH", "Argo's reference table 2, and its own files",
        {"temperature": Field("TEMP"), "salinity": Field("PSAL")}, _ARGO_FLAGS, by_data_mode=True, strict=True),
    Product("ioda", "JEDI IODA", "ObsValue, *@ObsValue", "JCSDA's converters, and NOAA's samples",
        {"temperature": Field("waterTemperature seaWaterTemperature waterPotentialTemperature "
                              "seaWaterPotentialTemperature"),
         "salinity": Field("salinity seaWaterSalinity"),
         "sst": Field("seaSurfaceTemperature seaSurfaceSkinTemperature"),
         "sla": Field("seaSurfaceHeightAnomaly absoluteDynamicTopography"),
         "sic": Field("seaIceFraction seaIceAreaFraction"),
         "sss": Field("seaSurfaceSalinity"),
         "u": Field("waterZonalVelocity eastwardSeaWaterVelocity"),
         "v": Field("waterMeridionalVelocity northwardSeaWaterVelocity"),
         "time": Field("dateTime"),
         "depth": Field("depth depthBelowWaterSurface"),
         "platform": Field("stationIdentification stationId satelliteIdentifier")},
        {"PreQC*": "> -1, < 1"}, strict=True),  # JEDI reads it as an integer, and some files hold a probability
    Product("argo-table", "Argo, from ERDDAP or argopy",
        "platform_number *data_mode !DEPH, platform_number *_adjusted !DEPH, platform_number cycle_number pres !DEPH",
        "Argo's reference table 2",
        {"temperature": Field("temp temp_adjusted"), "salinity": Field("psal psal_adjusted"),
         "pressure": Field("pres pres_adjusted")},
        {"profile_{}_qc": "any"} | _ARGO_FLAGS),
    Product("tao", "TAO, PIRATA and RAMA", "T_20, T_25, S_41, U_320, u_1205", "PMEL's README files, and a RAMA mooring",
        {"temperature": Field("T_20", {"QT_5020": _PMEL}), "salinity": Field("S_41", {"QS_5041": _PMEL}),
         "sst": Field("T_25", {"QT_5025": _PMEL}),
         "u": Field("U_320 u_1205", _PMEL_CURRENTS), "v": Field("V_321 v_1206", _PMEL_CURRENTS)}),
    Product("wod", "World Ocean Database", "*_WODflag, *_WODprofileflag, *_IQUODflag", "NCEI's definition of its flags",
        flags={"{}_WODflag": "0, unset", "{}_WODprofileflag": "0, unset", "{}_IQUODflag": ARGO}),
    Product("gtspp", "GTSPP", "*_qparm, q_pos, q_date_time, z_variable_quality_flag", "A station from NCEI",
        {"temperature": Field(flags={"TEMP_qparm": ARGO}), "salinity": Field(flags={"PSAL_qparm": ARGO})},
        dict.fromkeys(("{}_qparm", "DEPH_qparm", "z_variable_quality_flag", "q_pos", "q_date_time"), ARGO)),
    Product("odv", "Ocean Data View", "Cruise Station Type", "The scales of ODV, WOD and IODE",
        flags={"{}_odv": ODV, "QV:ODV:SAMPLE": ODV}),
    Product("seadatanet", "SeaDataNet", "*_SEADATANET_QC, TEMP??01, PSAL??01, PSLTZZ01, LCEW??01",
        "A cruise's CTD casts, and the table of flags in them",
        {"temperature": Field("TEMPPR01 TEMPST01 TEMPCC01 TEMPET01"), "salinity": Field("PSLTZZ01 PSALST01 PSALCC01"),
         "u": Field("LCEWZZ01 LCEWAP01"), "v": Field("LCNSZZ01 LCNSAP01")},
        {"{}_SEADATANET_QC": SEADATANET}),
    Product("cchdo", "CCHDO and WHP-Exchange", "*_FLAG_W, CTDTMP, CTDSAL, ctd_temperature, ctd_salinity",
        "CCHDO's description of the exchange format, and its samples",
        {"temperature": Field("ctd_temperature CTDTMP"), "salinity": Field("ctd_salinity CTDSAL")},
        {"{}_FLAG_W": WOCE}),
    Product("ioos", "IOOS gliders and buoys", "qartod_*, *_qc_agg", "IODE's table of primary flags",
        flags={"qartod_{}_*flag": QARTOD, "{}_qc_agg": QARTOD}),
    Product("oceansites", "Copernicus in situ and OceanSITES",
        "POSITION_QC, TIME_QC, value_qc platform_id, value_qc platform_type",
        "Drifters and a mooring, and the tables of flags in them", flags={"{}_QC": ARGO}),
    Product("ghrsst", "GHRSST", "analysed_sst, quality_level, l2p_flags, sses_*, adjusted_sea_surface_temperature",
        "The GHRSST Data Specification, a swath of REMSS's and two analyses",
        {"sst": Field("analysed_sst sea_surface_temperature sst adjusted_sea_surface_temperature",
                      {"quality_level": "5", "l2p_flags": None},
                      "sses_standard_deviation analysis_error analysed_sst_uncertainty analysis_uncertainty")}),
    Product("osi-saf", "OSI SAF ice", "ice_conc, confidence_level", "The meanings that OSI-450 declares for its flags",
        {"sic": Field("ice_conc", {"status_flag": None, "confidence_level": "not 1, not 2"})},
        meanings=_ICE_MEANINGS),
    Product("nsidc", "NSIDC's climate record of ice", "*cdr_seaice_conc*, seaice_conc_cdr",
        "NSIDC's code for the record, and a month of version 4",
        {"sic": Field("cdr_seaice_conc cdr_seaice_conc_monthly seaice_conc_cdr")},
        {"qa_of_{}": None, "{}_qa_flag": None}, meanings=_ICE_MEANINGS),
    Product("noaa-amsr2", "NOAA's AMSR2 ice", "NASA_Team_2_Ice_Concentration, Bootstrap_Ice_Concentration",
        "A swath, and the list of flags in it",
        {"sic": Field("NASA_Team_2_Ice_Concentration Bootstrap_Ice_Concentration", {"Flags": "0"})},
        units=dict.fromkeys(("NASA_Team_2_Ice_Concentration", "Bootstrap_Ice_Concentration"), "percent")),
    Product("noaa-viirs", "NOAA's VIIRS ice", "IceConc", "A swath", {"sic": Field("IceConc", {"QCFlags": "any"})}),
    Product("duacs", "Copernicus sea level", "sla_filtered, sla_unfiltered, adt_*filtered, validation_flag",
        "Tracks of Jason-1 and Sentinel-6A",
        {"sla": Field("sla_filtered sla_unfiltered", {"validation_flag": "0"})}),
    Product("altimeter", "Altimeter's geophysical record",
        "ssha_01_ku, rain_flag*, ice_flag*, open_sea_ice_flag*, surf*_type*, surface_classification_flag*",
        "A pass of Jason-1, and the meanings in its flags", {"sla": Field(flags=_ALTIMETER_FLAGS)}),
    Product("smos", "SMOS L2", "SSS_corr", "An orbit, and JCSDA's converter",
        {"sss": Field("SSS_corr", {"Dg_quality_SSS_corr": "<= 150, not unset"}, "Sigma_SSS_corr"),
         "time": Field("Mean_acq_time")}, units={"Mean_acq_time": "days since 2000-01-01"}),
    Product("smap-jpl", "JPL's SMAP", "smap_sss", "An L2B orbit, and the list of flags in it",
        {"sss": Field("smap_sss", {"quality_flag": "0"}, "smap_sss_uncertainty")}, time="seconds of the orbit's day"),
    Product("smap-rss", "RSS's SMAP", "sss_smap", "RSS's code for version 5 of L2C",
        {"sss": Field("sss_smap", {"iqc_flag": "0"}, "sss_smap_unc"),
         "longitude": Field("cellon"), "latitude": Field("cellat")}),
    Product("csv", "CSV", "", "Exports of ERDDAP and of spreadsheets"),
    Product("cf", "CF", "", "The CF conventions",
        {"temperature": Field("TEMP Temperature", standard_names="sea_water_temperature "
                              "sea_water_potential_temperature sea_water_conservative_temperature"),
         "salinity": Field("PSAL Salinity", standard_names="sea_water_practical_salinity sea_water_salinity "
                           "sea_water_absolute_salinity"),
         "sst": Field("sea_surface_temperature sst", errors="analysis_error err",
                      standard_names="sea_surface_foundation_temperature sea_surface_temperature "
                      "sea_surface_subskin_temperature sea_surface_skin_temperature"),
         "sla": Field("sla sea_level_anomaly ssha_01_ku",
                      standard_names="sea_surface_height_above_sea_level sea_surface_height_above_mean_sea_level"),
         "adt": Field("adt_filtered adt_unfiltered adt absolute_dynamic_topography",
                      standard_names="sea_surface_height_above_geoid"),
         "sic": Field("sea_ice_fraction ice icec", standard_names="sea_ice_area_fraction",
                      errors="total_standard_uncertainty total_standard_error total_uncertainty"),
         "sss": Field("sss sea_surface_salinity sos", errors="sss_random_error sos_error",
                      standard_names="sea_surface_salinity"),
         "u": Field("EWCT UCUR", standard_names="eastward_sea_water_velocity surface_eastward_sea_water_velocity"),
         "v": Field("NSCT VCUR", standard_names="northward_sea_water_velocity surface_northward_sea_water_velocity")},
        {"{}_qc": USUAL, "{}_quality_control": USUAL, "{}_qc_flag": None, "{}_flag": None, "{}_flags": None,
         "{}_qual": None, "{}_quality": None, "{}_quality_flag": None, "{}_qa_flag": None, "{}_status_flag": None,
         "qc_{}": None, "flag_{}": None}),
)
# fmt: on
PRODUCTS = {product.name: product for product in _ROWS}


def products_for(names: Iterable[str], chosen: str | None, general: str, where: str) -> tuple[Product, ...]:
    """The rows for a file that holds `names`: the `chosen` one or all that it matches, and then the general ones."""
    held = frozenset(name.lower() for name in names)
    found = _matching(held)
    if general == "csv":
        found = [product for product in found if not product.strict]
    if chosen in ("cf", "csv"):
        found = []
    elif chosen:
        product = PRODUCTS[chosen]
        own = {name.lower() for each in product.fields.values() for name in each.names.split()}
        if product not in found and (product.strict or (own and own.isdisjoint(held))):
            raise InputError(f"{where}: is not of the format {chosen}, whose files hold {product.marks}")
        found = [product]
    if found and found[0].strict:
        return (found[0],)
    return (*found, *(PRODUCTS[name] for name in dict.fromkeys((general, "cf"))))


@functools.lru_cache(maxsize=64)
def _matching(held: frozenset[str]) -> list[Product]:
    def holds(mark: str) -> bool:
        return not holds(mark[1:]) if mark[0] == "!" else bool(fnmatch.filter(held, mark))

    alternatives = ((row, marks.split()) for row in _ROWS for marks in row.marks.lower().split(",") if marks)
    return list({row.name: row for row, marks in alternatives if all(map(holds, marks))}.values())
