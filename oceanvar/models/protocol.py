"""What the cycling asks of a forecast model."""

from pathlib import Path
from typing import Any, NamedTuple, Protocol

from oceanvar.arrays import Array
from oceanvar.dates import Window
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.ocean.state import Fields


class Task(NamedTuple):
    """One member's forecast over one window. `increment` is added by IAU from the window's start."""

    member: int
    window: Window
    anomaly: ForcingAnomaly | None = None
    increment: Fields | None = None
    operator: ObservationOperator | None = None


class Forecast(NamedTuple):
    """The state at the window's end, and the model's value at each row of the task's operator: none, if it had none."""

    end: Any
    equivalents: Array


class Model(Protocol):
    """Only the model can read its states, and it never changes one. Every method is collective on its group."""

    def check(self, run: Window) -> None:
        """Raise InputError now for what would stop the whole `run` later."""

    def start(self, member: int, first: Fields, perturbation: Fields, parent: Any = None) -> Any:
        """A member's first state, from the fields of its file or of the state `parent`, and a change to them."""

    def ocean(self, state: Any) -> Fields:
        """All the ocean's variables in a state."""

    def forecast(self, state: Any, task: Task) -> Forecast: ...

    def save(self, state: Any, stem: Path) -> None:
        """Store a state in a checkpoint, under names that begin with `stem`."""

    def load(self, stem: Path) -> Any:
        """The state that `save` stored, on any layout. Damage raises InputError."""
