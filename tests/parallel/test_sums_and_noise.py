import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from oceanvar.errors import InputError
from oceanvar.parallel.failing import together
from oceanvar.parallel.layout import Layout, choose_groups
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from oceanvar.parallel.sums import exact_sum

WORLD = MPI.COMM_WORLD


@pytest.mark.mpi
@given(seed=st.integers(0, 1000), count=st.integers(0, 300), exponent=st.integers(-200, 200))
def test_sums_are_exact_in_any_order_on_any_ranks(seed, count, exponent):
    random = np.random.default_rng(seed)
    terms = random.normal(size=count) * 10.0 ** (exponent + random.uniform(-3, 3, count))
    mine = random.permutation(terms)[WORLD.rank :: WORLD.size]
    assert exact_sum(WORLD, mine) == exact_sum(MPI.COMM_SELF, terms)
    assert exact_sum(WORLD, mine) == pytest.approx(math.fsum(terms), rel=3e-16, abs=0)


@pytest.mark.mpi
def test_a_nan_on_one_rank_spoils_the_sum_on_all():
    assert math.isnan(exact_sum(WORLD, np.array([1.0, np.nan if WORLD.rank == 0 else 2.0])))


@pytest.mark.mpi
def test_members_add_as_in_a_serial_loop():
    terms = np.random.default_rng(0).normal(size=(7, 50))
    for groups in (n for n in range(1, 7) if WORLD.size % n == 0):
        layout = Layout(WORLD, 7, groups)
        np.testing.assert_array_equal(
            layout.sum_members((terms[m] for m in layout.members), (50,)), sum(terms)
        )


@pytest.mark.mpi
def test_one_ranks_error_reaches_all():
    with pytest.raises(InputError, match="only the last"), together(WORLD):
        if WORLD.rank == WORLD.size - 1:
            raise InputError("only the last")


def test_groups_are_chosen_to_keep_ranks_busy():
    assert [choose_groups(ranks, 11) for ranks in (1, 2, 5, 22, 128)] == [1, 2, 1, 11, 4]
    with pytest.raises(InputError, match="does not divide"):
        choose_groups(4, 11, asked=3)


def test_noise_is_normal_and_depends_only_on_its_key_and_index():
    index = np.arange(100_000)
    values = Noise(1, "a").normal(index)
    assert stats.kstest(values, "norm").pvalue > 0.01
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 0.01
    np.testing.assert_array_equal(Noise(1, "a").normal(index[::-7]), values[::-7])
    for other in (Noise(2, "a"), Noise(1, "b"), Noise(1, "a", member=1), Noise(1, "a", cycle=1)):
        assert abs(np.corrcoef(values, other.normal(index))[0, 1]) < 0.01
