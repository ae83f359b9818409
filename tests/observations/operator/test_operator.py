import cftime
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oceanvar.dates import Window
from oceanvar.grid.domain import Domain
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.table import Observations
from oceanvar.parallel.mpi import MPI
from tests.observations.made_up import globe, random_fields, scattered, serial_operator, table
from tests.small_grids import flat_grid

FIRST_DAY = Window.of_days(cftime.datetime(1950, 1, 1, calendar="standard"), 1)
cases = given(st.sampled_from("TF"), st.integers(0, 60), st.integers(0, 2**31))


@cases
def test_adjoint(pivot, count, seed):
    locator = globe(pivot)
    operator = serial_operator(locator, scattered(locator, count, seed))
    fields = random_fields(locator.grid, seed)
    values = np.random.default_rng(seed).normal(size=len(operator.observations))
    back, products = operator.adjoint(values), operator.apply(fields) * values
    dot = sum(np.nansum(fields[name] * back[name]) for name in back)
    assert dot == pytest.approx(products.sum(), abs=1e-14 * np.abs(products).sum())
    assert not any(back[name][np.isnan(fields[name])].any() for name in back)


@cases
def test_constants_are_kept_and_each_variable_reads_its_own_field(pivot, count, seed):
    locator = globe(pivot)
    rows = scattered(locator, count, seed)
    constants = {"temperature": 1, "salinity": 2, "ssh": 3, "sic": 4}
    fields = {name: 0 * field + constants[name] for name, field in random_fields(locator.grid).items()}
    operator = serial_operator(locator, rows)
    assert operator.apply(fields) == pytest.approx(np.array([1, 2, 1, 3, 4])[rows.variable], rel=1e-14)
    assert operator.apply({"ssh": fields["ssh"]}) == pytest.approx(3.0 * (rows.variable == 3), rel=1e-14)
    assert operator.interpolate(fields["sic"]) == pytest.approx(np.full(len(rows), 4), rel=1e-14)


@cases
def test_a_subset_is_the_operator_of_its_rows(pivot, count, seed):
    locator, random = globe(pivot), np.random.default_rng(seed)
    rows, fields = scattered(locator, count, seed), random_fields(locator.grid)
    keep = random.random(len(rows)) < random.random()
    subset, fresh = serial_operator(locator, rows).subset(keep), serial_operator(locator, rows[keep])
    values = subset.apply(fields)
    assert np.array_equal(values, fresh.apply(fields))
    np.testing.assert_equal(subset.adjoint(values), fresh.adjoint(values))


def test_depth_is_linear_between_points_and_constant_beyond_them():
    # T points at 5, 20 and, in the half-filled third cell, 40 m.
    grid = flat_grid(2, 2, (10.0, 20.0, 40.0), bottom_e3t=np.full((2, 2), 20.0))
    rows = table("temperature", 0.3, 20.3, [-1, 2, 5, 12.5, 30, 40, 49])
    field = np.broadcast_to(np.array([1, 2, 4, np.nan])[:, None, None], grid.shape)
    values = serial_operator(Locator(grid), rows).apply({"temperature": field})
    assert values == pytest.approx([1, 1, 1, 1.5, 3, 4, 4])


def test_single_precision_fields():
    rows, fields = scattered(globe(), 50), random_fields(globe().grid)
    operator = serial_operator(globe(), rows[rows.variable >= 2])
    values = operator.apply({name: field.astype(np.float32) for name, field in fields.items()})
    assert values.dtype == np.float64
    assert values == pytest.approx(operator.apply(fields), abs=1e-6)
    back = operator.adjoint(values, np.float32)
    assert list(back) == ["temperature", "ssh", "sic"]
    assert back["ssh"].dtype == np.float32
    assert back["ssh"] == pytest.approx(operator.adjoint(values)["ssh"], abs=1e-5)


def test_the_sampler_takes_the_nearest_step_with_halves_going_up():
    grid = flat_grid(3, 3)
    rows = table("sic", 0.5, 20.5, time=[1, 1799, 1800, 5399, 86400])
    sampler, padded = serial_operator(Locator(grid), rows).sampler(FIRST_DAY), np.empty((5, 5))
    for step in range(25):
        assert np.isnan(sampler.result()[-1])
        padded[:] = step
        sampler(step, 24, {"sic": padded[1:-1, 1:-1]})
    assert sampler.result() == pytest.approx([0, 0, 1, 1, 24])


def test_wrong_rows_and_shapes_are_refused():
    locator = Locator(flat_grid(3, 3))
    with pytest.raises(ValueError, match="1 observation"):
        serial_operator(locator, table("sst", [0.5, 90], 20.5))
    operator = serial_operator(locator, table("sla", 0.5, 20.5))
    with pytest.raises(ValueError, match="shape"):
        operator.apply({"ssh": np.zeros((5, 5))})
    with pytest.raises(ValueError, match="rows"):
        operator.adjoint(np.zeros(2))


def assert_same_bits_as_on_one_rank(domain, locator, rows):
    whole = random_fields(locator.grid)
    local = {name: field[(..., *domain.box.slices)].copy() for name, field in whole.items()}
    keep = np.arange(len(rows)) % 3 != 1
    spread, serial = ObservationOperator(domain, locator, rows), serial_operator(locator, rows)
    for operator, reference in (
        (spread, serial),
        (spread.subset(keep), serial_operator(locator, rows[keep])),
    ):
        values = reference.apply(whole)
        assert np.isfinite(values).all()
        assert np.array_equal(operator.gather(operator.apply(local)), values)
        assert np.array_equal(operator.interpolate(local["ssh"]), reference.interpolate(whole["ssh"]))
        back = {name: domain.gather(field) for name, field in operator.adjoint(values[operator.rows]).items()}
        np.testing.assert_equal(back, reference.adjoint(values))
        sampler = operator.sampler(FIRST_DAY)
        for step in range(4):
            sampler(step, 3, local)
        assert np.array_equal(sampler.result(), values)

    mine = np.random.default_rng(2).integers(0, domain.comm.size, len(rows)) == domain.comm.rank
    divided = ObservationOperator(domain, locator, rows[mine], divided=True)
    for operator, reference, own in (
        (divided, serial, mine),
        (divided.subset(keep[mine]), serial.subset(keep), mine[keep]),
    ):
        values = reference.apply(whole)
        assert np.array_equal(operator.gather(operator.apply(local)), values[own])
        back = {name: domain.gather(field) for name, field in operator.adjoint(values[own]).items()}
        np.testing.assert_equal(back, reference.adjoint(values))


@pytest.mark.mpi
@pytest.mark.parametrize("pivot", "TF")
@pytest.mark.parametrize("count", [0, 1, None])
def test_any_layout_gives_the_same_bits(pivot, count):
    locator = globe(pivot)
    assert_same_bits_as_on_one_rank(Domain(locator.grid), locator, scattered(locator, 3000)[:count])


@pytest.mark.mpi
def test_ranks_that_are_all_land():
    levels = np.zeros((4, 12), int)
    levels[:, -3:] = 1
    grid = flat_grid(4, 12, bottom_level=levels)
    domain = Domain(grid, split=(1, MPI.COMM_WORLD.size))
    rows = table(np.arange(20) % 5, np.linspace(8.2, 9.8, 20), 21.0, 3.0)
    for some in (rows, Observations.empty()):
        assert_same_bits_as_on_one_rank(domain, Locator(grid), some)
