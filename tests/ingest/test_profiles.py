"""Argo, EN4, IODA and CF in situ files. The counts of the real ones are in the tests of `inspect`."""

import netCDF4
import numpy as np
import pytest

from oceanvar.errors import InputError
from oceanvar.ingest.sources import read_observations
from oceanvar.observations.kinds import Observed
from oceanvar.observations.table import Reason
from oceanvar.ocean.conversions import Place, potential_temperature
from tests.observations.small_files import characters, rows_of, seconds, write_netcdf

T, S = Observed.temperature, Observed.salinity
USED, FLAGGED = Reason.used, Reason.file_flag
DAYS = {"standard_name": "time", "units": "days since 2020-01-01T00:00:00Z"}
DAY_1, DAY_2 = seconds("2020-01-02"), seconds("2020-01-03")
CELSIUS = {"standard_name": "sea_water_temperature", "units": "degrees_C", "_FillValue": -99.0}
PRACTICAL = {"standard_name": "sea_water_practical_salinity", "units": "0.001", "_FillValue": -99.0}
METRES = {"standard_name": "depth", "units": "m", "_FillValue": -99.0}


def test_potential_temperature_agrees_with_en4s_own(data):
    with netCDF4.Dataset(next(data.glob("en4/*.nc"))) as file:
        in_situ, potential, salinity, depth = (
            file[name][:].filled(np.nan)
            for name in ("TEMP", "POTM_CORRECTED", "PSAL_CORRECTED", "DEPH_CORRECTED")
        )
        good = (
            (file["POTM_CORRECTED_QC"][:] == b"1") & (file["PSAL_CORRECTED_QC"][:] == b"1") & (depth > 1000)
        ) & (salinity > 33)
        latitude = file["LATITUDE"][:].data[:, None]
    ours = potential_temperature(in_situ, "in_situ", salinity, Place(0, latitude, depth))
    assert np.median((in_situ - potential)[good]) > 0.1
    assert np.abs(ours - potential)[good].max() < 5e-3


def test_a_floats_secondary_profile_is_part_of_its_cast(data):
    table = read_observations([data / "argo/single/D3902131_001.nc"])
    assert len(set(table.cast)) == 1
    assert set(table.platform) == {b"3902131"}
    deepest = table[(table.depth == table.depth.max()) & (table.variable == T)]
    pressure, latitude = 4005.5, np.radians(-6.631)
    saunders = (1 - 5.92e-3 - 5.25e-3 * np.sin(latitude) ** 2) * pressure - 2.21e-6 * pressure**2
    assert deepest.depth == pytest.approx(saunders, abs=0.5)
    assert deepest.value == pytest.approx(2.344 - 0.35, abs=0.02)


def test_argos_other_files_are_refused_by_name(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", {"DATA_TYPE": ("STRING16", characters("Argo trajectory ")[0])})
    with pytest.raises(InputError, match="'Argo trajectory' file"):
        read_observations([path])


def copernicus():
    """Two profiles. The first has pressures and is adjusted, and the second has nominal depths."""
    grid = "TIME DEPTH"
    return {
        "TIME": ("TIME", [1.0, 2.0], DAYS),
        "TIME_QC": ("TIME", np.int8([1, 1])),
        "LATITUDE": ("LATITUDE", [0.0, 1.0], {"standard_name": "latitude"}),
        "LONGITUDE": ("LONGITUDE", [10.0, 350.0], {"standard_name": "longitude"}),
        "POSITION_QC": ("POSITION", np.int8([1, 7])),
        "PRES": (grid, [[0.0, 100], [-99, -99]], {"units": "dbar", "_FillValue": -99.0}),
        "DEPH": (grid, [[-99, -99], [0.0, 20]], METRES),
        "DEPH_QC": (grid, np.int8([[9, 9], [7, 4]])),
        "TEMP": (grid, [[20.0, -99], [21, -99]], CELSIUS),
        "TEMP_QC": (grid, np.int8([[3, 9], [2, 9]])),
        "PSAL": (grid, [[30.0, 31], [32, 33]], PRACTICAL),
        "PSAL_QC": (grid, np.int8([[4, 4], [1, 1]])),
        "PSAL_ADJUSTED": (grid, [[35.0, 36], [-99, -99]], PRACTICAL),
        "PSAL_ADJUSTED_QC": (grid, np.int8([[1, 1], [9, 9]])),
    }


def test_copernicus_profiles(tmp_path):
    table = read_observations([write_netcdf(tmp_path / "a.nc", copernicus(), platform_code="6901885")])
    assert rows_of(table, T, "value", "time", "longitude", "reason") == [
        (20, DAY_1, 10, FLAGGED),
        (21, DAY_2, -10, USED),
    ]
    assert rows_of(table, S, "value", "depth", "reason") == [
        (32, 0, USED),
        (33, 20, FLAGGED),
        (35, 0, USED),
        (36, pytest.approx(99.43, abs=0.01), USED),
    ]
    assert len(set(table.cast)) == 2
    assert set(table.platform) == {b"6901885"}


@pytest.mark.parametrize("flag", ["TIME_QC", "POSITION_QC"])
def test_a_bad_time_or_position_flags_its_profile(tmp_path, flag):
    variables = copernicus()
    variables[flag] = (variables[flag][0], np.int8([4, 1]))
    table = read_observations([write_netcdf(tmp_path / "a.nc", variables)])
    assert set(table.time[table.used]) == {DAY_2}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"TEMP": ("TIME DEPTH", np.ones((2, 2)), {"units": "mV"})}, "TEMP has the unknown units 'mV'"),
        ({"TEMP": ("TIME DEPTH", np.ones((2, 2)), {"units": "K"})}, "TEMP has the units 'K', but"),
        ({"PSAL": ("TIME DEPTH", np.ones((2, 2)), {"units": "g/kg"})}, "PSAL has the unknown units"),
        ({"DEPH": ("TIME DEPTH", np.ones((2, 2)))}, "DEPH has no units"),
        ({"TIME": ("TIME", [1.0, 2.0], {"units": "days"})}, "TIME has the time units 'days'"),
        ({"TIME_QC": ("other", np.int8([1, 1]))}, "TIME_QC has the dimensions .other., which do not fit"),
    ],
)
def test_what_cannot_be_understood_is_named(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"a\.nc: {message}"):
        read_observations([write_netcdf(tmp_path / "a.nc", copernicus() | change)])


def world_ocean_database():
    """Three casts, of which the first has no salinity and the second no temperature."""

    def sizes(name, counts):
        return ("casts", np.int32(counts), {"sample_dimension": f"{name}_obs", "_FillValue": 0})

    return {
        "lat": ("casts", [1.0, 2, 3], {"standard_name": "latitude"}),
        "lon": ("casts", [4.0, 5, 6], {"standard_name": "longitude"}),
        "time": ("casts", [1.0, 1, 2], DAYS),
        "Platform": ("casts text", characters("METEOR (R/V; built 1986)", "", "DISCOVERY")),
        "z": ("z_obs", [0.0, 0, 7, 0, 9], METRES | {"positive": "down"}),
        "z_WODflag": ("z_obs", np.int8([0, 0, 1, 0, 0])),
        "z_row_size": sizes("z", [1, 2, 2]),
        "Temperature": ("Temperature_obs", [11.0, 12, -99], CELSIUS),
        "Temperature_WODflag": ("Temperature_obs", np.int8([0, 0, 0])),
        "Temperature_WODprofileflag": ("casts", np.int8([3, 0, 0])),
        "Temperature_row_size": sizes("Temperature", [1, 0, 2]),
        "Salinity": ("Salinity_obs", [31.0, 32, 33, 34], {"standard_name": "sea_water_salinity"}),
        "Salinity_WODflag": ("Salinity_obs", np.int8([0, 0, 1, 0])),
        "Salinity_row_size": sizes("Salinity", [0, 2, 2]),
    }


def test_the_world_ocean_databases_ragged_arrays(tmp_path):
    table = read_observations([write_netcdf(tmp_path / "a.nc", world_ocean_database())])
    assert rows_of(table, T, "value", "latitude", "platform", "reason") == [
        (11, 1, b"METEOR", FLAGGED),
        (12, 3, b"DISCOVERY", USED),
    ]
    assert rows_of(table, S, "value", "latitude", "depth", "reason") == [
        (31, 2, 0, USED),
        (32, 2, 7, FLAGGED),
        (33, 3, 0, FLAGGED),
        (34, 3, 9, USED),
    ]


@pytest.mark.parametrize(
    ("sizes", "message"), [([1, 1, 1], "different numbers of levels"), ([1, 0, 1], "adds up to 2")]
)
def test_ragged_arrays_that_disagree_are_refused(tmp_path, sizes, message):
    change = {"Temperature_row_size": ("casts", np.int32(sizes), {"sample_dimension": "Temperature_obs"})}
    with pytest.raises(InputError, match=message):
        read_observations([write_netcdf(tmp_path / "a.nc", world_ocean_database() | change)])


def test_profiles_at_indexed_stations_with_heights_and_their_own_flag_scheme(tmp_path):
    scheme = {"flag_values": np.int8([1, 2, 4]), "flag_meanings": "pass not_evaluated fail"}
    variables = {
        "x": ("station", [4.0, 5], {"units": "degrees_east"}),
        "y": ("station", [1.0, 2], {"units": "degrees_north"}),
        "name": ("station", ["west", "east"], {"cf_role": "timeseries_id"}),
        "station_of": ("profile", np.int32([1, 0]), {"instance_dimension": "station"}),
        "levels": ("profile", np.int32([2, 1]), {"sample_dimension": "obs"}),
        "t": ("profile", [1.0, 2], DAYS),
        "alt": ("obs", [-1.0, -2, -3], {"standard_name": "altitude", "units": "km"}),
        "theta": (
            "obs",
            [280.15, 281.15, 282.15],
            {"standard_name": "sea_water_potential_temperature", "units": "K"},
        ),
        "theta_qc": ("obs", np.int8([1, 2, 1]), scheme),
    }
    table = read_observations([write_netcdf(tmp_path / "a.nc", variables, featureType="timeSeriesProfile")])
    assert rows_of(table, T, "value", "depth", "time", "longitude", "platform", "reason") == [
        (7, 1000, DAY_1, 5, b"east", USED),
        (8, 2000, DAY_1, 5, b"east", FLAGGED),
        (9, 3000, DAY_2, 4, b"west", USED),
    ]


def test_a_mooring_with_one_position_and_depths_first(tmp_path):
    variables = {
        "TIME": ("TIME", [1.0, 2], DAYS),
        "DEPTH": ("DEPTH", [5.0, 10], METRES),
        "LATITUDE": ("", 3.0),
        "LONGITUDE": ("", 4.0),
        "PSAL": ("DEPTH TIME", [[31.0, 32], [33, 34]], PRACTICAL),
        "PSAL_QC": ("TIME DEPTH", characters("14", "11")),
    }
    table = read_observations([write_netcdf(tmp_path / "a.nc", variables, "NETCDF3_CLASSIC")])
    assert rows_of(table[table.used], S, "value", "depth", "time") == [
        (31, 5, DAY_1),
        (32, 5, DAY_2),
        (34, 10, DAY_2),
    ]


def test_a_gridded_temperature_is_not_taken_for_profiles(tmp_path):
    variables = {
        "time": ("time", [1.0], DAYS),
        "depth": ("depth", [5.0], METRES),
        "lat": ("lat", [1.0, 2]),
        "lon": ("lon", [1.0, 2]),
        "thetao": ("time depth lat lon", np.ones((1, 1, 2, 2)), CELSIUS),
    }
    with pytest.raises(InputError, match="not a known kind of observation file"):
        read_observations([write_netcdf(tmp_path / "a.nc", variables)])


@pytest.mark.parametrize("name", ["{group}/{variable}", "{variable}@{group}"])
def test_ioda_in_either_layout(tmp_path, name):
    columns = {
        ("MetaData", "datetime"): ["2020-01-02T00:00:00Z", "2020-01-03T00:00:00Z"],
        ("MetaData", "longitude"): [4.0, 5],
        ("MetaData", "latitude"): [1.0, 2],
        ("ObsValue", "sea_surface_temperature"): [283.15, 284.15],
        ("ObsError", "sea_surface_temperature"): [0.5, 0.25],
        ("PreQC", "sea_surface_temperature"): [0, 2],
    }
    variables = {
        name.format(group=group, variable=v): ("nlocs", values) for (group, v), values in columns.items()
    }
    table = read_observations([write_netcdf(tmp_path / "a.nc", variables)])
    assert rows_of(table, Observed.sst, "value", "error", "time", "reason") == [
        (10, 0.5, DAY_1, USED),
        (11, 0.25, DAY_2, FLAGGED),
    ]


def test_absolute_dynamic_topography_is_never_taken_for_an_anomaly(data):
    assert read_observations([data / "ioda/adt.nc"]).absolute.sum() == 100
