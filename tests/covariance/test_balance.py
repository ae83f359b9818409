import gsw
import numpy as np
import pytest

from oceanvar.constants import EARTH_RADIUS, EARTH_ROTATION, GRAVITY
from oceanvar.covariance.balance import CONTROL, Balance
from oceanvar.covariance.settings import BalanceSettings
from oceanvar.grid.domain import Domain
from oceanvar.ocean.stratification import Stratification
from oceanvar.ocean.vectors import adjoint_error, random_fields
from oceanvar.parallel.noise import Noise
from tests.small_grids import flat_grid, rough_grid
from tests.states import stratified

LEVELS = (10.0, 30.0, 60.0, 100.0, 200.0)


def balance_on(domain, **options):
    return Balance(Stratification(domain, stratified(domain, **options)), BalanceSettings())


@pytest.mark.mpi
@pytest.mark.parametrize("pivot", ["T", "F", None])
def test_the_adjoint_and_the_inverse(pivot):
    domain = Domain(rough_grid(pivot, thickness=LEVELS))
    balance = balance_on(domain)
    assert adjoint_error(domain, balance, CONTROL) < 1e-14
    assert adjoint_error(domain, balance.geostrophy, ["temperature"]) < 1e-14
    control = random_fields(domain, CONTROL, Noise(0))
    for name, field in balance.inverse(balance.apply(control)).items():
        np.testing.assert_allclose(field, control[name], atol=1e-14)


def test_salinity_follows_the_backgrounds_water_masses_below_the_mixed_layer():
    domain = Domain(flat_grid(4, 4, LEVELS))
    slope = balance_on(domain, mixed_layer=70.0).slope
    assert not slope[:3].any()
    np.testing.assert_allclose(slope[3:5], 1 / 18, rtol=1e-10)


def test_pressure_vanishes_at_the_sea_floor():
    domain = Domain(rough_grid("T", thickness=LEVELS))
    state, wet = stratified(domain), domain.mask()
    change = balance_on(domain).apply(
        {"temperature": 1e-4 * wet * np.random.default_rng(0).normal(size=wet.shape)}
    )
    depth, e3t = (
        np.array([method(k) for k in range(len(wet))]) for method in (domain.gdept, domain.thickness)
    )

    def density(sign):
        salinity = gsw.SR_from_SP(np.where(wet, state["salinity"] + sign * change["salinity"], 35))
        return gsw.rho(
            salinity, gsw.CT_from_pt(salinity, state["temperature"] + sign * change["temperature"]), depth
        )

    weight = ((density(1) - density(-1)) / 2 / density(0) * e3t).sum(axis=0)
    # What is left is the difference between potential and conservative temperature.
    assert np.abs(change["ssh"] + weight).max() < 0.005 * np.abs(change["ssh"]).max()


def test_water_below_a_reference_depth_moves_no_sea_level():
    domain = Domain(flat_grid(4, 4, LEVELS))
    background = Stratification(domain, stratified(domain))
    whole, cut = (Balance(background, BalanceSettings(reference_depth_m=depth)) for depth in (None, 125))
    for k, share in enumerate((1, 1, 1, 0.25, 0)):  # the fourth level runs from 100 to 200 m
        warming = {"temperature": domain.mask() * (np.arange(domain.shape[0]) == k)[:, None, None]}
        full, ours = whole.apply(warming), cut.apply(warming)
        assert full["ssh"].max() > 0
        np.testing.assert_allclose(ours["ssh"], share * full["ssh"], rtol=1e-12)
        np.testing.assert_array_equal(ours["salinity"], full["salinity"])


def test_a_warm_eddy_is_in_thermal_wind_balance_and_still_at_the_floor():
    domain = Domain(flat_grid(41, 41, (100.0, 100.0, 0.001), spacing=1e4, south=40))
    j, i = np.mgrid[-20:21, -20:21]
    eddy = np.exp(-(i**2 + j**2) / 72) * domain.mask()
    balance = balance_on(domain)
    balance.steric[:] = balance.steric.mean(axis=(1, 2), keepdims=True)
    change = balance.apply({"temperature": eddy})
    assert np.abs(change["u"][2]).max() < 1e-5 * np.abs(change["u"][0]).max()
    head = balance.steric[0, 0, 0] / 2 + balance.steric[1:3, 0, 0].sum()
    slope = -(i / 36) / 1e4 * np.exp(-(i**2 + (j + 0.5) ** 2) / 72)
    expected = GRAVITY / 1e-4 * head * slope
    assert np.abs(change["v"][0] - expected)[2:-2, 2:-2].max() < 0.02 * expected.max()
    divergence = np.diff(change["u"][0], axis=1)[1:] + np.diff(change["v"][0], axis=0)[:, 1:]
    assert np.abs(divergence[1:-2, 1:-2]).max() < 1e-15


def test_partial_steps_make_no_current_from_a_uniform_change_of_density():
    domain = Domain(rough_grid(None, thickness=LEVELS, south=30))
    balance = balance_on(domain)
    balance.steric[:] = [2e-4 * domain.thickness(k) for k in range(domain.shape[0])]
    currents = balance.geostrophy.apply({"temperature": 1.0 * domain.mask()})
    assert max(np.abs(field).max() for field in currents.values()) < 1e-15


def test_unbalanced_salinity_moves_nothing_else():
    domain = Domain(rough_grid("F", thickness=LEVELS))
    control = random_fields(domain, CONTROL, Noise(0))
    balance = balance_on(domain)
    with_it, without = balance.apply(control), balance.apply(control | {"salinity": 0 * control["salinity"]})
    for name in ("ssh", "u", "v"):
        assert with_it[name].any()
        np.testing.assert_array_equal(with_it[name], without[name])


def test_a_kelvin_waves_current_at_the_equator():
    speed, spacing = 2.5, np.radians(0.25) * EARTH_RADIUS
    y = spacing * np.arange(-40, 41)[:, None] * np.ones(6)
    beta = 2 * EARTH_ROTATION / EARTH_RADIUS
    domain = Domain(flat_grid(81, 6, (100.0,), spacing, periodic=True, south=-10, ff_t=beta * y))
    ssh = 0.1 * np.exp(-beta * y**2 / (2 * speed))
    change = balance_on(domain).apply({"ssh": ssh})
    np.testing.assert_allclose(change["u"][0, 40], GRAVITY * 0.1 / speed, rtol=0.01)
    assert not change["v"].any()
