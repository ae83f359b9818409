import numpy as np
import pytest

from oceanvar.errors import InputError
from oceanvar.files.grids import load_grid
from oceanvar.grid.settings import GridSettings
from oceanvar.parallel.mpi import MPI
from tests.observations.small_files import write_netcdf


def region(path, longitudes=(-5, 5), latitudes=(-5, 5), degrees=0.5, **others):
    box = {"longitudes": longitudes, "latitudes": latitudes, "degrees": degrees}
    return load_grid(GridSettings(generate="region", topography=str(path), **box, **others), MPI.COMM_SELF)


def bowl(path, name="elevation", as_depth=False):
    """A sea of radius 3° and depth 2,000 m, and a lake beside it."""
    axis = np.arange(-6, 6.01, 0.1)
    height = 2000 * ((axis**2 + axis[:, None] ** 2) / 9 - 1)
    height[np.hypot(axis - 4, axis[:, None] - 4) < 0.8] = -500
    values = np.where(height < 0, -height, np.nan) if as_depth else height
    return write_netcdf(path, {"lon": ("lon", axis), "lat": ("lat", axis), name: ("lat lon", values)})


@pytest.mark.parametrize("as_depth", [False, True])
def test_a_bowl_keeps_its_area_and_volume_and_the_lake_is_filled(tmp_path, as_depth):
    grid = region(bowl(tmp_path / "a.nc", "deptho" if as_depth else "elevation", as_depth))
    area, disc = grid.e1t * grid.e2t, np.pi * (3 * 111.2e3) ** 2
    assert area[grid.wet].sum() == pytest.approx(disc, rel=0.05)
    assert (area * grid.depth).sum() == pytest.approx(disc * 1000, rel=0.02)
    assert np.hypot(grid.glamt, grid.gphit)[grid.wet].max() < 3


def test_what_cannot_give_a_sea_is_refused(tmp_path):
    path = bowl(tmp_path / "a.nc", "h")
    with pytest.raises(InputError, match=r"but has h.*grid\.variable"):
        region(path)
    with pytest.raises(InputError, match="not all of the region"):
        region(path, (0, 10), variable="h")
    with pytest.raises(InputError, match="no sea"):
        region(path, (-6, -4), (-6, -4), variable="h")
    with pytest.raises(ValueError, match="a region needs"):
        GridSettings(generate="region", degrees=1)


def test_the_mediterranean_has_its_size(data):
    grid = region(data / "topography/etopo20.cdf", (-5.5, 36.5), (30, 46), depth_m=5000)
    area = (grid.e1t * grid.e2t)[grid.wet]
    assert area.sum() == pytest.approx(2.5e12, rel=0.05)
    assert np.average(grid.depth[grid.wet], weights=area) == pytest.approx(1500, rel=0.06)
