"""Twin experiments: observations drawn from a run of the model that stands for the truth."""

from dataclasses import replace

import numpy as np

from oceanvar.analysis.shared_errors import CorrelatedErrors
from oceanvar.arrays import Array
from oceanvar.covariance.surface import SurfaceCorrelations
from oceanvar.dates import Date, Window, to_seconds
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.finer import FinerTruth
from oceanvar.eda.forecasting import naming
from oceanvar.eda.perturbations import ForcingNoise
from oceanvar.eda.settings import TwinSettings
from oceanvar.eda.sources import Offered
from oceanvar.eda.state import TRUTH, Member
from oceanvar.models.protocol import Model, Task, run_task
from oceanvar.observations.kinds import Observed
from oceanvar.observations.networks import twin_network
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.table import Observations
from oceanvar.ocean.state import Fields
from oceanvar.parallel.noise import Noise
from oceanvar.timing import phase


class Instruments:
    """Gives a twin's observations their errors and biases. Building one is collective over all groups."""

    def __init__(
        self, settings: TwinSettings, topography: Array | None, correlations: SurfaceCorrelations
    ) -> None:
        self._settings = settings
        self._topography = topography
        sensors = settings.networks.sensors
        self._biases = np.array([0.0, *(sensor.bias for sensor in sensors)])
        noises = {
            source: each.correlated_noise for source, each in enumerate(sensors, 1) if each.correlated_noise
        }
        self._noises = CorrelatedErrors(noises, correlations)

    def measured(self, operator: ObservationOperator, exact: Array, window: Window) -> Observations:
        """The operator's table, with the `exact` values plus errors of the sizes that it states. Collective."""
        table = operator.observations
        error = table.error * self._noises.unit_noise(operator, _noise(self._settings, window).of("errors"))
        # Ice must stay in [0, 1]. Cutting its errors on both sides alike keeps them unbiased.
        room = np.where(table.variable == Observed.sic, np.minimum(exact, 1 - exact).clip(0), np.inf)
        value = exact + error.clip(-room, room) + self._biases[table.source]
        if self._topography is not None:
            value -= np.where(table.variable == Observed.sla, operator.interpolate(self._topography), 0)
        return replace(table, value=value)


class Twin:
    """An `ObservationSource`. Every group runs the `truth`, since the others would only wait for it."""

    def __init__(
        self,
        ensemble: Ensemble,
        settings: TwinSettings,
        truth: Member,
        model: Model,
        forcing: ForcingNoise,
        instruments: Instruments,
        finer: FinerTruth | None = None,
    ) -> None:
        self._ensemble = ensemble
        self._settings = settings
        self._truth = truth
        self._model = model
        self._forcing = forcing
        self._instruments = instruments
        self._finer = finer
        self._oceans: dict[Date, Fields] = {}

    @phase("truth")
    def observe(self, window: Window) -> dict[int, Offered]:
        """Move the truth on through `window`, and sample it with errors of the sizes that the table states."""
        ensemble = self._ensemble
        table = network_of(ensemble, self._settings, window)
        operator = ObservationOperator(ensemble.domain, ensemble.locator, table, divided=True)
        anomaly = self._forcing.advance(
            self._truth.processes, _noise(self._settings, window).of("forcing"), window
        )
        exact = self._run(Task(TRUTH, window, anomaly, operator=operator))
        table = self._instruments.measured(operator, exact, window)
        return dict.fromkeys(ensemble.layout.members, Offered(table))

    def truth(self, date: Date) -> Fields:
        return self._oceans[date]

    def _run(self, task: Task) -> Array:
        """Move the truth on, and return its value at each of the task's observations."""
        model, start = self._model, self._truth.state
        self._oceans = {task.window.start: model.ocean(start)}
        with naming("the twin's truth", task.window):
            forecast = self._finer.forecast(start, task) if self._finer else run_task(model, start, task)
        self._truth.state = forecast.end
        self._oceans[task.window.end] = model.ocean(forecast.end)
        return forecast.equivalents


def network_of(ensemble: Ensemble, settings: TwinSettings, window: Window) -> Observations:
    """This rank's share of a window's observations, with no values yet. It does not communicate."""
    noise = _noise(settings, window).of("networks")
    comm = ensemble.domain.comm
    share = slice(comm.rank, None, comm.size)
    return twin_network(ensemble.domain.grid, ensemble.locator, settings.networks, window, noise, share)


def _noise(settings: TwinSettings, window: Window) -> Noise:
    return Noise(settings.seed, "twin", TRUTH, int(to_seconds(window.start)))
