import numpy as np
import pytest
from scipy.spatial.distance import cdist

from oceanvar.constants import EARTH_RADIUS
from oceanvar.grid.generate import tripolar
from oceanvar.grid.sphere import Coasts, unit_vectors


@pytest.mark.parametrize("box", [np.s_[-4:, 20:40], np.s_[15:20, :6], np.s_[:, :]])
def test_a_subdomain_finds_the_coasts_that_a_search_of_all_faces_does(box):
    grid = tripolar(6)
    positions = unit_vectors(grid.glamt[box], grid.gphit[box]).reshape(-1, 3)
    coasts = Coasts(grid, positions, 1.5e6)
    for level in (0, grid.bottom_level.max() - 1):
        wet = grid.topology.extend(grid.bottom_level > level, 1)
        east, north = wet[1:-1, 1:-1] != wet[1:-1, 2:], wet[1:-1, 1:-1] != wet[2:, 1:-1]
        faces = [unit_vectors(grid.glamu, grid.gphiu)[east], unit_vectors(grid.glamv, grid.gphiv)[north]]
        nearest = EARTH_RADIUS * cdist(positions, np.vstack(faces)).min(axis=1)
        assert coasts.distance(positions, level, 1.5e6) == pytest.approx(np.minimum(nearest, 1.5e6))
