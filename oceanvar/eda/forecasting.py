"""The model's runs of a group's members."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.dates import Window
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.losses import Losses
from oceanvar.eda.state import Member, name_of
from oceanvar.errors import ModelError
from oceanvar.models.protocol import Forecast, Model, Task, run_task
from oceanvar.ocean.limits import implausibility
from oceanvar.ocean.state import Fields
from oceanvar.timing import phase

Progress = Callable[[str], None]
"""Told the name of each step as it begins."""
Step = Callable[[Any, Task], Forecast]


class Forecaster:
    """Takes tasks through the `model` from the states of `members`. Every method is collective over all groups."""

    def __init__(self, ensemble: Ensemble, model: Model, members: dict[int, Member]) -> None:
        self._ensemble = ensemble
        self._model = model
        self._members = members
        self.losses = Losses(ensemble)

    def oceans(self) -> dict[int, Fields]:
        """The present fields of this group's members."""
        with self._ensemble.apart():
            return {n: self._model.ocean(self._members[n].state) for n in self._ensemble.layout.members}

    def run(self, tasks: dict[int, Task], progress: Progress) -> dict[int, Forecast]:
        """Set up, run and collect each task in turn. A member that is lost has no forecast."""

        def run(state: object, task: Task) -> Forecast:
            progress(name_of(task.member))
            with phase("forecast"):
                return run_task(self._model, state, task)

        return self._each(run, tasks, tries=2)

    def set_up(self, tasks: dict[int, Task]) -> None:
        """Leave the tasks ready for a workflow manager to run."""
        with self._ensemble.apart():
            for number, task in tasks.items():
                self._model.set_up(self._members[number].state, task)

    def collect(self, tasks: dict[int, Task]) -> dict[int, Forecast]:
        """The results of tasks that a workflow manager has run."""
        return self._each(self._model.collect, tasks, tries=1)

    def middles(
        self, backgrounds: dict[int, Fields], forecasts: dict[int, Forecast]
    ) -> tuple[dict[int, Fields], str]:
        """The members as near to the window's middle as the model gives them, and what they are."""
        # A group may have lost all its members, so the groups decide together.
        given = self._ensemble.gather(
            {n: (bool(each.middle), each.end is not None) for n, each in forecasts.items()}
        )
        if all(middle for middle, _ in given.values()):
            return {number: forecast.middle or {} for number, forecast in forecasts.items()}, "middle"
        if not all(end for _, end in given.values()):
            return backgrounds, "start"
        middles = {}
        with self._ensemble.apart():
            for number, start in backgrounds.items():
                end = self._model.ocean(forecasts[number].end)
                middles[number] = {name: (start[name] + end[name]) / 2 for name in CALIBRATED}
        return middles, "mean of start and end"

    def move_on(self, forecasts: dict[int, Forecast], entry: dict[str, Any]) -> dict[int, Fields]:
        """Make the end of each member's last run its state, and return their fields.

        A lost member takes a survivor's state, which the cycle's `entry` records.
        """
        layout = self._ensemble.layout
        for number, forecast in forecasts.items():
            self._members[number].state = forecast.end
        self.losses.record(entry, "restarts from another member")
        for lost, donor in self.losses.donors().items():
            group = layout.across.allreduce(layout.group * (donor in layout.members))
            state = layout.across.bcast(
                self._members[donor].state if donor in layout.members else None, group
            )
            if lost in layout.members:
                self._members[lost].state = state
            entry["lost_members"][name_of(lost)]["restarted_from"] = name_of(donor)
        self.losses = Losses(self._ensemble)
        return self.oceans()

    def _each(self, step: Step, tasks: dict[int, Task], tries: int) -> dict[int, Forecast]:
        forecasts = {}
        with self._ensemble.apart():
            for number, task in tasks.items():
                if forecast := self.losses.attempt(number, partial(self._checked, step, task), tries):
                    forecasts[number] = forecast
        self.losses.share()
        return forecasts

    def _checked(self, step: Step, task: Task) -> Forecast:
        """The result of a task, which must end as an ocean can."""
        with naming(name_of(task.member), task.window):
            forecast = step(self._members[task.member].state, task)
            if task.instants and task.operator:
                forecast = forecast._replace(equivalents=task.instants.mean(forecast.equivalents))
            if forecast.end is None:
                return forecast
            if fault := implausibility(self._ensemble.domain, self._model.ocean(forecast.end)):
                raise ModelError(f"came back as no ocean can be: {fault}")
            return forecast


@contextlib.contextmanager
def naming(whose: str, window: Window) -> Iterator[None]:
    """Add to a model's failure whose run it was, and when."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{whose}, in the window from {window.start}: {error}") from None
