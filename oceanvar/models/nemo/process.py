"""Start NEMO, watch it, and say why it failed. Nothing here communicates."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from oceanvar.errors import InputError, ModelError

CONSOLE = "nemo.log"
"""What the command printed."""

# What a launcher tells its ranks. A child that saw these would try to join oceanvar's own job.
_PARENT_MPI = re.compile(
    r"PMIX?_(?!MCA_)|PRTE_(?!MCA_|ALLOW_)|HYDI_|HYDRA_(PROXY|CONTROL)|MPI_LOCAL|MPIR_CVAR_CH3_INTERFACE_HOSTNAME"
    r"|OMPI_(?!MCA_|ALLOW_)|OMPI_MCA_(orte_|ess|pmix|initial_wdir|num_procs)"
)
# Leads NEMO's process group, and ends it when oceanvar's end of a pipe closes, as it does even on kill -9.
_GUARD = ["/bin/sh", "-c", "trap '' TERM; read line; kill -s TERM 0; sleep 3; kill -s KILL 0"]
_GRACE_SECONDS = 3.0
_WATCH_SECONDS = 2.0
_ERROR = "E R R O R"


def check_command(command: Sequence[str], folder: Path) -> None:
    """Refuse a command whose launcher or executable is missing."""
    for number, word in enumerate(command):
        last = number == len(command) - 1
        if number == 0 and not shutil.which(folder / word if "/" in word else word):
            advice = " Write it as a list, one item for each word." if " " in word else ""
            where = f"in {folder}" if "/" in word else "on the PATH"
            raise InputError(f"model.command: there is no program '{word}' {where}.{advice}")
        if word.startswith("../"):
            raise InputError(
                f"model.command: NEMO will run in another folder, so give the whole path of {word}"
            )
        if (word.startswith("./") or (last and word.startswith("/"))) and not (folder / word).exists():
            raise InputError(f"model.command: {folder / word} does not exist")


def launch(command: Sequence[str], folder: Path, minutes: float) -> None:
    """Run `command` in `folder` to its end. Nothing that it started is left running."""
    deadline = time.monotonic() + 60 * minutes
    with _started(command, folder) as child:
        while (left := deadline - time.monotonic()) > 0:
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(min(left, _WATCH_SECONDS))
                break
            # On several ranks NEMO can hang once it has failed.
            if complaint(folder):
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(_GRACE_SECONDS)  # for the rest of its message
                break
        status = child.poll()
    require_no_complaint(folder)
    if status is None:
        raise ModelError(
            f"NEMO was ended after model.time_limit_minutes = {minutes:g}, at step {_step(folder)}. {logs(folder)}"
        )
    if status:
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        raise ModelError(f"NEMO {how} at step {_step(folder)}. {logs(folder)}")


def complaint(folder: Path) -> str:
    """What NEMO's files in `folder` say has gone wrong, if anything."""
    words = ""
    for path in sorted(folder.glob("ocean.output*")):
        if (after := path.read_text("latin-1").partition(_ERROR))[1]:
            lines = [" ".join(line.split()) for line in after[2].splitlines() if line.strip(" =")]
            words = f'reported an error in {path}: "{" / ".join(lines[:3])}"'
            break
    if dump := min(folder.glob("output.abort*"), default=None):
        return f"blew up at step {_step(folder)}, left its state in {dump}, and {words or 'gave no reason'}"
    return words


def require_no_complaint(folder: Path) -> None:
    if words := complaint(folder):
        raise ModelError(f"NEMO {words}. {logs(folder)}")


def logs(folder: Path) -> str:
    """A sentence that names a run's logs."""
    found = [str(folder / name) for name in ("ocean.output", CONSOLE) if (folder / name).exists()]
    return f"See {' and '.join(found)}" if found else f"It has left no log in {folder}"


@contextlib.contextmanager
def _started(command: Sequence[str], folder: Path) -> Iterator[subprocess.Popen[bytes]]:
    environment = {name: value for name, value in os.environ.items() if not _PARENT_MPI.match(name)}
    environment["PWD"] = str(folder.absolute())
    silent, child = subprocess.DEVNULL, None
    with (
        (folder / CONSOLE).open("wb") as log,
        subprocess.Popen(
            _GUARD, stdin=subprocess.PIPE, stdout=silent, stderr=silent, process_group=0
        ) as guard,
    ):
        try:
            child = subprocess.Popen(
                command,
                cwd=folder,
                env=environment,
                stdin=silent,
                stdout=log,
                stderr=log,
                process_group=guard.pid,
            )
            yield child
        finally:
            if child and child.poll() is None:
                os.killpg(guard.pid, signal.SIGTERM)  # on which a launcher ends its ranks, on any node
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(_GRACE_SECONDS)
            os.killpg(guard.pid, signal.SIGKILL)
            if child:
                child.kill()  # even if it has left the group
                child.wait()


def _step(folder: Path) -> str:
    with contextlib.suppress(OSError, IndexError):
        return (folder / "time.step").read_text("latin-1").split()[0]
    return "0"
