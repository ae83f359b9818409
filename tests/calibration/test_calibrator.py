import decimal
import logging

import numpy as np
import pytest

from oceanvar.calibration.calibrator import require_members
from oceanvar.calibration.climatology import Climatology, SeasonalSums, write_climatology
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.calibration.hybrid import smooth_maximum
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.dates import Window
from oceanvar.errors import InputError
from oceanvar.grid.domain import Domain
from oceanvar.ocean.stratification import Stratification
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from tests.small_grids import flat_grid, rough_grid
from tests.states import JANUARY, calibrator, parameterised_b, stratified

WORLD = MPI.COMM_WORLD
LEVELS = (10.0, 30.0, 60.0, 100.0, 200.0)


def calibrated(layout, sums=None, **settings):
    domain = Domain(rough_grid("T", 12, 16, LEVELS), layout.space)
    state = stratified(domain)
    b = parameterised_b(domain, state)
    draws = [b.draw(Noise(0, member=member)) for member in layout.members if member]
    members = [{name: state[name] + draw[name] for name in CALIBRATED} for draw in draws]
    return domain, calibrator(domain, state, layout, **settings).calibrate(state, members, JANUARY, sums)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_smooth_maximum_is_the_papers_at_every_size(dtype):
    sizes = np.array([0, 1e-12, 1e-6, 0.07, 0.5, 9, 1000], dtype)
    a, b = np.meshgrid(sizes, sizes)
    with decimal.localcontext(prec=60):
        grown = np.vectorize(lambda x: (10 * decimal.Decimal(float(x))).exp())
        exact = np.vectorize(lambda x: float(x.ln() / 10))(grown(a) + grown(b) - 1)
    result = smooth_maximum(a, b, 10.0)
    assert result.dtype == dtype
    np.testing.assert_allclose(result, exact, rtol=4 * np.finfo(dtype).eps)
    np.testing.assert_array_equal(result[0], sizes)
    np.testing.assert_allclose(smooth_maximum(a, b, 1e20), np.maximum(a, b), rtol=1e-6)


def test_the_parameterised_formulas():
    domain = Domain(flat_grid(41, 41, (10.0,) * 40, spacing=2.5e4, periodic=True, south=40))
    depth = domain.grid.gdept_1d[:, None, None] * np.ones(domain.shape)
    profile = np.interp(depth, [55, 155, 255], [25, 5, -3.0]) + 3
    state = stratified(domain) | {"temperature": profile * domain.mask(), "salinity": 35.0 * domain.mask()}
    assert Stratification(domain, state).mixed_layer_depth == pytest.approx(55.2, abs=0.1)
    calibration = calibrator(domain, state).calibrate(state, [], JANUARY)
    sigma = {name: block.sigma for name, block in calibration.covariance.blocks.items()}
    assert sigma["temperature"][[1, 10, 20, 35], 20, 20] == pytest.approx([0.5, 1.5, 0.8, 0.07])
    assert sigma["salinity"][[1, 39], 20, 20] == pytest.approx([0.25, 0.025], abs=1e-4)
    assert (sigma["ssh"][20, 20], sigma["sic"][20, 20]) == pytest.approx((0.01, 0.05))
    assert calibration.lengths["ssh"][1][0, [20, 36, 40], 20] == pytest.approx(
        [4e5, 4.5 * 2.5e4, 2.5e4], rel=1e-3
    )


def test_the_rossby_radius_of_uniform_stratification():
    domain = Domain(flat_grid(3, 3, (10.0,) * 100, south=43))
    salinity = 34 + 1e-3 * domain.grid.gdept_1d[:, None, None] * np.ones(domain.shape)
    state = {"temperature": 10.0 * domain.mask(), "salinity": salinity * domain.mask()}
    frequency = (9.81 * 7.55e-4 * 1e-3) ** 0.5
    assert Stratification(domain, state).rossby_radius() == pytest.approx(
        frequency * 1000 / np.pi / 1e-4, rel=0.02
    )


@pytest.mark.mpi
def test_calibration_has_the_same_bits_on_any_layout():
    settings = {"variances": "hybrid", "tensor": "ensemble"}
    _, expected = calibrated(Layout(MPI.COMM_SELF, 6), **settings)
    for groups in (n for n in (1, 2, 3, 6) if WORLD.size % n == 0):
        domain, found = calibrated(Layout(WORLD, 6, groups), **settings)
        for name in CALIBRATED:
            np.testing.assert_array_equal(
                found.sigmas[name]["hybrid"], domain.local(expected.sigmas[name]["hybrid"])
            )
            for ours, theirs in zip(found.lengths[name], expected.lengths[name], strict=True):
                np.testing.assert_array_equal(ours, domain.local(theirs))


def test_the_ensemble_gives_back_the_unbalanced_variances():
    domain, found = calibrated(Layout(WORLD, 41), variances="hybrid")
    for name in CALIBRATED:
        ensemble, true = (
            domain.sum(found.sigmas[name][origin] ** 2) for origin in ("ensemble", "parameterised")
        )
        assert ensemble == pytest.approx(true, rel=0.3)


def test_with_no_spread_and_no_climatology_b_is_parameterised_and_says_so(caplog):
    domain = Domain(rough_grid("T", thickness=LEVELS))
    state, sums = stratified(domain), SeasonalSums()
    with caplog.at_level(logging.INFO):
        hybrid = calibrator(domain, state, Layout(WORLD, 6), variances="hybrid", tensor="hybrid")
        b = hybrid.calibrate(state, [state] * 5, JANUARY, sums).covariance
    assert "no spread" in caplog.text and "No covariance.climatology" in caplog.text
    assert not sums.cycles
    for name, field in parameterised_b(domain, state).draw(Noise(0)).items():
        np.testing.assert_array_equal(b.draw(Noise(0))[name], field)


def test_a_climatology_is_stored_with_its_normalisation_and_checked(tmp_path, monkeypatch):
    layout, sums, path = Layout(WORLD, 6), SeasonalSums(), tmp_path / "climatology.nc"
    domain, today = calibrated(layout, sums, variances="hybrid", tensor="ensemble")
    sums.write(tmp_path / "statistics.nc", domain)
    sums.add_file(tmp_path / "statistics.nc", domain)
    assert sums.cycles == {"DJF": 2}
    write_climatology(path, layout, domain, sums, CovarianceSettings())
    _, later = calibrated(layout, variances="hybrid", tensor="hybrid", climatology=str(path))
    gamma = today.covariance.blocks["salinity"].correlation.horizontal.gamma
    monkeypatch.delattr(Normaliser, "_estimate")
    np.testing.assert_allclose(
        later.covariance.blocks["salinity"].correlation.horizontal.gamma, gamma, rtol=1e-3
    )
    for name, hardness, weight in (("temperature", 10, 1), ("ssh", 100, 0.5)):
        sigma = later.sigmas[name]
        np.testing.assert_allclose(sigma["climatological"], today.sigmas[name]["ensemble"], rtol=1e-6)
        grown = [
            np.exp(hardness * w * sigma[o])
            for o, w in (("parameterised", 1), ("climatological", weight), ("ensemble", weight))
        ]
        np.testing.assert_allclose(sigma["hybrid"], np.log(sum(grown) - 2) / hardness, rtol=1e-9)
    with pytest.raises(InputError, match="no climatology for MAM, JJA"):
        Climatology(path, domain).require(Window.of_days(JANUARY, 80).shifted(n).start for n in range(3))
    with pytest.raises(InputError, match=r"climatology\.nc: was written on another grid"):
        Climatology(path, Domain(rough_grid("T", 12, 16, LEVELS, seed=1)))
    with pytest.raises(InputError, match=r"statistics\.nc: is not"):
        Climatology(tmp_path / "statistics.nc", domain)


@pytest.mark.parametrize(
    ("key", "members", "least"), [("tensor", 3, 4), ("variances", 1, 2), ("variances", 0, 2)]
)
def test_too_few_members_are_refused(key, members, least):
    with pytest.raises(InputError, match=f"covariance.{key}: hybrid needs at least {least}"):
        require_members(CovarianceSettings(**{key: "hybrid"}), members)
    require_members(CovarianceSettings(**{key: "hybrid"}), least)
    require_members(CovarianceSettings(**{key: "hybrid"}, climatology="stored.nc"), 0)
