"""What a model may need to know of the experiment around it."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from pathlib import Path

from oceanvar.arrays import Array, Precision
from oceanvar.dates import Window
from oceanvar.files.state_files import StateFiles
from oceanvar.grid.domain import Domain
from oceanvar.ingest.settings import SourceSettings
from oceanvar.models.forcing.settings import ForcingSettings
from oceanvar.ocean.state import TemperatureKind


@dataclass(frozen=True)
class Surroundings:
    domain: Domain
    first_window: Window
    member_count: int
    """With the control."""
    temperature: TemperatureKind
    precision: Precision
    """That of the analysis."""
    states: StateFiles
    forcing: ForcingSettings
    anomalies: tuple[str, ...]
    """The flux anomalies that the perturbed members should feel."""
    topography: Array | None
    """The mean dynamic topography."""
    assimilated: Sequence[SourceSettings]
    """The sources of observations that give increments."""
    passive: Sequence[int]
    """The numbers of the passive sources."""
    assimilates: bool
    """False in a free run."""
    kept: Container[int]
    """The members whose own output is wanted."""
    parts_of: Callable[[Window], tuple[Window, ...]]
    """Gives the parts of a window over which the products need means, which are none if there are no products."""
    tapers_rim: bool
    """Whether no increment reaches the rim of the open boundaries."""
    chose_calendar: bool
    """Whether the user has named the calendar."""
    folder: Callable[[int, Window], Path]
    """Gives a member's folder for a window."""
    parameters: Sequence[dict[str, dict[str, float]]]
    """Each member's own values in NEMO's namelists, by group."""
