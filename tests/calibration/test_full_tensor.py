import logging

import numpy as np
import pytest

from oceanvar.calibration.climatology import SeasonalSums, write_climatology
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.calibration.lengths import invert_full_tensor
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.diffusion.petsc import have_petsc
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import VARIABLES
from oceanvar.ocean.vectors import adjoint_error
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import MPI
from tests.calibration.test_calibrator import calibrated
from tests.small_grids import flat_grid
from tests.states import JANUARY, calibrator, stratified


def test_the_inverse_is_the_matrixs_within_the_bound_on_the_tilt():
    h11, h22, h12 = np.array([[2.0, 3.0, -1.0], [1.0, 1.0, 0.99], [0.0, 0.0, 0.0]]).T
    along_i, along_j, tilt = invert_full_tensor(h11, h22, h12, 0.9)
    cross = tilt[0] * along_i[0] * along_j[0]
    np.testing.assert_allclose(
        [[along_i[0] ** 2, cross], [cross, along_j[0] ** 2]], np.linalg.inv([[2, -1], [-1, 3]])
    )
    assert tilt[1:].tolist() == [-0.9, 0] and np.isnan(along_i[2])


@pytest.mark.parametrize("degrees", [35, -55])
def test_b_takes_the_members_tilted_correlations(degrees):
    domain, turn = Domain(flat_grid(96, 96, periodic=True)), np.exp(-1j * np.radians(degrees))
    waves = 2 * np.pi * np.fft.fftfreq(96)
    turned = (waves + 1j * waves[:, None]) * turn
    gain = np.exp(-((5 * turned.real) ** 2 + (2.5 * turned.imag) ** 2) / 4)
    draws = np.fft.ifft2(gain * np.fft.fft2(np.random.default_rng(0).normal(size=(20, 96, 96)))).real
    state = stratified(domain)
    members = [state | {"ssh": draw} for draw in draws]
    j, i = np.mgrid[-48:48, -48:48]
    place = (i + 1j * j) * turn
    true = np.exp(-((place.real / 5) ** 2 + (place.imag / 2.5) ** 2) / 2)

    def error(full):
        settings = {"tensor": "ensemble", "full_tensor": full, "normalisation": {"method": "analytic"}}
        b = calibrator(domain, state, Layout(domain.comm, 21), **settings).calibrate(state, members, JANUARY)
        impulse = 1.0 * ((i == 0) & (j == 0))
        b.covariance.blocks["ssh"].correlation.correlate(impulse)
        return np.abs(impulse - true).max()

    assert error(full=True) < 0.08 < 0.2 < error(full=False)


@pytest.mark.mpi
@pytest.mark.parametrize("solver", ["fused", *["petsc"] * have_petsc()])
def test_a_tilted_b_is_symmetric(solver):
    layout = Layout(MPI.COMM_WORLD, 6, 1)
    domain, found = calibrated(layout, tensor="ensemble", full_tensor=True, solver=solver)
    assert domain.sum(np.abs(found.covariance.blocks["ssh"].correlation.horizontal.lengths[2])) > 10
    assert adjoint_error(domain, found.covariance, VARIABLES) < 1e-14
    for block in found.covariance.blocks.values():
        block.correlation.horizontal.close()


@pytest.mark.parametrize("tensor", ["hybrid", "vertical"])
def test_a_climatology_made_for_the_diagonal_tensor_serves_and_is_normalised_anew(tensor, tmp_path):
    layout, sums, path = Layout(MPI.COMM_SELF, 6), SeasonalSums(), tmp_path / "climatology.nc"
    domain, today = calibrated(layout, sums, tensor="ensemble", full_tensor=True)
    write_climatology(path, layout, domain, sums, CovarianceSettings())
    _, later = calibrated(Layout(MPI.COMM_SELF), tensor=tensor, full_tensor=True, climatology=str(path))
    for name in CALIBRATED:
        expected, found = (each.covariance.blocks[name].correlation.horizontal for each in (today, later))
        np.testing.assert_allclose(found.lengths[2], expected.lengths[2], atol=1e-6)
        np.testing.assert_allclose(found.gamma, expected.gamma, rtol=1e-3)


def test_the_log_says_when_there_is_no_tensor_to_tilt(caplog):
    with caplog.at_level(logging.INFO):
        calibrated(Layout(MPI.COMM_SELF, 6), tensor="vertical", full_tensor=True)
        assert "tilts nothing" not in caplog.text
        calibrated(Layout(MPI.COMM_SELF, 6), full_tensor=True)
    assert "tilts nothing" in caplog.text
