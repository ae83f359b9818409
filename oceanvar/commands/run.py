"""The main job: cycle the EDA, from its start or from its last whole cycle."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from oceanvar.commands.assembly import checkpoints_of, eda_of, files_of, learners_of, model_of, write_products
from oceanvar.commands.experiment import Experiment
from oceanvar.commands.starting import first_state
from oceanvar.commands.stopping import Stopwatch
from oceanvar.config.settings import RunSettings
from oceanvar.dates import Window
from oceanvar.eda.entry import describe_entry
from oceanvar.eda.state import CycleState
from oceanvar.errors import OceanvarError, Stopped
from oceanvar.ingest.sources import check_sources
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.store.exclusions import backdated_exclusions
from oceanvar.store.folder import clear, describe
from oceanvar.store.ledger import finished
from oceanvar.store.lock import locked
from oceanvar.store.output import write_learnt, write_summary
from oceanvar.store.record import FREE_BETWEEN_CYCLES
from oceanvar.store.timings import report_timings
from oceanvar.timing import phase, take_counts, take_timings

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
    take_timings()
    take_counts()
    stopwatch = Stopwatch(comm, settings.wall_time_hours)
    with stopwatch.listening():
        with phase("set-up"):
            experiment = Experiment(settings, comm)
            experiment.require_memory(forecasts=settings.model.in_process)
        with locked(experiment.folder, comm):
            experiment.claim("run", overwrite, FREE_BETWEEN_CYCLES)
            return _cycle(experiment, stopwatch, progress, overwrite)


def _cycle(
    experiment: Experiment, stopwatch: Stopwatch, progress: Progress, overwrite: bool
) -> dict[str, Any]:
    settings, folder = experiment.settings, experiment.folder
    windows = settings.windows
    log.info("%s", experiment.describe())
    with phase("set-up"):
        model = model_of(experiment)
        checkpoints = checkpoints_of(experiment, model)
        state = None if overwrite else checkpoints.newest(windows[0].end)
        done = len(state.cycles) if state else 0
        if state and done >= len(windows):
            log.info("%s has %d cycle(s) already. Raise `cycles` above that to go on.", folder, done)
            write_learnt(folder, experiment.layout, learners_of(experiment, state))
            write_products(experiment, state)
            return _record(experiment, state)
        if done:
            log.info("Going on from cycle %d of %d.", done + 1, len(windows))
        progress(done, "reading inputs")
        warnings = model.check(Window(windows[done].start, windows[-1].end))
        check_sources(settings.observations, windows[done:], experiment.world)
        progress(done, "setting up")
        if state is None:
            state = first_state(experiment, model)
            state.warnings += warnings or []
        if done:
            state.warnings += on_root(experiment.world, lambda: backdated_exclusions(folder, settings, done))
        eda = eda_of(experiment, model, state)
        if overwrite:
            clear(folder, experiment.world)  # only now, so that bad input costs no results
        describe(folder, experiment.ensemble, settings, "run")

    reason = ""
    for number, window in enumerate(windows[done:], done):
        if reason := stopwatch.reason_to_stop():
            break
        with stopwatch.cycle(), _telling_what_is_safe(number):
            eda.cycle(window, files_of(experiment, model, state, window, number), partial(progress, number))
            checkpoints.save(state, window.end)
        _record(experiment, state)
        log.info("%d/%d  %s", number + 1, len(windows), describe_entry(state.cycles[-1]))
    eda.close()
    write_learnt(folder, experiment.layout, eda.learners)
    write_products(experiment, state)
    report_timings(folder, experiment.layout, len(state.cycles) - done)
    if reason:
        again = "The same command, without --overwrite," if overwrite else "The same command"
        raise Stopped(
            f"stopped after cycle {len(state.cycles)} of {len(windows)}, as {reason}. {again} goes on."
        )
    return _record(experiment, state)


def _record(experiment: Experiment, state: CycleState) -> dict[str, Any]:
    """Write the summary and the ledger of a state that has been checkpointed, and return the summary."""
    summary = write_summary(experiment.folder, experiment.world, state)
    first = experiment.settings.first_window
    ledger = finished([first.shifted(number) for number in range(len(state.cycles))])
    on_root(experiment.world, lambda: ledger.write(experiment.folder))
    return summary


@contextlib.contextmanager
def _telling_what_is_safe(done: int) -> Iterator[None]:
    """Add to a cycle's failure that only this cycle is lost."""
    try:
        yield
    except OceanvarError as error:
        safe = f"Only cycle {done + 1} is lost: the checkpoint after cycle {done} is good, to go on or branch from."
        message = str(error) if str(error).endswith((".", "?")) else f"{error}."
        error.args = (f"{message} {safe if done else 'No cycle was finished.'}",)
        raise
