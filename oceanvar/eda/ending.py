"""A cycle's last step, once the model has made its last runs."""

from dataclasses import dataclass
from typing import Literal, Protocol

from oceanvar.dates import Window
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.entry import Entry, add_errors
from oceanvar.eda.forecasting import Forecaster
from oceanvar.eda.sources import ObservationSource
from oceanvar.eda.state import MEAN, TRUTH
from oceanvar.models.protocol import Forecast
from oceanvar.ocean.state import VARIABLES, Fields


class StateOutput(Protocol):
    """Takes the states at a window's end. Every method is collective on the group."""

    def wants(self, product: Literal["analysis", "state"], member: int) -> bool: ...

    def state(self, member: int, fields: Fields) -> None: ...


class Diagnostics(Protocol):
    """Follows the members through each window. Every method is collective over all groups."""

    def parts_of(self, window: Window) -> tuple[Window, ...]:
        """The parts of a window over which it needs time means."""

    def begin(
        self, window: Window, backgrounds: dict[int, Fields], changes: dict[int, dict[str, Fields]]
    ) -> None:
        """Take this group's members at the window's start, and what will be added to each, by its cause."""

    def end(
        self,
        window: Window,
        forecasts: dict[int, Forecast],
        ends: dict[int, Fields],
        donors: dict[int, int],
        entry: Entry,
    ) -> None:
        """Take the survivors' last runs, the members at their ends, and whom each lost member restarts from."""


@dataclass
class Ending:
    """Every method is collective over all groups."""

    ensemble: Ensemble
    forecaster: Forecaster
    source: ObservationSource
    diagnostics: Diagnostics | None = None

    def end(self, window: Window, forecasts: dict[int, Forecast], entry: Entry, output: StateOutput) -> None:
        """Move the members on to the ends of their last `forecasts`, write them, and score them against a truth."""
        donors = self.forecaster.losses.donors()
        ends = self.forecaster.move_on(forecasts, entry)
        if self.diagnostics:
            self.diagnostics.end(window, forecasts, ends, donors, entry)
        with self.ensemble.apart():
            truth = self.source.truth(window.end) if 0 in ends else None
            for member, fields in (ends | {TRUTH: truth} if truth else ends).items():
                output.state(member, fields)
        if "truth" in entry:
            add_errors(self.ensemble, entry, "truth", {"end_rms": ends.get(0, {})}, truth)
        if self.ensemble.has_mean and ("truth" in entry or output.wants("state", MEAN)):
            mean = self.ensemble.mean(ends, VARIABLES)
            with self.ensemble.apart():
                output.state(MEAN, mean)
            if "truth" in entry:
                add_errors(self.ensemble, entry, "truth_of_mean", {"end_rms": mean}, truth)
