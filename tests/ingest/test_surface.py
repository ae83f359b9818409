"""SST, ice and sea-level products, each laid out as its maker does."""

import numpy as np
import pytest

from oceanvar.dates import Span
from oceanvar.errors import InputError
from oceanvar.ingest.files import read_file
from oceanvar.ingest.reading import Reading
from oceanvar.ingest.sources import read_observations
from oceanvar.observations.kinds import Observed
from oceanvar.observations.table import Reason
from tests.observations.small_files import rows_of, seconds, write_netcdf

SST, SIC = Observed.sst, Observed.sic
MIDNIGHT, NOON = seconds("2020-01-02"), seconds("2020-01-02T12:00")
GAP = -128
KELVIN = {
    "units": "kelvin",
    "scale_factor": np.float32(0.01),
    "add_offset": np.float32(273.15),
    "_FillValue": GAP,
}
HUNDREDTHS = {"scale_factor": np.float32(0.01), "_FillValue": GAP}


def product(path, fields, time=(1.0,), time_attributes=None, others=None, **attributes):
    """A grid of one row, at longitudes 0, 100, 200 and 300."""
    variables = {
        "time": ("time", time, {"units": "days since 2020-01-01"} | (time_attributes or {})),
        "lat": ("lat", [70.0], {"units": "degrees_north"}),
        "lon": ("lon", [0.0, 100, 200, 300], {"units": "degrees_east"}),
    }
    for name, (values, own) in fields.items():
        variables[name] = ("time lat lon", np.int16(values).reshape(len(time), 1, 4), own)
    return write_netcdf(path / "a.nc", variables | (others or {}), **attributes)


def test_real_oisst_is_at_noon_and_has_zero_ice_in_open_water(data):
    table = read_observations(data.glob("sst/20151101*"))
    ice = table.value[table.variable == SIC]
    assert (np.count_nonzero(ice), ice.max()) == (152212, 1)
    sst, ice = table[table.variable == SST], table[table.variable == SIC]
    assert np.count_nonzero(np.abs(ice.latitude) < 60) == np.count_nonzero(np.abs(sst.latitude) < 60)
    # The Ronne Ice Shelf has an SST and a blank, but is no open water.
    ronne = [(t.latitude < -77) & (t.longitude > -70) & (t.longitude < -60) for t in (sst, ice)]
    assert (ronne[0].sum() > 100, ronne[1].sum()) == (True, 0)
    assert set(np.unique(table.time)) == {seconds("2015-11-01T12:00")}


@pytest.mark.parametrize(
    ("ice", "expected"),
    [
        ([90, GAP, GAP, GAP], [(-160, 0), (0, 0.9), (100, 0)]),  # no zeros, so gaps are open water
        ([0, GAP, GAP, GAP], [(-160, 0), (0, 0)]),  # it writes zeros, so a cold gap is unknown
        ([GAP] * 4, [(-160, 0)]),  # the day's ice is missing
    ],
)
def test_which_gaps_in_the_ice_are_open_water(tmp_path, ice, expected):
    fields = {"analysed_sst": ([-180, -170, 1500, GAP], KELVIN), "sea_ice_fraction": (ice, HUNDREDTHS)}
    assert rows_of(read_observations([product(tmp_path, fields)]), SIC, "longitude", "value") == expected


@pytest.mark.parametrize(("rim", "cap_is_open"), [(98, False), (20, True)])
def test_a_freezing_blank_inside_the_pack_is_no_observation(tmp_path, rim, cap_is_open):
    def rows(*values):
        return np.int16(values).repeat(4).reshape(1, 5, 4)

    others = {
        "lat": ("lat", [70.0, 75, 80, 85, 89], {"units": "degrees_north"}),
        "analysed_sst": ("time lat lon", rows(500, -175, -180, -180, -180), KELVIN),
        "sea_ice_fraction": ("time lat lon", rows(GAP, GAP, 20, rim, GAP), HUNDREDTHS),
    }
    table = read_observations(product(tmp_path, {}, others=others))
    zeros = set(table.latitude[(table.variable == SIC) & (table.value == 0)])
    assert zeros == ({70, 75, 89} if cap_is_open else {70, 75})


def test_a_gap_that_the_mask_calls_ice_is_not_open_water(tmp_path):
    meanings = {"flag_masks": np.int16([1, 2, 4, 8]), "flag_meanings": "water land lake sea_ice"}
    fields = {
        "analysed_sst": ([-180, -180, 0, 0], KELVIN),
        "sea_ice_fraction": ([90, GAP, GAP, GAP], HUNDREDTHS),
        "mask": ([9, 9, 1, 2], meanings),
    }
    assert rows_of(read_observations([product(tmp_path, fields)]), SIC, "longitude", "value") == [
        (-160, 0),
        (0, 0.9),
    ]


def test_noaas_own_oisst_whose_percent_is_a_fraction(tmp_path):
    def field(values, units, **more):
        return ("time zlev lat lon", np.int16([[[values]]]), HUNDREDTHS | {"units": units} | more)

    others = {
        "sst": field([-180, 2000, GAP, GAP], "Celsius"),
        "err": field([30, 15, GAP, GAP], "Celsius"),
        "ice": field([95, GAP, GAP, GAP], "%", valid_max=np.int16(100)),
    }
    table = read_observations([product(tmp_path, {}, (1.5,), others=others)])
    assert rows_of(table, SST, "value", "error", "time") == [(-1.8, 0.3, NOON), (20, 0.15, NOON)]
    assert rows_of(table, SIC, "value") == [(0,), (0.95,)]


def test_ghrsst_level_3_has_pixel_times_biases_and_quality(tmp_path):
    fields = {
        "sea_surface_temperature": ([1000, 1100, 1200, GAP], KELVIN),
        "sst_dtime": ([40, 80, 120, GAP], {"units": "seconds", "scale_factor": 0.25, "_FillValue": GAP}),
        "sses_bias": ([20, GAP, 0, GAP], HUNDREDTHS),
        "sses_standard_deviation": ([40, 50, 60, GAP], HUNDREDTHS),
        "quality_level": ([5, 5, 4, 0], {}),
        "sea_ice_fraction": ([10, GAP, GAP, GAP], HUNDREDTHS),
    }
    table = read_observations([product(tmp_path, fields, platform="MetOpA", time_coverage_resolution="P1D")])
    assert rows_of(table, SST, "value", "error", "time", "reason") == [
        (9.8, 0.4, MIDNIGHT + 10, Reason.used),
        (11, 0.5, MIDNIGHT + 20, Reason.used),
        (12, 0.6, MIDNIGHT + 30, Reason.file_flag),
    ]
    assert rows_of(table, SIC, "value", "platform") == [(0.1, b"MetOpA")]


@pytest.mark.parametrize(
    ("description", "expected"),
    [
        ({}, MIDNIGHT),
        ({"time_attributes": {"bounds": "edges"}, "others": {"edges": ("time two", [[1.0, 2.0]])}}, NOON),
        ({"time_coverage_start": "2020-01-02T00:00:00Z", "time_coverage_end": "20200102T235959Z"}, NOON),
        (
            {"time_coverage_start": "2020-01-01T12:00:00Z", "time_coverage_end": "2020-01-02T12:00:00Z"},
            MIDNIGHT,
        ),
        (
            {"time_coverage_start": "2020-01-02T00:00:00Z", "time_coverage_end": "2021-01-02T00:00:00Z"},
            MIDNIGHT,
        ),
        ({"time_attributes": {"avg_period": "0000-00-01 00:00:00"}}, NOON),
    ],
)
def test_the_time_of_a_daily_product(tmp_path, description, expected):
    path = product(tmp_path, {"analysed_sst": ([0] * 4, KELVIN)}, **description)
    assert set(read_observations([path]).time) == {expected}


def test_only_the_wanted_steps_of_a_long_file_are_read(tmp_path):
    path = product(tmp_path, {"analysed_sst": (np.repeat([100, 200, 300], 4), KELVIN)}, (0.5, 1.5, 2.5))
    (block,) = read_file(path, Reading(), Span("standard", MIDNIGHT, MIDNIGHT + 86400))
    assert block.value == pytest.approx(2)
    assert block.time == NOON


def test_osi_saf_ice_in_percent(tmp_path):
    percent = HUNDREDTHS | {"units": "%", "coordinates": "lat lon", "standard_name": "sea_ice_area_fraction"}
    variables = {
        "time": ("time", [1.5], {"units": "days since 2020-01-01"}),
        "lat": ("yc xc", [[80.0, 81], [82, 83]]),
        "lon": ("yc xc", [[1.0, 2], [3, 4]]),
        "ice_conc_unfiltered": ("time yc xc", np.int16([[[1, 1], [1, 1]]]), percent),
        "ice_conc": ("time yc xc", np.int16([[[0, 5000], [10000, GAP]]]), percent),
        "total_standard_uncertainty": (
            "time yc xc",
            np.int16([[[200, 900], [300, GAP]]]),
            HUNDREDTHS | {"units": "%"},
        ),
        "confidence_level": ("time yc xc", np.int8([[[5, 2], [4, 0]]])),
    }
    table = read_observations([write_netcdf(tmp_path / "a.nc", variables)])
    assert rows_of(table, SIC, "latitude", "longitude", "value", "error", "reason") == [
        (80, 1, 0, 0.02, Reason.used),
        (81, 2, 0.5, 0.09, Reason.file_flag),
        (82, 3, 1, 0.03, Reason.used),
    ]


def test_nsidc_ice_with_land_codes_and_only_a_projection(tmp_path):
    projection = {
        "grid_mapping_name": "polar_stereographic",
        "latitude_of_projection_origin": 90.0,
        "standard_parallel": 70.0,
        "straight_vertical_longitude_from_pole": -45.0,
        "semi_major_axis": 6378273.0,
        "semi_minor_axis": 6356889.449,
    }
    ice = {
        "scale_factor": 0.01,
        "flag_values": np.uint8([251, 254]),
        "grid_mapping": "crs",
        "_FillValue": 255,
    }
    variables = {
        "time": ("tdim", [1.0], {"units": "days since 2020-01-01"}),
        "crs": ("", 0, projection),
        "xgrid": ("x", [-3850.0, 3750], {"standard_name": "projection_x_coordinate", "units": "km"}),
        "ygrid": ("y", [5850e3, -5350e3], {"standard_name": "projection_y_coordinate", "units": "meters"}),
        "cdr_seaice_conc": ("tdim y x", np.uint8([[[10, 254], [251, 100]]]), ice),
    }
    table = read_observations([write_netcdf(tmp_path / "a.nc", variables)])
    # Two corners of NSIDC's northern grid, as NSIDC gives them.
    corners = [(0.1, 168.35, 30.98), (1, -9.97, 34.35)]
    np.testing.assert_allclose(rows_of(table, SIC, "value", "longitude", "latitude"), corners, atol=0.006)


def test_sea_level_in_centimetres_along_a_track(tmp_path):
    variables = {
        "time": ("time", [1.0, 1.5], {"units": "days since 2020-01-01"}),
        "latitude": ("time", [1.0, 2]),
        "longitude": ("time", [3.0, 180]),
        "SLA": ("time", [12.0, -5], {"units": "cm"}),
        "validation_flag": ("time", np.int8([0, 1])),
    }
    table = read_observations([write_netcdf(tmp_path / "a.nc", variables, time_coverage_resolution="P1D")])
    assert rows_of(table, Observed.sla, "time", "longitude", "value", "reason") == [
        (MIDNIGHT, 3, 0.12, Reason.used),
        (NOON, -180, -0.05, Reason.file_flag),
    ]


@pytest.mark.parametrize(("name", "attributes"), [("SLEV", {}), ("level", {"featureType": "timeSeries"})])
def test_a_tide_gauge_is_not_taken_for_an_altimeter(tmp_path, name, attributes):
    variables = {
        "time": ("time", [1.0, 1.5], {"units": "days since 2020-01-01"}),
        "latitude": ("station", [52.0]),
        "longitude": ("station", [4.1]),
        name: ("time", [1.2, -0.9], {"units": "m", "standard_name": "sea_surface_height_above_sea_level"}),
    }
    path = write_netcdf(tmp_path / "a.nc", variables, **attributes)
    with pytest.raises(InputError, match=f"{name} is a tide gauge's level"):
        read_observations(path)
    assert not list(read_file(path, Reading(variables=frozenset({SST}))))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"sst": ([20] * 4, {})}, "sst has no units"),
        ({"sst": ([290] * 4, {"units": "degC"})}, "sst has the units 'degC', but its median is 290"),
        ({"ice_conc": ([0, 0, 50, 100], {"units": "1"})}, "ice_conc has the units '1', but it reaches 100"),
        ({"ice_conc": ([0, 0, 1, 1], {"units": "%"})}, "ice_conc has the units '%', but no value is above 1"),
        (
            {name: ([0] * 4, {"standard_name": "sea_ice_area_fraction"}) for name in "ab"},
            "a and b could each be",
        ),
    ],
)
def test_nothing_is_guessed(tmp_path, fields, message):
    with pytest.raises(InputError, match=rf"a\.nc: {message}"):
        read_observations([product(tmp_path, fields)])


def test_a_mean_with_numbered_dates_is_at_the_middle_of_its_bounds(tmp_path):
    variables = {
        "time": ("time", [20200201.0], {"units": "day as %Y%m%d.%f", "bounds": "edges"}),
        "edges": ("time two", [[20200131.0, 20200201.0]]),
        "lon": ("lon", [0.0, 1.0]),
        "lat": ("lat", [0.0]),
        "sst": ("time lat lon", [[[20.0, 21.0]]], {"units": "degC"}),
    }
    table = read_observations(write_netcdf(tmp_path / "cdo.nc", variables))
    assert (table.time.tolist(), table.duration.tolist()) == ([seconds("2020-01-31T12:00")] * 2, [86400] * 2)
