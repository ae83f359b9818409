"""The main job: cycle the EDA, from its start or from its last whole cycle."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

from oceanvar.cycling.checkpoints import Checkpoints
from oceanvar.cycling.eda import Eda
from oceanvar.cycling.experiment import Experiment
from oceanvar.cycling.folder import claim, describe, locked
from oceanvar.cycling.output import write_means, write_summary
from oceanvar.cycling.scores import describe_entry
from oceanvar.cycling.settings import RunSettings
from oceanvar.cycling.starting import first_memory
from oceanvar.cycling.stopping import Stopwatch
from oceanvar.cycling.timers import report_timings
from oceanvar.dates import Window
from oceanvar.errors import InputError, Stopped
from oceanvar.models.choice import make_model
from oceanvar.observations.sources import check_sources
from oceanvar.parallel.mpi import MPI, Comm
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
            claim(experiment, "run", overwrite)
            return _cycle(experiment, stopwatch, progress)


def _cycle(experiment: Experiment, stopwatch: Stopwatch, progress: Progress) -> dict[str, Any]:
    settings, windows = experiment.settings, experiment.settings.windows
    log.info("%s", experiment.describe())
    with phase("set-up"):
        model = make_model(experiment.domain, settings.model, settings.forcing, settings.calendar)
        checkpoints = Checkpoints(experiment, model, experiment.folder)
        memory = checkpoints.newest(windows[0].end)
        done = len(memory.cycles) if memory else 0
        if done >= len(windows) and memory:
            log.info("All %d cycles in %s are done. Raise `cycles` to go on.", done, experiment.folder)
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
        describe(experiment, "run")

    reason = ""
    for number in range(done, len(windows)):
        if reason := stopwatch.reason_to_stop():
            break
        with stopwatch.cycle():
            eda.cycle(windows[number], partial(progress, number))
            checkpoints.save(memory, windows[number].end)
            write_summary(experiment, memory)
        log.info("%d/%d  %s", number + 1, len(windows), describe_entry(memory.cycles[-1]))
    eda.assimilation.calibrator.close()
    write_means(experiment, memory)
    report_timings(experiment, len(memory.cycles) - done)
    if reason:
        raise Stopped(
            f"stopped after cycle {len(memory.cycles)} of {len(windows)}, as {reason}. The same command goes on."
        )
    return write_summary(experiment, memory)
