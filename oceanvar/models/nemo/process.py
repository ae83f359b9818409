"""Start NEMO, watch it, and end it when it has failed. Nothing here communicates."""

import contextlib
import math
import os
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from oceanvar.errors import InputError, ModelError
from oceanvar.models.nemo import logs, nesting

# Leads NEMO's process group, and ends it when oceanvar's end of a pipe closes, as it does even on kill -9.
_GUARD = ["/bin/sh", "-c", "trap '' TERM USR1; read line; kill -s TERM 0; sleep 3; kill -s KILL 0"]
# Slurm sends SIGUSR1 to a rank's children too. It asks oceanvar to stop after the cycle, which needs NEMO alive.
_DEAF = ["/bin/sh", "-c", "trap '' USR1; exec \"$@\"", "sh"]
_GRACE_SECONDS = 3.0
_WATCH_SECONDS = 2.0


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


def launch(command: Sequence[str], folder: Path, minutes: float, stall_minutes: float = math.inf) -> None:
    """Run `command` in `folder` to its end. Nothing that it started is left running."""
    with _started(command, folder) as child:
        overdue = _watch(child, folder, minutes, stall_minutes)
        status = child.poll()
    logs.require_no_complaint(folder)
    if status is None:
        raise ModelError(f"NEMO was ended {overdue}, at step {logs.step(folder)}. {logs.see(folder)}")
    if status:
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        raise ModelError(f"NEMO {how} at step {logs.step(folder)}. {logs.see(folder)}")


def _watch(child: subprocess.Popen[bytes], folder: Path, minutes: float, stall_minutes: float) -> str:
    """Wait until NEMO exits, complains or is overdue. Return the words for a limit that it has passed."""
    deadline = time.monotonic() + 60 * minutes
    # Until its first step NEMO may be waiting for its nodes, so only the time limit holds.
    step, stall_deadline = "0", math.inf
    while not _exits_within(child, min(deadline - time.monotonic(), _WATCH_SECONDS)):
        # On several ranks NEMO can hang once it has failed.
        if logs.complaint(folder):
            _exits_within(child, _GRACE_SECONDS)  # for the rest of its message
            break
        now = time.monotonic()
        if (newest := logs.step(folder)) not in (step, "0"):
            step, stall_deadline = newest, now + 60 * stall_minutes
        if now >= deadline:
            return f"after model.time_limit_minutes = {minutes:g}"
        if now >= stall_deadline:
            return f"because its time.step stood still for model.stall_minutes = {stall_minutes:g}"
    return ""


def _exits_within(child: subprocess.Popen[bytes], seconds: float) -> bool:
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(seconds)
    return child.returncode is not None


@contextlib.contextmanager
def _started(command: Sequence[str], folder: Path) -> Iterator[subprocess.Popen[bytes]]:
    environment = nesting.environment() | {"PWD": str(folder.absolute())}
    silent, child = subprocess.DEVNULL, None
    with (
        nesting.all_cores(),
        (folder / logs.CONSOLE).open("wb") as log,
        subprocess.Popen(
            _GUARD, stdin=subprocess.PIPE, stdout=silent, stderr=silent, process_group=0
        ) as guard,
    ):
        try:
            child = subprocess.Popen(
                [*_DEAF, *command],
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
                _exits_within(child, _GRACE_SECONDS)
            os.killpg(guard.pid, signal.SIGKILL)
            if child:
                child.kill()  # even if it has left the group
                child.wait()
