import dataclasses

import gsw
import numpy as np
import pytest

from oceanvar.constants import GRAVITY, HEAT_CAPACITY, REFERENCE_DENSITY
from oceanvar.grid.generate import tripolar
from oceanvar.models.builtin.density import weight
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from tests.models.builtin.oceans import alone, content, days, layered, model_on, noise, steady
from tests.small_grids import flat_grid, rough_grid

INVISCID = {"viscosity_factor": 0, "lateral_mixing_m_s": 0, "vertical_diffusivity_m2_s": 0, "bottom_drag": 0}


def channel(nj=20, ni=8, thickness=(50.0,) * 4, f=1e-4, **options):
    coriolis = np.full((nj, ni), f)
    return alone(flat_grid(nj, ni, thickness, periodic=True, ff_t=coriolis, ff_f=coriolis, **options))


@pytest.mark.parametrize(("t", "s", "z"), [(-1.5, 33, 0), (28, 36, 0), (12, 35, 500), (1.5, 34.7, 4000)])
def test_density_follows_teos10(t, s, z):
    def exact(t, s):
        absolute = gsw.SR_from_SP(s)
        return GRAVITY / REFERENCE_DENSITY * gsw.rho(absolute, gsw.CT_from_pt(absolute, t), 1.013 * z)

    for warmer, saltier in ((1.0, 0.0), (0.0, 0.5)):
        ours = weight(t + warmer, s + saltier, float(z)) - weight(float(t), float(s), float(z))
        theirs = exact(t + warmer, s + saltier) - exact(t, s)
        assert abs(ours - theirs) < 0.003 * GRAVITY / REFERENCE_DENSITY


@pytest.mark.parametrize("pivot", ["T", "F", None])
def test_flat_layers_stay_at_rest_over_partial_steps(pivot):
    domain = alone(rough_grid(pivot))
    model = model_on(domain, vertical_diffusivity_m2_s=0)
    fields = layered(domain, temperature=np.array([25.0, 18, 9, 4, 0])[:, None, None])
    start = model.start(fields)
    end = model.run(start, days(10))
    for name in start:
        np.testing.assert_allclose(end[name], start[name], rtol=0, atol=1e-11)


@pytest.mark.parametrize("pivot", ["T", "F", None])
def test_volume_heat_and_salt_are_conserved(pivot):
    domain = alone(rough_grid(pivot))
    model, fields = model_on(domain), layered(domain)
    kick = noise(domain, temperature=1, salinity=0.3, u=0.2, v=0.2, ssh=0.3)
    start = model.start({name: field + kick.get(name, 0) for name, field in fields.items()})
    end = model.run(start, days(10))
    assert np.abs(end["temperature"] - start["temperature"]).max() > 1
    assert content(domain, end, 1.0) == pytest.approx(content(domain, start, 1.0), rel=1e-14)
    for name in ("temperature", "salinity"):
        before, after = (content(domain, state, state[name]) for state in (start, end))
        assert after == pytest.approx(before, rel=1e-12)


def test_a_heat_anomaly_is_linear_in_time_and_all_goes_in():
    domain = alone(rough_grid("T"))
    model = model_on(domain)
    start = model.start(layered(domain))
    anomaly = ForcingAnomaly({}, steady(domain, heat=200.0).end)
    end = model.run(start, days(2), anomaly)
    gain = content(domain, end, end["temperature"]) - content(domain, start, start["temperature"])
    supplied = 100 * days(2).seconds * domain.sum(domain.area * domain.mask()[0])
    assert gain * REFERENCE_DENSITY * HEAT_CAPACITY == pytest.approx(supplied, rel=1e-9)


def test_stirring_makes_no_new_extremes_and_leaves_a_uniform_tracer_alone():
    domain = alone(rough_grid("F"))
    model, kick = model_on(domain), noise(domain, temperature=1, u=0.5, v=0.5)
    start = model.start(layered(domain, temperature=10.0 + (kick.pop("temperature") > 0)) | kick)
    wet = domain.mask()

    def watch(step, steps, fields):
        assert np.abs(fields["temperature"][wet] - 10.5).max() < 0.5 + 1e-11
        assert np.abs(fields["salinity"][wet] - 35).max() < 1e-10

    model.run(start, days(3), watch=watch)


@pytest.mark.parametrize("pivot", "TF")
def test_a_current_carries_a_tracer_over_the_fold(pivot):
    nj, ni, still = 24, 48, np.zeros((24, 48))
    domain = alone(flat_grid(nj, ni, (4000.0,), 5e4, pivot=pivot, ff_t=still, ff_f=still))
    model = model_on(domain, **INVISCID)
    # A broad current flows north over the fold at i = 12, and so south on its far side.
    j, i = np.mgrid[:nj, :ni]
    fold, origin = (nj - 1, 0) if pivot == "T" else (nj - 0.5, -0.5)

    def stream(j, i):
        return -np.cos(2 * np.pi * (i - origin) / ni) * np.cos(np.pi / 2 * (j - fold) / (fold + 0.5))

    scale = 0.3 * ni / (2 * np.pi)
    u = -scale * (stream(j + 0.5, i + 0.5) - stream(j - 0.5, i + 0.5))
    v = scale * (stream(j + 0.5, i + 0.5) - stream(j + 0.5, i - 0.5))
    blob = 1e-3 * np.exp(-((j - fold + 4) ** 2 + (i - origin - 12) ** 2) / 4)
    start = model.start(layered(domain, salinity=35 + blob, u=u, v=v))
    end = model.run(start, days(8 * 5e4 / 0.3 / 86400))
    dye = (end["salinity"][0] - 35) * domain.mask()[0] * domain.unique()
    assert dye[:, ni // 2 :].sum() > 0.95 * blob.sum()
    assert np.average(j, weights=dye) == pytest.approx(fold - 4, abs=0.7)
    assert np.average(i, weights=dye) == pytest.approx(origin + 36, abs=0.7)


def test_wind_drives_the_ekman_transport():
    domain = channel(nj=60, thickness=(10.0,) * 4 + (200.0,) * 10)
    model, transports = model_on(domain), []
    state = model.start(layered(domain, lapse=0.005))
    for _ in range(12):  # one inertial period
        state = model.run(state, days(2 * np.pi / 1e-4 / 12 / 86400), steady(domain, stress_east=0.1))
        shear = state["v"][:5, 30, 0] - state["v"][8, 30, 0]
        transports.append(shear @ domain.grid.e3t_1d[:5])
    assert np.mean(transports) == pytest.approx(-0.1 / (REFERENCE_DENSITY * 1e-4), rel=0.02)


def test_a_jet_in_thermal_wind_balance_is_steady():
    domain = channel(nj=30, thickness=(200.0,) * 5)
    model, depth = model_on(domain, **INVISCID), domain.grid.gdept_1d[:, None, None]
    y = np.arange(30.0)[:, None] + np.zeros(8)
    front, slope = np.tanh((y - 15) / 4), 1 / (4e5 * np.cosh((y - 15) / 4) ** 2)
    fields = layered(domain, lapse=0.005, salinity=35 + 0.5 * front)
    per_psu = GRAVITY * 0.757 / REFERENCE_DENSITY
    fields["ssh"] = -0.5 * front * per_psu * 1000 / GRAVITY
    fields["u"] = 0.5 * slope * per_psu * (1000 - depth) / 1e-4
    start = model.start(fields)
    end = model.run(start, days(10))
    assert np.abs(end["u"] - start["u"]).max() < 0.04 * start["u"].max()
    assert np.abs(end["ssh"] - start["ssh"]).max() < 0.02 * start["ssh"].max()


def test_an_internal_wave_has_the_speed_of_the_first_mode():
    domain = channel(nj=4, ni=40, thickness=(25.0,) * 20, f=0.0)
    model, depth = model_on(domain, **INVISCID), domain.grid.gdept_1d[:, None, None]
    wave = np.sin(np.pi * depth / 500) * np.cos(2 * np.pi * np.arange(40) / 40)
    start = model.start(layered(domain, lapse=0, salinity=34 + 0.004 * depth + 1e-3 * wave))
    speed = np.sqrt(GRAVITY * 0.004 * 0.761 / REFERENCE_DENSITY) * 500 / np.pi
    history = []
    model.run(
        start, days(4e6 / speed / 86400 / 2), watch=lambda n, _, f: history.append(f["salinity"][10, 1, 0])
    )
    height = np.array(history) - (34 + 0.004 * 262.5)
    phase = np.linspace(0, np.pi, height.size)
    # Divergent flow is damped a little, which delays a wave released from rest by the damping over its frequency.
    decay = np.log(-height[0] / height[-1])
    assert 0 < decay < 0.1
    assert np.interp(0, -height[20:-20], phase[20:-20]) == pytest.approx(np.pi / 2 + decay / np.pi, rel=0.01)


def test_a_double_gyre_carries_the_sverdrup_transport_and_returns_it_in_the_west():
    nj, ni, beta = 30, 30, 2e-11
    y = 1e5 * np.arange(nj)[:, None] + np.zeros(ni)
    domain = alone(flat_grid(nj, ni, (1000.0,), ff_t=5e-5 + beta * y, ff_f=5e-5 + beta * (y + 5e4)))
    model = model_on(domain, viscosity_factor=2, bottom_drag=1e-3)
    stress = {"stress_east": -0.05 * np.cos(2 * np.pi * (y + 5e4) / 3e6)}
    end = model.run(model.start(layered(domain)), days(200), ForcingAnomaly(stress, stress))
    transport = 1000 * end["v"][0, 7]
    sverdrup = -0.05 * 2 * np.pi / 3e6 / (REFERENCE_DENSITY * beta)
    assert transport[18:26].mean() == pytest.approx(sverdrup, rel=0.1)
    assert transport.argmax() < 3
    assert transport.max() > -5 * sverdrup


def test_an_eastward_wind_pushes_east_where_the_grid_is_turned():
    grid = tripolar(6, levels=4)
    still = np.zeros(grid.shape[1:])
    domain = alone(dataclasses.replace(grid, ff_t=still, ff_f=still))
    model = model_on(domain)
    end = model.run(model.start(layered(domain, lapse=0.004)), days(0.1), steady(domain, stress_east=0.1))
    j, i = np.nonzero((domain.bottom_level("V") > 1)[:-1] & (np.abs(grid.gphiv - 72) < 8)[:-1])
    eastward = np.sin(np.radians(grid.glamt[j + 1, i] - grid.glamt[j, i])) * np.cos(
        np.radians(grid.gphiv[j, i])
    )
    shear = (end["v"][0] - end["v"][1])[j, i]
    assert np.corrcoef(shear, eastward / grid.e2v[j, i])[0, 1] > 0.95
