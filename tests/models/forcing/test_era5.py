"""ERA5 as the Climate Data Store gives it, old and new."""

import cftime
import netCDF4
import numpy as np
import pytest

from oceanvar.dates import Window
from oceanvar.errors import InputError
from oceanvar.files.cf import read_values
from oceanvar.files.lonlat import LonLatVariable
from oceanvar.files.netcdf import open_netcdf
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import basin
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from oceanvar.models.forcing.records import find_records
from oceanvar.models.forcing.settings import ForcingFile, ForcingSettings
from oceanvar.models.forcing.surface import Forcing
from oceanvar.models.nemo.forcing import ForcingCopier, find_targets
from oceanvar.parallel.mpi import MPI
from tests.models.forcing.test_forcing import air, forcing, window
from tests.observations.small_files import write_netcdf

BASIN = basin(2.0, (-10, 10), (30, 44), levels=4)
DAY = window(1, 1, 1, 2020)
PLACE = {
    "latitude": ("latitude", np.arange(50.0, 24, -5), {"units": "degrees_north"}),
    "longitude": ("longitude", np.arange(-15.0, 16, 5), {"units": "degrees_east"}),
}
JOULES, WATTS = "J m**-2", "W m**-2"
WIND = {"u10": (3, "m s**-1"), "v10": (4, "m s**-1"), "t2m": (288.15, "K")}
ACCUMULATED = {"ssrd": (200 * 3600, JOULES), "strd": (350 * 3600, JOULES), "tp": (3.6e-4, "m")}


def hours(values):
    return {"valid_time": ("valid_time", np.int64(values) * 3600, {"units": "seconds since 2020-01-01"})}


def era5(path, fields, time=None, **attributes):
    """`fields` has each variable's units, and its one value or its value in each record."""
    time = time or hours(range(24))
    ((name, (_, stamps, *_)),) = time.items()
    uniform = np.ones((len(stamps), 6, 7))
    variables = {
        key: (f"{name} latitude longitude", np.reshape(value, (-1, 1, 1)) * uniform, {"units": units})
        for key, (value, units) in fields.items()
    }
    return write_netcdf(path, time | PLACE | variables, **attributes)


def air_of(*files, span=DAY, days=0.5):
    return air(forcing(*files, grid=BASIN), span, days)


@pytest.mark.parametrize(
    ("fluxes", "step"),
    [
        (ACCUMULATED, 1),
        (ACCUMULATED, 6),  # each record still holds one hour
        ({"msdwswrf": (200, WATTS), "msdwlwrf": (350, WATTS), "mtpr": (1e-4, "kg m**-2 s**-1")}, 1),
        ({"avg_sdswrf": (200, WATTS), "avg_sdlwrf": (350, WATTS), "avg_tprate": (1e-4, "kg m**-2 s**-1")}, 1),
    ],
)
def test_accumulations_mean_rates_and_the_dew_point_leave_nothing_analytic(tmp_path, fluxes, step):
    instant = era5(tmp_path / "instant.nc", WIND | {"d2m": (283.15, "K")})
    accumulated = era5(tmp_path / "accum.nc", fluxes, hours(range(0, 24 + step - 1, step)))
    forcing(instant, accumulated, grid=BASIN).check(DAY)
    found = air_of(instant, accumulated)
    np.testing.assert_allclose(found.shortwave, 200)
    np.testing.assert_allclose(found.longwave, 350)
    np.testing.assert_allclose(found.precipitation, 1e-4)
    # Saturation at 10 °C is 12.28 hPa, in air of 1013 hPa.
    np.testing.assert_allclose(found.humidity, 0.622 * 12.28 / (1013 - 0.378 * 12.28), rtol=0.01)


def test_an_hours_energy_stands_half_an_hour_before_its_stamp(tmp_path):
    path = era5(tmp_path / "a.nc", {"ssrd": (3600 * 10 * np.arange(24), JOULES)})
    np.testing.assert_allclose(air_of(path).shortwave, 125)


def test_net_radiation_becomes_downward_and_yields_to_it(tmp_path):
    net = {"ssr": (186.8 * 3600, JOULES), "str": (-60 * 3600, JOULES), "skt": (290, "K")}
    found = air_of(era5(tmp_path / "net.nc", net))
    np.testing.assert_allclose(found.shortwave, 186.8 / (1 - 0.066))
    np.testing.assert_allclose(0.97 * (found.longwave - 5.670374e-8 * 290**4), -60)
    both = air_of(era5(tmp_path / "both.nc", net | ACCUMULATED | {"ssr": (0, JOULES)}))
    np.testing.assert_allclose(both.shortwave, 200)
    np.testing.assert_allclose(both.longwave, 350)


def test_a_monthly_mean_of_daily_sums_stands_at_the_middle_of_its_month(tmp_path):
    dates = {"date": ("date", np.int64([20191201, 20200101, 20200201]))}
    path = era5(tmp_path / "a.nc", {"ssrd": (86400 * np.array([50, 80, 140]), JOULES)}, dates)
    np.testing.assert_allclose(air_of(path, span=window(1, 16, 1, 2020)).shortwave, 80)


def test_daily_records_must_be_told_their_period(tmp_path):
    path = era5(tmp_path / "a.nc", {"strd": (350 * 86400, JOULES)}, hours([0, 24, 48]))
    with pytest.raises(InputError, match=r"strd is an accumulation.*`accumulation_hours`"):
        air_of(path)
    np.testing.assert_allclose(air_of({"path": str(path), "accumulation_hours": 24}).longwave, 350)


def days_of_cdo(path, method, value, last_hour=23, count=3):
    """What `cdo daymean` or `cdo daysum` makes of records from 00:00 to `last_hour`."""
    starts = 24.0 * np.arange(-1, count - 1)
    time = {
        "time": ("time", starts + last_hour / 2, {"units": "hours since 2020-01-01", "bounds": "time_bnds"})
    }
    era5(path, {"tp": (value, "m")}, time, CDO="Climate Data Operators")
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("bnds", 2)
        file.createVariable("time_bnds", "f8", ("time", "bnds"))[:] = np.stack(
            [starts, starts + last_hour], 1
        )
        file["tp"].cell_methods = f"time: {method}"
    return path


@pytest.mark.parametrize(("method", "hours_in_it"), [("mean", 1), ("sum", 24)])
def test_cdos_daily_means_and_sums_of_hours_give_the_hours_rate(tmp_path, method, hours_in_it):
    path = days_of_cdo(tmp_path / "a.nc", method, 3.6e-4 * hours_in_it * np.array([1, 2, 3]))
    np.testing.assert_allclose(air_of(path, days=11.5 / 24).precipitation, 2e-4)


@pytest.mark.parametrize("method", ["mean", "sum"])
def test_cdos_days_of_fewer_records_must_be_told_their_period(tmp_path, method):
    with pytest.raises(InputError, match="`accumulation_hours`"):
        air_of(days_of_cdo(tmp_path / "a.nc", method, 3.6e-4, last_hour=21))


@pytest.mark.parametrize("mark", [{"GRIB_dataType": "em"}, {"GRIB_dataType": "fc", "GRIB_totalNumber": 10}])
def test_the_ensembles_accumulations_cover_three_hours(tmp_path, mark):
    stamps = np.arange(0, 28, 3)
    path = era5(tmp_path / "a.nc", {"tp": (3 * 3.6e-5 * stamps, "m")}, hours(stamps))
    with netCDF4.Dataset(path, "a") as file:
        file["tp"].setncatts(mark)
    np.testing.assert_allclose(air_of(path).precipitation, 1e-5 * 13.5)


@pytest.mark.parametrize("hour", [0, 12])
def test_files_of_one_record_a_day_must_be_told_their_period(tmp_path, hour):
    for day in range(3):
        era5(
            tmp_path / f"2020010{day + 1}.nc",
            {"tp": (24 * 3.6e-4 * (day + 1), "m")},
            hours([24 * day + hour]),
        )
    entry, span = {"path": f"{tmp_path}/{{date:%Y%m%d}}.nc"}, window(1, 2, 1, 2020)
    with pytest.raises(InputError, match="`accumulation_hours`"):
        air_of(entry, span=span)
    np.testing.assert_allclose(air_of(entry | {"accumulation_hours": 24}, span=span).precipitation, 2e-4)


def test_sums_of_six_hours_are_not_taken_for_one_hours(tmp_path):
    path = era5(tmp_path / "a.nc", {"strd": (350 * 6 * 3600, JOULES)}, hours(range(0, 25, 6)))
    with pytest.raises(InputError, match=r"longwave cannot take.*`accumulation_hours`"):
        air_of(path)


def test_units_can_be_given(tmp_path):
    path = era5(tmp_path / "a.nc", {"precip": (8.64, "")})
    with pytest.raises(InputError, match=r"`units: \{precipitation"):
        air_of(path)
    found = air_of({"path": str(path), "units": {"precipitation": "mm/day"}})
    np.testing.assert_allclose(found.precipitation, 1e-4)


def mixed_versions(path, name, first, second, units):
    """ERA5 until noon and ERA5T from then on, each blank where the other has values."""
    values = np.full((24, 2, 6, 7), np.nan)
    values[:12, 0] = first
    values[12:, 1] = second
    field = ("valid_time expver latitude longitude", values, {"units": units})
    return write_netcdf(path, hours(range(24)) | PLACE | {"expver": ("expver", [1, 5]), name: field})


def test_era5_and_era5t_are_joined(tmp_path):
    path = mixed_versions(tmp_path / "a.nc", "t2m", 283.15, 285.15, "K")
    np.testing.assert_allclose(air_of(path, days=0.25).air_temperature, 10)
    np.testing.assert_allclose(air_of(path, days=0.75).air_temperature, 12)


def test_nemos_two_dimensional_axes_are_read(tmp_path):
    east, north = np.meshgrid(PLACE["longitude"][1], PLACE["latitude"][1])
    field = ("y x", 273.15 + north / 2 + east / 10, {"units": "K"})
    path = write_netcdf(
        tmp_path / "a.nc", {"nav_lon": ("y x", east), "nav_lat": ("y x", north), "t2m": field}
    )
    np.testing.assert_allclose(air_of(path).air_temperature, BASIN.gphit / 2 + BASIN.glamt / 10)


def test_the_analytic_climate_stands_in_only_if_it_is_named(tmp_path):
    path = era5(tmp_path / "a.nc", WIND)
    absent = "no file gives humidity, short-wave radiation, long-wave radiation, precipitation"
    with pytest.raises(InputError, match=f"{absent}.*forcing.climate: seasonal"):
        forcing(path, grid=BASIN).check(DAY)
    whole = era5(tmp_path / "b.nc", WIND | ACCUMULATED | {"d2m": (283.15, "K")})
    with pytest.raises(InputError, match=r"the files lack wind_east over 9.*forcing.climate: seasonal"):
        forcing(whole).check(DAY)
    forcing(path, climate="seasonal").check(DAY)
    forcing().check(DAY)


def test_a_360_day_run_asks_for_no_file_of_29_february(tmp_path):
    for date in ("02-27", "02-28", "03-01", "03-02"):
        noon = {"time": ("time", [12], {"units": f"hours since 2021-{date}"})}
        era5(tmp_path / f"2021-{date}.nc", {"t2m": (280, "K")}, noon)
    settings = ForcingSettings(files=[f"{tmp_path}/{{date:%Y-%m-%d}}.nc"], climate="seasonal")
    source = Forcing(Domain(BASIN, MPI.COMM_SELF), settings, "360_day")
    span = Window.of_days(cftime.datetime(2021, 2, 28, calendar="360_day"), 4)
    source.check(span)
    np.testing.assert_allclose(air(source, span, 2).air_temperature, 6.85)


def test_nemos_copy_takes_the_anomaly_as_an_hours_energy_in_both_versions(tmp_path):
    path = mixed_versions(tmp_path / "a.nc", "strd", 1e6, 1e6, JOULES)
    heat = {"heat": np.full(BASIN.wet.shape, 10.0)}
    targets = find_targets([ForcingFile(path=str(path))], DAY)
    ForcingCopier(BASIN).copy(path, targets[path], ForcingAnomaly(heat, heat), tmp_path / "copy")
    with netCDF4.Dataset(tmp_path / "copy/a.nc") as file:
        values = file["strd"][:]
    assert values.count() == values.size // 2
    np.testing.assert_allclose(values.compressed(), 1e6 + 36000)


@pytest.mark.parametrize(
    ("name", "start", "days", "means"),
    [
        (
            "ERA5_regional_test_data.nc",
            (2020, 2, 1),
            1 / 24,
            {
                "wind_east": 1.98706,
                "air_temperature": 271.847 - 273.15,
                "net_shortwave": 0,
                "longwave": 967407 / 3600,
                "precipitation": 0.146917 / 3600,
            },
        ),
        ("era5_valdivia_accum.nc", (2000, 1, 1), 9116, {"net_shortwave": 299367 / 3600}),
        (
            "ERA5_arctic_surface_81N_36p75E_1h_y2018.nc",
            (2018, 1, 1),
            365,
            {"wind_east": -1.04317, "air_temperature": 267.393 - 273.15},
        ),
    ],
)
def test_real_downloads_give_their_known_means(data, name, start, days, means):
    path = data / "field/forcing" / name
    span = Window.of_days(cftime.datetime(*start, calendar="standard"), days)
    found = find_records([ForcingFile(path=str(path))], span)
    with open_netcdf(path) as file:
        for quantity, mean in means.items():
            first = found[quantity][0]
            assert len(found[quantity]) == LonLatVariable(file[first.variable]).records
            values = first.scaling.apply(read_values(file[first.variable]))
            assert values.mean() == pytest.approx(mean, rel=1e-5, abs=5e-4 if "temp" in quantity else 1e-9)
    with pytest.raises(InputError, match=r"the files lack .* of the sea"):
        forcing(path).check(span)
