"""Models that run in oceanvar's own processes, on its subdomains: the built-in one, or a user's."""

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import numpy as np

from oceanvar.arrays import Array
from oceanvar.dates import Window
from oceanvar.files.hdf5 import read_arrays, write_arrays
from oceanvar.files.layouts import NemoLayout
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from oceanvar.models.forcing.surface import Forcing
from oceanvar.models.means import Averager, TimeMean, completed
from oceanvar.models.protocol import Forecast, Task
from oceanvar.models.surroundings import Surroundings
from oceanvar.ocean.state import VARIABLES, Fields

Arrays = dict[str, Array]

_OF_MIDDLE = ("temperature", "salinity", "ssh")
_HEATING = ("heat_from_surface", "heat_from_freezing_limit")


class Stepper(Protocol):
    """Its states are local arrays that end in (ny, nx), with the ocean's variables under their own names."""

    def start(self, fields: Fields) -> Arrays: ...

    def run(
        self,
        state: Arrays,
        window: Window,
        anomaly: ForcingAnomaly | None = None,
        increment: Fields | None = None,
        watch: Callable[[int, int, Fields], None] | None = None,
    ) -> Arrays:
        """The state at the window's end. It calls `watch(step, steps, fields)` from step 0 to `steps`."""


class InProcessModel:
    """A `Model` made of a `Stepper`, with oceanvar's own H and checkpoints."""

    takes_anomalies = True

    def __init__(self, stepper: Stepper, forcing: Forcing, around: Surroundings) -> None:
        self._stepper = stepper
        self._forcing = forcing
        self._around = around
        self._finished: dict[int, Forecast] = {}

    def check(self, run: Window) -> None:
        self._forcing.check(run)

    def start(self, member: int, first: Fields, perturbation: Fields, parent: object = None) -> Arrays:
        return self._stepper.start(
            {name: field + perturbation.get(name, 0.0) for name, field in first.items()}
        )

    def ocean(self, state: Arrays) -> Fields:
        return {name: state[name] for name in VARIABLES}

    def layout(self, state: Arrays) -> NemoLayout:
        return self._around.states.nemo_layout(self._around.first_window.start)

    def set_up(self, state: Arrays, task: Task) -> None:
        """Nothing is written, as the state and the task are in memory."""

    def run(self, state: Arrays, task: Task) -> None:
        sampler = task.operator.sampler(task.window) if task.operator else None
        middle: Fields = {}
        averager = Averager(task.window, task.parts)
        heating: Fields = {}

        def watch(step: int, steps: int, fields: Fields) -> None:
            if sampler:
                sampler(step, steps, fields)
            if task.keeps_middle and step == (steps + 1) // 2:
                middle.update({name: fields[name] + 0.0 for name in _OF_MIDDLE})
            averager(step, steps, fields)
            if step == steps:
                heating.update({name: fields[name] + 0.0 for name in _HEATING if name in fields})

        def mean(part: Window) -> TimeMean:
            return completed(TimeMean(averager.over(part)), state, end, task.window, part)

        watcher = watch if sampler or task.keeps_middle or task.parts else None
        # A user's stepper has no such argument, and no task of its own has such physics.
        physics = {"physics": task.physics} if task.physics else {}
        end = self._stepper.run(state, task.window, task.anomaly, task.increment or None, watcher, **physics)
        equivalents = sampler.result() if sampler else np.empty(0)
        self._finished[task.member] = Forecast(end, equivalents, middle or None, mean, heating)

    def collect(self, state: Arrays, task: Task) -> Forecast:
        return self._finished.pop(task.member)

    def save(self, state: Arrays, stem: Path) -> None:
        write_arrays(stem.with_suffix(".h5"), self._around.domain, state, {})

    def saved(self, state: Arrays, stem: Path) -> Arrays:
        return state

    def load(self, stem: Path) -> Arrays:
        return read_arrays(stem.with_suffix(".h5"), self._around.domain)[0]
