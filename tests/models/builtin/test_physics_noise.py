import numpy as np
import pytest

from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.perturbations import PhysicsNoise
from oceanvar.eda.settings import EnsembleSettings, ModelNoiseSettings
from oceanvar.models.builtin import surface
from oceanvar.models.forcing.air import Air
from oceanvar.models.physics_noise import Factors, PhysicsAnomaly
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.noise import Noise
from tests.models.builtin.oceans import alone, days, layered, model_on, noise, steady
from tests.small_grids import flat_grid


def uniform(domain, name, start, end):
    return PhysicsAnomaly(*({name: np.full(domain.box.shape, factor)} for factor in (start, end)))


def stirred(physics=None, **settings):
    domain = alone(flat_grid(8, 8, (5.0,) * 12, periodic=True))
    model = model_on(domain, **settings)
    start = model.start(layered(domain, **noise(domain, u=0.05, v=0.05)))
    anomaly = uniform(domain, *physics) if physics else None
    return model.run(start, days(2), steady(domain, stress_east=0.05), physics=anomaly)


@pytest.mark.parametrize(
    ("name", "setting", "halved"),
    [
        ("wind_mixing", "wind_mixing", 1.0),
        ("vertical_diffusivity", "vertical_diffusivity_m2_s", 5e-6),
        ("viscosity", "viscosity_factor", 0.5),
    ],
)
def test_a_uniform_factor_is_a_change_of_the_setting(name, setting, halved):
    plain, perturbed, expected = stirred(), stirred((name, 0.5, 0.5)), stirred(**{setting: halved})
    assert np.abs(perturbed["temperature"] - plain["temperature"]).max() > 1e-5
    for key, field in expected.items():
        np.testing.assert_allclose(perturbed[key], field, rtol=0, atol=1e-11)


def test_no_factor_takes_the_viscosity_past_its_stable_bound():
    perturbed, most = stirred(("viscosity", 1e3, 1e4)), stirred(viscosity_factor=1e6)
    np.testing.assert_array_equal(perturbed["u"], most["u"])


def test_the_bulk_factors_scale_the_stress_and_the_turbulent_fluxes():
    def fluxes(wind_speed, **changes):
        air = Air(*np.array([[0.1, -0.05, wind_speed, 10.0, 0.005, 100.0, 300.0, 0.0]]).T.copy())
        factors = Factors(*np.array([[changes.get(name, 1.0)] for name in Factors._fields]))
        out, water = surface.SurfaceFluxes(*np.zeros((6, 1))), np.array([15.0, 35.0]).reshape(2, 1, 1)
        extra, top, ice = np.zeros((4, 1)), np.full(1, 10.0), np.zeros((2, 1))
        surface.exchange_with_air(air, True, extra, factors, top, water, 2.0, 3600.0, ice, out)
        return out

    plain, radiative = fluxes(10.0), fluxes(0.0)
    dragged, transferred = fluxes(10.0, drag=1.5), fluxes(10.0, transfer=1.5)
    assert dragged.stress_north == pytest.approx(1.5 * plain.stress_north)
    assert dragged.stirring == pytest.approx(1.5**1.5 * plain.stirring)
    assert transferred.heat - radiative.heat == pytest.approx(1.5 * (plain.heat - radiative.heat))
    assert transferred.salt == pytest.approx(1.5 * plain.salt)


def test_the_factors_keep_their_mean_and_have_their_size_and_memory():
    domain = alone(flat_grid(200, 200, periodic=True))
    settings = ModelNoiseSettings(viscosity=0.8, drag=0, length_km=200, memory_days=10)
    physics = PhysicsNoise(Ensemble(Layout(domain.comm), domain, EnsembleSettings()), settings, None)
    processes = {}
    windows = [physics.advance(processes, Noise(0, cycle=n), days(5)) for n in range(20)]
    assert "drag" not in windows[0].start
    np.testing.assert_array_equal(windows[1].start["viscosity"], windows[0].end["viscosity"])
    factors = np.array([each.end["viscosity"] for each in windows])
    assert factors.mean() == pytest.approx(1, abs=0.02)  # dividing by exp(s² / 2) would leave 0.957
    assert factors.max() / factors.min() == pytest.approx(np.exp(4 * 0.8))
    logs = np.log(factors)
    assert logs.std() == pytest.approx(0.8 * 0.959, rel=0.02)  # that of a normal clipped at 2
    assert np.corrcoef(logs[1:].ravel(), logs[:-1].ravel())[0, 1] == pytest.approx(np.exp(-0.5), abs=0.03)
    others = np.log([each.end["wind_mixing"] for each in windows])
    assert abs(np.corrcoef(logs.ravel(), others.ravel())[0, 1]) < 0.03
