import gsw
import numpy as np
import pytest

from oceanvar.constants import EARTH_RADIUS, EARTH_ROTATION, GRAVITY
from oceanvar.covariance.balance import CONTROL, Balance
from oceanvar.covariance.settings import BalanceSettings
from oceanvar.grid.domain import Domain
from oceanvar.ocean.stratification import Stratification
from oceanvar.ocean.vectors import adjoint_error, random_fields
from oceanvar.parallel.mpi import MPI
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


def equatorial_channel(degrees=0.25, rows=121, **changes):
    """A β-plane that is centred on the Equator, and the distance of its points from it."""
    spacing = np.radians(degrees) * EARTH_RADIUS
    y = spacing * (np.arange(rows) - rows // 2)[:, None] * np.ones(6)
    f = 2 * EARTH_ROTATION / EARTH_RADIUS * y
    south = -degrees * (rows // 2)
    return Domain(flat_grid(rows, 6, (100.0, 100.0), spacing, True, south=south, ff_t=f, **changes)), y


@pytest.mark.parametrize("degrees", [0.25, 0.5, 1.0])
def test_a_kelvin_wave_has_its_current_across_the_waveguide(degrees):
    domain, y = equatorial_channel(degrees)
    ssh = 0.1 * np.exp(-EARTH_ROTATION / EARTH_RADIUS * y**2 / 2.5)
    exact = GRAVITY * ssh / 2.5
    assert np.abs(balance_on(domain).apply({"ssh": ssh})["u"][0] - exact).max() < 0.16 * exact.max()


def test_a_uniform_current_comes_from_its_parabolic_sea_level():
    domain, y = equatorial_channel(rows=201)
    ssh = -0.2 * EARTH_ROTATION / EARTH_RADIUS * y**2 / GRAVITY
    np.testing.assert_allclose(balance_on(domain).apply({"ssh": ssh})["u"][0, 1:-1], 0.2, rtol=1e-3)


@pytest.mark.parametrize("width_km", [10, 30, 100])
def test_a_narrow_ridge_drives_no_faster_current_on_the_equator_than_a_kelvin_wave(width_km):
    """The curvature at a point gives g h / (β L²): 11 times the wave's at 100 km, and 120 times at 30 km."""
    domain, y = equatorial_channel()
    u = balance_on(domain).apply({"ssh": 0.1 * np.exp(-0.5 * (y / width_km / 1e3) ** 2)})["u"]
    assert 0 < u[0, 60, 0] < 1.1 * GRAVITY * 0.1 / 2.5


@pytest.mark.parametrize("degrees", [0.125, 0.25])
def test_a_narrow_ridge_beside_the_equator_drives_no_jet(degrees):
    """Plain geostrophy at 2°N gives over 2 m/s, or five times the current of a Kelvin wave of that height."""
    domain, y = equatorial_channel(degrees, rows=round(24 / degrees) + 1)
    u = balance_on(domain).apply({"ssh": 0.1 * np.exp(-0.5 * ((y - 2.2e5) / 3e4) ** 2)})["u"]
    assert 0.1 < np.abs(u).max() < 1.5 * GRAVITY * 0.1 / 2.5


def test_currents_outside_the_waveguide_are_plainly_geostrophic():
    domain, y = equatorial_channel(rows=201)
    ssh = np.random.default_rng(0).normal(0, 0.01, (201, 1)) * np.ones(6)
    u = balance_on(domain).apply({"ssh": ssh})["u"][0]
    plain = -GRAVITY * np.gradient(ssh, y[:, 0], axis=0)[140:-1] / domain.grid.ff_t[140:-1]
    np.testing.assert_allclose(u[140:-1], plain, atol=1e-7)


def test_a_step_in_the_floor_at_the_equator_makes_no_deep_jet():
    """A deep warming raises the deeper side's sea level, and the step's curvature grows as the cells shrink."""
    fastest = []
    for degrees, rows in ((0.5, 61), (0.125, 241)):
        levels = np.where(np.arange(rows) > rows // 2, 1, 2)[:, None] * np.ones(6, int)
        domain, _ = equatorial_channel(degrees, rows, bottom_level=levels)
        change = balance_on(domain).apply({"temperature": 0.2 * domain.mask()})
        assert 0.002 < np.ptp(change["ssh"]) < 0.006
        fastest.append(np.abs(change["u"]).max())
    assert max(fastest) < 0.05


def test_sea_beyond_a_coast_drives_no_current_on_the_equator():
    levels = np.full((121, 6), 2)
    levels[68] = 0
    domain, y = equatorial_channel(bottom_level=levels)
    u = balance_on(domain).apply({"ssh": 1e-12 * y**2 * (y > y[68])})["u"]
    assert u[0, 69:].any()
    assert not u[:, :68].any()


@pytest.mark.mpi
@pytest.mark.parametrize("along_j", [True, False])
def test_currents_have_the_same_bits_on_any_layout(along_j):
    grid, size = rough_grid("T", thickness=LEVELS), MPI.COMM_WORLD.size

    def currents(domain):
        change = balance_on(domain).apply(random_fields(domain, CONTROL, Noise(0)))
        return domain.gather(change["u"])

    whole = currents(Domain(grid, MPI.COMM_SELF))
    assert whole[:, 4].any()
    np.testing.assert_array_equal(currents(Domain(grid, split=(size, 1) if along_j else (1, size))), whole)
