"""The screening that needs the model's background."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.dealing import Deal, count
from oceanvar.observations.kinds import Observed, of_kind
from oceanvar.observations.screening import platforms
from oceanvar.observations.screening.neighbours import consensus
from oceanvar.observations.screening.offsets import Offsets
from oceanvar.observations.screening.platforms import Sensor, Standing
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations, Reason
from oceanvar.parallel.mpi import Comm

_LEAST_NEIGHBOURS = 2
_SCATTERS = 3.0  # of the neighbours' standard deviation


class Background(NamedTuple):
    """The model at every row of a table. A value may be NaN at a row that is already rejected."""

    equivalents: Array
    """H of the background, with the sea surface height for SLA."""
    error: Array
    """The standard deviation of their errors."""
    ice: Array
    topography: Array | None
    """The mean dynamic topography."""


@dataclass(frozen=True)
class Memory:
    """What screening hands from one window to the next."""

    offsets: Mapping[str, Offsets] = field(default_factory=dict)
    """Of the assimilated sources under "", and of each passive source under its name."""
    standings: Mapping[Sensor, Standing] = field(default_factory=dict)


class Screened(NamedTuple):
    """The table with its last reasons, each row's background in its own terms, and the memory after this window.

    The background of SLA is SSH − MDT + its mission's offset, with no MDT for an absolute level.
    """

    table: Observations
    background: Array
    memory: Memory


@dataclass(frozen=True)
class BackgroundScreening:
    """`sources` holds their names by number, and `passive` the numbers of those that never affect another.

    Every method is collective on the ranks of `comm`, which divide the table.
    """

    settings: ScreeningSettings
    sources: list[str]
    passive: Sequence[int]
    comm: Comm

    def screen(self, observations: Observations, model: Background, memory: Memory) -> Screened:
        """Compare a member's rows with its background, and move the offsets on."""
        table = replace(observations, reason=observations.reason.copy())
        sla = table.variable == Observed.sla
        topography = np.where(table.absolute, 0.0, np.nan if model.topography is None else model.topography)
        background = np.where(sla, model.equivalents - topography, model.equivalents)
        hidden = of_kind("hidden_by_ice", table.variable) & (model.ice > self.settings.ice_threshold)
        for reason, failed in (
            (Reason.no_model_value, ~(np.isfinite(model.equivalents) & np.isfinite(model.error))),
            (Reason.no_mdt, sla & ~np.isfinite(topography)),
            (Reason.under_ice, hidden),
        ):
            table.reason[table.used & failed] = reason

        distrusted = platforms.left_out(table, memory.standings, self.sources)
        # Nothing is gained by leaving a passive row out, and its score must not depend on the run.
        table.reason[table.used & distrusted & ~np.isin(table.source, self.passive)] = Reason.platform_check

        innovation = table.value - background
        offset, offsets = self._offsets(table, innovation, memory)
        if self.settings.background_check:
            limit = self.settings.background_check * np.hypot(model.error, table.error)
            failed = self._implausible(table, innovation - offset, limit, distrusted)
            table.reason[failed] = Reason.background_check
            if count(self.comm, failed & sla):  # what is rejected must have no part in the offsets
                offset, offsets = self._offsets(table, innovation, memory)
        return Screened(table, background + offset, replace(memory, offsets=offsets))

    def judge_platforms(self, screened: Screened, days: float) -> Memory:
        """The memory with the standings moved on by this window, of so many `days`."""
        table, background, memory = screened
        compared = np.isin(table.reason, (Reason.used, Reason.background_check, Reason.platform_check))
        voting = table.used & ~platforms.left_out(table, memory.standings, self.sources)
        innovation, errors = table.value - background, self.settings.errors
        found: dict[Sensor, platforms.Misfit] = {}
        for _, own, pool in self._pools(table, compared):
            # The whole pool is compared, since a few passive platforms would not show what is usual.
            misfits = platforms.misfits(
                table, innovation, compared & pool, voting & pool, self.sources, errors, self.comm
            )
            names = {self.sources[number] for number in own}
            found |= {sensor: misfit for sensor, misfit in misfits.items() if sensor.source in names}
        return replace(memory, standings=platforms.moved_on(memory.standings, found, days))

    def _implausible(self, table: Observations, innovation: Array, limit: Array, distrusted: Array) -> Array:
        """The rows in use that are beyond the `limit` from both the background and their neighbours."""
        # A misplaced ice edge gives innovations near 1, and those are the ones to keep.
        failed = table.used & ~of_kind("bounded", table.variable) & ~(np.abs(innovation) <= limit)
        # Instruments of one kind can share a gross error, so no neighbour can vouch for one.
        possible = np.abs(innovation) <= of_kind("strongest_front", table.variable)
        voting, suspect = table.used & possible & ~distrusted, failed & possible
        for _, own, pool in self._pools(table, suspect):
            asking = suspect & np.isin(table.source, own)
            others = consensus(table, innovation, asking, voting & pool, self.comm, satellites=True)
            agrees = np.abs(innovation - others.median) <= np.hypot(limit, _SCATTERS * others.scatter)
            agrees |= (others.low - limit <= innovation) & (innovation <= others.high + limit)
            failed &= ~(agrees & (others.votes >= _LEAST_NEIGHBOURS) & (others.dispute <= limit))
        return failed

    def _offsets(
        self, table: Observations, innovation: Array, memory: Memory
    ) -> tuple[Array, dict[str, Offsets]]:
        """Each row's offset, which is 0 but for sea level, and what is then known of them."""
        sla = (table.variable == Observed.sla) & np.isfinite(innovation) & self.settings.sla_offset
        offset, known = np.zeros(len(table)), dict(memory.offsets)
        for name, own, pool in self._pools(table, sla):
            # The fit starts from medians, so one rank makes it.
            rows = np.flatnonzero(sla & pool)
            deal = Deal.to_first(self.comm, table.id[rows])
            gathered, departure = deal.table(table[rows]), deal.forward(innovation[rows])
            offsets, fitted = known.get(name, Offsets({})), np.empty(0)
            if len(gathered):
                offsets, fitted = offsets.fitted(gathered, departure, self.sources)
            known[name] = self.comm.bcast(offsets)
            offset[rows] = np.where(np.isin(table.source[rows], own), deal.backward(fitted), offset[rows])
        return offset, known

    def _pools(self, table: Observations, wanted: Array) -> Iterator[tuple[str, list[int], Array]]:
        """The assimilated sources together, and then each passive one, if they have any `wanted` rows.

        Each comes with a name, the sources' numbers, and the rows that may bear on them: theirs and the assimilated.
        """
        active = [number for number in range(len(self.sources)) if number not in self.passive]
        for name, own in [("", active), *((self.sources[number], [number]) for number in self.passive)]:
            if count(self.comm, wanted & np.isin(table.source, own)):
                yield name, own, np.isin(table.source, [*active, *own])
