import numpy as np
import pytest

from oceanvar.constants import HEAT_CAPACITY, REFERENCE_DENSITY
from oceanvar.models.builtin.density import weight
from oceanvar.models.builtin.ice import FUSION
from tests.models.builtin.oceans import alone, content, days, layered, model_on, steady
from tests.small_grids import flat_grid

PER_KELVIN = REFERENCE_DENSITY * HEAT_CAPACITY


def column(thickness=(5.0,) * 40, **options):
    return alone(flat_grid(4, 4, thickness, periodic=True, **options))


def mixed_depth(domain, state):
    profile = state["temperature"][:, 1, 1]
    return domain.grid.gdepw_1d[np.argmax(profile < profile[0] - 0.02)]


def test_cooling_mixes_down_to_the_depth_that_its_heat_loss_allows():
    domain = column()
    model = model_on(domain)
    end = model.run(model.start(layered(domain, lapse=0.02)), days(20), steady(domain, heat=-200.0))
    encroached = np.sqrt(2 * 200 * days(20).seconds / (PER_KELVIN * 0.02))
    # Entrainment adds a little.
    assert encroached < mixed_depth(domain, end) < 1.15 * encroached


def test_wind_deepens_the_mixed_layer_as_its_energy_allows():
    domain = column((1.0,) * 50)
    model = model_on(domain, vertical_diffusivity_m2_s=0, wind_mixing=10)
    end = model.run(model.start(layered(domain, lapse=0.2)), days(2), steady(domain, stress_north=0.03))
    stratification = weight(17.0, 35.0, 0.0) - weight(17.2, 35.0, 0.0)
    # Mixing to h costs N² h³ / 12, and the work falls off as exp(-h / 50 m).
    h = np.arange(0, 50, 0.01)
    work = np.cumsum(stratification * h**2 / 4 * np.exp(h / 50)) * 0.01
    expected = np.interp(10 * (0.03 / REFERENCE_DENSITY) ** 1.5 * days(2).seconds, work, h)
    assert mixed_depth(domain, end) == pytest.approx(expected, abs=1.5)


def test_a_heat_anomaly_is_felt_through_a_deep_mixed_layer_and_not_below():
    domain = column((10.0,) * 30)
    model, depth = model_on(domain), domain.grid.gdept_1d[:, None, None]
    start = model.start(layered(domain, temperature=12 - 0.03 * np.maximum(depth - 200, 0)))
    mild, cold = (model.run(start, days(5), steady(domain, heat=heat)) for heat in (-50.0, -100.0))
    change = (cold["temperature"] - mild["temperature"])[:, 1, 1]
    np.testing.assert_allclose(change[:20], -50 * days(5).seconds / (PER_KELVIN * 200), rtol=0.1)
    assert np.abs(change[23:]).max() < 0.01 * abs(change[0])


def test_rain_freshens():
    domain = column()
    model = model_on(domain)
    start = model.start(layered(domain))
    end = model.run(start, days(1), steady(domain, freshwater=1e-5))
    loss = content(domain, start, start["salinity"]) - content(domain, end, end["salinity"])
    assert loss == pytest.approx(35 * 0.864 / REFERENCE_DENSITY * domain.area.sum(), rel=1e-3)


def test_ice_grows_and_melts_with_the_heat_that_crosses_the_surface():
    domain = column((10.0,) * 3)
    model = model_on(domain)
    start = model.start(layered(domain, surface=-1.5, lapse=0))

    def energy(state):
        ice = domain.sum(state["ice_volume"] * domain.area)
        return (PER_KELVIN * content(domain, state, state["temperature"]) - FUSION * ice) / domain.area.sum()

    winter = model.run(start, days(20), steady(domain, heat=-150.0))
    assert energy(winter) - energy(start) == pytest.approx(-150 * days(20).seconds, rel=1e-9)
    assert winter["sic"].min() > 0.7
    assert winter["salinity"][:3].min() > 35.3
    assert (winter["temperature"] > -0.0548 * winter["salinity"] - 1e-3)[:3].all()
    summer = model.run(winter, days(40), steady(domain, heat=150.0))
    assert energy(summer) - energy(winter) == pytest.approx(150 * days(40).seconds, rel=1e-9)
    assert not summer["sic"].any()


@pytest.mark.parametrize(("before", "increment", "after"), [(0, 0.4, 0.4), (0.8, 0.5, 1), (0.3, -0.5, 0)])
def test_an_ice_increment_lasts_and_stays_within_bounds(before, increment, after):
    domain = column((10.0,) * 3)
    model = model_on(domain)
    start = model.start(layered(domain, surface=-1.9, lapse=0, sic=before))
    analysed = model.run(start, days(1), increment={"sic": np.full((4, 4), increment)})
    later = model.run(analysed, days(5))
    assert 0 <= analysed["sic"].min() <= analysed["sic"].max() <= 1
    np.testing.assert_allclose(later["sic"], after, atol=0.01)
