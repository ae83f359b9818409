"""Perturbed copies of forcing files."""

import cftime
import netCDF4
import numpy as np
import pytest

from oceanvar.dates import Window
from oceanvar.errors import InputError
from oceanvar.files.grids import read_grid
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from oceanvar.models.forcing.settings import ForcingFile
from oceanvar.models.nemo.forcing import ForcingCopier, find_targets
from tests.nemo_cases import read
from tests.observations.small_files import write_netcdf

WINDOW = Window.of_days(cftime.datetime(2020, 1, 11, calendar="standard"), 4)
LATITUDE, LONGITUDE = np.arange(60.0, -61, -10), np.arange(0.0, 360, 15)
AXES = {
    "time": ("time", np.arange(30.0), {"units": "days since 2020-01-01"}),
    "lat": ("lat", LATITUDE),
    "lon": ("lon", LONGITUDE),
}


@pytest.fixture(scope="module")
def mesh(data):
    return data / "nemo/nemo4.0.4/Tpivot/mesh_mask.nc"


@pytest.fixture(scope="module")
def grid(mesh):
    return read_grid(mesh)


def perturbed(grid, path, start, end=None, **entry):
    """What the copy adds to each variable."""
    ends = [
        {name: value + np.zeros(grid.shape[1:]) for name, value in each.items()}
        for each in (start, end or start)
    ]
    targets, folder = find_targets([ForcingFile(path=str(path), **entry)], WINDOW), path.parent / "copy"
    before = path.read_bytes()
    ForcingCopier(grid).copy(path, targets[path], ForcingAnomaly(*ends), folder)
    assert path.read_bytes() == before
    with netCDF4.Dataset(path) as old, netCDF4.Dataset(folder / path.name) as new:
        return {name: new[name][:] - old[name][:] for name in old.variables}


def field(value, kind="f8", **attributes):
    return "time lat lon", np.full((30, LATITUDE.size, LONGITUDE.size), value, kind), attributes


def test_each_quantity_takes_its_anomaly_in_its_own_units_and_at_its_own_time(grid, tmp_path):
    variables = {
        "u10": field(32000, "i2", units="m s**-1", scale_factor=2.5e-4, _FillValue=np.int16(-32767)),
        "tauy": field(0, units="dynes/cm2"),
        "lwdn": field(300, units="W/m2"),
        "precip": field(1, units="mm/day"),
        "emp": field(0),
        "t2m": field(280, units="K"),
    }
    variables["u10"][1][:, 0, 0] = -32767
    start = {"stress_east": 0.03, "stress_north": 0.02, "heat": 0.0, "freshwater": 3 / 86400}
    added = perturbed(
        grid, write_netcdf(tmp_path / "air.nc", AXES | variables), start, start | {"heat": 40.0}
    )
    # Along and across a wind of 8 m/s, the stress changes on average by the anomaly.
    change = added["u10"][12, 1, 1]
    along, across = (8 + change) ** 2 - 64, np.hypot(8, change) * change
    assert 1.22 * 1.4e-3 * (along + across) / 2 == pytest.approx(0.03, rel=0.1)
    assert added["u10"].mask.sum() == 30
    np.testing.assert_allclose(added["tauy"][12], 0.2)
    np.testing.assert_allclose(added["lwdn"][9:17, 3, 3], [0, 0, 10, 20, 30, 40, 40, 0])
    np.testing.assert_allclose(added["precip"][12], 1)  # as far up as it could go down
    np.testing.assert_allclose(added["emp"][12], -3 / 86400)
    assert not added["t2m"].any()
    assert not added["tauy"][:8].any()


@pytest.mark.parametrize("order", ["lat lon", "lon lat"])
def test_anomalies_land_where_they_belong(grid, tmp_path, order):
    values = np.zeros([{"lat": LATITUDE.size, "lon": LONGITUDE.size}[name] for name in order.split()])
    path = write_netcdf(tmp_path / "heat.nc", AXES | {"qtot": (order, values)})
    added = perturbed(grid, path, {"heat": grid.gphit})["qtot"]
    error = (added if order == "lat lon" else added.T) - LATITUDE[:, None]
    assert np.ma.median(np.abs(error)) < 3


@pytest.mark.parametrize("cut", [np.s_[:, :], np.s_[:-1, 1:-1]])
def test_stress_on_the_model_grid_is_along_its_axes(grid, mesh, tmp_path, cut):
    east, north, wet = read(mesh, "glamt"), read(mesh, "gphit"), read(mesh, "tmask")[0] > 0
    calm = ("time_counter y x", np.zeros((2, *east[cut].shape)))
    path = write_netcdf(tmp_path / "stress.nc", {"utau": calm, "vtau": calm})
    added = perturbed(grid, path, {"stress_east": 0.0, "stress_north": 1.0})
    along_i, along_j = added["utau"][1], added["vtau"][1]
    np.testing.assert_allclose(np.hypot(along_i, along_j), 1)
    rise, south = np.gradient(north, axis=1)[cut], (wet & (north < 0))[cut]
    # Rows follow parallels there, from which the chord of half a cell turns by up to a quarter of 11.25°.
    assert np.abs(along_i[south]).max() < np.radians(11.25) / 4
    assert (along_j[south] > 0).all()
    turned = wet[cut] & (np.abs(rise) > 2) & (north[cut] < 80)
    turned[:, [0, -1]] = False
    assert turned[-1].any()
    np.testing.assert_array_equal(np.sign(along_i[turned]), np.sign(rise[turned]))


def test_files_that_miss_the_window_must_be_called_a_climatology(grid, tmp_path):
    old = {"time": ("time", np.arange(30.0), {"units": "days since 2009-01-01"})}
    path = write_netcdf(tmp_path / "heat.nc", AXES | old | {"qtot": field(0)})
    with pytest.raises(InputError, match="no record near 2020-01-11"):
        perturbed(grid, path, {"heat": 1.0})
    np.testing.assert_allclose(
        perturbed(grid, path, {"heat": 0.0}, {"heat": 4.0}, climatology=True)["qtot"], 2
    )


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"qtot": ("y x", np.zeros((5, 5)))}, "not on the model's grid, and has no longitudes"),
        (AXES | {"lwdn": field(1, units="J m-2")}, "lwdn is an accumulation.*accumulation_hours"),
    ],
)
def test_what_cannot_be_placed_or_scaled_is_refused(grid, tmp_path, variables, message):
    with pytest.raises(InputError, match=message):
        perturbed(grid, write_netcdf(tmp_path / "odd.nc", variables), {"heat": 1.0})
