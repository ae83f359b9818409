import numpy as np
import pytest
from scipy import special

from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.errors import InputError
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import tripolar
from oceanvar.ocean.state import VARIABLES
from oceanvar.ocean.vectors import adjoint_error, random_fields
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from tests.small_grids import flat_grid, rough_grid
from tests.states import parameterised_b, stratified

THICKNESS = (10.0, 15.0, 30.0, 60.0, 90.0, 150.0, 200.0)


def long_band(domain, **settings):
    """The long band alone, inside B's balance."""
    b = parameterised_b(domain, stratified(domain), scales=2, long_band=settings)
    return b.with_terms(b.terms[-1:])


def correlations(b, point, name="salinity"):
    sigma = b.long_band.sigmas[name]
    impulse = np.zeros(sigma.shape)
    impulse[point] = 1 / sigma[point]
    return b.long_band.apply({name: impulse})[name] / np.where(sigma > 0, sigma, 1)


def test_it_is_the_matern_function_of_its_lengths_times_a_gaussian_in_the_vertical():
    domain = Domain(flat_grid(61, 161, (10.0,) * 15, south=-15, spacing=55e3))
    found = correlations(long_band(domain, length_km=(900, 300), vertical_cells=2), (7, 30, 80))
    north, east = 55 * np.mgrid[-30:31, -80:81]
    x = 2 * np.hypot(east / 900, north / 300) + 1e-6
    np.testing.assert_allclose(found[7], x**3 * special.kv(3, x) / 8, atol=0.06)
    np.testing.assert_allclose(found[:15, 30, 80], np.exp(-np.square(np.arange(-7, 8)) / 8), atol=0.01)


def test_the_two_bands_share_the_variance_and_ice_has_one():
    domain = Domain(rough_grid("T"))
    one, two = (parameterised_b(domain, stratified(domain), scales=n) for n in (1, 2))
    for name in ("temperature", "salinity", "sic"):
        np.testing.assert_allclose(two.standard_deviations()[name], one.standard_deviations()[name])
    np.testing.assert_allclose(two.long_band.sigmas["ssh"], 0.3**0.5 * one.blocks["ssh"].sigma)


@pytest.mark.parametrize("length_km", [400, 20_000])
def test_nothing_crosses_an_isthmus_of_one_cell(length_km):
    levels = np.full((16, 21), len(THICKNESS))
    levels[:, 10] = 0
    b = long_band(Domain(flat_grid(16, 21, THICKNESS, bottom_level=levels)), length_km=length_km)
    found = correlations(b, (2, 8, 9))
    assert found[2, 8, 6] > 0.5 and not found[..., 10:].any()


def test_oceans_that_join_far_away_are_kept_apart():
    levels = np.ones((60, 21), int)
    levels[4:, 10] = 0
    found = correlations(long_band(Domain(flat_grid(60, 21, bottom_level=levels, south=-30))), (0, 50, 9))
    assert found[0, 50, 0] > 0.9 and np.abs(found[0, 40:, 11:]).max() < 0.01


def test_it_is_continuous_over_the_seam_and_the_fold():
    domain = Domain(tripolar(6.0, levels=3))
    b, wet = long_band(domain), domain.bottom_level() > 0
    row, column = np.flatnonzero(wet[:, 0] & wet[:, -1])[2], np.flatnonzero(wet[-3])[5]
    assert correlations(b, (0, row, 0))[0, row, -1] > 0.9
    assert correlations(b, (0, -2, column))[0, -2, -column] > 0.5


def test_the_dense_matrix_has_the_stated_variances_and_is_that_of_the_draws():
    domain = Domain(rough_grid("T", 5, 6, THICKNESS[:4]))
    b = long_band(domain, length_km=300)
    draws = [b.draw(Noise(seed)) for seed in range(600)]
    for name in CALIBRATED:
        stated = b.standard_deviations()[name]
        points = (stated > 0) & domain.unique()
        dense = []
        for point in map(tuple, np.argwhere(points)):
            impulse = np.zeros(stated.shape)
            impulse[point] = 1
            dense.append(b.apply({name: impulse})[name][points])
        np.testing.assert_allclose(np.sqrt(np.diag(dense)), stated[points], rtol=1e-10)
        sample = np.array([draw[name][points] / stated[points] for draw in draws])
        np.testing.assert_allclose(
            sample.T @ sample / 600, dense / np.outer(*[stated[points]] * 2), atol=0.25
        )


@pytest.mark.mpi
@pytest.mark.parametrize("pivot", "TF")
def test_it_is_symmetric_and_has_the_same_bits_on_any_layout(pivot):
    def results(comm):
        domain = Domain(rough_grid(pivot, 12, 16, THICKNESS), comm)
        b = long_band(domain, length_km=(600, 300))
        assert adjoint_error(domain, b, VARIABLES) < 1e-13
        both = b.apply(random_fields(domain, VARIABLES, Noise(1))), b.draw(Noise(2))
        return np.concatenate([domain.gather(fields[name]).ravel() for fields in both for name in CALIBRATED])

    np.testing.assert_array_equal(results(MPI.COMM_WORLD), results(MPI.COMM_SELF))


def test_a_length_that_needs_too_many_nodes_is_refused():
    with pytest.raises(InputError, match="Make it longer"):
        long_band(Domain(flat_grid(200, 200, spacing=2e4)), length_km=40)
