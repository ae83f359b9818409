"""Where a cycle's observations come from."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from oceanvar.arrays import Array
from oceanvar.dates import Date, Window
from oceanvar.eda.ensemble import Ensemble
from oceanvar.ingest.listed import for_member, is_per_member, listed_values, lists_feedback
from oceanvar.ingest.settings import SourceSettings
from oceanvar.ingest.sources import Spooling, WindowObservations, check_sources, read_window
from oceanvar.observations.dealing import Deal
from oceanvar.observations.spooled import SpooledRows
from oceanvar.observations.table import Observations
from oceanvar.ocean.state import Fields
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.timing import phase


class Offered(NamedTuple):
    """The observations from which a member chooses. Each rank of a group has its own rows of them."""

    table: Observations
    skipped: Sequence[str] = ()
    """A message for each file that `missing: warn` let go."""
    carried: Array | None = None
    """For each row, the model's value that its file carries, or NaN."""
    warnings: Sequence[str] = ()
    """What the readers did not understand or could not use."""
    left_out: Mapping[str, Mapping[str, int]] = {}
    """By variable and reason, how many values of the files are in no row."""
    dense: SpooledRows | None = None
    """More rows, of surface variables, which are too many to hold."""

    @classmethod
    def of(cls, read: WindowObservations) -> "Offered":
        return cls(read.observations, read.skipped, None, read.warnings, read.left_out, read.dense)


class ObservationSource(Protocol):
    """Every method is collective over all groups, unless it says otherwise."""

    def observe(self, window: Window) -> dict[int, Offered]:
        """What each of this group's members is offered. Members that share a table are given the same object."""

    def truth(self, date: Date) -> Fields | None:
        """The true ocean at the start or end of the latest window, if it is known. Collective on the group."""


class FileSource:
    """The files that the `observations` setting names."""

    def __init__(self, ensemble: Ensemble, sources: Sequence[SourceSettings], spooling: Spooling) -> None:
        self._ensemble = ensemble
        self._sources = sources
        self._spooling = spooling

    @phase("reading observations")
    def observe(self, window: Window) -> dict[int, Offered]:
        layout = self._ensemble.layout
        observed = read_window(self._sources, window, layout.world, self._spooling, layout.across)
        return dict.fromkeys(layout.members, Offered.of(observed))

    def truth(self, date: Date) -> None:
        return None


class ListedSource(FileSource):
    """The same files, with the model values of any that are NEMO's feedback. Each member may have its own."""

    @phase("reading observations")
    def observe(self, window: Window) -> dict[int, Offered]:
        layout = self._ensemble.layout
        if not any(map(is_per_member, self._sources)):
            return dict.fromkeys(layout.members, self._read(0, window, layout.world, layout.across))
        with self._ensemble.apart():
            return {
                member: self._read(member, window, layout.space, MPI.COMM_SELF) for member in layout.members
            }

    def _read(self, member: int, window: Window, comm: Comm, across: Comm) -> Offered:
        sources = [for_member(source, member) for source in self._sources]
        check_sources(sources, [window], comm)
        if not on_root(comm, lambda: lists_feedback(sources, window)):
            return Offered.of(read_window(sources, window, comm, self._spooling, across))
        # Model values are matched to their rows, so all rows are held.
        observed = read_window(sources, window, comm, self._spooling._replace(most_rows=None), across)
        table, group = observed.observations, self._ensemble.domain.comm
        deal = Deal.to_first(group, table.id)
        whole = deal.table(table)
        carried, reason = np.empty(0), whole.reason
        with together(comm):
            if group.rank == 0:
                carried, reason = listed_values(sources, whole, window)
        return Offered.of(observed)._replace(
            table=replace(table, reason=deal.backward(reason)), carried=deal.backward(carried)
        )
