"""Twin experiments: observations drawn from a run of the model that stands for the truth."""

from dataclasses import replace

import numpy as np

from oceanvar.arrays import Array
from oceanvar.commands.experiment import Experiment
from oceanvar.dates import Window, to_seconds
from oceanvar.eda.perturbations import ForcingNoise
from oceanvar.eda.settings import TwinSettings
from oceanvar.eda.state import TRUTH, Member
from oceanvar.models.choice import make_model
from oceanvar.models.protocol import Model, Task
from oceanvar.observations.networks import twin_network
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.table import Observations, Observed
from oceanvar.parallel.noise import Noise
from oceanvar.timing import phase


class Twin:
    """Every group runs the truth, since the others would only wait for it. Every method is collective."""

    def __init__(
        self, experiment: Experiment, settings: TwinSettings, model: Model, topography: Array | None
    ) -> None:
        self._experiment, self._settings, self._topography = experiment, settings, topography
        run = experiment.settings
        self._model = (
            make_model(experiment.domain, settings.model, run.forcing, run.calendar)
            if settings.model
            else model
        )
        self._forcing = ForcingNoise(experiment, settings.forcing_noise)

    @phase("truth")
    def observe(self, truth: Member, window: Window) -> Observations:
        """Move the truth on through `window`, and sample it with errors of the sizes that the table states."""
        domain, locator = self._experiment.domain, self._experiment.locator
        noise = Noise(self._settings.seed, "twin", TRUTH, int(to_seconds(window.start)))
        table = twin_network(domain.grid, locator, self._settings.networks, window, noise.of("networks"))
        operator = ObservationOperator(domain, locator, table)
        anomaly = self._forcing.advance(truth.processes, noise.of("forcing"), window)
        truth.state, exact = self._model.forecast(
            truth.state, Task(TRUTH, window, anomaly, operator=operator)
        )
        error = table.error * noise.of("errors").normal(table.id)
        # Ice must stay in [0, 1]. Cutting its errors on both sides alike keeps them unbiased.
        room = np.where(table.variable == Observed.sic, np.minimum(exact, 1 - exact).clip(0), np.inf)
        value = exact + error.clip(-room, room)
        if self._topography is not None:
            value -= np.where(table.variable == Observed.sla, operator.interpolate(self._topography), 0)
        return replace(table, value=value)
