"""What the cycle asks of a forecast model."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from oceanvar.arrays import Array
from oceanvar.dates import Window
from oceanvar.files.layouts import NemoLayout
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from oceanvar.models.means import TimeMean
from oceanvar.models.physics_noise import PhysicsAnomaly
from oceanvar.observations.operator.instants import Instants
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.ocean.state import Fields


class Task(NamedTuple):
    """One member's run over one window. `increment` is added by IAU from the window's start."""

    member: int
    window: Window
    anomaly: ForcingAnomaly | None = None
    increment: Fields | None = None
    operator: ObservationOperator | None = None
    updating: bool = False
    """Whether this is the window's second run, which adds the analysis increment."""
    keeps_middle: bool = False
    """Whether the fields at the window's middle are wanted."""
    physics: PhysicsAnomaly | None = None
    """Only the built-in model is given one."""
    parts: tuple[Window, ...] = ()
    """The parts of the window over which time means may be asked for."""
    instants: Instants | None = None
    """If the operator's rows are instants of means over time, what averages them. The cycle does so, not the model."""


class Forecast(NamedTuple):
    """What a run gave."""

    end: Any
    """The state at the window's end."""
    equivalents: Array
    """The model's value at each of the observations of the task's operator. It is empty if there was none."""
    middle: Fields | None = None
    """T, S and sea level at the window's middle, if the task wants them and the model can give them."""
    mean: Callable[[Window], TimeMean] | None = None
    """Gives the time mean over one of the task's parts. It is collective on the group."""
    heating: Fields | None = None
    """The heat in J/m² that the run gained from each cause that the model accounts for, by its name in the series."""
    must_rerun: bool = False
    """Whether it left its output to the window's second run, which is then needed even with no increment."""


class Model(Protocol):
    """Only the model can read its states, and it never changes one. Every method is collective on its group."""

    takes_anomalies: bool
    """Whether it has any forcing that a task's anomaly can be added to."""

    def check(self, run: Window) -> list[str] | None:
        """Raise InputError now for what would stop the whole `run` later. It may return warnings that it logged."""

    def start(self, member: int, first: Fields, perturbation: Fields, parent: Any = None) -> Any:
        """A member's first state, from the fields of its file or of the state `parent`, and a change to them."""

    def ocean(self, state: Any) -> Fields:
        """All the ocean's variables in a state."""

    def layout(self, state: Any) -> NemoLayout:
        """The layout in which increments to a state are written."""

    def set_up(self, state: Any, task: Task) -> None:
        """Write whatever the model needs to do `task` from `state`."""

    def run(self, state: Any, task: Task) -> None:
        """Do a task that has been set up."""

    def collect(self, state: Any, task: Task) -> Forecast:
        """The result of a task that has been run. A run that failed raises ModelError."""

    def save(self, state: Any, stem: Path) -> None:
        """Store a state in a checkpoint, under names that begin with `stem`."""

    def saved(self, state: Any, stem: Path) -> Any:
        """The same state, now needing no file but those that `save` stored under `stem`."""

    def load(self, stem: Path) -> Any:
        """The state that `save` stored, on any layout. Damage raises InputError."""


def run_task(model: Model, state: Any, task: Task) -> Forecast:
    """Set up, run and collect a task. Collective on the model's group."""
    model.set_up(state, task)
    model.run(state, task)
    return model.collect(state, task)


class ExternalModel(Model, Protocol):
    """A model that a workflow manager runs, so that `set_up` and `collect` are called by different jobs.

    The job that collects a window's last run knows only its task's member, window and `updating`.
    """

    carries_states: bool
    """Whether a window starts from the end of the one before. If not, the user's files give each background."""

    def check_inputs(self, run: Window) -> None:
        """All of `check` but what only `run` needs."""

    def compares(self, member: int, window: Window) -> bool:
        """Whether the model itself has compared a member's forecast with the observations."""

    def folder(self, task: Task) -> Path:
        """The folder that `set_up` makes. It does not communicate."""
