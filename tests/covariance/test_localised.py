import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.calibration.localisation import objective_length, salinity_coupling
from oceanvar.covariance.localised import LocalisedEnsemble, vertical_modes
from oceanvar.diffusion.petsc import have_petsc
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import VARIABLES
from oceanvar.ocean.vectors import adjoint_error, random_fields, white_noise
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from tests import dense
from tests.small_grids import flat_grid, rough_grid
from tests.states import JANUARY, calibrator, correlation, stratified

WORLD = MPI.COMM_WORLD
MEMBERS = 5


def calibrated(layout, pivot="T", **settings):
    domain = Domain(rough_grid(pivot), layout.space)
    state = stratified(domain)
    draws = [
        random_fields(domain, CALIBRATED, Noise(0, member=number)) for number in layout.members if number
    ]
    members = [{name: state[name] + 0.1 * draw[name] for name in CALIBRATED} for draw in draws]
    maker = calibrator(
        domain, state, layout, variances="adaptive", localised={"vertical_modes": 2}, **settings
    )
    return maker, maker.calibrate(state, members, JANUARY).covariance


@pytest.mark.parametrize("pivot", "TF")
@pytest.mark.parametrize("member", [0, 2])
def test_the_localised_term_is_the_dense_schur_product(pivot, member):
    grid = rough_grid(pivot)
    domain, wet = Domain(grid), dense.unknowns(grid)
    lengths = dense.random_lengths(grid)
    step, _, area = dense.steps(grid, lengths, with_thickness=False)
    top = np.count_nonzero(wet[0])
    horizontal = np.linalg.matrix_power(step[:top, :top], 10) / area[:top]
    horizontal /= np.sqrt(np.outer(np.diag(horizontal), np.diag(horizontal)))

    level, j, i = np.nonzero(wet)
    column = (np.cumsum(wet[0]).reshape(wet[0].shape) - 1)[j, i]
    columns = np.concatenate([column, column, np.arange(top)])
    modes = vertical_modes(level.max() + 1, 2)
    whole_column = modes.sum(axis=0) / np.linalg.norm(modes.sum(axis=0))
    rows = np.concatenate([modes[level], modes[level], np.tile(whole_column, (top, 1))])

    def vector(fields):
        return np.concatenate([fields["temperature"][wet], fields["salinity"][wet], fields["ssh"][wet[0]]])

    draws = [random_fields(domain, CALIBRATED, Noise(0, member=number)) for number in range(MEMBERS)]
    used = [vector(draw) for number, draw in enumerate(draws, 1) if number != member]
    schur = np.cov(np.transpose(used)) * horizontal[np.ix_(columns, columns)] * (rows @ rows.T)

    stacks = {name: np.array([draw[name] for draw in draws]) for name in CALIBRATED}
    centred = {name: (x - x.mean(axis=0)).reshape(MEMBERS, -1, *wet.shape[1:]) for name, x in stacks.items()}
    exact = correlation(domain, [x[:1] for x in lengths[:2]], tolerance=1e-12, normalisation={"spacing": 100})
    fields = random_fields(domain, CALIBRATED, Noise(1))
    expected = schur @ vector(fields)
    product = LocalisedEnsemble(centred, exact, modes).seen_by(member).apply(fields)
    np.testing.assert_allclose(vector(product), expected, atol=1e-9)


def test_the_vertical_modes_make_a_gaussian_correlation():
    modes = vertical_modes(75, 6)
    gaussian = np.exp(-0.5 * (np.subtract.outer(np.arange(75), np.arange(75)) / 12.5) ** 2)
    np.testing.assert_allclose(modes @ modes.T, gaussian, atol=0.06)
    np.testing.assert_allclose(vertical_modes(75, 1), 1)
    assert vertical_modes(2, 4).shape == (2, 2)


@pytest.mark.mpi
@pytest.mark.parametrize(("pivot", "solver"), [("T", "fused"), *[("F", "petsc")] * have_petsc()])
def test_b_with_the_localised_term_is_symmetric(pivot, solver):
    maker, b = calibrated(Layout(WORLD, MEMBERS + 1, 1), pivot, solver=solver, correlation="nested")
    assert len(b.terms) == 2
    assert adjoint_error(b.domain, b, VARIABLES) < 1e-13
    assert adjoint_error(b.domain, b.seen_by(3), ["temperature"]) < 1e-13
    maker.close()


@pytest.mark.mpi
def test_b_with_the_localised_term_has_the_same_bits_on_any_layout():
    results = []
    for layout in (Layout(MPI.COMM_SELF, MEMBERS + 1), Layout(WORLD, MEMBERS + 1, 2 - WORLD.size % 2)):
        b = calibrated(layout, correlation="nested")[1].prepared()
        fields = b.seen_by(1).apply(b.draw(Noise(2)))
        results.append({name: b.domain.gather(field) for name, field in fields.items()})
    np.testing.assert_equal(*results)


def test_the_localised_terms_variances_and_draws_are_those_of_its_product():
    b = calibrated(Layout(MPI.COMM_SELF, MEMBERS + 1))[1]
    b.terms = [b.terms[1]._replace(weight=1.0)]
    sigma = b.standard_deviations()
    j, i = np.argwhere(b.domain.bottom_level() == b.domain.bottom_level().max())[0]
    draws = [b.draw(Noise(3, member=number)) for number in range(300)]
    for name, point in (("temperature", (1, j, i)), ("salinity", (1, j, i)), ("ssh", (j, i))):
        impulse = np.zeros_like(sigma[name])
        impulse[point] = 1
        assert b.apply({name: impulse})[name][point] == pytest.approx(sigma[name][point] ** 2, rel=0.03)
        assert np.std([draw[name][point] for draw in draws]) == pytest.approx(sigma[name][point], rel=0.12)


@pytest.mark.parametrize(("cells", "best"), [(1.75, 2.0), (3.5, 4.0), (5.2, 6.0)])
def test_the_objective_length_is_near_the_analytic_optimum(cells, best):
    """For ten members and a Gaussian correlation, a Gaussian taper that is x times as long gains in proportion to
    1 / ((1 + 1 / 2x²)² (10 / (1 + 1 / x²) + x²)), which peaks at x = 1.15.
    """
    domain = Domain(flat_grid(90, 90, (10.0,), spacing=1e4))
    white = white_noise(domain, Noise(4), (10, 1, 90, 90))
    members = gaussian_filter(white, cells / 2**0.5, mode="wrap", axes=(2, 3)) * domain.mask()[0]
    assert objective_length(Layout(MPI.COMM_SELF), domain, members - members.mean(axis=0)) == best


def test_salinity_keeps_the_part_of_its_covariance_with_temperature_that_is_not_noise():
    """Ten members with a true correlation ρ have t / ⟨c²⟩ = 9 ρ² / (10 ρ² + 1), which is 9 / 11 at most."""
    domain = Domain(flat_grid(90, 90, (10.0, 10.0, 10.0), spacing=1e4))
    temperature, own = (
        white_noise(domain, Noise(seed), (10, *domain.shape)) * domain.mask() for seed in (1, 2)
    )
    rho = np.array([0, 0.4, 1, 0])[:, None, None]
    members = {"temperature": temperature, "salinity": rho * temperature + np.sqrt(1 - rho**2) * own}
    centred = {name: fields - fields.mean(axis=0) for name, fields in members.items()}
    np.testing.assert_allclose(salinity_coupling(domain, centred), 11 * rho**2 / (10 * rho**2 + 1), atol=0.04)
