"""Wall time and counts of work by phase, on this rank."""

import contextlib
import resource
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator

ONE_OFF = "setting up"
"""A phase that its outer phases go through only on first use, so its counts are kept out of theirs."""

_seconds: defaultdict[str, float] = defaultdict(float)
_counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
_open: list[str] = []


@contextlib.contextmanager
def phase(name: str) -> Iterator[None]:
    """Time a block or function. A phase inside another is named `outer/inner`."""
    _open.append(name)
    path = "/".join(_open)
    _seconds[path] += 0.0  # lists a phase before its parts
    start = time.perf_counter()
    try:
        yield
    finally:
        _seconds[path] += time.perf_counter() - start
        _open.pop()


def take_timings() -> dict[str, float]:
    """Seconds in each phase since the last call."""
    timings = dict(_seconds)
    _seconds.clear()
    return timings


def tally(**amounts: int) -> None:
    """Add to the open phase's counts, such as those of messages, bytes and sweeps."""
    counts = _counts["/".join(_open)]
    for name, amount in amounts.items():
        counts[name] += amount


def take_counts() -> dict[str, Counter[str]]:
    """The counts of each phase since the last call, without those of the phases inside it."""
    counts = dict(_counts)
    _counts.clear()
    return counts


def peak_memory() -> int:
    """The most bytes that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
