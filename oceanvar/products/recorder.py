"""Makes a run's products as it cycles.

All that it remembers is in the `CycleState`, and so in the checkpoints. Each member has its `sums` over the open
period, and `products` holds:

- `summed`: the `period`, the `start` and `end` of those sums, any `doubts` about them, and the time
  `apart_from` which the members have differed, if that is later;
- `pending`: each member's readings from the start of a window that has not ended;
- `series`: a record for each window that has.
"""

import logging
from typing import Any

import numpy as np

from oceanvar.dates import Date, Window, from_seconds, to_seconds
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.entry import Entry
from oceanvar.eda.state import CycleState, name_of
from oceanvar.errors import InputError
from oceanvar.models.means import TimeMean
from oceanvar.models.protocol import Forecast
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields
from oceanvar.parallel.failing import on_root
from oceanvar.products.gauges import Gauges, Readings
from oceanvar.products.mean_files import write_means
from oceanvar.products.means import as_products, statistics
from oceanvar.products.paths import ProductFolder
from oceanvar.products.periods import file_name, parts_of, period_at
from oceanvar.products.series import STATISTICS, Series
from oceanvar.products.settings import USUAL_LATITUDE, ProductSettings
from oceanvar.timing import phase

log = logging.getLogger(__name__)

_LOSSES = "For a window in which a member was lost, it has the means of the member from which it restarted."


def inherited(
    parent: dict[str, Any], parents_members: int, settings: ProductSettings | None, start: Date
) -> dict[str, Any]:
    """What a branch keeps of its `parent`'s record: the period that is under way, if it goes on with that."""
    summed = parent.get("summed")
    if not (
        settings and summed and (summed["period"], summed["end"]) == (settings.period, to_seconds(start))
    ):
        return {}
    return {"summed": summed if parents_members > 1 else summed | {"apart_from": summed["end"]}}


def forebear(member: int, parents_members: int) -> int:
    """The parent's member whose part of the open period a branch's `member` takes as its own.

    New members share out the parent's in turn. A parent without a spread gives every member its control's.
    """
    return 1 + (member - 1) % parents_members if member > 0 and parents_members > 1 else 0


class Recorder:
    """Building one, and every method, is collective over all groups."""

    def __init__(
        self,
        ensemble: Ensemble,
        seawater: Seawater,
        settings: ProductSettings,
        state: CycleState,
        folder: ProductFolder,
        calendar: str,
    ) -> None:
        self._ensemble = ensemble
        self._seawater = seawater
        self._settings = settings
        self._state = state
        self._folder = folder
        self._calendar = calendar
        self._gauges = Gauges(ensemble.domain, seawater, settings)
        latitude = settings.overturning_latitude
        if not (state.cycles or self._gauges.has_overturning or latitude == USUAL_LATITUDE):
            raise InputError(f"products.overturning_latitude: the grid has no Atlantic at {latitude:g}°")

    def parts_of(self, window: Window) -> tuple[Window, ...]:
        return parts_of(window, self._settings.period)

    @phase("products")
    def begin(
        self, window: Window, backgrounds: dict[int, Fields], changes: dict[int, dict[str, Fields]]
    ) -> None:
        mine = {}
        for member, background in backgrounds.items():
            mine[member] = {"heat_at_start": self._gauges.heat_per_area(background)}
            for cause, change in changes[member].items():
                mine[member] |= self._gauges.of_change(background, change, cause, window.seconds)
        everyone = self._ensemble.gather(mine)
        self._state.products["pending"] = {name_of(member): own for member, own in everyone.items()}

    @phase("products")
    def end(
        self,
        window: Window,
        forecasts: dict[int, Forecast],
        ends: dict[int, Fields],
        donors: dict[int, int],
        entry: Entry,
    ) -> None:
        transports: dict[int, Any] = {}
        for part in self.parts_of(window):
            means = self._means(forecasts, part, donors)
            for member in forecasts:
                if (across := self._gauges.northward_transports(means[member].fields)) is not None:
                    transports[member] = transports.get(member, 0.0) + across * part.seconds / window.seconds
            for doubt in self._add(part, means, bool(donors)):
                if doubt not in entry["warnings"]:
                    entry["warnings"].append(doubt)
                    log.warning("%s", doubt)
            if part.end == period_at(part.start, self._settings.period).end:
                self._close_period()
        pending = self._state.products.pop("pending")
        mine = {}
        for member, forecast in forecasts.items():
            mine[member] = self._readings(window, pending[name_of(member)], forecast, ends[member])
            if member in transports:
                mine[member]["overturning"] = np.cumsum(transports[member]).max()
        self._append(window, self._ensemble.gather(mine))
        self._write_series()

    @phase("products")
    def write(self) -> None:
        """Write the series, and the means of as much of the open period as has been run."""
        if self._state.products.get("series"):
            self._write_series()
            if "summed" in self._state.products:
                self._write_means()

    def _means(
        self, forecasts: dict[int, Forecast], part: Window, donors: dict[int, int]
    ) -> dict[int, TimeMean]:
        """Those of this group's members. A lost member takes those of the member whose state it takes."""
        layout = self._ensemble.layout
        with self._ensemble.apart():
            means = {member: forecast.mean(part) for member, forecast in forecasts.items() if forecast.mean}
        for lost, donor in donors.items():
            group = layout.across.allreduce(layout.group * (donor in layout.members))
            mean = layout.across.bcast(means.get(donor), group)
            if lost in layout.members:
                means[lost] = mean
        return means

    def _add(self, part: Window, means: dict[int, TimeMean], has_losses: bool) -> list[str]:
        """Add the members' `means` over a part of a window to their sums, and return any doubts about them."""
        by_member = self._ensemble.gather({number: mean.doubts for number, mean in means.items()})
        doubts = sorted(set().union(*by_member.values()))
        if doubts and not self._settings.approximate:
            raise InputError(
                f"products: {' '.join(doubts)} To go on with that, set products.approximate to true."
            )
        for number, mean in means.items():
            member = self._state.members[number]
            fields = as_products(self._ensemble.domain, self._seawater, mean.fields)
            member.sums = {name: member.sums.get(name, 0.0) + part.seconds * x for name, x in fields.items()}
        first: dict[str, Any] = {
            "period": self._settings.period,
            "start": to_seconds(part.start),
            "doubts": [],
        }
        summed = self._state.products.setdefault("summed", first)
        summed["end"] = to_seconds(part.end)
        summed["doubts"] = sorted({*summed["doubts"], *doubts, *([_LOSSES] if has_losses else [])})
        return doubts

    def _close_period(self) -> None:
        self._write_means()
        del self._state.products["summed"]
        for member in self._state.members.values():
            member.sums = {}

    def _readings(self, window: Window, pending: Readings, forecast: Forecast, end: Fields) -> Readings:
        readings = pending | self._gauges.of_state(end)
        gain = self._gauges.heat_per_area(end) - readings.pop("heat_at_start")
        readings["heat_gain"] = gain / window.seconds
        for name, heat in (forecast.heating or {}).items():
            readings[name] = self._gauges.mean(heat) / window.seconds
        return readings

    def _append(self, window: Window, readings: dict[int, Readings]) -> None:
        values: Readings = {}
        for name, control in readings[0].items():
            found = [control]
            if self._ensemble.has_mean:
                members = np.array([own[name] for member, own in readings.items() if member])
                found += [members.mean(axis=0), members.min(axis=0), members.max(axis=0)]
            values |= {
                name + ending: x for ending, x in zip(STATISTICS, np.array(found).tolist(), strict=False)
            }
        record = {"start": to_seconds(window.start), "end": to_seconds(window.end), "values": values}
        self._state.products.setdefault("series", []).append(record)

    def _span(self, record: dict[str, Any]) -> Window:
        return Window(
            from_seconds(record["start"], self._calendar), from_seconds(record["end"], self._calendar)
        )

    def _write_means(self) -> None:
        ensemble, period = self._ensemble, self._settings.period
        summed = self._state.products["summed"]
        covered = self._span(summed)
        sums = {number: self._state.members[number].sums for number in ensemble.layout.members}
        apart_from = summed.get("apart_from", summed["start"])
        fields = statistics(ensemble, sums, covered.seconds, summed["end"] - apart_from)
        doubts = list(summed["doubts"])
        if ensemble.has_mean and apart_from > summed["start"]:
            doubts.append(
                f"The members begin at {from_seconds(apart_from, self._calendar)}. The spread is that of their "
                "means from then on, and before then the ensemble's mean is the control."
            )
        with ensemble.apart():
            if fields:
                path = self._folder.means(period) / file_name(covered.start, period)
                write_means(path, ensemble.domain, fields, covered, doubts, self._settings.attributes)

    def _write_series(self) -> None:
        def write() -> None:
            records = self._state.products["series"]
            names = [name for name in records[0]["values"] if all(name in each["values"] for each in records)]
            values = {name: np.array([each["values"][name] for each in records]) for name in names}
            series = Series(list(map(self._span, records)), values, self._gauges.areas, self._gauges.depths)
            series.write(self._folder.series, self._settings.attributes)

        on_root(self._ensemble.layout.world, write)
