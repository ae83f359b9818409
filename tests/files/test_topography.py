import numpy as np
import pytest

from oceanvar.errors import InputError
from oceanvar.files.topography import TopographySettings, read_topography
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import basin
from oceanvar.parallel.mpi import MPI
from tests.observations.small_files import write_netcdf

GRID = basin(2.0, (-10, 10), (30, 44), levels=4)
EAST, NORTH = np.meshgrid(np.arange(-15.0, 16), np.arange(25.0, 50))


def topography(folder, variables):
    path = write_netcdf(folder / "mdt.nc", variables)
    return read_topography(TopographySettings(file=str(path)), Domain(GRID, MPI.COMM_SELF))


@pytest.mark.parametrize(
    "axes",
    [
        {"lon": ("i", EAST[0]), "lat": ("j", NORTH[:, 0])},
        {"nav_lon": ("j i", EAST), "nav_lat": ("j i", NORTH)},
    ],
)
@pytest.mark.parametrize(
    ("name", "scale", "attributes"),
    [("eta_t", 1, {}), ("h", 100, {"units": "cm", "standard_name": "sea_surface_height_above_geoid"})],
)
def test_coordinates_need_no_attributes(tmp_path, axes, name, scale, attributes):
    found = topography(tmp_path, axes | {name: ("j i", scale * (NORTH + 2 * EAST) / 100, attributes)})
    np.testing.assert_allclose(found[GRID.wet], ((GRID.gphit + 2 * GRID.glamt) / 100)[GRID.wet], atol=1e-12)


def test_an_unknown_field_is_refused_with_the_setting_that_names_it(tmp_path):
    with pytest.raises(InputError, match=r"but has level.*mean_dynamic_topography\.variable"):
        topography(tmp_path, {"level": ("j i", EAST)})


def test_centimetres_that_do_not_say_so_are_refused(tmp_path):
    with pytest.raises(InputError, match="beyond 5 m over most of the sea"):
        topography(tmp_path, {"lon": ("i", EAST[0]), "lat": ("j", NORTH[:, 0]), "mdt": ("j i", NORTH)})
