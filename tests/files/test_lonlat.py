import netCDF4
import numpy as np
import pytest

from oceanvar.errors import InputError
from oceanvar.files.lonlat import read_lonlat
from tests.lonlat_files import LATITUDE, write_lonlat


@pytest.mark.parametrize(
    "longitude",
    [np.arange(0.0, 361, 30), np.arange(330.0, -1, -30), (np.arange(0.0, 360, 30) + 180) % 360 - 180],
)
@pytest.mark.parametrize("latitude", [LATITUDE, LATITUDE[::-1]])
def test_axes_may_run_either_way_wrap_or_repeat(tmp_path, longitude, latitude):
    values = longitude % 360 + 1000 * latitude[:, None]
    path = write_lonlat(tmp_path / "a.nc", {"MDT": (values, {})}, longitude=longitude, latitude=latitude)
    field = read_lonlat(path, ["mdt"])
    assert field.periodic
    assert field.at(np.array([-315.0, 200]), np.array([10.0, -2])) == pytest.approx([10045, -1800])


def test_longitude_may_come_first(tmp_path):
    with netCDF4.Dataset(write_lonlat(tmp_path / "a.nc", {}), "a") as file:
        file.createVariable("mdt", "f8", ("lon", "lat"))[:] = np.tile(LATITUDE, (36, 1))
    assert read_lonlat(tmp_path / "a.nc", ["mdt"]).at(np.array(100.0), np.array(12.0)) == pytest.approx(12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fields": {"other": (0, {})}}, "no variable called mdt"),
        ({"fields": {"mdt": (0, {"units": "cm"})}}, "units 'cm', not m"),
        ({"fields": {"mdt": (np.nan, {"units": "m"})}}, "only fill"),
        ({"fields": dict.fromkeys("ab", (0, {"standard_name": "mdt"}))}, "a and b are each mdt"),
        ({"depth": [0, 10]}, "several times or levels"),
        ({"latitude": [0, 20, 10]}, "lat must have two or more values, in order"),
        ({"latitude": [0, 100]}, "beyond the poles"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, options, message):
    path = write_lonlat(tmp_path / "bad.nc", **{"fields": {"mdt": (0, {"units": "m"})}} | options)
    with pytest.raises(InputError, match=f"bad.nc.*{message}"):
        read_lonlat(path, ["mdt"], units=["m"])


def test_a_real_relief_with_a_repeated_column(data):
    field = read_lonlat(data / "topography/etopo20.cdf", ["rose"])
    assert field.values.shape == (540, 1080)
    tibet, mariana = field.at(np.array([88.0, 142.5]), np.array([33.0, 11.4]))
    assert tibet > 4500
    assert mariana < -6500


def test_a_curvilinear_file_is_refused(data):
    with pytest.raises(InputError, match="votemper is not on a grid with longitude and latitude axes"):
        read_lonlat(data / "nemo_output/orca2_votemper.nc", ["votemper"])


@pytest.mark.parametrize(
    ("name", "variable", "count", "mean"),
    [
        ("state/woa18_decav_t01_04.nc", "t_an", 121, 29.2121),
        ("mdt/eta_mean-bran.nc", "eta_t", 10000, 0.444184),
    ],
)
def test_real_downloads_give_their_known_means(data, name, variable, count, mean):
    values = read_lonlat(data / "field" / name, [variable]).values
    assert (values.size, values.mean()) == (count, pytest.approx(mean, rel=2e-6))
