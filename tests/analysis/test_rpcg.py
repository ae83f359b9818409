"""The minimiser against dense solves, on profiles and moorings with a Matérn B of unit variance."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from oceanvar.analysis import rpcg
from oceanvar.observations.blocks import own_block
from oceanvar.parallel.messages import join_blocks
from oceanvar.parallel.mpi import MPI

LEVELS, CASTS = 8, 40
ORDINARY = slice(LEVELS * CASTS)
MOORED = slice(LEVELS * CASTS, None)


class Problem(NamedTuple):
    b: np.ndarray
    point: np.ndarray
    innovation: np.ndarray
    error: np.ndarray

    def hbht(self, weights, dtype="f8"):
        forcing = np.zeros(len(self.b), dtype)
        np.add.at(forcing, self.point, weights.astype(dtype))
        return (self.b.astype(dtype) @ forcing)[self.point].astype("f8")

    def solve(self, iterations=40, tolerance=1e-3, dtype="f8", comm=MPI.COMM_SELF):
        rows = own_block(comm, self.point.size)
        return rpcg.minimise(
            comm,
            lambda weights: self.hbht(join_blocks(comm, weights), dtype)[rows],
            self.innovation[rows],
            self.error[rows],
            iterations,
            tolerance,
            background_error=1.0,
        )

    def exact(self):
        """The increment at each row. Repeats, whose errors are equal, are first replaced by their mean."""
        count = np.bincount(self.point)
        mean, variance = (np.bincount(self.point, x) / count for x in (self.innovation, self.error**2))
        return (self.b @ np.linalg.solve(self.b + np.diag(variance / count), mean))[self.point]

    def miss(self, minimum, rows=ORDINARY):
        """The increment's relative error at some rows."""
        exact = self.exact()[rows]
        return np.linalg.norm(self.hbht(minimum.weights)[rows] - exact) / np.linalg.norm(exact)


def problem(moorings=0, error=0.01, repeats=5, levels=LEVELS):
    """Each mooring repeats each of its levels, with values that differ by 0.1 whatever their stated error."""
    random = np.random.default_rng(11)
    places = random.uniform(0, 25, (CASTS + moorings, 2))
    points = np.array(
        [(*place, z) for n, place in enumerate(places) for z in range(levels if n >= CASTS else LEVELS)]
    )
    b = np.ones((len(points), len(points)))
    for distance in (cdist(points[:, :2], points[:, :2]), cdist(points[:, 2:], points[:, 2:])):
        b *= (1 + distance) * np.exp(-distance)
    point = np.arange(len(b))
    point = np.concatenate([point[ORDINARY], np.repeat(point[MOORED], repeats)])
    moored = point >= ORDINARY.stop
    truth = np.linalg.cholesky(b) @ random.normal(size=len(b))
    innovation = truth[point] + np.where(moored, 0.1, 0.5) * random.normal(size=point.size)
    return Problem(b, point, innovation, np.where(moored, error, 0.5))


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("error", [0.1, 0.01, 1e-3, 1e-5])
@pytest.mark.parametrize("moorings", [1, 12])
def test_precise_moorings_leave_the_rest_analysed_and_are_fitted_too(moorings, error, dtype):
    case = problem(moorings, error)
    minimum = case.solve(dtype=dtype)
    assert minimum.converged
    assert case.miss(minimum) < 0.01
    assert case.miss(minimum, MOORED) < 0.03


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_a_direction_that_is_stiff_by_repeats_does_not_stop_it(dtype):
    case = problem(1, error=0.3, repeats=50_000, levels=1)
    minimum = case.solve(dtype=dtype)
    assert minimum.gradient[2] < 1e-3 * minimum.gradient[0], "the gradient alone would have stopped here"
    assert minimum.converged
    assert case.miss(minimum) < 0.01


@pytest.mark.parametrize("case", [problem(), problem(12), problem(1, 0.3, 50_000, 1)])
def test_converged_tells_a_good_analysis_from_one_cut_short(case):
    minima = [case.solve(iterations, tolerance=0) for iterations in (1, 2, 4, 8, 16, 32)]
    assert not minima[0].converged and minima[-1].converged
    for minimum in minima:
        assert case.miss(minimum) < 0.2 if minimum.converged else case.miss(minimum) > 0.01


def test_the_tolerance_sets_the_work_and_ordinary_costs_only_fall():
    case = problem()
    for tolerance in (0.1, 1e-3, 1e-8):
        minimum = case.solve(200, tolerance)
        assert minimum.gradient[-1] <= tolerance * minimum.gradient[0] < minimum.gradient[-2]
    assert (np.diff(np.add(minimum.background_cost, minimum.observation_cost)[:20]) < 0).all()


@pytest.mark.parametrize(("dtype", "accuracy"), [("f8", 1e-8), ("f4", 1e-3)])
@pytest.mark.parametrize("error", [0.5, 0.01])
def test_with_no_tolerance_it_reaches_the_minimum_and_stays(error, dtype, accuracy):
    case = problem(2, error)
    minimum = case.solve(1000, 0, dtype)
    assert minimum.converged
    assert case.miss(minimum, slice(None)) < accuracy
    misfit = (case.innovation - case.exact()) / case.error
    assert minimum.observation_cost[-1] == pytest.approx(misfit @ misfit / 2, rel=accuracy)


@pytest.mark.parametrize("tolerance", [0, 1e-9])
def test_a_few_observations_of_any_errors_are_solved_with_iterations_to_spare(tolerance):
    random = np.random.default_rng(5)
    for _ in range(60):
        points = random.integers(1, 5)
        root = random.normal(size=(points, points + 2)) / 2
        point = random.permutation(np.append(np.arange(points), random.integers(points, size=2)))
        error = 10 ** random.uniform(-3, 1, point.size)
        case = Problem(root @ root.T, point, random.normal(size=point.size), error)
        g = case.b[np.ix_(point, point)]
        exact = g @ np.linalg.solve(g + np.diag(error**2), case.innovation)
        minimum = case.solve(40, tolerance)
        assert minimum.converged
        assert case.hbht(minimum.weights) == pytest.approx(exact, abs=1e-3)


def test_no_innovation_has_converged_at_once():
    case = problem(1)
    minimum = case._replace(innovation=0 * case.innovation).solve()
    assert minimum.converged and minimum.gradient == [0] and not minimum.weights.any()


@pytest.mark.mpi
def test_any_layout_gives_the_same_bits_when_one_rank_has_the_mooring():
    case, world = problem(1, repeats=2), MPI.COMM_WORLD
    spread, serial = case.solve(10, comm=world), case.solve(10)
    assert np.array_equal(join_blocks(world, spread.weights), serial.weights)
    assert spread[1:] == serial[1:]


def test_forty_iterations_make_under_a_hundred_reductions():
    class Counting(MPI.Intracomm):
        reductions = 0

        def Allreduce(self, *arguments):
            self.reductions += 1
            return super().Allreduce(*arguments)

        def allreduce(self, *arguments):
            self.reductions += 1
            return super().allreduce(*arguments)

    comm = Counting(MPI.COMM_SELF)
    assert len(problem(12).solve(40, tolerance=0, comm=comm).gradient) == 41
    assert 40 < comm.reductions < 100
