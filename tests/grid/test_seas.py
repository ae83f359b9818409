import numpy as np
import pytest

from oceanvar.grid.domain import Domain
from oceanvar.grid.seas import Seas, label_seas
from oceanvar.parallel.mpi import MPI
from tests.small_grids import flat_grid, rough_grid


def flooded(topology, wet):
    """Each wet point's sea, as the least flat index that can be reached from it."""
    index = topology.locate(*np.indices(wet.shape))[0]
    least = np.where(wet, index, np.inf)
    for _ in range(wet.size):
        x = topology.extend(least, 1, fill=np.inf)
        neighbours = [least, x[2:, 1:-1], x[:-2, 1:-1], x[1:-1, 2:], x[1:-1, :-2]]
        least = np.where(wet, np.minimum.reduce(neighbours), np.inf)
    return least


@pytest.mark.parametrize("pivot", ["T", "F", None])
def test_seas_join_over_the_seam_and_the_fold(pivot):
    topology = flat_grid(8, 12, pivot=pivot).topology
    for seed in range(10):
        wet = topology.extend(np.random.default_rng(seed).random((8, 12)) < 0.55)
        labels, expected = label_seas(topology, wet), flooded(topology, wet)[wet]
        assert not labels[~wet].any()
        assert set(labels[wet]) == set(range(1, len(set(expected)) + 1))
        assert len(set(zip(labels[wet], expected, strict=True))) == len(set(expected))


@pytest.mark.mpi
def test_each_sea_loses_its_own_mean_with_the_same_bits_on_any_layout():
    grid = rough_grid("T", seed=3)
    grid.bottom_level[4] = 0
    wet = grid.bottom_level > 0
    field = wet * grid.topology.extend(np.random.default_rng(0).normal(1, 1, wet.shape))
    domain = Domain(grid)
    centred = domain.gather(Seas(domain).centred(domain.local(field)))
    np.testing.assert_array_equal(centred, Seas(Domain(grid, MPI.COMM_SELF)).centred(field))
    seas = flooded(grid.topology, wet)
    assert len(np.unique(seas[wet])) > 1
    for sea in np.unique(seas[wet]):
        inside = grid.wet & (seas == sea)
        mean = np.average(field[inside], weights=(grid.e1t * grid.e2t)[inside])
        np.testing.assert_allclose((field - centred)[seas == sea], mean, rtol=1e-12)
    assert not centred[~wet].any()
