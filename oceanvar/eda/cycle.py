"""One cycle of the Ensemble of Data Assimilations."""

from collections.abc import Callable
from typing import Any

from oceanvar.analysis.variational import Variational
from oceanvar.commands.experiment import Experiment
from oceanvar.dates import Window
from oceanvar.eda.assimilation import Assimilation
from oceanvar.eda.bias import corrected, correction, learn
from oceanvar.eda.perturbations import ForcingNoise
from oceanvar.eda.scores import cycle_entry, ensemble_spread, truth_scores
from oceanvar.eda.state import TRUTH, Memory, name_of
from oceanvar.eda.twin import Twin
from oceanvar.errors import ModelError
from oceanvar.models.protocol import Forecast, Model, Task
from oceanvar.observations.sources import WindowObservations, read_window
from oceanvar.ocean.state import Fields
from oceanvar.parallel.waiting import sleeping_barrier
from oceanvar.store.output import Analysed, CycleFiles
from oceanvar.timing import phase


class Eda:
    """Moves `memory` on a window at a time. Every method is collective."""

    def __init__(self, experiment: Experiment, model: Model, memory: Memory) -> None:
        self._experiment, self._model, self._memory = experiment, model, memory
        settings = experiment.settings
        self.assimilation = Assimilation(experiment, memory.rossby_radius)
        self._nemo_layout = experiment.nemo_layout(settings.first_window.start)
        perturbed = settings.ensemble.members and settings.ensemble.perturb_forcing
        self._forcing = ForcingNoise(experiment, settings.ensemble.forcing_noise) if perturbed else None
        self._twin = settings.twin and Twin(experiment, settings.twin, model, self.assimilation.topography)

    def cycle(self, window: Window, progress: Callable[[str], None]) -> None:
        """`progress` is told the name of each step."""
        experiment, memory, model, assimilation = (
            self._experiment,
            self._memory,
            self._model,
            self.assimilation,
        )
        settings, files = experiment.settings, CycleFiles(experiment, window, len(memory.cycles))
        truth = model.ocean(memory.members[TRUTH].state) if self._twin else None
        progress("observations")
        observed = self._observe(window, files)

        # Calibrate one B from the members' backgrounds at the window's start.
        progress("calibrating B")
        backgrounds = {
            number: model.ocean(memory.members[number].state) for number in experiment.layout.members
        }
        calibration = assimilation.calibrate(backgrounds, observed.observations, window, memory)
        variational = Variational(calibration.covariance, experiment.seawater, settings.analysis)
        spread = ensemble_spread(experiment.layout, experiment.domain, backgrounds)
        files.covariance(calibration, spread)

        entry: dict[str, Any] = {}
        for number, background in backgrounds.items():
            progress(name_of(number))
            member = memory.members[number]
            # Forecast, and compare with each observation at its own time.
            selection = assimilation.select(observed.observations, number, window)
            task = self._task(number, window)
            end, equivalents = self._forecast(task._replace(operator=selection.operator))
            # Minimise, and forecast again from the same state with the increment as a tendency.
            outcome = assimilation.analyse(variational, background, selection, equivalents)
            increment = outcome.analysis.increment if outcome.analysis else {}
            if increment:
                end = self._forecast(task._replace(increment=corrected(increment, task.increment))).end
            member.state = end
            learn(member.processes, increment, settings.bias_correction)
            if number == 0:
                entry = cycle_entry(experiment, window, observed, selection, outcome, spread)
                entry |= self._follow_control(background, increment, truth)
            files.analysis(number, background, outcome, self._nemo_layout)
            files.state(number, model.ocean(end))
        with phase("waiting for other groups"):
            sleeping_barrier(experiment.world)
        memory.cycles.append(experiment.world.bcast(entry))

    def _observe(self, window: Window, files: CycleFiles) -> WindowObservations:
        if not self._twin:
            with phase("reading observations"):
                return read_window(self._experiment.settings.observations, window, self._experiment.world)
        truth = self._memory.members[TRUTH]
        try:
            observations = self._twin.observe(truth, window)
        except ModelError as error:
            raise ModelError(f"the twin's truth, in the window from {window.start}: {error}") from None
        files.state(TRUTH, self._model.ocean(truth.state))
        return WindowObservations(observations, 0, [])

    def _task(self, number: int, window: Window) -> Task:
        """What both of a member's forecasts share: its forcing anomaly and its bias correction."""
        processes, anomaly = self._memory.members[number].processes, None
        if number and self._forcing:
            with phase("forcing noise"):
                anomaly = self._forcing.advance(
                    processes, self._experiment.noise("forcing", number, window.start), window
                )
        return Task(
            number,
            window,
            anomaly,
            correction(processes) if self._experiment.settings.bias_correction else None,
        )

    @phase("forecast")
    def _forecast(self, task: Task) -> Forecast:
        try:
            return self._model.forecast(self._memory.members[task.member].state, task)
        except ModelError as error:
            raise ModelError(
                f"{name_of(task.member)}, in the window from {task.window.start}: {error}"
            ) from None

    def _follow_control(self, background: Fields, increment: Fields, truth: Fields | None) -> dict[str, Any]:
        """Add to the mean sea level, and score the control against a twin's truth."""
        memory = self._memory
        end = self._model.ocean(memory.members[0].state)
        memory.add_sea_level(end["ssh"], self._experiment.settings.spin_up_cycles)
        if truth is None:
            return {}
        pairs = {
            "background_rms": (background, truth),
            "analysis_rms": (Analysed(background, increment), truth),
            "end_rms": (end, self._model.ocean(memory.members[TRUTH].state)),
        }
        return {"truth": truth_scores(self._experiment.domain, pairs)}
