"""Stop between cycles, when the wall time is nearly up or the scheduler asks."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator

from oceanvar.parallel.mpi import Comm

# Slurm sends a signal to every process of a job, and SIGURG is one that the model and its launcher ignore.
_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGURG)
_MARGIN = 1.2  # on the longest cycle so far


class Stopwatch:
    """Made when the job starts."""

    def __init__(self, world: Comm, hours: float | None) -> None:
        self._world, self._hours = world, hours
        self._start, self._longest, self._signal = time.monotonic(), 0.0, ""

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Note the signals that ask for a stop, instead of dying of them. Only Python's main thread can."""
        main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, self._note) for number in _SIGNALS if main}
        for number in before:
            signal.siginterrupt(number, False)  # a library's read or write must not fail of it
        # The command line holds them back before and after.
        mask = signal.pthread_sigmask(signal.SIG_UNBLOCK, before)
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextlib.contextmanager
    def cycle(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._longest = max(self._longest, time.monotonic() - start)

    def reason_to_stop(self) -> str:
        """Why not to start another cycle, or nothing. A job always does one if no signal comes. Collective."""
        reason, needed = self._signal, time.monotonic() - self._start + _MARGIN * self._longest
        if not reason and self._hours and self._longest and needed > 3600 * self._hours:
            reason = "another cycle would pass wall_time_hours"
        return str(max(self._world.allgather(reason)))

    def _note(self, number: int, _: object) -> None:
        self._signal = f"{signal.Signals(number).name} was received"
