"""Twin experiments whose truth is a stored nature run, from any model and on any grid."""

import bisect
import itertools
from pathlib import Path

import numpy as np

from oceanvar import paths
from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import Date, Window, to_seconds
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.regridding import Regridding
from oceanvar.eda.settings import TwinSettings
from oceanvar.eda.sources import Offered
from oceanvar.eda.twin import Instruments, network_of
from oceanvar.errors import InputError
from oceanvar.files.pieces import whole_name
from oceanvar.files.state_dates import dates_of
from oceanvar.files.states import is_state_file, read_state
from oceanvar.grid.domain import Domain
from oceanvar.observations.operator.interpolation import ObservationOperator, sampled_depth
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.table import Reason
from oceanvar.ocean.limits import implausibility
from oceanvar.ocean.state import Fields, TemperatureKind
from oceanvar.parallel.failing import on_root
from oceanvar.timing import phase


class NatureRun:
    """Dated states on `domain`, joined by straight lines in time. Every method is collective on the group."""

    def __init__(
        self, template: str, domain: Domain, calendar: str, temperature: TemperatureKind = "potential"
    ) -> None:
        self.domain = domain
        self._temperature = temperature
        self._template = template
        self._dates, self._paths = on_root(domain.comm, lambda: _catalogue(template, calendar))

    def require(self, window: Window) -> None:
        """Refuse a window that the states do not span, or span too thinly. It does not communicate."""
        dates = self._dates
        if window.start < dates[0] or window.end > dates[-1]:
            raise InputError(
                f"twin.nature.files: the states of {self._template} run from {dates[0]} to {dates[-1]}, "
                f"which does not cover the window from {window.start} to {window.end}"
            )
        for earlier, later in itertools.pairwise(self._around(window.start, window.end)):
            if (gap := (dates[later] - dates[earlier]).total_seconds()) > window.seconds:
                raise InputError(
                    f"twin.nature.files: no state lies between {dates[earlier]} and {dates[later]}. "
                    f"Those {gap / DAY:g} days are more than a window, so the truth there is not known."
                )

    def at(self, date: Date) -> Fields:
        """The ocean at `date`."""
        ocean: Fields = {}
        for number in self._around(date, date):
            weight = self._weights(number, np.array(to_seconds(date)))
            for name, field in self._read(number).items():
                ocean[name] = ocean.get(name, 0.0) + weight * field
        return ocean

    def sample(self, operator: ObservationOperator, window: Window) -> Array:
        """The ocean's value at the place and time of each of the operator's rows."""
        values = np.zeros(len(operator.observations))
        for number in self._around(window.start, window.end):
            stored = operator.gather(operator.apply(self._read(number)))
            values += self._weights(number, operator.observations.time) * stored
        return values

    def _around(self, start: Date, end: Date) -> range:
        """The numbers of the fewest states that span a period."""
        return range(bisect.bisect_right(self._dates, start) - 1, bisect.bisect_left(self._dates, end) + 1)

    def _weights(self, number: int, seconds: Array) -> Array:
        """A state's weight at each time, which falls from 1 at its own to 0 at its neighbours'."""
        near = range(max(number - 1, 0), min(number + 2, len(self._dates)))
        return np.interp(seconds, [to_seconds(self._dates[n]) for n in near], [n == number for n in near])

    def _read(self, number: int) -> Fields:
        fields = read_state(
            self._paths[number], self.domain, quiet=True, kind=self._temperature, date=self._dates[number]
        )
        if fault := implausibility(self.domain, fields):
            raise InputError(f"{self._paths[number]}: this state of the nature run is no ocean: {fault}")
        return fields


class StoredTwin:
    """An `ObservationSource` that samples `nature` on its own grid, so that its small scales are in the data."""

    def __init__(
        self, ensemble: Ensemble, settings: TwinSettings, nature: NatureRun, instruments: Instruments
    ) -> None:
        self._ensemble = ensemble
        self._settings = settings
        self._nature = nature
        self._instruments = instruments
        self._locator = ensemble.locator
        self._regridding = None
        if nature.domain is not ensemble.domain:
            self._locator = Locator(nature.domain.grid)
            self._regridding = Regridding(nature.domain, self._locator, ensemble.domain, ensemble.locator)

    @phase("truth")
    def observe(self, window: Window) -> dict[int, Offered]:
        ensemble = self._ensemble
        table = network_of(ensemble, self._settings, window)
        reason, home = self._locator.place(table.longitude, table.latitude, sampled_depth(table))
        too_deep = table.currents & (self._locator.grid.depth.take(home) < table.depth)
        table = table[(reason == Reason.used) & ~too_deep]
        with ensemble.apart():
            exact = self._nature.sample(
                ObservationOperator(self._nature.domain, self._locator, table, divided=True), window
            )
        operator = ObservationOperator(ensemble.domain, ensemble.locator, table, divided=True)
        table = self._instruments.measured(operator, exact, window)
        return dict.fromkeys(ensemble.layout.members, Offered(table))

    @phase("truth")
    def truth(self, date: Date) -> Fields:
        ocean = self._nature.at(date)
        return self._regridding.apply(ocean) if self._regridding else ocean


def _catalogue(template: str, calendar: str) -> tuple[list[Date], list[Path]]:
    """The dates of the states that `template` matches, in order, and their files."""
    found: dict[Date, Path] = {}
    for path in dict.fromkeys(map(whole_name, paths.find(template))):
        if "_restart_" in path.name:
            continue  # that of the ice, the icebergs or the tracers
        try:
            dates = dates_of(path, calendar) if is_state_file(path) else []
        except ValueError:
            raise InputError(f"{path}: is dated on a day that the {calendar} calendar lacks") from None
        if not dates or dates[0].doubt:
            raise InputError(f"twin.nature.files: {path} is neither a NEMO restart nor a state of oceanvar's")
        for date, _ in dates:
            if found.setdefault(date, path) != path:
                raise InputError(f"twin.nature.files: {found[date]} and {path} are both dated {date}")
    if not found:
        raise InputError(f"twin.nature.files: no state matches {template}")
    return sorted(found), [found[date] for date in sorted(found)]
