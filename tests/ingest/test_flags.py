"""Each scheme of flags, laid out as its owner does, on the four values 10, 11, 12 and 13."""

import re

import numpy as np
import pytest
from pydantic import ValidationError

from oceanvar.errors import InputError
from oceanvar.ingest.census import Census
from oceanvar.ingest.settings import SourceSettings
from tests.observations.small_files import characters, read_with, used, write_csv, write_netcdf

ALL = [10, 11, 12, 13]
PLACE = {
    "time": ("n", [1.0, 2, 3, 4], {"units": "days since 2020-01-01"}),
    "lon": ("n", [1.0, 2, 3, 4]),
    "lat": ("n", [1.0, 2, 3, 4]),
}


def meanings(values, text, key="flag_values", **more):
    return {key: np.int16(values) if isinstance(values, list) else values, "flag_meanings": text, **more}


def letters(text):
    return ("n one", characters(*text))


def cast(folder, flags, ancillary="", name="temperature"):
    attributes = {"units": "degC", "standard_name": "sea_water_temperature", "ancillary_variables": ancillary}
    values = {name: ("n", np.float32(ALL), attributes), "depth": ("n", np.zeros(4), {"units": "m"})}
    return write_netcdf(folder / "a.nc", PLACE | values | flags)


def track(folder, name, units, flags, **attributes):
    return write_netcdf(folder / "a.nc", PLACE | {name: ("n", ALL, {"units": units} | attributes)} | flags)


QARTOD = meanings(
    [1, 2, 3, 4, 9], "PASS NOT_EVALUATED SUSPECT FAIL MISSING", standard_name="aggregate_quality_flag"
)
PMEL = meanings([0, 1, 2, 3, 4], "datum_missing highest_quality default_quality adjusted_data lower_quality")
WOCE = meanings(
    [1, 2, 3, 6], "not_calibrated acceptable_measurement questionable_measurement interpolated_over_2_dbar"
)
WOCE_BOTTLE = meanings([2, 4, 6], "acceptable_measurement bad_measurement mean_of_replicate_measurements")
SEADATANET = meanings([48, 49, 50, 52], "no_quality_control good_value probably_good_value bad_value")
IMOS = {
    "quality_control_flag_values": "B, K, Z",
    "quality_control_flag_meanings": "Value_out_of_bounds Suspect_value_(visual) Value_passed_all_tests",
}
BITS = meanings([1, 2, 4], "daytime spike failed_climatology_test", "flag_masks")


@pytest.mark.parametrize(
    ("name", "flag", "expected"),
    [
        ("temperature_QC", ("n", [1, 2, 3, 0]), [10, 11]),
        ("temperature_QC", ("n", [1, 2, 3, 4], PMEL), [10, 11, 12]),
        ("temperature_qc", ("n", [1, 2, 3, 6], WOCE), [11]),
        ("temperature_FLAG_W", ("n", [1, 2, 3, 6]), [11]),
        ("temperature_qc", ("n", [1, 2, 3, 2], {"conventions": "WOCECTD"}), [11, 13]),
        ("temperature_qc", ("n", [1, 2, 3, 6], {"conventions": "WOCESAMPLE"}), [11, 13]),
        ("temperature_qc", ("n", [2, 2, 4, 6], WOCE_BOTTLE), [10, 11, 13]),
        ("temperature_SEADATANET_QC", ("n", [48, 49, 50, 52], SEADATANET), [11, 12]),
        ("temperature_SEADATANET_QC", ("n", [48, 49, 50, 52]), [11, 12]),
        ("temperature_SEADATANET_QC", (*letters("0124"), SEADATANET), [11, 12]),
        ("TEMP_qparm", letters("1241"), [10, 11, 13]),
        ("DEPH_qparm", letters("1541"), [10, 11, 13]),
        ("q_pos", ("", np.array(b"4")), []),
        ("q_date_time", ("", np.array(b"5")), ALL),
        ("temperature_quality_flag", ("n", [1, 4, 2, 1]), [10, 12, 13]),
        ("temperature_quality_control", (*letters("ZKZB"), IMOS), [10, 12]),
        ("temperature_quality_control", letters("ZKZB"), [10, 12]),
        ("lat_quality_control", (*letters("ZZZB"), IMOS), [10, 11, 12]),
        ("temperature_WODflag", ("n", [0, 1, 0, 9]), [10, 12]),
        ("temperature_IQUODflag", ("n", [1, 2, 3, 4]), [10, 11]),
        ("qartod_temperature_spike_flag", ("n", [1, 2, 3, 4]), [10, 11]),
        ("temperature_flag", ("n", ["good", "bad", "Probably good", "suspect"]), [10, 12]),
        ("temperature_flag", ("n word", characters("good", "bad", "ok", "fail")), [10, 12]),
        ("temperature_flag", ("n", [0, 1, 0, 0], meanings("0b, 1b", "good, bad")), [10, 12, 13]),
        ("Flags", ("n", [0, 8, 16, 0], {"comment": "0: good, 8: Weather, 16: spillover"}), [10, 13]),
        ("listed", ("n", [1, 2, 3, 4], QARTOD), [10, 11]),
        ("listed", ("n", [0, 1, 3, 4], BITS), [10, 11]),
        ("q", ("n", [1, 4, 1, 1], {"standard_name": "sea_water_temperature status_flag"}), [10, 12, 13]),
        ("q", ("n", [1, 4, 1, 1], {"standard_name": "sea_water_salinity status_flag"}), ALL),
    ],
)
def test_schemes(tmp_path, name, flag, expected):
    path = cast(tmp_path, {name: flag}, "listed")
    assert used(path) == expected
    assert not read_with(path)[1].warnings


@pytest.mark.parametrize(
    "unset", [("n", [0, 0, 0, 0]), ("n", [-1] * 4, {"_FillValue": -1}), letters("    "), ("n", [0, 0, 9, 0])]
)
def test_a_wholly_unset_flag_says_nothing_and_hides_no_other(tmp_path, unset):
    path = cast(tmp_path, {"temperature_qc": unset, "primary": ("n", [1, 1, 1, 4], QARTOD)}, "primary")
    assert used(path) == [10, 11, 12]
    assert any("temperature_qc is wholly unset" in text for _, text in read_with(path)[1].remarks)


@pytest.mark.parametrize(
    ("name", "flag", "mend", "rule", "expected"),
    [
        ("temperature_flag", ("n", [0, 1, 0, 0]), "[the codes that pass]", 0, [10, 12, 13]),
        ("temperature_flag", ("n", [1, 2, 1, 1]), "[the codes that pass]", 1, [10, 12, 13]),
        ("temperature_QC", ("n", [1, 1, 0, 1]), "[the codes that pass]", 1, [10, 11, 13]),
        ("lat_flag", ("n", [0, 0, 0, 1]), "[the codes that pass]", 0, [10, 11, 12]),
        (
            "listed",
            ("n", [7, 7, 8, 8], meanings([7, 8], "green amber")),
            "[the codes that pass]",
            7,
            [10, 11],
        ),
        (
            "listed",
            ("n", [0, 1, 2, 4], meanings([1, 2, 4], "wobbly land night", "flag_masks")),
            "[0, 4]",
            [0, 4],
            [10, 13],
        ),
        ("listed", ("other", [1, 4], QARTOD), "any", "any", ALL),
    ],
)
def test_what_is_not_understood_is_refused_with_its_setting(tmp_path, name, flag, mend, rule, expected):
    path = cast(tmp_path, {name: flag}, "listed")
    with pytest.raises(InputError, match=re.escape(f"`flags.{name}={mend}`")):
        used(path)
    assert used(path, flags={name: rule}) == expected


def test_a_stray_code_in_a_known_scale_is_rejected_and_named(tmp_path):
    path = cast(tmp_path, {"temperature_QC": ("n", [1, 1, 77, 1])})
    (warning,) = read_with(path)[1].warnings
    assert "it has 77. Its values are rejected" in warning
    assert used(path) == [10, 11, 13]


@pytest.mark.parametrize(
    "text",
    [
        "cloud_free cloudy",
        "ice-free sea_ice",
        "good land_spillover",
        "no_rain rain",
        "not_suspect suspect",
        "ok not_ok",
        "good weather_filter_applied",
        "valid invalid",
    ],
)
def test_a_meaning_counts_only_whole(tmp_path, text):
    assert used(cast(tmp_path, {"listed": ("n", [0, 0, 0, 1], meanings([0, 1], text))}, "listed")) == ALL[:3]


def test_a_flag_that_only_marks_the_bad_values_leaves_the_rest(tmp_path):
    assert used(cast(tmp_path, {"temperature_QC": ("n", [0, 0, 0, 4])})) == ALL[:3]


def test_a_flag_that_would_drop_everything_unread_is_refused(tmp_path):
    path = cast(tmp_path, {"temperature_QC": letters("AABA")})
    with pytest.raises(InputError, match=r"has A, B.*`flags\.temperature_QC="):
        used(path)
    assert used(path, flags={"temperature_QC": "A"}) == [10, 11, 13]


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({}, [11, 12]),
        ({"temperature_qc": "any"}, ALL),
        ({"*_qc": [49]}, [11]),
        ({"TEMPERATURE_QC": "0, 1"}, [10, 11]),
        ({"temperature_qc": "not bad_value"}, [10, 11, 12]),
        ({"wind": "< 12"}, [12]),
        ({"wind": [">= 5", "<20"], "temperature_qc": "any"}, [11, 12]),
        ({"bits": "daytime", "temperature_qc": "any"}, [10, 11]),
        ({"bits": "not spike", "temperature_qc": "any"}, [10, 11, 13]),
    ],
)
def test_a_setting_chooses_what_passes(tmp_path, rules, expected):
    flags = {
        "temperature_QC": ("n", [48, 49, 50, 52], SEADATANET),
        "wind": ("n", [3, 12, np.nan, 25]),
        "bits": ("n", [0, 1, 3, 4], BITS),
    }
    assert used(cast(tmp_path, flags), flags=rules) == expected


def test_a_rule_that_fits_nothing_is_named(tmp_path):
    with pytest.raises(InputError, match=r"flags\.TEMP_CQ has no effect"):
        Census([cast(tmp_path, {})], SourceSettings(files="a.nc", flags={"TEMP_CQ": 1}))
    with pytest.raises(ValidationError, match="like '< 20'"):
        used(cast(tmp_path, {}), flags={"wind": "< calm"})


def test_one_variables_flag_leaves_the_other_alone(tmp_path):
    salinity = {
        "PSAL": ("n", [30.0, 31, 32, 33]),
        "PSAL_QC": ("n", [1, 2, 4, 4]),
        "PSAL_SD": ("n", [9, 0, 0, 0]),
    }
    assert used(cast(tmp_path, salinity), flags={"PSAL_QC": [1, 2], "PSAL_SD": "<1"}) == [*ALL, 31]


@pytest.mark.parametrize("name", ["rain_flag", "ice_flag", "surface_type", "open_sea_ice_flag_01_ku"])
def test_an_altimeters_flags(tmp_path, name):
    path = track(tmp_path, "sla", "dm", {name: ("n", [0, 1, 0, 127], {"_FillValue": 127})})
    assert used(path) == [1.0, 1.2, 1.3]


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        (
            "land lake open_water_filtered land_spill_over high_t2m spatial_interp temporal_interp max_ice_climo",
            [4 + 8 + 16, 128, 2, 32],
        ),
        (
            "BT_weather_filter_applied NT_weather_filter_applied Land_spillover_filter_applied No_input_data "
            "invalid_ice_mask_applied spatial_interpolation_applied temporal_interpolation_applied "
            "melt_start_detected",
            [1 + 2 + 4, 16 + 128, 8, 64],
        ),
    ],
    ids=["OSI SAF", "NSIDC"],
)
def test_an_ice_products_status(tmp_path, text, codes):
    flag = ("n", codes, meanings([1 << n for n in range(8)], text, "flag_masks"))
    table, notes = read_with(track(tmp_path, "ice_conc", "%", {"status_flag": flag}))
    assert table.value[table.used] == pytest.approx([0.10, 0.11])
    assert not notes.warnings


def test_a_rain_flag_of_six_levels_passes_probably_no_rain(tmp_path):
    path = track(tmp_path, "sla", "cm", {"rain_flag": ("n", [3, 2, 4, 5])})
    table, _ = read_with(path, units={"sla": "m"})
    assert table.value[table.used].tolist() == [10, 13]


def test_ghrsst_levels_can_be_chosen(tmp_path):
    path = track(tmp_path, "sst", "degC", {"quality_level": ("n", [5, 4, 3, 0])})
    assert (used(path), used(path, flags={"quality_level": ">= 4"})) == ([10], [10, 11])


def ioda(folder, columns):
    meta = {
        f"MetaData/{name}": PLACE[short]
        for name, short in (("dateTime", "time"), ("longitude", "lon"), ("latitude", "lat"))
    }
    return write_netcdf(folder / "a.nc", meta | {name: ("n", values) for name, values in columns.items()})


def test_iodas_flag_can_be_chosen(tmp_path):
    path = ioda(tmp_path, {"ObsValue/seaIceFraction": [0.8] * 4, "PreQC/seaIceFraction": [1] * 4})
    assert (used(path), used(path, flags={"PreQC": [0, 1]})) == ([], [0.8] * 4)


def test_a_pixel_that_ioda_has_twice_is_taken_once(tmp_path):
    columns = {
        "ObsValue/seaSurfaceSkinTemperature": ALL,
        "ObsValue/seaSurfaceTemperature": [20, 21, 22, np.nan],
    }
    path = ioda(tmp_path, columns)
    assert used(path) == [13.2, 20, 21, 22]
    assert used(path, names={"sst": "ObsValue/seaSurfaceSkinTemperature"}) == [10.2, 11.2, 12.2, 13.2]


def test_argos_pressure_error_rejects_only_when_asked(tmp_path):
    variables = {
        "JULD": ("N_PROF", [1.0, 2], {"units": "days since 2020-01-01"}),
        "PLATFORM_NUMBER": ("N_PROF text", characters("1", "2")),
        "DATA_MODE": ("N_PROF", np.array([b"D", b"R"])),
        "PRES_ADJUSTED_ERROR": ("N_PROF N_LEVELS", [[20.0], [np.nan]]),
    }
    for name in ("LONGITUDE", "LATITUDE"):
        variables[name] = ("N_PROF", [0.0, 1])
    for name in ("JULD_QC", "POSITION_QC"):
        variables[name] = ("N_PROF", np.array([b"1", b"1"]))
    for name, values in {
        "PRES": [0, 0],
        "PRES_ADJUSTED": [0, np.nan],
        "TEMP": [9, 11],
        "TEMP_ADJUSTED": [10, np.nan],
    }.items():
        variables[name] = ("N_PROF N_LEVELS", np.float32(values)[:, None])
        variables[f"{name}_QC"] = ("N_PROF N_LEVELS", characters("1", "2"))
    path = write_netcdf(tmp_path / "a.nc", variables)
    assert used(path) == [10, 11]
    assert used(path, flags={"PRES_ADJUSTED_ERROR": "< 20"}) == [11]
    assert used(path, flags={"DATA_MODE": "D"}) == used(path, flags={"*_QC": 1}) == [10]


@pytest.mark.parametrize(
    ("column", "cells", "expected"),
    [
        ("value_qc", "1,2,4,0", [10, 11]),
        ("QC", "1.0,,3,9", [10, 11]),
        ("Quality flag", "good,BAD,,suspect", [10, 12]),
        ("sst_flag", "1,4,1,1", [10, 12, 13]),
        ("position_qc", "1,4,7,0", [10, 12, 13]),
        ("flag", "0,0,0,0", ALL),
    ],
)
def test_a_tables_flag_column(tmp_path, column, cells, expected):
    rows = [f"sst,2025-04-03,0,0,{value},{cell}" for value, cell in zip(ALL, cells.split(","), strict=True)]
    path = write_csv(tmp_path / "a.csv", *rows, header=f"variable,time,lon,lat,value,{column}")
    assert used(path) == expected
    assert used(path, flags={column: cells.split(",")[0]})[0] == 10
