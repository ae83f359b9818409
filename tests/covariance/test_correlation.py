import numpy as np
import pytest
from scipy import special

from oceanvar.covariance.balance import CONTROL
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.covariance.settings import CorrelationSettings
from oceanvar.diffusion.petsc import have_petsc
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import VARIABLES
from oceanvar.ocean.vectors import adjoint_error
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from tests import dense
from tests.small_grids import flat_grid, rough_grid
from tests.states import correlation, exact_diagonal, parameterised_b, stratified

WORLD = MPI.COMM_WORLD


def matern(distance, length, dimensions):
    order, x = 10 - dimensions / 2, np.maximum(distance, 1e-6 * length) * (18 - dimensions) ** 0.5 / length
    return 2 ** (1 - order) / special.gamma(order) * x**order * special.kv(order, x)


@pytest.mark.parametrize("pivot", "TF")
def test_c_is_the_papers_product_with_separable_factors(pivot):
    grid = rough_grid(pivot)
    lengths, wet, power = dense.random_lengths(grid), dense.unknowns(grid), np.linalg.matrix_power
    along, down, volume = dense.steps(grid, lengths)
    level, _, area = dense.steps(grid, lengths, with_thickness=False)
    t_h, t_z = (power(level, 5) ** 2 / area).sum(axis=1), (power(down, 5) ** 2 / (volume / area)).sum(axis=1)
    root = (t_h * t_z)[:, None] ** -0.5 * power(along @ down, 5) / volume**0.5
    field = np.random.default_rng(0).normal(size=grid.shape) * wet
    expected = root @ root.T @ field[wet]
    correlation(Domain(grid), lengths, tolerance=1e-12, normalisation={"spacing": 100}).correlate(field)
    np.testing.assert_allclose(field[wet], expected, atol=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("solver", ["fused", *["petsc"] * have_petsc()])
@pytest.mark.parametrize(("pivot", "form"), [("T", "interleaved"), ("F", "nested")])
def test_b_is_symmetric(solver, pivot, form):
    domain = Domain(rough_grid(pivot))
    b = parameterised_b(domain, stratified(domain), solver=solver, correlation=form)
    for names in (VARIABLES, ["temperature"], ["ssh"], ["u"]):
        assert adjoint_error(domain, b, names) < 1e-14
    for block in b.blocks.values():
        if block is not b.blocks["salinity"]:
            block.correlation.horizontal.close()


@pytest.mark.parametrize("method", ["probing", "analytic"])
def test_an_impulse_gives_the_matern_function(method):
    domain = Domain(flat_grid(61, 61, (10.0,) * 51))
    lengths = [np.full(domain.shape, length) for length in (6e5, 4e5, 50.0)]
    field = np.zeros(domain.shape)
    field[25, 30, 30] = 1
    correlation(
        domain, lengths, normalisation={"method": method}, one_polynomial=True, correlation="nested"
    ).correlate(field)
    assert field[25, 30, 30] == pytest.approx(1, abs=0.003 if method == "probing" else 0.02)
    field /= field[25, 30, 30]
    j, i = np.mgrid[-30:31, -30:31]
    np.testing.assert_allclose(field[25], matern(np.hypot(i / 6, j / 4), 1, 2), atol=0.01)
    np.testing.assert_allclose(field[:51, 30, 30], matern(np.abs(np.arange(-25, 26)), 5, 1), atol=0.01)


@pytest.mark.parametrize("pivot", "TF")
def test_an_impulse_passes_over_the_fold_and_the_seam_as_over_open_sea(pivot):
    domain = Domain(flat_grid(40, 120, pivot=pivot))
    c = correlation(domain, [np.full((1, 40, 120), 2e5)] * 2, normalisation={"spacing": 6})
    patches = []
    for j, i in ((20, 30), (38, 30), (20, 0)):
        field = np.zeros((1, 40, 120))
        field[0, j, i] = 1
        c.correlate(field)
        patches.append(domain.grid.topology.take(field[0], *np.ogrid[j - 6 : j + 7, i - 6 : i + 7]))
    np.testing.assert_allclose(patches[1], patches[0], atol=0.001)
    np.testing.assert_allclose(patches[2], patches[0], atol=0.001)


def test_the_nested_forms_diagonal_is_one_on_any_sea_floor():
    grid = rough_grid("T")
    c = correlation(
        Domain(grid), dense.random_lengths(grid), correlation="nested", normalisation={"spacing": 100}
    )
    np.testing.assert_allclose(exact_diagonal(c, np.argwhere(dense.unknowns(grid))), 1, atol=1e-9)


def test_randomisation_has_the_error_that_theory_gives():
    domain = Domain(flat_grid(60, 60, pivot="F"))
    c = correlation(
        domain, [np.full((1, 60, 60), 1.5e5)] * 2, normalisation={"method": "randomisation", "samples": 200}
    )
    error = exact_diagonal(c, np.argwhere(domain.grid.wet[None])[::7]) - 1
    assert np.sqrt(np.mean(error**2)) == pytest.approx((2 / 200) ** 0.5, rel=0.15)


@pytest.mark.mpi
def test_factors_are_the_same_on_any_layout_and_cached_by_what_they_depend_on(mpi_tmp_path):
    grid = rough_grid("T")
    whole, settings = dense.random_lengths(grid)[:2], CorrelationSettings()
    alone = Normaliser(Layout(MPI.COMM_SELF), Domain(grid, MPI.COMM_SELF), settings)
    expected = alone(whole, True)
    for count, groups in enumerate((WORLD.size, 1)):
        layout = Layout(WORLD, WORLD.size, groups)
        domain = Domain(grid, layout.space)
        normaliser = Normaliser(layout, domain, settings, mpi_tmp_path)
        np.testing.assert_array_equal(
            normaliser([domain.local(x) for x in whole], True), domain.local(expected)
        )
        assert (normaliser.probes > 0) == (count == 0)
    changed = [whole[0], whole[1] * (1 + 1e-9 * (np.arange(grid.shape[0]) == 2)[:, None, None])]
    other = Normaliser(
        Layout(MPI.COMM_SELF), Domain(grid, MPI.COMM_SELF), CorrelationSettings(tolerance=1e-4)
    )
    assert len({alone.key(whole, True), alone.key(changed, True), other.key(whole, True)}) == 3


def test_draws_and_standard_deviations_agree_with_bs_diagonal():
    domain = Domain(flat_grid(12, 12, (10.0, 30.0, 60.0, 100.0, 200.0), periodic=True, south=30))
    b = parameterised_b(domain, stratified(domain))
    draws, sigma = [b.draw(Noise(0, member=n)) for n in range(400)], b.standard_deviations()
    for name in CONTROL:
        point = (3, 6, 6) if VARIABLES[name].has_levels else (6, 6)
        impulse = np.zeros_like(sigma[name])
        impulse[point] = 1
        variance = b.apply({name: impulse})[name][point]
        assert sigma[name][point] ** 2 == pytest.approx(variance, rel=0.02)
        assert np.mean([draw[name][point] ** 2 for draw in draws]) == pytest.approx(variance, rel=0.2)
