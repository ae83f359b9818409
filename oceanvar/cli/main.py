"""The `oceanvar` command."""

import faulthandler
import io
import logging
import os
import signal
import sys
import time
from collections.abc import Sequence
from typing import Any

from oceanvar.errors import OceanvarError
from oceanvar.parallel.launcher import launched

_INTERRUPTED = 130  # what typer makes of Ctrl-C


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command on every rank, and exit with its status."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    arguments = _pass_on_petsc_options(arguments)
    if arguments[:1] == ["run"]:
        # A request to stop waits through the imports, until the run listens for it.
        signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGTERM, signal.SIGUSR1, signal.SIGURG))
    # Each rank has one core. The libraries read these as they load, so the imports wait until now.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a batch job's locale may lack a path's letters
    faulthandler.enable(2)  # a crash in compiled code shows where it was called
    try:
        from oceanvar.parallel.failing import ending_together
        from oceanvar.parallel.mpi import MPI
    except OceanvarError as error:
        if launched().rank == 0:
            print(f"oceanvar: {error}", file=sys.stderr)
        else:
            time.sleep(2)  # the launcher ends the speaker when any process exits
        sys.exit(error.status)
    with ending_together(MPI.COMM_WORLD):
        status = _command(arguments, MPI.COMM_WORLD.rank)
    sys.exit(status)


def _pass_on_petsc_options(arguments: list[str]) -> list[str]:
    """Move PETSc's options, each with any value after it, from the `arguments` to PETSC_OPTIONS."""
    own, petscs, takes_value = [], [], False
    for word in arguments:
        is_option = word.startswith(("-ksp_", "-pc_", "-log_", "-options_"))
        if is_option or (takes_value and not word.startswith("-")):
            petscs.append(word)
        else:
            own.append(word)
        takes_value = is_option
    if petscs:
        os.environ["PETSC_OPTIONS"] = " ".join([os.environ.get("PETSC_OPTIONS", ""), *petscs])
    return own


def _command(arguments: list[str], rank: int) -> int:
    import typer

    from oceanvar.cli.commands import application
    from oceanvar.cli.json_output import keep_standard_output
    from oceanvar.cli.terminal import Messages, quiet

    if "--json" in arguments and "--help" not in arguments:
        keep_standard_output()
    app = application(*arguments[:1])
    with quiet(rank > 0):
        log = logging.getLogger("oceanvar")
        log.setLevel(logging.INFO)
        log.addHandler(Messages())
        usage_error: Any = typer.BadParameter.__base__  # which typer does not export
        try:
            status = app(arguments, prog_name="oceanvar", standalone_mode=False)
        except usage_error as error:
            error.show()
            return 2
    if status == _INTERRUPTED:
        raise KeyboardInterrupt
    return status or 0
