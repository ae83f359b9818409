"""The main job: cycle the EDA, from its start or from its last whole cycle."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from oceanvar.commands.experiment import Experiment
from oceanvar.commands.models import model_of
from oceanvar.commands.starting import first_memory
from oceanvar.commands.stopping import Stopwatch
from oceanvar.config.settings import RunSettings
from oceanvar.dates import Window
from oceanvar.eda.cycle import Eda
from oceanvar.eda.scores import describe_entry
from oceanvar.errors import InputError, OceanvarError, Stopped
from oceanvar.observations.sources import check_sources
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.store.checkpoints import Checkpoints
from oceanvar.store.folder import clear, describe, locked, require_ours
from oceanvar.store.output import write_means, write_summary
from oceanvar.store.timings import report_timings
from oceanvar.timing import phase, take_timings

log = logging.getLogger(__name__)

Progress = Callable[[int, str], None]
"""Told how many cycles are done, and the name of the step that begins."""


def run(
    settings: RunSettings,
    *,
    comm: Comm = MPI.COMM_WORLD,
    overwrite: bool = False,
    progress: Progress = lambda done, step: None,
) -> dict[str, Any]:
    """Run the cycles that the output folder lacks, and return the summary. Collective."""
    if settings.temperature == "conservative" and settings.model.name == "builtin":
        raise InputError("temperature: the built-in model carries potential temperature, not conservative")
    take_timings()
    stopwatch = Stopwatch(comm, settings.wall_time_hours)
    with stopwatch.listening():
        with phase("set-up"):
            experiment = Experiment(settings, comm)
            experiment.require_memory(forecasts=settings.model.name != "nemo")
        with locked(experiment):
            require_ours(experiment, "run", overwrite)
            return _cycle(experiment, stopwatch, progress, overwrite)


def _cycle(
    experiment: Experiment, stopwatch: Stopwatch, progress: Progress, overwrite: bool
) -> dict[str, Any]:
    settings, windows = experiment.settings, experiment.settings.windows
    log.info("%s", experiment.describe())
    with phase("set-up"):
        model = model_of(experiment)
        checkpoints = Checkpoints(experiment, model, experiment.folder)
        memory = None if overwrite else checkpoints.newest(windows[0].end)
        done = len(memory.cycles) if memory else 0
        if done >= len(windows) and memory:
            log.info(
                "%s has %d cycle(s) already. Raise `cycles` above that to go on.", experiment.folder, done
            )
            write_means(experiment, memory)
            return write_summary(experiment, memory)
        if done:
            log.info("Going on from cycle %d of %d.", done + 1, len(windows))
        progress(done, "reading inputs")
        model.check(Window(windows[done].start, windows[-1].end))
        check_sources(settings.observations, windows[done:], experiment.world)
        progress(done, "setting up")
        memory = memory or first_memory(experiment, model)
        eda = Eda(experiment, model, memory)
        if overwrite:
            clear(experiment)  # only now, so that bad input costs no results
        describe(experiment, "run")

    reason = ""
    for number in range(done, len(windows)):
        if reason := stopwatch.reason_to_stop():
            break
        with stopwatch.cycle(), _telling_what_is_safe(number):
            eda.cycle(windows[number], partial(progress, number))
            checkpoints.save(memory, windows[number].end)
        write_summary(experiment, memory)
        log.info("%d/%d  %s", number + 1, len(windows), describe_entry(memory.cycles[-1]))
    eda.assimilation.calibrator.close()
    write_means(experiment, memory)
    report_timings(experiment, len(memory.cycles) - done)
    if reason:
        again = "The same command" + ", without --overwrite," * overwrite
        raise Stopped(
            f"stopped after cycle {len(memory.cycles)} of {len(windows)}, as {reason}. {again} goes on."
        )
    return write_summary(experiment, memory)


@contextlib.contextmanager
def _telling_what_is_safe(done: int) -> Iterator[None]:
    """Add to a cycle's failure that only this cycle is lost."""
    try:
        yield
    except OceanvarError as error:
        safe = f"Only cycle {done + 1} is lost: the checkpoint after cycle {done} is good, to go on or branch from."
        message = str(error) + "." * (str(error)[-1:] not in ".?")
        error.args = (f"{message} {safe if done else 'No cycle was finished.'}",)
        raise
