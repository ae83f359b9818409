import json
from dataclasses import replace

import numpy as np
import pytest

from oceanvar.analysis.innovations import Innovations
from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.analysis.variational import Variational
from oceanvar.calibration.amplitudes import Amplitudes
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.calibration.lattice import Lattice
from oceanvar.calibration.observation_errors import change_across_cells
from oceanvar.calibration.settings import AdaptiveSettings
from oceanvar.dates import Window
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import tripolar
from oceanvar.observations.kinds import Observed
from oceanvar.observations.networks import NetworkSettings, twin_network
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.screening.settings import ErrorSettings
from oceanvar.ocean.analytic import analytic_ocean
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.vectors import dot, random_fields
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from tests.small_grids import flat_grid
from tests.states import JANUARY, calibrator

pytestmark = pytest.mark.usefixtures("the_same_noise_on_any_processor")
DOMAIN = Domain(tripolar(10.0, levels=4), MPI.COMM_SELF)
STATE = analytic_ocean(DOMAIN, JANUARY)
FAST = {"variances": "adaptive", "correlation": "nested", "one_polynomial": True}


def operator_of(**networks):
    """H for some networks, south of 20°N."""
    settings = NetworkSettings(**dict.fromkeys(("floats", "altimeters", "sst", "sic")) | networks)
    locator = Locator(DOMAIN.grid)
    table = twin_network(DOMAIN.grid, locator, settings, Window.of_days(JANUARY, 1), Noise(0))
    return ObservationOperator(DOMAIN, locator, table[table.latitude < 20])


def learnt(first_amplitude, stated, cycles=50):
    """The amplitudes from pairs of windows that observe one draw of the unscaled B, with σo `stated` so many times."""
    operator = operator_of(sst={"spacing_km": 900, "error": 0.6})  # as large as σb, so that both can be told
    table, settings = operator.observations, AdaptiveSettings(first_amplitude=first_amplitude, depths_m=[0])
    maker = calibrator(DOMAIN, STATE, adaptive={"depths_m": [0]}, **FAST)
    true_b = maker.calibrate(STATE, [], JANUARY).covariance
    amplitudes = Amplitudes.first(maker.lattice, settings)
    for cycle in range(cycles):
        noise = Noise(1, cycle=cycle)
        calibration = maker.calibrate(STATE, [], JANUARY, amplitudes=amplitudes)
        b = calibration.covariance
        variational = Variational(b, Seawater(), AnalysisSettings(tolerance=0.01, velocity_increments=False))
        errors = maker.observation_errors(calibration, ErrorSettings())
        parts = errors.parts(operator, stated * table.error)
        truth = operator.apply(true_b.draw(noise))
        now, later = (truth + table.error * noise.of(name).normal(table.id) for name in ("now", "later"))
        analysis = variational.analyse(STATE, operator, now, error=parts.total)
        first = Innovations(variational, analysis, maker.lattice)
        following = replace(analysis, innovation=later - operator.apply(analysis.increment))
        prediction = Innovations(variational, following, maker.lattice).prediction(first.forcings())
        amplitudes = amplitudes.learnt(first.sizes(errors, parts, 1.0), prediction, settings.rate)
    return amplitudes, maker.lattice


@pytest.mark.parametrize(("first", "stated"), [(3, 1 / 3), (1 / 3, 3)])
def test_b_and_r_are_found_from_either_side_and_hold_still_without_data(first, stated):
    amplitudes, lattice = learnt(first, stated)
    summary = amplitudes.summary(has_long_band=False)
    assert summary["amplitudes"]["temperature"][0] == pytest.approx(1, rel=0.25)
    assert stated * summary["observation_errors"]["sst"] == pytest.approx(1, rel=0.25)
    arctic = DOMAIN.metric("gphit") > 70
    np.testing.assert_allclose(lattice.fields(amplitudes.background)["temperature"][:, arctic], first)
    assert not lattice.fields(amplitudes.inflation(0.3))["temperature"][:, arctic].any()
    assert not amplitudes.without_data().inflation(0.3).any()
    fresh = Amplitudes.first(lattice, AdaptiveSettings())
    np.testing.assert_equal(
        vars(fresh.restored(json.loads(json.dumps(amplitudes.record())))), vars(amplitudes)
    )


def test_a_files_own_error_is_a_lower_bound_and_a_sensors_accuracy_is_not_the_answer():
    operator, maker = operator_of(floats={"every_days": 1}), calibrator(DOMAIN, STATE, **FAST)
    table = operator.observations
    first = Amplitudes.first(maker.lattice, AdaptiveSettings())
    shrunk = replace(first, errors=0.1 * first.errors, fronts=0 * first.fronts)

    def total(amplitudes, **columns):
        operator.observations = replace(table, **columns)
        errors = maker.observation_errors(
            maker.calibrate(STATE, [], JANUARY, amplitudes=amplitudes), ErrorSettings()
        )
        return errors.parts(operator, operator.observations.error).total

    own, large = np.ones(len(table), bool), np.full(len(table), 2.0)
    np.testing.assert_allclose(total(shrunk, error=large), 0.2)
    np.testing.assert_allclose(total(shrunk, error=large, own_error=own), 2)
    upper = (table.variable == Observed.temperature) & (table.depth < 300)
    assert total(first, error=large / 1000, own_error=own)[upper].min() > 0.15


def test_the_change_across_a_cell_is_that_of_a_plane_and_does_not_see_land():
    levels = np.ones((7, 7), int)
    levels[0] = 0
    domain = Domain(flat_grid(7, 7, bottom_level=levels))
    north, east = np.mgrid[:7, :7]
    change = change_across_cells(domain, (100.0 + 3 * north + 4 * east) * domain.mask())
    np.testing.assert_allclose(change[0, 2:-1, 1:-1], 5)
    assert change.max() == pytest.approx(5) and not change[0, 0].any()


def test_what_is_learnt_of_a_floor_never_shrinks_a_new_ensemble():
    first = Amplitudes.first(Lattice(DOMAIN, AdaptiveSettings()), AdaptiveSettings())
    amplitudes = replace(first, background=np.array([0.2, 2.0]), evidence=np.ones(2), floor=1.0)
    floors = []
    for _ in range(5):
        np.testing.assert_allclose(amplitudes.inflation(1), [0, 1])
        amplitudes = amplitudes.faded()
        floors.append(amplitudes.floor)
    assert floors == [0.5, 0.25, 0.125, 0, 0]
    assert amplitudes.background.tolist() == [1, 2]


def test_the_lattice_keeps_constants_and_has_its_adjoint():
    lattice = Lattice(DOMAIN, AdaptiveSettings())
    for field in lattice.fields(lattice.full(3, 1.0)).values():
        np.testing.assert_allclose(field, 1)
    table = Noise(0).normal(np.arange(3 * np.prod(lattice.shape))).reshape(3, *lattice.shape)
    first, second = (random_fields(DOMAIN, CALIBRATED, Noise(seed)) for seed in (1, 2))
    product = {name: first[name] * second[name] for name in CALIBRATED}
    expected = dot(DOMAIN, lattice.fields(table), product)
    assert np.sum(table * lattice.products(first, second)) == pytest.approx(expected)


def test_an_observation_reads_the_lattice_at_its_own_depth():
    lattice, table = Lattice(DOMAIN, AdaptiveSettings()), operator_of(floats={"every_days": 1}).observations
    depths = lattice.full(2, 1.0) * np.array(AdaptiveSettings().depths_m)[:, None] * [[[1]], [[-1]]]
    found = lattice.at(table, table.variable, 2).apply(depths.reshape(1, -1))[0]
    np.testing.assert_allclose(found, np.where(table.variable, -1, 1) * table.depth)
