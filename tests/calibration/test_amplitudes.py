import json

import numpy as np
import pytest

from oceanvar.analysis.likelihood import fits_of
from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.analysis.variational import Variational
from oceanvar.calibration.amplitudes import Amplitudes, Lattice
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.calibration.settings import AdaptiveSettings
from oceanvar.dates import Window
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import tripolar
from oceanvar.observations.kinds import Observed
from oceanvar.observations.networks import NetworkSettings, twin_network
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.operator.locator import Locator
from oceanvar.ocean.analytic import analytic_ocean
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.vectors import dot, random_fields
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from tests.states import JANUARY, calibrator, parameterised_b

pytestmark = pytest.mark.usefixtures("the_same_noise_on_any_processor")
DOMAIN = Domain(tripolar(10.0, levels=7), MPI.COMM_SELF)
FAST = {"correlation": "nested", "one_polynomial": True}


def learnt(first_amplitude, cycles, sst_error=1.0, seed=1, **adaptive):
    """The amplitudes after innovations that are drawn from the formulas' own B, south of 20°N."""
    state, locator = analytic_ocean(DOMAIN, JANUARY), Locator(DOMAIN.grid)
    # The default floats' errors exceed σ of salinity below the mixed layer, so they hardly determine it.
    networks = NetworkSettings(sic=None, floats={"every_days": 2, "salinity_error": [(0, 0.01)]})
    table = twin_network(DOMAIN.grid, locator, networks, Window.of_days(JANUARY, 2), Noise(0))
    table = table[table.latitude < 20]
    operator, sst = ObservationOperator(DOMAIN, locator, table), table.variable == Observed.sst
    true_b = parameterised_b(DOMAIN, state, **FAST)
    settings = AdaptiveSettings(first_amplitude=first_amplitude, **adaptive)
    maker = calibrator(DOMAIN, state, variances="adaptive", adaptive=settings, **FAST)
    amplitudes = Amplitudes.first(maker.lattice, settings)
    for cycle in range(cycles):
        noise = Noise(seed, cycle=cycle)
        innovation = operator.apply(true_b.draw(noise))
        innovation += np.where(sst, sst_error, 1) * table.error * noise.of("errors").normal(table.id)
        b = maker.calibrate(state, [], JANUARY, amplitudes=amplitudes).covariance
        variational = Variational(b, Seawater(), AnalysisSettings(tolerance=0.01))
        error = np.where(sst, amplitudes.errors.get("sst", 1), 1) * table.error
        analysis = variational.analyse(state, operator, innovation, error=error)
        fits = fits_of(variational, analysis, maker.lattice, settings.observation_errors, noise.of("draw"))
        amplitudes = amplitudes.learnt(*fits, settings.rate)
    return amplitudes, maker.lattice


@pytest.mark.parametrize("first", [3, 1 / 3])
def test_amplitudes_find_the_true_b_from_either_side_and_hold_still_without_data(first):
    # One seed's amplitude of T at the third depth has a standard deviation of 0.2.
    runs = [learnt(first, 10, seed=seed) for seed in (1, 2, 3)]
    means = [amplitudes.summary()["amplitudes"] for amplitudes, _ in runs]
    upper = [[each["temperature"][:3], each["salinity"][:3]] for each in means]
    np.testing.assert_allclose(np.mean(upper, axis=0), 1, rtol=0.2)
    amplitudes, lattice = runs[0]
    arctic = DOMAIN.metric("gphit") > 70
    np.testing.assert_allclose(lattice.fields(amplitudes.background)["temperature"][:, arctic], first)
    assert not lattice.fields(amplitudes.inflation(0.3))["temperature"][:, arctic].any()
    stored = Amplitudes.from_record(json.loads(json.dumps(amplitudes.record())))
    np.testing.assert_equal(vars(stored), vars(amplitudes))


def test_an_understated_observation_error_is_learnt():
    amplitudes, _ = learnt(1, 14, sst_error=2, observation_errors=["sst"])
    assert amplitudes.errors["sst"] == pytest.approx(2, rel=0.1)
    assert amplitudes.summary()["amplitudes"]["temperature"][0] == pytest.approx(1, rel=0.25)


def test_what_is_learnt_of_a_floor_never_shrinks_a_new_ensemble():
    amplitudes = Amplitudes(np.array([0.2, 2.0]), np.ones(2), 0.5, {}, floor=1.0)
    floors = []
    for _ in range(5):
        np.testing.assert_allclose(amplitudes.inflation(1), [0, 1])
        amplitudes = amplitudes.faded()
        floors.append(amplitudes.floor)
    assert floors == [0.5, 0.25, 0.125, 0, 0]
    assert amplitudes.background.tolist() == [1, 2]


def test_the_lattice_keeps_constants_and_its_sums_are_its_adjoint():
    lattice = Lattice(DOMAIN, AdaptiveSettings())
    for field in lattice.fields(np.ones(lattice.shape)).values():
        np.testing.assert_allclose(field, 1)
    table = Noise(0).normal(np.arange(np.prod(lattice.shape))).reshape(lattice.shape)
    fields = random_fields(DOMAIN, CALIBRATED, Noise(1))
    assert dot(DOMAIN, lattice.fields(table), fields) == pytest.approx(np.sum(table * lattice.sums(fields)))
