"""The right field in the right units and place, by detection or by the setting that a refusal names."""

import re

import gsw
import numpy as np
import pytest

from oceanvar.errors import InputError
from oceanvar.observations.kinds import Observed
from tests.observations.small_files import (
    characters,
    read_with,
    rows_of,
    seconds,
    used,
    write_csv,
    write_netcdf,
)

T, S, SST = Observed.temperature, Observed.salinity, Observed.sst
DAYS = {"units": "days since 2020-01-01"}
PRACTICAL = {"standard_name": "sea_water_practical_salinity"}
STATION = {
    "time": ("n", [1.0, 2, 3], DAYS),
    "lon": ("n", [5.0, 5, 5]),
    "lat": ("n", [6.0, 6, 6]),
    "depth": ("n", [10.0, 20, 30], {"units": "m"}),
    "PSAL": ("n", [31.0, 32, 33]),
}


def station(folder, change, **attributes):
    variables = {name: value for name, value in (STATION | change).items() if value}
    return write_netcdf(folder / "a.nc", variables, **attributes)


@pytest.mark.parametrize(
    ("change", "group", "key", "value"),
    [
        (
            {"PSAL": None, "a": ("n", [31.0, 32, 33], PRACTICAL), "b": ("n", [0.0] * 3, PRACTICAL)},
            "names",
            "salinity",
            "a",
        ),
        ({"lon": None, "x": ("n", [5.0, 5, 5])}, "names", "longitude", "x"),
        ({"lat": None}, "defaults", "latitude", 6),
        ({"time": ("n", [1.0, 2, 3])}, "units", "time", DAYS["units"]),
        ({"depth": None, "level": ("n", [10.0, 20, 30], {"units": "m"})}, "names", "depth", "level"),
        ({"depth": ("n", [1000.0, 2000, 3000])}, "units", "depth", "cm"),
        ({"depth": ("n", [-10.0, -20, -30], {"units": "m", "positive": "down"})}, "", "positive", "up"),
        ({"depth": ("n", [10.0, 20, 30], {"units": "m", "positive": "up"})}, "", "positive", "down"),
        ({"PSAL": ("n", [0.031, 0.032, 0.033], {"units": "1"})}, "units", "salinity", "kg/kg"),
        ({"PSAL": ("n", [31.0, 32, 33], {"units": "kg kg-1"})}, "units", "salinity", "psu"),
        ({"PSAL": ("n", [31.0, 32, 33], {"units": "whatever"})}, "units", "salinity", "psu"),
    ],
)
def test_the_setting_that_a_refusal_names_mends_it(tmp_path, change, group, key, value):
    path = station(tmp_path, change)
    with pytest.raises(InputError, match=re.escape("`" + f"{group}.{key}=".lstrip("."))):
        read_with(path)
    table, _ = read_with(path, **({group: {key: value}} if group else {key: value}))
    assert rows_of(table, S, "value", "depth", "longitude", "latitude", "time") == [
        (31 + n, 10 + 10 * n, 5, 6, seconds(f"2020-01-0{n + 2}")) for n in range(3)
    ]


def test_a_name_that_the_file_lacks_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no variable SALT, which names\.salinity gives. It has time, lon"):
        read_with(station(tmp_path, {}), names={"salinity": "SALT"})


def test_of_a_series_and_its_means_the_series_is_taken(tmp_path):
    change = {
        "PSAL": None,
        "daily": ("day", [35.0], PRACTICAL | {"coordinates": "time"}),
        "day": ("day", [1.5], DAYS),
        "hourly": ("n", [31.0, 32, 33], PRACTICAL),
        "lon": ("", 5.0),
        "lat": ("", 6.0),
        "depth": ("", 1.0, {"units": "m"}),
    }
    path = station(tmp_path, change)
    assert used(path) == [31, 32, 33]
    assert ("salinity", "passed over daily. `names.salinity=daily` takes it") in read_with(path)[1].remarks
    assert read_with(path, names={"salinity": "daily"})[0].time.tolist() == [seconds("2020-01-02T12:00")]


@pytest.mark.parametrize(
    ("change", "title", "depths"),
    [
        ({"lon": ("n", [5.0, 6, 7])}, "", [0, 0, 0]),
        ({}, "Drifting buoy 44761", [0, 0, 0]),
        ({"depth": ("n", [np.nan, 3, 3], {"units": "m"})}, "Ship underway data", [0, 3, 3]),
        ({}, "A mooring", []),
        ({"lon": ("n", [5.0, 6, 7])}, "Glider ru29", []),
        ({"lon": ("n", [5.0, 6, 7]), "depth": ("n", [np.nan, 90, 99], {"units": "m"})}, "", [90, 99]),
        ({"time": ("n", [1.0, 1, 1], DAYS)}, "A ship", []),
    ],
)
def test_only_a_drifters_or_ships_value_with_no_depth_is_at_the_surface(tmp_path, change, title, depths):
    path = station(tmp_path, {"depth": ("n", [np.nan] * 3, {"units": "m"})} | change, title=title)
    assert read_with(path)[0].depth.tolist() == depths
    assert len(read_with(path, defaults={"depth": 4})[0]) == 3


def test_teos10_variables_become_potential_and_practical(tmp_path):
    pressure = gsw.p_from_z(-np.array([10.0, 20, 30]), 6)
    absolute = gsw.SA_from_SP(35, pressure, 5, 6)
    change = {
        "PSAL": None,
        "SA": ("n", absolute, {"standard_name": "sea_water_absolute_salinity", "units": "g kg-1"}),
        "CT": (
            "n",
            gsw.CT_from_pt(absolute, 28),
            {"standard_name": "sea_water_conservative_temperature", "units": "degC"},
        ),
    }
    assert sorted(read_with(station(tmp_path, change))[0].value) == pytest.approx(
        [28] * 3 + [35] * 3, abs=1e-4
    )


def test_gtspps_depths_may_be_pressures(tmp_path):
    change = {"depth": ("n", [1000.0] * 3, {"units": "meters"}), "d_p_code": ("one two", characters("P"))}
    assert read_with(station(tmp_path, change))[0].depth == pytest.approx(992.1, abs=0.3)


def test_a_ships_sst_beside_its_salinity_is_kept(tmp_path):
    sst = ("n", [20.0, 21, 22], {"standard_name": "sea_surface_temperature", "units": "degC"})
    assert used(station(tmp_path, {"TEMP": sst})) == [20, 21, 22, 31, 32, 33]


SWATH = {"PSAL": None, "depth": None}
ICE = ("n", [10.0, 50, 100], {"standard_name": "sea_ice_area_fraction", "units": "%"})


@pytest.mark.parametrize(
    ("others", "attributes"),
    [
        ({"radar_freeboard": ("n", [0.1] * 3)}, {}),
        ({}, {"title": "Sea ice thickness from CryoSat-2 and SMOS"}),
    ],
)
def test_an_auxiliary_field_is_not_the_measurement(tmp_path, others, attributes):
    path = station(tmp_path, SWATH | {"conc": ICE} | others, **attributes)
    with pytest.raises(InputError, match=r"auxiliary.*`names\.sic=conc`"):
        used(path)
    assert used(path, names={"sic": "conc"}) == used(path, variables="sic") == [0.1, 0.5, 1]


def test_an_sst_swaths_ice_is_auxiliary(tmp_path):
    fields = {"sea_surface_temperature": ("n", [2.0, 3, 4], {"units": "degC"}), "sea_ice_fraction": ICE}
    assert used(station(tmp_path, SWATH | fields, processing_level="L2P")) == [2, 3, 4]


def test_an_adjusted_sst_is_named_and_is_not_corrected_twice(tmp_path):
    fields = {
        "sea_surface_temperature": ("n", [288.15] * 3, {"units": "K"}),
        "sses_bias": ("n", [0.1] * 3),
        "adjusted_sea_surface_temperature": ("n", [287.75] * 3, {"units": "K"}),
    }
    path = station(tmp_path, SWATH | fields)
    assert used(path) == [14.9] * 3
    assert any("passed over adjusted_sea" in text for _, text in read_with(path)[1].remarks)
    assert used(path, names={"sst": "adjusted_sea_surface_temperature"}) == [14.6] * 3


def test_an_altimeter_in_groups(tmp_path):
    variables = {f"data_01/{name}": STATION[name] for name in ("time", "lon", "lat")} | {
        "data_01/rain_flag": ("n", [0, 1, 0]),
        "data_01/ku/ssha": (
            "n",
            [0.1, 0.2, 0.3],
            {"standard_name": "sea_surface_height_above_sea_level", "units": "m"},
        ),
    }
    assert used(write_netcdf(tmp_path / "a.nc", variables)) == [0.1, 0.3]


@pytest.mark.parametrize(
    ("attributes", "settings"),
    [
        ({"proj_crs_code": "EPSG:3411"}, {}),
        (
            {
                "grid_mapping_name": "polar_stereographic",
                "grid_mapping_straight_vertical_longitude_from_pole": 135.0,
                "grid_mapping_proj4text": "+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45 +a=6378273 +b=6356889.449",
            },
            {},
        ),
        ({}, {"projection": "EPSG:3411"}),
    ],
)
def test_ice_with_unpacked_codes_a_global_projection_and_no_time(tmp_path, attributes, settings):
    variables = {
        "xgrid": ("x", [-3850.0, 3750], {"units": "km"}),
        "ygrid": ("y", [5850.0, -5350], {"units": "km"}),
        "cdr_seaice_conc": ("y x", np.float32([[0.1, 2.54], [2.51, 1]]), {"flag_values": np.int8([-5, -2])}),
    }
    coverage = {"time_coverage_start": "2020-01-02T00:00:00Z", "time_coverage_end": "2020-01-03T00:00:00Z"}
    table, notes = read_with(write_netcdf(tmp_path / "a.nc", variables, **coverage, **attributes), **settings)
    corners = [(0.1, 168.35, 30.98), (1, -9.97, 34.35)]  # as NSIDC gives them
    np.testing.assert_allclose(
        rows_of(table, Observed.sic, "value", "longitude", "latitude"), corners, atol=0.006
    )
    assert set(table.time) == {seconds("2020-01-02T12:00")}
    assert sum(notes.left_out.values()) == 2


@pytest.mark.parametrize(
    ("variable", "values", "units", "expected"),
    [
        ("sic", [0, 1, 0, 99], "percent", [0, 0, 0.01, 0.99]),
        ("sst", [283.15, 999, 293.15], "K", [10, 20, 725.85]),
        ("sst", [50] * 5, "degF", [10] * 5),
        ("sla", [-12, 1, 5, 8, 20], "cm", [-0.12, 0.01, 0.05, 0.08, 0.2]),
        ("salinity", [0.035], "kg/kg", [35]),
    ],
)
def test_a_tables_values_are_tested_against_their_units(tmp_path, variable, values, units, expected):
    rows = [f"{variable},2025-04-03,0,0,0,{value}" for value in values]
    header = "variable,time,lon,lat,depth,value"
    path = write_csv(tmp_path / "a.csv", *rows, header=header)
    with pytest.raises(InputError, match=f"`units.{variable}={units}`"):
        read_with(path)
    titled = write_csv(tmp_path / "b.csv", *rows, header=f"{header} ({units})")
    column = write_csv(tmp_path / "c.csv", *(f"{row},{units}" for row in rows), header=f"{header},units")
    for table, _ in (read_with(path, units={variable: units}), read_with(titled), read_with(column)):
        assert sorted(table.value) == pytest.approx(expected)


def test_a_stray_value_is_left_to_screening(tmp_path):
    rows = [f"sic,2025-04-03,0,0,,{value}," for value in (0.2, 0.9, 99)] + ["sst,2025-04-03,0,0,,999,"]
    assert used(write_csv(tmp_path / "a.csv", *rows)) == [0.2, 0.9, 99, 999]


# Each has a good cast value of 4 °C in situ at 1000 dbar, or 991.95 m, and a bad one.
LAYOUTS = {
    "Copernicus": """variable,platform_id,platform_type,time,longitude,latitude,depth,pressure,value,value_qc
TEMP,ship,CT,2025-04-03T06:05:00Z,5,0,,1000,4,1
TEMP,ship,CT,2025-04-03T06:05:00Z,5,0,10,10,9,4
DOX1,ship,CT,2025-04-03T06:05:00Z,5,0,10,10,200,1
TEMP,ship,CT,2025-04-03T06:05:00Z,5,0,20,20,,9
""",
    "ERDDAP": """platform_number,time,latitude,longitude,pres,temp,temp_qc,doxy,doxy_qc
,UTC,degrees_north,degrees_east,decibar,degree_Celsius,,micromole/kg,
ship,2025-04-03T06:05:00Z,0,5,1000,4,1,NaN,4
ship,2025-04-03T06:05:00Z,0,5,10,9,4,NaN,1
ship,2025-04-03T06:05:00Z,0,5,20,NaN,9,NaN,1
""",
    "WHP bottle": "BOTTLE,20250101X\n"
    + "# remark\n" * 200
    + """EXPOCODE,DATE,TIME,LATITUDE,LONGITUDE,DEPTH,CTDPRS,CTDTMP,CTDTMP_FLAG_W
,,,,,METERS,DBAR,ITS-90,
ship,20250403,605,0,5,4000,1000,4,2
ship,20250403,605,0,5,4000,10,9,3
ship,20250403,605,0,5,4000,20,-999.0,9
END_DATA""",
    "WHP CTD": """CTD,20250101X
NUMBER_HEADERS = 7
EXPOCODE = ship
DATE = 20250403
TIME = 0605
LATITUDE =  0.0
LONGITUDE = 5.0
DEPTH = 4000
CTDPRS,CTDPRS_FLAG_W,CTDTMP,CTDTMP_FLAG_W
DBAR,,ITS-90,
1000,2,4,2
10,4,9,2
END_DATA
""",
    "ODV": """//<Version>ODV Spreadsheet V4.0</Version>
Cruise|Station|Type|yyyy-mm-ddThh:mm:ss.sss|Longitude [degrees_east]|Latitude [degrees_north]|\
Bot. Depth [m]|Pressure [dbar]|QF|Temperature [°C]|QF
ship|1|C|2025-04-03T06:05|5|0|4000|10|0|9|8
|||||||1000|0|4|0
""".replace("|", "\t"),
    "parts": """Platform;Year;Month;Day;Hour;Minute;Lon;Lat;Depth (ft);temp_degF;flag
ship;2025;4;3;6;5;5;0;3254,43;39,2;good
ship;2025;4;3;6;5;5;0;10;50;bad
""",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_tables_as_data_centres_give_them(tmp_path, layout):
    (tmp_path / "a.csv").write_text(LAYOUTS[layout], "utf-8")
    table, notes = read_with(tmp_path / "a.csv")
    assert len(table) == 2
    assert rows_of(table[table.used], T, "time", "longitude", "platform", "depth", "value") == [
        (
            seconds("2025-04-03T06:05"),
            5,
            b"ship",
            pytest.approx(991.95, abs=0.3),
            pytest.approx(3.923, abs=2e-3),
        )
    ]
    assert not notes.warnings


def test_a_table_with_columns_of_its_own(tmp_path):
    path = write_csv(tmp_path / "a.csv", "1.5,283.15,2,0", "2,284.15,2,1", header="Tag,Wasser,Fehler,Störung")
    with pytest.raises(InputError, match=r"`names\."):
        read_with(path)
    table, _ = read_with(
        path,
        names={"time": "Tag", "sst": "wasser", "error": "Fehler"},
        units={"time": DAYS["units"], "sst": "K"},
        flags={"Störung": 0},
        defaults={"longitude": 8, "latitude": 54, "platform": "Helgoland"},
    )
    assert rows_of(table[table.used], SST, "time", "value", "error", "latitude", "platform") == [
        (seconds("2020-01-02T12:00"), 10, 2, 54, b"Helgoland")
    ]
