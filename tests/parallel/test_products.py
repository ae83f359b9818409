import math

import numpy as np
import pytest

from oceanvar.observations.blocks import own_block
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.products import dot_products


@pytest.mark.mpi
def test_dot_products_match_fsum_over_the_whole_range_and_on_any_layout():
    random, world = np.random.default_rng(3), MPI.COMM_WORLD
    wide = random.normal(size=999) * 10.0 ** random.uniform(-300, 300, 999)
    vectors = [wide, -np.abs(wide), np.hstack([wide, -3e-310, -wide]), random.normal(size=999), np.zeros(1)]
    pairs = [(vector, np.full(vector.size, 0.7)) for vector in vectors]
    serial = dot_products(MPI.COMM_SELF, pairs)
    assert serial == pytest.approx([math.fsum(left * right) for left, right in pairs], rel=3e-16, abs=0)
    mine = [[vector[::-1][own_block(world, vector.size)] for vector in pair] for pair in pairs]
    assert np.array_equal(dot_products(world, mine), serial)


@pytest.mark.mpi
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_term_that_is_not_finite_reaches_every_rank_and_no_other_sum(value):
    world, ones = MPI.COMM_WORLD, np.ones(2)
    sums = dot_products(world, [(ones if world.rank else np.array([1, value]), ones), (ones, ones)])
    assert np.isnan(sums[0]) and sums[1] == 2 * world.size
