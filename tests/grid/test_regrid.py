import numpy as np
import pytest

from oceanvar.files.grids import read_grid
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import tripolar
from oceanvar.grid.regrid import LonLatField, i_axis_direction, regrid
from oceanvar.grid.sphere import unit_vectors
from oceanvar.parallel.mpi import MPI
from tests.small_grids import flat_grid


def smooth(longitude, latitude):
    return unit_vectors(longitude, latitude) @ [1.0, 2.0, 3.0]


@pytest.mark.parametrize("west", [-180, 0.5, 20.5])
def test_a_smooth_field_crosses_every_seam(west):
    longitude, latitude = west + np.arange(360.0), np.arange(-90.0, 91)
    domain = Domain(tripolar(6, levels=4), MPI.COMM_SELF)
    values = regrid(LonLatField(longitude, latitude, smooth(*np.meshgrid(longitude, latitude))), domain)
    np.testing.assert_allclose(values, smooth(domain.grid.glamt, domain.grid.gphit), atol=3e-4)


def test_gaps_take_the_nearest_value_across_the_seam():
    values = np.full((3, 36), np.nan)
    values[1, [10, 35]] = 1, 2
    filled, distance = LonLatField(10.0 * np.arange(36), np.array([-10.0, 0, 10]), values).filled()
    assert filled.values[1, [0, 4, 5, 20, 25]].tolist() == [2, 2, 1, 1, 2]
    assert distance.values[1, 0] == pytest.approx(1.11e6, rel=0.01)


def test_a_regional_field_reaches_only_so_far():
    domain = Domain(flat_grid(3, 20, south=0), MPI.COMM_SELF)
    field = LonLatField(np.array([355.0, 365.0]), np.array([-5.0, 5.0]), np.array([[0.0, 10], [0, 10]]))
    values, longitude = regrid(field, domain, reach=5e5)[0], domain.grid.glamt[0]
    np.testing.assert_allclose(values, np.where(longitude < 9.5, np.minimum(longitude + 5, 10), np.nan))


def check_rotation(grid):
    """A northward unit vector, turned to the j axis, must show how fast latitude grows along j."""
    cosine, sine = i_axis_direction(grid)
    north_along_j = np.radians(np.diff(grid.gphiv, axis=0)) * 6371229 / grid.e2t[1:]
    arctic = (grid.wet & (np.abs(grid.gphit - 72) < 10))[1:]
    assert np.abs(sine[1:][arctic]).max() > 0.9
    assert np.abs(cosine[1:] - north_along_j)[arctic].max() < 0.1


@pytest.mark.parametrize("pivot", "TF")
def test_axes_turn_in_the_arctic(pivot):
    check_rotation(tripolar(3, pivot, levels=4))


def test_axes_turn_in_orca2s_arctic(data):
    check_rotation(read_grid(data / "orca_grid/mesh_mask_ORCA2.nc4"))
