import cftime
import netCDF4
import numpy as np
import pytest
from scipy.interpolate import interpn

from oceanvar.dates import Window, to_seconds
from oceanvar.errors import InputError
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import basin, tripolar
from oceanvar.models.forcing.air import Air
from oceanvar.models.forcing.climate import insolation
from oceanvar.models.forcing.settings import ForcingSettings
from oceanvar.models.forcing.surface import Forcing
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from tests.lonlat_files import LATITUDE, write_lonlat

GLOBE = tripolar(10, levels=4)
CELSIUS, SPEED = {"units": "degC"}, {"units": "m s**-1"}
JANUARY = "days since 2025-01-01"


def window(month, day, days, year=2025):
    return Window.of_days(cftime.datetime(year, month, day, calendar="standard"), days)


def forcing(*files, grid=GLOBE, comm=MPI.COMM_SELF, **settings):
    entries = [file if isinstance(file, dict) else str(file) for file in files]
    return Forcing(Domain(grid, comm), ForcingSettings(files=entries, **settings), "standard")


def air(source, span, days=0.0):
    return Air(*source.over(span).at(to_seconds(span.start) + 86400 * days))


def daily_files(folder, days):
    for day in days:
        time = ([day - 0.5], {"units": JANUARY})
        write_lonlat(folder / f"air-202501{day:02}.nc", {"t2m": (273.15 + day, {"units": "K"})}, time)
    return folder / "air-{date:%Y%m%d}.nc"


def test_sunlight_averages_a_quarter_of_the_solar_constant():
    latitude = np.degrees(np.arcsin(np.linspace(-1, 1, 2001)))
    for season in (0.0, 0.3):
        assert insolation(latitude, season).mean() == pytest.approx(1361 / 4, rel=1e-3)
    assert insolation(np.array([80.0]), 0.0) == 0


def test_the_analytic_seasons_are_opposite_in_the_two_hemispheres():
    source = forcing()
    warming = air(source, window(8, 1, 1)).air_temperature - air(source, window(2, 1, 1)).air_temperature
    assert warming[GLOBE.gphit > 25].min() > 4
    assert warming[GLOBE.gphit < -25].max() < -3


def test_a_double_gyre_has_westerlies_between_easterlies():
    grid = basin(2.0, levels=4)
    stress = air(forcing(grid=grid, climate="double_gyre", stress_factor=2), window(1, 1, 1)).stress_east
    assert stress[[1, -2], 1] == pytest.approx(-0.2)
    assert stress.max() == pytest.approx(0.2, rel=0.03)


def test_dated_files_are_interpolated_and_only_those_near_the_window_are_opened(tmp_path):
    template = daily_files(tmp_path, range(1, 8))
    (tmp_path / "air-20250107.nc").write_text("not NetCDF")
    source, span = forcing(template), window(1, 3, 2)
    for days in (0, 0.25, 1.5, 2):
        np.testing.assert_allclose(air(source, span, days).air_temperature[2:-3], 2.5 + days, rtol=1e-12)


def test_six_hourly_winds_give_the_bulk_stress(tmp_path):
    for hour in range(0, 25, 6):
        fields = {"a": (hour, SPEED | {"standard_name": "eastward_wind"}), "V10": (0, SPEED)}
        time = ([hour], {"units": "hours since 2025-01-01"})
        write_lonlat(tmp_path / f"{1 + hour // 24:02}{hour % 24:02}.nc", fields, time)
    blowing = air(forcing(tmp_path / "{date:%d%H}.nc"), window(1, 1, 1), 0.5)
    np.testing.assert_allclose(blowing.stress_east[2:-3], 1.22 * 1.4e-3 * 12**2, rtol=0.01)
    (tmp_path / "0112.nc").unlink()
    with pytest.raises(InputError, match="no records between 2025-01-01 06:00:00 and 2025-01-01 18:00:00"):
        forcing(tmp_path / "{date:%d%H}.nc").check(window(1, 1, 1))


@pytest.mark.parametrize(
    ("time", "options"),
    [
        ((np.arange(1, 13), {"units": "month"}), {}),
        ((np.arange(12) + 0.5, {"units": "months since 0000-01-01"}), {}),
        ((30.44 * np.arange(12), {"units": "days since 1-1-1"}), {}),
        ((15 + 30.44 * np.arange(12), {"units": "days since 1980-01-01"}), {"climatology": True}),
    ],
)
def test_a_monthly_climatology_repeats(tmp_path, time, options):
    path = write_lonlat(tmp_path / "a.nc", {"mine": (np.arange(12.0)[:, None, None], CELSIUS)}, time)
    source = forcing({"path": str(path), "variables": {"air_temperature": "mine"}, **options})
    np.testing.assert_allclose(air(source, window(1, 1, 1, 2031)).air_temperature[2:-3], 5.5, atol=1e-4)
    np.testing.assert_allclose(air(source, window(7, 17, 1, 1999)).air_temperature[2:-3], 6, atol=0.03)


def test_gaps_fade_into_the_analytic_climate(tmp_path):
    values = np.where(LATITUDE > -30, 40.0, np.nan)[:, None]
    path = write_lonlat(tmp_path / "a.nc", {"tas": (values, CELSIUS)})
    ours, usual = (air(forcing(*files), window(7, 1, 1)) for files in ([path], []))
    near, far = np.abs(GLOBE.gphit - 20) < 45, GLOBE.gphit < -55
    np.testing.assert_allclose(ours.air_temperature[near], 40)
    np.testing.assert_allclose(ours.air_temperature[far], usual.air_temperature[far], atol=1e-3)
    assert (ours.humidity[near] > 0.03).all()  # it follows the file's temperature
    np.testing.assert_array_equal(ours.precipitation, usual.precipitation)


@pytest.mark.mpi
def test_files_give_the_same_bits_and_the_same_errors_on_every_rank(mpi_tmp_path):
    world, values = MPI.COMM_WORLD, np.random.default_rng(0).normal(size=(18, 36))
    values[values > 0] = np.nan
    path = on_root(world, lambda: write_lonlat(mpi_tmp_path / "a.nc", {"tas": (values, CELSIUS)}))
    ours, whole = (
        forcing(path, comm=comm).over(window(1, 1, 1)).snapshots for comm in (world, MPI.COMM_SELF)
    )
    np.testing.assert_array_equal(Domain(GLOBE).gather(ours), whole)
    with pytest.raises(InputError, match=r"b\.nc: no such forcing file"):
        forcing(mpi_tmp_path / "b.nc", comm=world).check(window(1, 1, 1))


@pytest.mark.parametrize(
    ("fields", "times", "message"),
    [
        ({"tas": (10, {"units": "furlongs"})}, None, "tas has the units 'furlongs', which are unknown"),
        ({"tas": (10, {})}, None, "tas has the units ''"),
        ({"tas": (283, CELSIUS)}, None, "tas, record 1, has the value 283"),
        ({"tas": (np.nan, CELSIUS)}, None, "only fill values"),
        ({"chlorophyll": (1, {})}, None, "none of its variables is recognised"),
        ({"u10": (1, SPEED)}, None, "no forcing file gives wind_north"),
        ({"tas": (10, CELSIUS)}, [0, 1, 2], "to 2025-01-03 00:00:00, but the run needs .* to 2025-01-06"),
        ({"tas": (10, CELSIUS)}, [2, 3, 4, 5], "records from 2025-01-03"),
        ({"tas": (10, CELSIUS)}, [0, 1, 2, 4, 5], "no records between 2025-01-03"),
        ({"tas": (10, CELSIUS)}, [0, 0, 5], "twice"),
    ],
)
def test_bad_forcing_is_refused_by_name(tmp_path, fields, times, message):
    path = write_lonlat(tmp_path / "bad.nc", fields, times and (times, {"units": JANUARY}))
    with pytest.raises(InputError, match=f"bad.nc.*{message}"):
        forcing(path).check(window(1, 1, 5))


def test_a_lost_day_or_a_quantity_given_twice_is_refused(tmp_path):
    template = daily_files(tmp_path, [1, 2, 3, 5])
    forcing(template, climate="seasonal").check(window(1, 1, 3))
    with pytest.raises(InputError, match=r"air-20250104\.nc: no such forcing file"):
        forcing(template).check(window(1, 1, 5))
    with pytest.raises(InputError, match="air_temperature is in both"):
        forcing(template, tmp_path / "air-20250105.nc").check(window(1, 1, 3))


def test_real_files_give_their_own_values(data):
    folder, grid = data / "forcing", basin(1.0, (-42, -38), (28, 32), levels=4)
    sunlight = {"path": str(folder / "radsw_monthly_clim_1980-2005_NOCS2.nc4"), "climatology": True}
    source = forcing(folder / "coads_climatology.cdf", folder / "*_ORAS5_*.nc", sunlight, grid=grid)
    july = air(source, window(7, 17, 1), 17 / 24)  # 6.5 twelfths of the year

    def expected(name, variable, record):
        with netCDF4.Dataset(next(folder.glob(name))) as file:
            axes = [file[axis][:].data for axis in file[variable].dimensions[1:]]
            longitude = axes[1][0] + (grid.glamt - axes[1][0]) % 360
            return interpn(axes, file[variable][record].data.astype(float), (grid.gphit, longitude))

    np.testing.assert_allclose(july.air_temperature, expected("coads*", "AIRT", 6), atol=1e-6)
    np.testing.assert_allclose(july.humidity, 1e-3 * expected("coads*", "SPEH", 6), rtol=0.002)
    np.testing.assert_allclose(july.stress_east, expected("*tauu*", "tauu", 0), atol=1e-9)
    np.testing.assert_allclose(0.934 * july.shortwave, expected("radsw*", "radsw", 6), rtol=0.002)
