"""What users see: plain lines in a batch log, and a progress bar below them on a terminal."""

import contextlib
import logging
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
)

from oceanvar.parallel.failing import say


class Messages(logging.Handler):
    """News goes to standard output and warnings to standard error, wherever these point at the time."""

    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        say("warning: " * warning + record.getMessage(), sys.stderr if warning else sys.stdout)


@contextlib.contextmanager
def quiet(silent: bool) -> Iterator[None]:
    """Drop what Python prints, so that only one rank speaks."""
    with contextlib.ExitStack() as stack:
        if silent:
            sink = stack.enter_context(Path(os.devnull).open("w", errors="replace"))
            stack.enter_context(contextlib.redirect_stdout(sink))
            stack.enter_context(contextlib.redirect_stderr(sink))
        yield


@contextlib.contextmanager
def progress_bar(cycles: int) -> Iterator[Callable[[int, str], None]]:
    """A function that shows how many cycles are done, and the present step."""
    # MPICH hides a terminal from its ranks, and Open MPI gives them one even for a log. The launch script knows.
    own_terminal = sys.stdout.isatty() and "OMPI_COMM_WORLD_SIZE" not in os.environ
    console = Console(
        force_terminal=own_terminal or bool(os.environ.get("OCEANVAR_TERMINAL")), soft_wrap=True
    )
    columns = (
        SpinnerColumn(),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}"),
    )
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=4
    ) as bar:
        task = bar.add_task("starting", total=cycles)
        yield lambda done, step: bar.update(task, completed=done, description=step)
