"""The model's runs of a group's members."""

import contextlib
from collections.abc import Callable, Iterator

from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.dates import Window
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.state import Member, name_of
from oceanvar.errors import ModelError
from oceanvar.models.protocol import Forecast, Model, Task, run_task
from oceanvar.ocean.limits import implausibility
from oceanvar.ocean.state import Fields
from oceanvar.timing import phase

Progress = Callable[[str], None]
"""Told the name of each step as it begins."""


class Forecaster:
    """Takes tasks through the `model` from the states of `members`. Every method is collective over all groups."""

    def __init__(self, ensemble: Ensemble, model: Model, members: dict[int, Member]) -> None:
        self._ensemble = ensemble
        self._model = model
        self._members = members

    def oceans(self) -> dict[int, Fields]:
        """The present fields of this group's members."""
        with self._ensemble.apart():
            return {n: self._model.ocean(self._members[n].state) for n in self._ensemble.layout.members}

    def run(self, tasks: dict[int, Task], progress: Progress) -> dict[int, Forecast]:
        """Set up, run and collect each task in turn."""
        forecasts = {}
        with self._ensemble.apart():
            for number, task in tasks.items():
                progress(name_of(number))
                state = self._members[number].state
                with phase("forecast"), naming(name_of(number), task.window):
                    forecasts[number] = run_task(self._model, state, task)
        return forecasts

    def set_up(self, tasks: dict[int, Task]) -> None:
        """Leave the tasks ready for a workflow manager to run."""
        with self._ensemble.apart():
            for number, task in tasks.items():
                self._model.set_up(self._members[number].state, task)

    def collect(self, tasks: dict[int, Task]) -> dict[int, Forecast]:
        """The results of tasks that a workflow manager has run."""
        forecasts = {}
        with self._ensemble.apart():
            for number, task in tasks.items():
                with naming(name_of(number), task.window):
                    forecasts[number] = self._model.collect(self._members[number].state, task)
        return forecasts

    def middles(
        self, backgrounds: dict[int, Fields], forecasts: dict[int, Forecast]
    ) -> tuple[dict[int, Fields], str]:
        """The members as near to the window's middle as the model gives them, and what they are."""
        if all(forecast.middle for forecast in forecasts.values()):
            return {number: forecast.middle or {} for number, forecast in forecasts.items()}, "middle"
        if any(forecast.end is None for forecast in forecasts.values()):
            return backgrounds, "start"
        middles = {}
        with self._ensemble.apart():
            for number, start in backgrounds.items():
                end = self._model.ocean(forecasts[number].end)
                middles[number] = {name: (start[name] + end[name]) / 2 for name in CALIBRATED}
        return middles, "mean of start and end"

    def move_on(self, forecasts: dict[int, Forecast]) -> dict[int, Fields]:
        """Make the end of each member's last run its state, and return their fields."""
        for number, forecast in forecasts.items():
            self._members[number].state = forecast.end
        ends = self.oceans()
        with self._ensemble.apart():
            for number, fields in ends.items():
                if fault := implausibility(self._ensemble.domain, fields):
                    raise ModelError(f"{name_of(number)} came back as no ocean can be: {fault}")
        return ends


@contextlib.contextmanager
def naming(whose: str, window: Window) -> Iterator[None]:
    """Add to a model's failure whose run it was, and when."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{whose}, in the window from {window.start}: {error}") from None
