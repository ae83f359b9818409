import numpy as np
import pytest
from scipy import ndimage

from oceanvar.calibration.climatology import SeasonalSums
from oceanvar.calibration.ensemble import CALIBRATED, Estimate, estimate
from oceanvar.calibration.lengths import invert_tensor
from oceanvar.calibration.moments import Sample
from oceanvar.calibration.settings import EstimationSettings
from oceanvar.diffusion.smoothing import HorizontalFilter
from oceanvar.grid.domain import Domain
from oceanvar.ocean.vectors import white_noise
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from tests.small_grids import flat_grid
from tests.states import JANUARY, correlation, parameterised_b, stratified

ENSEMBLE = Layout(MPI.COMM_SELF, 11)


def rms(error):
    return np.sqrt(np.mean(np.square(error)))


def island_domain(nj, ni, levels=1):
    """A folded grid with an island and a southern wall, and the distance from them in cells."""
    bottom = flat_grid(nj, ni, (10.0,) * levels, pivot="T").bottom_level
    bottom[nj // 4 : nj // 4 + nj // 8, ni // 2 : ni // 2 + ni // 10] = 0
    grid = flat_grid(nj, ni, (10.0,) * levels, pivot="T", bottom_level=bottom)
    return Domain(grid), ndimage.distance_transform_edt(grid.topology.extend(bottom, 20))[20:-20, 20:-20]


def estimate_from(domain, members, **settings):
    sample = Sample(ENSEMBLE, domain, members, len(members[0]))
    return Estimate(
        ENSEMBLE, domain, sample, HorizontalFilter(domain), EstimationSettings(**settings)
    ), sample


def draw(domain, c, number, sigma=1.0):
    shape = c.horizontal.lengths[0].shape
    members = [
        white_noise(domain, Noise(0, member=m, cycle=number), shape) * domain.mask()[: shape[0]]
        for m in range(10)
    ]
    for member in members:
        c.colour(member)
        member *= sigma
    return members


@pytest.fixture(scope="module")
def horizontal():
    """Twenty estimates of a B whose σ varies threefold and whose scales vary from 2.5 to 4 cells."""
    domain, distance = island_domain(80, 120)
    j, i = np.mgrid[:80, :120]
    wave = np.cos(2 * np.pi * i / 120) * np.cos(np.pi * (79 - j) / 79)
    lengths, sigma = [1e5 * (3.5 + 0.5 * wave[None]), 1e5 * (3 - 0.5 * wave[None])], 2 + wave
    c = correlation(domain, lengths)
    return [estimate_from(domain, draw(domain, c, n, sigma)) for n in range(20)], lengths, sigma, distance


def test_filtering_halves_the_error_of_the_variances(horizontal):
    estimates, _, sigma, distance = horizontal
    raw, filtered = (
        np.mean([rms((each[n].variance[0] / sigma**2 - 1)[distance > 0]) for each in estimates])
        for n in (1, 0)
    )
    print(f"variance error: raw {raw:.3f}, filtered {filtered:.3f}")
    assert raw == pytest.approx((2 / 9) ** 0.5, rel=0.05)
    assert filtered < 0.5 * raw


def test_horizontal_scales_come_back_and_a_climatology_does_better(horizontal):
    estimates, lengths, sigma, distance = horizontal

    def error(tensor):
        return rms((np.array(invert_tensor(*tensor)) / lengths - 1)[..., distance > 10])

    single = np.mean([error(each.tensor) for each, _ in estimates])
    sums = SeasonalSums()
    for each, _ in estimates:
        sums.add(JANUARY, {"ssh": each.statistics})
    mean = sums.mean("DJF", "ssh")
    variance = rms((mean.variance[0] / sigma**2 - 1)[distance > 0])
    print(
        f"length error: one draw {single:.3f}, climatology {error(mean[1:]):.3f}, its variance {variance:.3f}"
    )
    assert single < 0.1
    assert error(mean[1:]) < 0.7 * single
    assert variance < 0.7 * rms((estimates[0][0].variance[0] / sigma**2 - 1)[distance > 0])


def test_vertical_scales_come_back():
    domain, _ = island_domain(16, 20, levels=40)
    true = np.broadcast_to(30 + 8 * np.cos(np.arange(41) * np.pi / 40)[:, None, None], domain.shape)
    c = correlation(domain, [np.full(domain.shape, 1.5e5)] * 2 + [true], correlation="nested")
    errors = {}
    for name, settings in {
        "fixed": {"vertical_filter_levels": 2.8, "vertical_smoothing_cells": 0},
        "objective": {"vertical_smoothing_cells": 0},
        "default": {},
    }.items():
        found = [
            estimate_from(domain, draw(domain, c, n), **settings)[0].h33[7:34, domain.grid.wet]
            for n in range(5)
        ]
        errors[name] = rms(np.array(found) ** -0.5 / true[7:34, domain.grid.wet] - 1)
    print(errors)
    assert errors["default"] < errors["fixed"] < errors["objective"] < 0.3


def test_a_rotated_tensor_keeps_its_determinant_and_its_diagonals_ratio():
    # Gaussian fields made by Fourier transform, since the diffusion operator has no cross term.
    domain, turn = Domain(flat_grid(128, 128, periodic=True)), np.radians(30)
    axes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    daley = axes @ np.diag([8.0**2, 3.0**2]) @ axes.T
    ky, kx = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(128)] * 2, indexing="ij")
    gain = np.exp(-(daley[0, 0] * kx**2 + 2 * daley[0, 1] * kx * ky + daley[1, 1] * ky**2) / 4)
    members = np.fft.ifft2(
        gain * np.fft.fft2(np.random.default_rng(0).normal(size=(10, 1, 128, 128)))
    ).real.copy()
    along_i, along_j = (
        np.median(x) / 1e5 for x in invert_tensor(*estimate_from(domain, list(members))[0].tensor)
    )
    assert along_i * along_j == pytest.approx(8 * 3, rel=0.08)  # without the rescaling it is 34
    assert along_i / along_j == pytest.approx((daley[0, 0] / daley[1, 1]) ** 0.5, rel=0.05)


def test_members_mean_sea_levels_do_not_enter_the_calibration():
    domain, _ = island_domain(16, 20, levels=3)
    state = stratified(domain)
    b = parameterised_b(domain, state)
    draws = [b.draw(Noise(0, member=member)) for member in range(10)]

    def sea_level(drift):
        members = [{name: state[name] + each[name] for name in CALIBRATED} for each in draws]
        for number, member in enumerate(members):
            member["ssh"] += drift * number * domain.mask()[0]
        return estimate(ENSEMBLE, domain, b.balance, state, members, EstimationSettings())["ssh"].statistics

    level, drifted = sea_level(0.0), sea_level(0.05)
    assert level.variance.max() > 0
    np.testing.assert_allclose(drifted, level, rtol=1e-9, atol=1e-22)
