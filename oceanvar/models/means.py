"""A run's time means over parts of its window."""

from collections.abc import Sequence
from typing import NamedTuple

from oceanvar.dates import Window
from oceanvar.ocean.state import VARIABLES, Fields


class TimeMean(NamedTuple):
    """All the ocean's variables, averaged over part of a window."""

    fields: Fields
    doubts: tuple[str, ...] = ()
    """A sentence for each way in which they fall short of true means."""


def shares_of(window: Window, part: Window) -> tuple[float, float]:
    """Where a `part` of the window starts and ends, from 0 to 1."""
    before = Window(window.start, part.start).seconds
    return before / window.seconds, (before + part.seconds) / window.seconds


class Averager:
    """Watches every step of a run, and takes each field to change linearly from one step to the next."""

    def __init__(self, window: Window, parts: Sequence[Window]) -> None:
        self._window = window
        self._means: dict[Window, Fields] = {part: {} for part in parts}
        self._unseen: set[int] | None = None

    def __call__(self, step: int, steps: int, fields: Fields) -> None:
        if self._unseen is None:
            self._unseen = set(range(steps + 1))
        if step not in self._unseen:
            return
        self._unseen.remove(step)
        for part, means in self._means.items():
            first, last = (steps * share for share in shares_of(self._window, part))
            weight = (_hat_integral(last - step) - _hat_integral(first - step)) / (last - first)
            if weight > 0:
                for name in VARIABLES.keys() & fields.keys():
                    means[name] = means.get(name, 0.0) + weight * fields[name].astype(float, copy=False)

    def over(self, part: Window) -> Fields:
        """The means of the fields that were shown. There are none unless every step was."""
        return {} if self._unseen else self._means[part]


def completed(mean: TimeMean, start: Fields, end: Fields, window: Window, part: Window) -> TimeMean:
    """The `mean`, with any variable that it lacks interpolated between the window's first and last states."""
    lacking = [name for name in VARIABLES if name not in mean.fields]
    if not lacking:
        return mean
    middle = sum(shares_of(window, part)) / 2
    estimates = {name: (1 - middle) * start[name] + middle * end[name] for name in lacking}
    doubt = (
        f"The model gave no time means of {', '.join(lacking)}, so they can only be interpolated between each "
        "window's first and last states."
    )
    return TimeMean(mean.fields | estimates, (*mean.doubts, doubt))


def _hat_integral(offset: float) -> float:
    """The area, up to `offset` steps, under the hat that is 1 at a step and 0 at its neighbours."""
    offset = min(max(offset, -1.0), 1.0)
    return 0.5 + offset - offset * abs(offset) / 2
