"""What `prepare` and `analyse` share: the output folder, the running state, and each member's task."""

import contextlib
import logging
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from oceanvar.commands.experiment import Experiment
from oceanvar.commands.models import forcing_anomalies, member_folder, nemo_model
from oceanvar.commands.starting import first_memory
from oceanvar.config.settings import RunSettings
from oceanvar.eda.bias import correction
from oceanvar.eda.perturbations import ForcingNoise
from oceanvar.eda.state import Memory, name_of
from oceanvar.errors import InputError, ModelError
from oceanvar.models.nemo.folders import FORECAST, INPUTS, UPDATE
from oceanvar.models.nemo.restarts import Restart
from oceanvar.models.nemo.settings import NemoSettings
from oceanvar.models.protocol import Task
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import Comm
from oceanvar.store.checkpoints import Checkpoints, date_name
from oceanvar.store.folder import claim, locked
from oceanvar.store.record import FREE_TO_CHANGE
from oceanvar.timing import phase, take_timings

log = logging.getLogger(__name__)

_EACH_CYCLES_OWN = ("start", "state", "observations", "forcing")


class Step:
    """One command's view of one window. Every method is collective over all groups, unless it says otherwise."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.window = experiment, experiment.settings.first_window
        self.checkpoints = Checkpoints(experiment, None, experiment.folder)
        model = experiment.settings.model
        self.nemo = nemo_model(experiment, model) if isinstance(model, NemoSettings) else None

    def folder(self, member: int) -> Path:
        """It does not communicate."""
        return member_folder(self.experiment, member, self.window)

    def memory_before(self) -> Memory | None:
        """The running state that the cycle before left. None for a first cycle."""
        start, names = date_name(self.window.start), self.checkpoints.names()
        if earlier := [name for name in names if name <= start]:
            if earlier[-1] != start:
                log.warning(
                    "No analysis ended at %s, so the running state is that of %s.", start, earlier[-1]
                )
            return self.checkpoints.load(earlier[-1])
        cycles = self.experiment.folder / "cycles"
        done = on_root(
            self.experiment.world, lambda: [path.parent.name for path in cycles.glob("*/config.yaml")]
        )
        if names and min(done, default=start) < start:
            raise InputError(
                f"{self.checkpoints.folder}: the running state of {start} is no longer kept, so this cycle cannot "
                "be done again. Raise keep.checkpoints to allow that."
            )
        return None

    def restarts(self) -> dict[int, Restart]:
        """This group's: those that NEMO left in the cycle before, or else those of a new run."""
        experiment, before = self.experiment, self.window.shifted(-1)
        assert self.nemo is not None
        if not on_root(experiment.world, (member_folder(experiment, 0, before) / FORECAST).exists):
            log.info("NEMO starts from `state`: it has not run the window before in %s.", experiment.folder)
            return {
                number: member.state for number, member in first_memory(experiment, self.nemo).members.items()
            }
        restarts = {}
        with together(experiment.layout.across):
            for member in experiment.layout.members:
                folder = member_folder(experiment, member, before)
                run = UPDATE if on_root(experiment.domain.comm, (folder / UPDATE).exists) else FORECAST
                with naming(member):
                    restarts[member] = self.nemo.end_of(folder / run, before)
        return restarts

    def tasks(self, processes: dict[int, dict]) -> dict[int, Task]:
        """As `run` would set them, which moves each member's `processes` on to the window's end."""
        experiment, window, noise, tasks = self.experiment, self.window, self._forcing_noise, {}
        for member, own in processes.items():
            draws = experiment.noise("forcing", member, window.start)
            anomaly = noise.advance(own, draws, window) if noise and member else None
            tasks[member] = Task(member, window, anomaly, correction(own))
        return tasks

    @cached_property
    def _forcing_noise(self) -> ForcingNoise | None:
        settings = self.experiment.settings
        if settings.forcing.files and forcing_anomalies(self.experiment):
            return ForcingNoise(self.experiment, settings.ensemble.forcing_noise)
        return None


@contextlib.contextmanager
def step_of(
    settings: RunSettings, comm: Comm, cycle: int, overwrite: bool, keep_prepared: bool
) -> Iterator[Step]:
    """Hold the output folder for the `cycle`th window from `start`.

    With `keep_prepared`, `overwrite` spares a window that NEMO has been given, and the cycles before it.
    """
    if settings.twin:
        raise InputError("twin: a twin needs a model to make its observations, so use `run`")
    if settings.model.name != "nemo" and (settings.bias_correction or settings.state.from_run):
        key = "bias_correction" if settings.bias_correction else "state.from_run"
        raise InputError(f"{key}: `prepare` and `analyse` can only use it with `model: {{name: nemo}}`")
    take_timings()
    with phase("set-up"):
        start = settings.first_window.shifted(cycle - 1).start.isoformat()
        experiment = Experiment(settings.model_copy(update={"start": start, "cycles": 1}), comm)
        experiment.require_memory(forecasts=False)
    with locked(experiment):
        free: tuple[str, ...] = (*FREE_TO_CHANGE, *_EACH_CYCLES_OWN)
        inputs = member_folder(experiment, 0, experiment.settings.first_window) / INPUTS
        if overwrite and keep_prepared and on_root(comm, inputs.exists):
            free, overwrite = tuple(RunSettings.model_fields.keys() - {"grid", "ensemble"}), False
        claim(experiment, "analyse", overwrite, (*free, "ensemble.groups"))
        log.info("%s", experiment.describe())
        yield Step(experiment)


@contextlib.contextmanager
def naming(member: int) -> Iterator[None]:
    """Say which member NEMO failed in."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{name_of(member)}: {error}") from None
