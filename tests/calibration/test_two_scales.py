import logging

import numpy as np
import pytest

from oceanvar.calibration.amplitudes import Amplitudes, Fit, Lattice
from oceanvar.calibration.climatology import SeasonalSums, write_climatology
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.calibration.settings import AdaptiveSettings, CovarianceSettings
from oceanvar.diffusion.petsc import have_petsc
from oceanvar.errors import InputError
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import VARIABLES
from oceanvar.ocean.vectors import adjoint_error, random_fields
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from tests.calibration.test_calibrator import calibrated
from tests.covariance.test_correlation import matern
from tests.small_grids import flat_grid, rough_grid
from tests.states import JANUARY, calibrator, parameterised_b, stratified

ANALYTIC = {"normalisation": {"method": "analytic"}}
THICKNESS = (10.0, 15.0, 30.0, 60.0, 90.0, 150.0, 200.0)


def response(b, name, point):
    """A column of B in control space."""
    impulse = np.zeros(b.blocks[name].sigma.shape)
    impulse[point] = 1
    return sum(product[name] for product in b.products({name: impulse}) if name in product)


PULLED = pytest.mark.xfail(strict=True, reason="the bands overlap, which pulls the shares towards a half")


@pytest.mark.parametrize("share", [0.4, pytest.param(0.7, marks=PULLED)])
def test_both_lengths_and_shares_come_back_from_draws(share):
    domain, random = Domain(flat_grid(128, 128, periodic=True, south=-60)), np.random.default_rng(0)
    steps = np.fft.fftfreq(128, 1 / 128)
    distance = np.hypot(steps, steps[:, None])
    spectrum = np.fft.fft2((1 - share) * matern(distance, 2, 2) + share * matern(distance, 8, 2)).real
    draws = np.fft.ifft2(np.sqrt(spectrum.clip(0)) * np.fft.fft2(random.normal(size=(10, 128, 128)))).real
    state = stratified(domain)
    members = [state | {"ssh": draw} for draw in draws]
    settings = {"variances": "adaptive", "tensor": "ensemble", "scales": 2, **ANALYTIC}
    b = (
        calibrator(domain, state, Layout(domain.comm, 11), **settings)
        .calibrate(state, members, JANUARY)
        .covariance
    )
    band, inside = b.bands["ssh"], np.s_[..., 24:-24, :]
    found = [
        np.mean(band.share[inside]),
        np.mean(1 - band.share[inside]),
        np.mean(np.array(b.blocks["ssh"].correlation.horizontal.lengths)[inside]) / 1e5,
        np.mean(np.array(band.correlation.horizontal.lengths)[inside]) / 1e5,
    ]
    assert found == pytest.approx([share, 1 - share, 2, 8], rel=0.25)


def test_with_no_ensemble_b_is_the_sum_of_the_two_given_kernels():
    domain = Domain(flat_grid(71, 71, THICKNESS[:2], south=20, spacing=5e4))
    long_band = {"share": 0.4, "length_km": 350}
    scales = {"rossby_radius_km": (115, 115)}
    b = parameterised_b(domain, stratified(domain), scales=2, long_band=long_band, parameterised=scales)
    sigma = b.blocks["salinity"].sigma[0]
    found = response(b, "salinity", (0, 35, 35))[0] / (sigma[35, 35] * sigma)
    distance = np.hypot(*np.mgrid[-35:36, -35:36])
    np.testing.assert_allclose(
        found, 0.6 * matern(distance, 2.3, 2) + 0.4 * matern(distance, 7, 2), atol=0.03
    )


def test_the_long_band_does_not_cross_an_isthmus_of_one_cell():
    levels = np.full((16, 21), len(THICKNESS))
    levels[:, 10] = 0
    domain = Domain(flat_grid(16, 21, THICKNESS, bottom_level=levels))
    b = parameterised_b(domain, stratified(domain), scales=2, **ANALYTIC)
    found = response(b.with_terms(b.terms[-1:]), "temperature", (2, 8, 9))
    assert found[2, 8, 6] > 0.01 * found.max() and not found[..., 10:].any()


@pytest.mark.parametrize("every", [1, 3, 9])
def test_the_dense_long_band_has_its_variances_and_its_draws_have_its_covariance(every):
    domain = Domain(rough_grid("T", 5, 6, THICKNESS))
    settings = {"long_band": {"every_levels": every}, "parameterised": {"vertical_cells": 2.5}}
    b = parameterised_b(domain, stratified(domain), scales=2, normalisation={"spacing": 20}, **settings)
    long, wet = b.terms[-1].component, domain.mask() & domain.unique()
    sigma, correlation = long.blocks["temperature"]
    columns, roots = [], []
    for point in map(tuple, np.argwhere(wet)):
        for results, operator in ((columns, correlation.correlate), (roots, correlation.colour)):
            impulse = np.zeros(domain.shape)
            impulse[point] = 1
            operator(impulse)
            results.append(impulse[wet])
    dense, roots = np.array(columns), np.array(roots)
    np.testing.assert_allclose(np.diag(dense), 1, atol=0.02 * (every < 9) + 1e-12)
    np.testing.assert_allclose(roots.T @ roots, dense, atol=1e-12)
    weights = b.balance.steric * sigma
    in_column = weights[wet] * (np.argwhere(wet)[:, 1:] == (2, 2)).all(axis=1)
    assert in_column.any()
    assert correlation.column_variance(weights)[2, 2] == pytest.approx(
        in_column @ dense @ in_column, rel=0.02
    )


def test_the_long_band_keeps_the_vertical_scale_that_it_is_given():
    domain = Domain(flat_grid(3, 3, (10.0,) * 65))
    b = parameterised_b(domain, stratified(domain), scales=2, parameterised={"vertical_cells": 8})
    impulse = np.zeros(domain.shape)
    impulse[30, 1, 1] = 1
    b.bands["temperature"].correlation.correlate(impulse)
    np.testing.assert_allclose(impulse[:65, 1, 1], matern(np.abs(np.arange(65.0) - 30), 8, 1), atol=0.06)


@pytest.mark.mpi
@pytest.mark.parametrize("pivot", "TF")
def test_b_is_symmetric_and_the_same_on_any_layout_and_by_either_solver(pivot):
    def product(comm, solver):
        domain = Domain(rough_grid(pivot, 12, 16, THICKNESS), comm)
        maker = calibrator(domain, stratified(domain), scales=2, solver=solver)
        b = maker.calibrate(stratified(domain), [], JANUARY).covariance
        assert adjoint_error(domain, b, VARIABLES) < 1e-14
        fields = b.apply(random_fields(domain, VARIABLES, Noise(1)))
        maker.close()
        return np.concatenate([domain.gather(fields[name]).ravel() for name in VARIABLES])

    fused = product(MPI.COMM_WORLD, "fused")
    np.testing.assert_array_equal(fused, product(MPI.COMM_SELF, "fused"))
    if have_petsc():
        np.testing.assert_allclose(product(MPI.COMM_WORLD, "petsc"), fused, atol=1e-12 * np.abs(fused).max())


def test_ice_has_one_scale():
    domain = Domain(rough_grid("T"))
    one, two = (parameterised_b(domain, stratified(domain), scales=n) for n in (1, 2))
    np.testing.assert_array_equal(response(two, "sic", (4, 4)), response(one, "sic", (4, 4)))


def test_a_climatology_keeps_both_bands_and_one_without_them_still_serves(tmp_path, caplog):
    layout, sums = Layout(MPI.COMM_SELF, 6), SeasonalSums()
    settings = {"scales": 2, "variances": "adaptive", **ANALYTIC}
    domain, today = calibrated(layout, sums, tensor="ensemble", **settings)
    sums.write(tmp_path / "sums.nc", domain)
    for scales in (1, 2):
        read = SeasonalSums()
        read.add_file(tmp_path / "sums.nc", domain, scales)
        write_climatology(tmp_path / f"{scales}.nc", layout, domain, read, CovarianceSettings(**ANALYTIC))
        read.write(tmp_path / f"sums-{scales}.nc", domain)

    def later(name):
        path = str(tmp_path / name)
        return calibrated(Layout(MPI.COMM_SELF), tensor="hybrid", climatology=path, **settings)[1].covariance

    b, wet = later("2.nc"), domain.mask()
    for name in CALIBRATED:
        np.testing.assert_allclose(b.bands[name].share, today.covariance.bands[name].share, atol=1e-6)
    for found, expected in ((b.bands, today.covariance.bands), (b.blocks, today.covariance.blocks)):
        lengths = (each["temperature"].correlation.horizontal.lengths for each in (found, expected))
        np.testing.assert_allclose(*lengths, rtol=1e-5)
    assert b.bands["temperature"].share[wet].std() > 0.01

    with caplog.at_level(logging.INFO):
        assert later("1.nc").bands["temperature"].share[wet] == pytest.approx(0.3)
    assert "made with one scale" in caplog.text
    with pytest.raises(InputError, match="has no bands"):
        SeasonalSums().add_file(tmp_path / "sums-1.nc", domain, 2)


def test_innovations_that_favour_a_band_raise_its_share():
    domain = Domain(rough_grid("T"))
    lattice = Lattice(domain, AdaptiveSettings())
    even = np.full((2, *lattice.shape), 100.0)
    uneven = even.copy()
    uneven[1, 0] *= 1.5  # temperature's long band
    uneven[0, 1] *= 1.5  # salinity's short one
    found, expected = (
        Fit(each.sum(0), each.sum(keepdims=True).ravel(), np.zeros(0), each) for each in (uneven, even)
    )
    learnt = Amplitudes.first(lattice, AdaptiveSettings()).learnt(found, expected, 0.3)
    learnt = Amplitudes.from_record(learnt.record())
    state = stratified(domain)
    maker = calibrator(domain, state, scales=2, variances="adaptive")
    bands = maker.calibrate(state, [], JANUARY, amplitudes=learnt).covariance.bands
    odds = [np.mean(bands[name].share / (1 - bands[name].share)) / (0.3 / 0.7) for name in CALIBRATED]
    assert odds == pytest.approx([1.5, 1 / 1.5, 1], rel=0.02)
