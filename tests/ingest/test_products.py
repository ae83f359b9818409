"""A test for each row of the table that has no real sample, laid out as its owner does."""

import runpy
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from pydantic import ValidationError

from oceanvar.cli.inspect import inspect
from oceanvar.errors import InputError
from oceanvar.ingest import files
from oceanvar.ingest.sources import read_observations
from oceanvar.observations.feedback.reading import read_feedback
from oceanvar.observations.feedback.writing import write_feedback
from oceanvar.observations.grouping import digest
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import Measurements, tabulate
from tests.observations.small_files import (
    characters,
    read_with,
    rows_of,
    seconds,
    used,
    write_csv,
    write_netcdf,
)

DAYS = {"units": "days since 2020-01-01"}
PLACE = {"time": ("n", [1.0, 2, 3, 4], DAYS), "lon": ("n", [1.0, 2, 3, 4]), "lat": ("n", [1.0, 2, 3, 4])}
CELSIUS = ("n", [10.0, 11, 12, 13], {"units": "degC"})


def test_the_manuals_table_is_current():
    docs = Path(__file__).parents[2] / "docs"
    page = runpy.run_path(str(docs / "formats.py"))["page"]()
    assert page == (docs / "formats.md").read_text("utf-8"), "run: python docs/formats.py"


def test_format_names_a_row(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", PLACE | {"sst": CELSIUS, "quality_level": ("n", [5, 5, 4, 1])})
    assert used(path) == used(path, format="GHRSST") == [10, 11]
    assert used(path, format="cf") == [10, 11, 12, 13]
    with pytest.raises(InputError, match="is not of the format smos"):
        used(path, format="smos")
    with pytest.raises(ValidationError, match="should be one of feedback, en4"):
        used(path, format="grib")


@pytest.mark.parametrize(
    ("name", "flag", "units", "observed"),
    [
        ("T_20", "QT_5020", "C", "temperature"),
        ("T_25", "QT_5025", "C", "sst"),
        ("S_41", "QS_5041", "PSU", "salinity"),
        ("U_320", "QCS_5300", "m/s", "u"),
    ],
)
def test_the_tropical_moorings_as_pmel_and_erddap_give_them(tmp_path, name, flag, units, observed):
    values, codes = np.arange(1.0, 7) / 2, np.float32([1, 2, 3, 4, 5, 0])
    grid = "time depth lat lon"
    variables = {
        "time": ("time", np.arange(6.0), DAYS),
        "depth": ("depth", [0.0], {"units": "m"}),
        "lat": ("lat", [2.0]),
        "lon": ("lon", [220.0]),
        name: (grid, values.reshape(6, 1, 1, 1), {"units": units}),
        flag: (grid, codes.reshape(6, 1, 1, 1)),
    }
    rows = [f"2020-01-0{n + 1},2,220,0,{values[n]},{codes[n]}" for n in range(6)]
    for path in (
        write_netcdf(tmp_path / "a.nc", variables),
        write_csv(tmp_path / "a.csv", *rows, header=f"time,latitude,longitude,depth,{name},{flag}"),
    ):
        table = read_observations(path)
        assert rows_of(table[table.used], Observed[observed], "value") == [(0.5,), (1,), (1.5,)]


def test_each_mooring_of_a_ragged_file_is_a_platform(tmp_path):
    variables = {
        "station": ("site text", characters("0n140w", "2n140w"), {"cf_role": "timeseries_id"}),
        "lon": ("site", [220.0, 220]),
        "lat": ("site", [0.0, 2]),
        "rowSize": ("site", np.int32([1, 3]), {"sample_dimension": "n"}),
        "time": PLACE["time"],
        "T_25": CELSIUS,
    }
    assert read_with(write_netcdf(tmp_path / "a.nc", variables))[0].platform.tolist() == [
        b"0n140w",
        *[b"2n140w"] * 3,
    ]


@pytest.mark.parametrize(
    ("scale", "codes", "expected"),
    [
        ("WOD", "0012", [10, 11]),
        ("ODV", "1118", [10, 11, 12]),
        ("ODV", "0148", [10]),
        ("ARGO", "1240", [10, 11]),
        ("IODE", "1234", [10, 11]),
        ("WOCECTD", "2126", [10, 12]),
        ("ESEAS", "1234", None),
    ],
)
def test_ocean_data_view_names_each_flags_scale(tmp_path, scale, codes, expected):
    header = f"Cruise;Station;Type;yyyy-mm-ddThh:mm:ss.sss;Longitude;Latitude;Depth [m];Temperature [degC];QV:{scale}"
    rows = [
        f"{';;;;;' if n else 'c;1;C;2020-01-03;-30;40'};{n};{10 + n};{code}" for n, code in enumerate(codes)
    ]
    path = write_csv(tmp_path / "a.txt", *rows, header=header)
    if expected is None:
        with pytest.raises(InputError, match="is not understood"):
            used(path)
    else:
        assert used(path) == expected


@pytest.mark.parametrize(("code", "count"), [("1", 2), ("0", 0), ("9", 0), (" ", 0)])
def test_argo_takes_nothing_unchecked(tmp_path, code, count):
    variables = {
        "JULD": ("N_PROF", [1.0], DAYS),
        "DATA_MODE": ("N_PROF", np.array([b"R"])),
        **dict.fromkeys(("LONGITUDE", "LATITUDE"), ("N_PROF", [0.0])),
        **dict.fromkeys(("JULD_QC", "POSITION_QC"), ("N_PROF", np.array([b"1"]))),
        **dict.fromkeys(("PRES", "TEMP"), ("N_PROF N_LEVELS", [[5.0, 6]])),
        **dict.fromkeys(("PRES_QC", "TEMP_QC"), ("N_PROF N_LEVELS", characters(code * 2))),
    }
    assert len(used(write_netcdf(tmp_path / "a.nc", variables))) == count


@pytest.mark.parametrize("dropped", ["", "data_mode", "data_mode psal_adjusted_qc", "psal psal_qc"])
@pytest.mark.parametrize("kind", ["csv", "nc"])
def test_argos_adjusted_values_in_a_table(tmp_path, dropped, kind):
    """Of two floats, the first is adjusted but for one level, and the second has not been."""
    columns = {
        "platform_number": ["1", "1", "1", "2"],
        "time": ["2020-01-03", "2020-01-03", "2020-01-03", "2020-01-04"],
        "latitude": [40.0] * 4,
        "longitude": [-30.0] * 4,
        "data_mode": ["D", "D", "D", "R"],
        "pres": [5.0, 10, 15, 5],
        "psal": [35.1, 35.1, 35.4, 36],
        "psal_qc": ["1"] * 4,
        "psal_adjusted": [35.0, 35, np.nan, np.nan],
        "psal_adjusted_qc": ["1", "1", "4", ""],
    }
    columns = {name: cells for name, cells in columns.items() if name not in dropped.split()}
    if kind == "csv":
        rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
        path = write_csv(tmp_path / "a.csv", *rows, header=",".join(columns))
    else:
        variables = {
            name: ("row", cells, {"units": "dbar"} if name == "pres" else {})
            for name, cells in columns.items()
        }
        path = write_netcdf(tmp_path / "a.nc", variables)
    assert used(path) == ([35, 35, 36] if "psal" in columns else [35, 35])


def test_smos_in_ioda_has_an_index_of_quality(tmp_path):
    variables = {
        "MetaData/dateTime": PLACE["time"],
        "MetaData/longitude": PLACE["lon"],
        "MetaData/latitude": PLACE["lat"],
        "ObsValue/seaSurfaceSalinity": ("n", [36.0, 36, 35, 29]),
        "PreQC/seaSurfaceSalinity": ("n", [56, 150, 151, 999]),
    }
    assert used(write_netcdf(tmp_path / "a.nc", variables, platform="SMOS")) == [36, 36]
    with pytest.raises(InputError, match=r"`flags\.PreQC=<= 150, not unset`"):
        used(write_netcdf(tmp_path / "a.nc", variables))
    assert used(tmp_path / "a.nc", flags={"PreQC": "<= 150, not unset"}) == [36, 36]


def test_the_smap_of_remote_sensing_systems(tmp_path):
    def looks(values, **attributes):
        return "ydim_grid xdim_grid look", np.reshape(values, (1, 2, 2)), attributes

    variables = {
        "time": looks([0.0, 60, 120, 180], units="seconds since 2000-1-1 0:0:0 0"),
        "cellon": looks([350.0] * 4),
        "cellat": looks([1.0, 1, 2, 2]),
        "sss_smap": looks([35.0, 34, 33, 32], units="1e-3"),
        "sss_smap_unc": looks([0.5] * 4),
        "iqc_flag": looks([0, 1 << 15, 0, 1 << 8]),
    }
    table = read_observations(write_netcdf(tmp_path / "a.nc", variables))
    assert rows_of(table[table.used], Observed.sss, "value", "error", "longitude", "time") == [
        (33, 0.5, -10, seconds("2000-01-01T00:02")),
        (35, 0.5, -10, seconds("2000-01-01")),
    ]


@pytest.mark.parametrize(
    ("kind", "wind", "added"),
    [
        ("skin", None, [0.17] * 4),
        ("skin", [0, 3.7, 30, np.nan], [0.44, 0.25, 0.14, 0.17]),
        ("subskin", None, [0] * 4),
    ],
)
def test_a_skin_temperature_gains_the_cool_skin(tmp_path, kind, wind, added):
    sst = (*CELSIUS[:2], {"units": "degC", "standard_name": f"sea_surface_{kind}_temperature"})
    path = write_netcdf(
        tmp_path / "a.nc", PLACE | {"sst": sst} | ({"wind_speed": ("n", wind)} if wind else {})
    )
    assert read_with(path)[0].value - CELSIUS[1] == pytest.approx(added, abs=1e-3)


@pytest.mark.parametrize("salinity", [0, 20, 60])
def test_a_failed_salinity_leaves_a_deep_temperature_alone(tmp_path, salinity):
    rows = [f"2020-01-01,{n},0,4000,2.5,{value}" for n, value in enumerate((35, salinity, 35))]
    table, _ = read_with(write_csv(tmp_path / "a.csv", *rows, header="time,lon,lat,depth,temp,psal"))
    assert np.ptp(table.value[table.variable == Observed.temperature]) == 0


@pytest.mark.parametrize("name", ["temperature", "Temp", "water_temperature", "theta"])
def test_the_layout_and_not_the_spelling_makes_a_temperature_potential(tmp_path, name):
    assert used(write_csv(tmp_path / "a.csv", f"{name},2025-01-01,-30,20,4000,2.5,")) == [2.5]


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("sst,sst_flag", "15,0 17,1", r"flags\.sst_flag="),
        ("sst,data quality", "15,good 17,bad", r"flags\.data_quality="),
        ("variable,value,units", "sla,2,Zentimeter", r"units\.sla="),
    ],
)
def test_a_table_with_a_flag_or_a_unit_that_is_not_understood_is_refused(tmp_path, header, cells, message):
    rows = [f"2020-01-03,0,40,{row}" for row in cells.split()]
    with pytest.raises(InputError, match=message):
        used(write_csv(tmp_path / "a.csv", *rows, header=f"time,lon,lat,{header}"))


def test_long_names_of_platforms_stay_apart(tmp_path, capsys):
    names = [f"{stem}_{n}" for stem in ("saildrone_mission", "a_very_long_name_" * 4) for n in (1, 2)]
    rows = [f"2025-01-01,{n},0,20,{name}" for n, name in enumerate(names)]
    path = write_csv(tmp_path / "a.csv", *rows, header="time,lon,lat,sst,platform")
    assert set(read_observations(path).platform) == {name.encode() for name in names}
    table, _ = read_with(path)
    assert len(set(digest(table.platform))) == 4
    write_feedback(tmp_path, table, "standard", {})
    assert set(read_feedback([tmp_path / "sstfb.nc"])[0].platform) == set(table.platform)
    inspect([path], overrides=[f"exclude_platforms={names[3]}"])
    shown = capsys.readouterr().out
    assert all(name in shown for name in names) and "1 more are left out, with an excluded platform" in shown


def test_ids_and_digests_are_those_that_stored_runs_hold():
    block = Measurements("sst", np.array([20.0]), 0.0, 1.0, 2.0, platform="saildrone_mission_1001")
    assert tabulate(block, block.present()).id.tolist() == [16643670828677885319]
    assert digest(np.array([b"4901405"], "S32")).tolist() == [16221314255384090179]


def test_frozen_inlets_beside_the_pack_are_gaps_and_cold_open_water_is_not(tmp_path):
    # Pack, marginal ice, land, blanks at the freezing point, and warmer blanks.
    chart = [
        "PPP####",
        "PPPfff#",
        "PPP####",
        "PPmfff#",
        "PPP####",
        "PPP#ff#",
        "PPP####",
        "PPmffww",
        "PPmffww",
        "PPmffww",
    ]
    cells = np.array([list(row) for row in chart])
    ice = np.select([cells == "P", cells == "m"], [0.95, 0.3], np.nan)
    sst = np.select([cells == "#", cells == "w"], [np.nan, 2.0], -1.8)
    variables = {
        "time": ("", 1.0, DAYS),
        "lat": ("lat", 70.0 + np.arange(10)),
        "lon": ("lon", np.arange(7.0)),
        "analysed_sst": ("lat lon", sst, {"units": "degC"}),
        "sea_ice_fraction": ("lat lon", ice),
    }
    table = read_observations(write_netcdf(tmp_path / "a.nc", variables))
    zeros = table[(table.variable == Observed.sic) & (table.value == 0)]
    assert (set(zeros.latitude), len(zeros)) == ({77, 78, 79}, 12)


@pytest.mark.parametrize(
    ("sizes", "name", "message"),
    [
        ({"time": 1, "lat": 40_000, "lon": 80_000}, "sst", "3,200,000,000 values in a time step"),
        ({"time": 2_000_000, "lat": 2, "lon": 2}, "sst", "2,000,000 time steps"),
        ({"n": 4_000_000_000}, "TEMP", "4,000,000,000 values"),
    ],
)
def test_a_file_that_declares_too_much_is_refused_unread(tmp_path, sizes, name, message):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for dimension, size in sizes.items():
            file.createDimension(dimension, size)
        for axis in ("time", "lat", "lon"):
            file.createVariable(axis, "f4", [axis if axis in sizes else "n"], zlib=True)
        file.createVariable(name, "f4", list(sizes), zlib=True).units = "degC"
    with pytest.raises(InputError, match=rf"a\.nc: \w+ declares {message}, and the limit is"):
        read_observations(tmp_path / "a.nc")


def test_a_text_that_is_too_long_is_refused_unread(tmp_path):
    with write_csv(tmp_path / "a.csv").open("ab") as file:
        file.truncate(files.MOST_TEXT_BYTES + 1)
    with pytest.raises(InputError, match=r"a\.csv: has 4,294,967,297 bytes, and the limit"):
        read_observations(tmp_path / "a.csv")
