from dataclasses import replace

import numpy as np
import pytest

from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.analysis.shared_errors import CorrelatedErrors, SmoothError, TrackError
from oceanvar.analysis.variational import Variational
from oceanvar.constants import DAY, EARTH_RADIUS
from oceanvar.covariance.surface import SurfaceCorrelations
from oceanvar.grid.domain import Domain
from oceanvar.observations.kinds import Observed
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.settings import CorrelatedErrorSettings
from oceanvar.ocean.seawater import Seawater
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from tests.analysis.test_variational import LEVELS
from tests.observations.made_up import serial_operator, table
from tests.small_grids import flat_grid, rough_grid
from tests.states import parameterised_b, stratified

COUNT = 24
ERRORS = {
    1: CorrelatedErrorSettings(length_km=200, share=0.8),
    2: CorrelatedErrorSettings(length_km=300, share=0.6, along="track"),
}


def dense_surface(h, correlation):
    """P C Pᵀ, with P taken from H of sea level, one point of the grid at a time."""
    points = np.eye(h.domain.owner.size).reshape(-1, *h.domain.box.shape)[h.domain.grid.wet.ravel()]
    level = serial_operator(Locator(h.domain.grid), replace(h.observations, variable=np.full(COUNT, 3, "i1")))
    p = np.array([level.apply({"ssh": point}) for point in points]).T
    correlation.correlate(points)
    return p @ points[:, h.domain.grid.wet] @ p.T


def dense_track(rows, length):
    """exp(−distance along the track / length), for rows that are in order of time."""
    longitude, latitude = np.radians([rows.longitude, rows.latitude])
    haversine = np.sin(np.diff(latitude) / 2) ** 2
    haversine += np.cos(latitude[1:]) * np.cos(latitude[:-1]) * np.sin(np.diff(longitude) / 2) ** 2
    along = np.append(0, np.cumsum(2 * EARTH_RADIUS * np.sqrt(haversine)))
    return np.exp(-np.abs(along - along[:, None]) / length) * (np.abs(rows.time - rows.time[:, None]) < 3600)


@pytest.mark.mpi
@pytest.mark.parametrize("pivot", "TF")
def test_a_bias_and_correlated_errors_match_a_dense_solve_with_the_same_bits_on_any_layout(pivot):
    grid, random = rough_grid(pivot, thickness=LEVELS, south=20.0), np.random.default_rng(2)
    j, i = random.permutation(np.argwhere(grid.wet[1:-2, 1:-1]))[:COUNT].T + 1
    source, day = np.arange(COUNT) % 3, np.arange(COUNT) // 12
    error = np.where(source == 2, 0.03, 0.3) * random.uniform(0.5, 1.5, COUNT)
    variable = np.where(source == 2, Observed.sla, Observed.sst)
    time = day * DAY + 10 * np.arange(1, COUNT + 1)
    rows = table(
        variable, grid.glamt[j, i] + 0.1, grid.gphit[j, i] + 0.2, source=source, time=time, error=error
    )
    innovation = 0.2 * error * random.normal(size=COUNT)

    def analysed(comm):
        domain = Domain(grid, comm)
        state, h = stratified(domain), ObservationOperator(domain, Locator(grid), rows)
        b, correlations = parameterised_b(domain, state), SurfaceCorrelations(Layout(comm), domain)
        white, shared = CorrelatedErrors(ERRORS, correlations).split(h, error)
        bias = SmoothError(h, correlations.of_length(200), 0.1 * (source == 1), uniform=0.5)
        variational = Variational(b, Seawater(), AnalysisSettings(tolerance=1e-13))
        analysis = variational.analyse(state, h, innovation, error=white, shared=[*shared.values(), bias])
        found = 0.1 * h.interpolate(bias.fields(analysis.minimum.weights)[0])
        results = domain.gather(analysis.increment["temperature"]), found, h.gather(analysis.signal)
        return h, b, correlations.of_length(200), [*shared.values(), bias], results

    h, b, correlation, shared, results = analysed(MPI.COMM_SELF)
    smooth, maps, track = dense_surface(h, correlation), source == 1, source == 2
    r = np.diag(np.array([1, 0.2, 0.4])[source]) + 0.8 * np.outer(maps, maps) * (day == day[:, None]) * smooth
    r[np.ix_(track, track)] += 0.6 * dense_track(rows[track], 300e3)
    of_bias = 0.01 * (0.5 * smooth + 0.5) * maps
    columns = [b.apply(h.adjoint(unit)) for unit in np.eye(COUNT)]
    g = np.array([h.apply(column) for column in columns])
    weights = np.linalg.solve(g + r * np.outer(error, error) + maps[:, None] * of_bias, innovation)
    increment = sum(weight * column["temperature"] for weight, column in zip(weights, columns, strict=True))
    for ours, dense in zip(results, (increment, of_bias @ weights, weights * (g @ weights)), strict=True):
        np.testing.assert_allclose(ours, dense, atol=1e-11)
    for term in shared:
        matrix = np.array([term.apply(unit) for unit in np.eye(COUNT)])
        assert np.abs(matrix - matrix.T).max() < 1e-12 * matrix.max()
    for serial, parallel in zip(results, analysed(MPI.COMM_WORLD)[-1], strict=True):
        np.testing.assert_array_equal(serial, parallel)


def test_draws_have_the_covariances_that_the_analysis_assumes():
    grid = flat_grid(12, 12)
    h = serial_operator(Locator(grid), table("sla", [3.0, 4.0, 7.0], 24.0, time=[10, 20, 30]))
    correlation = SurfaceCorrelations(Layout(MPI.COMM_SELF), h.domain).of_length(200)
    sigma = np.array([1.0, 0.5, 1.0])
    for error in (TrackError(h, 300e3, sigma), SmoothError(h, correlation, sigma, uniform=0.3)):
        draws = np.array([error.draw(Noise(seed)) for seed in range(600)])
        assumed = [error.apply(unit) for unit in np.eye(3)]
        np.testing.assert_allclose(draws.T @ draws / len(draws), assumed, atol=0.15)
