"""Start a job in the background, and signal its processes."""

import contextlib
import os
import signal
import subprocess
import time
from pathlib import Path

from tests.jobs import command, environment

ROOT = Path(__file__).parents[1]


@contextlib.contextmanager
def started(*arguments, ranks=1, **variables):
    """The launcher's process, with its output and errors on one pipe. Nothing of the job outlives the block."""
    job = subprocess.Popen(
        command(*arguments, ranks=ranks),
        env=environment() | variables,
        cwd=ROOT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    with job:
        try:
            yield job
        finally:
            kill(job)


def family(pid):
    """A process and all its descendants, eldest first."""
    table = subprocess.run(["ps", "-A", "-o", "pid=", "-o", "ppid="], capture_output=True, text=True).stdout
    pairs, found = [tuple(map(int, line.split())) for line in table.splitlines()], [pid]
    for parent in found:
        found += [child for child, its_parent in pairs if its_parent == parent]
    return found


def kill(job, pids=None):
    """`kill -9` of the launcher and every rank. It goes first, or it could see a rank die and exit by itself."""
    if job.poll() is None:
        for pid in pids or family(job.pid):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    job.wait()


def wait_for(condition, job, seconds=240):
    """Whether `condition` came true while the job ran."""
    deadline = time.monotonic() + seconds
    while job.poll() is None:
        assert time.monotonic() < deadline
        with contextlib.suppress(OSError):  # files come and go
            if condition():
                return True
        time.sleep(0.01)
    return False
