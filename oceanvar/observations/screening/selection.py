"""All the screening that needs no model, and each member's own sample and displacement of what passes."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.grid.sphere import coast_distance, unit_vectors
from oceanvar.observations.dealing import Deal, count
from oceanvar.observations.grouping import Groups
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import identify
from oceanvar.observations.operator.instants import Hours
from oceanvar.observations.operator.interpolation import sampled_depth
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.screening.buddies import check_buddies
from oceanvar.observations.screening.checks import out_of_range
from oceanvar.observations.screening.displacement import Places, draw_moves, travel
from oceanvar.observations.screening.duplicates import duplicates
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.screening.thinning import (
    Boxes,
    central_samples,
    level_bins,
    screening_keys,
    surface_boxes,
)
from oceanvar.observations.spooled import SpooledRows
from oceanvar.observations.table import Observations, Reason, Tally
from oceanvar.observations.uncertainty import coast_factors, shared_variances, typical_errors
from oceanvar.parallel.messages import join_blocks
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.parallel.noise import Noise


@dataclass(frozen=True)
class _Prepared:
    """What all members share of one table."""

    control: Observations
    home: Array
    samples: list[tuple[Array, Groups]]
    """Rows of the table, and their bins, from each of which a member draws one."""
    hours: Hours
    unlisted: Tally = field(default_factory=Counter)


class Selector:
    """Gives each row of a table an error, and a reason if it cannot be used.

    The domain's ranks divide the table in any way. They deal it anew, so that each screens whole boxes and casts.

    `passive` holds the numbers of the sources that are not assimilated, which never affect another source.
    Building and selecting are collective.
    """

    def __init__(
        self,
        domain: Domain,
        locator: Locator,
        settings: ScreeningSettings,
        passive: Collection[int] = (),
    ) -> None:
        self._domain, self._locator, self._settings = domain, locator, settings
        self._passive = list(passive)
        self._given: Observations | None = None
        self._deal: Deal | None = None
        self._prepared: _Prepared | None = None
        self._merged: tuple[Array, Boxes] | None = None
        self._coastal: dict[float, Array] = {}

    def select(
        self,
        observations: Observations,
        noise: Noise | None = None,
        displacement_km: float = 0.0,
        dense: SpooledRows | None = None,
    ) -> Observations:
        """This rank's share of the rows, as the control uses them, or with `noise` as a member does.

        Work that all members share is kept until another table comes, so pass the same object for each, and
        change no column of it or of the result in place.

        Of any `dense` rows, the result has only the super-observations, and the others are counted in `unlisted`.
        The first call with them is collective on their ranks too.
        """
        if self._prepared is None or self._given is not observations:
            self._prepared = self._merged = None  # frees the last table's memory first
            self._given = observations
            self._deal = self._deal_of(observations)
            self._prepared = self._prepare(self._deal.table(observations), self._domain.comm)
            if dense:
                self._prepared = _joined(self._prepared, self._reduce_dense(dense))
                self._merged = None
        prepared = self._prepared
        if noise is None:
            return prepared.control
        table = replace(prepared.control, reason=prepared.control.reason.copy())
        for rows, bins in prepared.samples:
            drawn = bins.draw(noise.of("sample").uniform(table.id[rows[bins.first]]))
            table.reason[rows] = Reason.thinned
            table.reason[rows[drawn]] = Reason.used
        if displacement_km > 0:
            return self._displace(table, prepared.home, 1e3 * displacement_km, noise.of("displacement"))
        return table

    @property
    def unlisted(self) -> Tally:
        """The latest table's dense rows that were merged or rejected."""
        return self._prepared.unlisted if self._prepared else Counter()

    @property
    def hours(self) -> Hours:
        """When the data of this rank's super-observations in the latest table were taken."""
        assert self._prepared
        return self._prepared.hours

    def averaged(self, column: Array) -> Array:
        """A `column` of the latest table that was given, dealt and merged as its values were. Collective."""
        assert self._deal
        column = self._deal.forward(column).copy()
        if self._merged:
            rows, boxes = self._merged
            several = boxes.groups.sizes > 1
            column[rows[boxes.central[several]]] = boxes.mean(column[rows])[several]
        return column

    def _deal_of(self, table: Observations) -> Deal:
        comm = self._domain.comm
        if comm.size == 1:
            return Deal.to_first(comm, table.id)
        ranks = self._keys(table) % np.uint64(comm.size)
        if self._settings.box_km and count(comm, table.currents):
            ranks[table.profiled] = 0
        return Deal(comm, table.id, ranks)

    def _keys(self, table: Observations) -> Array:
        home = self._locator.stencil(table.longitude, table.latitude).home
        return screening_keys(table, home, self._settings)

    def _reduce_dense(self, dense: SpooledRows) -> _Prepared:
        """This rank's super-observations, and the counts of all ranks' other rows.

        No check looks beyond a box. So a rank that has whole boxes gives them the bits that a whole table would.
        """
        if self._settings.surface != "average":
            raise ValueError("only rows that are averaged can be reduced as they come")

        tables, homes, hours = [], [], []
        unlisted: Tally = Counter()
        for rows in dense.dealt(self._keys):
            screened = self._prepare(identify(rows)[0], MPI.COMM_SELF)
            used = screened.control.used
            tables.append(screened.control[used])
            homes.append(screened.home[used])
            hours.append(screened.hours)
            unlisted += screened.control[~used].tally()
            self._merged = None
            del screened
        home = join_blocks(dense.across, np.concatenate(homes))
        all_hours = Hours(*(join_blocks(dense.across, column) for column in Hours.concatenate(hours)))
        return _Prepared(dense.joined(tables), home, [], all_hours, dense.comm.allreduce(unlisted))

    def _prepare(self, given: Observations, comm: Comm) -> _Prepared:
        """Screen this rank's whole boxes and casts, of a table that the ranks of `comm` divide."""
        changing = ("time", "longitude", "latitude", "depth", "value", "error", "reason")
        table = replace(given, **{name: getattr(given, name).copy() for name in changing})
        table.reason[table.used & out_of_range(table)] = Reason.out_of_range
        rows = np.flatnonzero(table.used)
        pool = np.where(np.isin(table.source[rows], self._passive), table.source[rows] + 1, 0)
        table.reason[rows[duplicates(table[rows], pool, self._domain.grid, comm)]] = Reason.duplicate

        located, home = np.flatnonzero(table.used), np.full(len(table), -1)
        table.reason[located], home[located] = self._places(table).at(located).check(self._locator)
        own = self._set_errors(table)
        table = replace(table, own_error=own)

        samples = [self._thin_profiles(table, home)]
        hours = Hours.concatenate()
        if self._settings.surface == "thin":
            rows, boxes = self._box(table, home, Reason.thinned)
            samples.append((rows, boxes.groups))
        elif self._settings.surface == "average":
            rows, boxes = self._merged = self._box(table, home, Reason.merged)
            hours = boxes.hours()
            self._average(table, home, own, rows, boxes)
        return _Prepared(table, home, samples, hours)

    def _set_errors(self, table: Observations) -> Array:
        """Fill in the errors, and return which rows keep their own."""
        settings = self._settings.errors
        trusted = np.array([variable.name in settings.from_file for variable in Observed])
        own = trusted[table.variable] & (table.error > 0) & np.isfinite(table.error)
        typical = typical_errors(table, settings)
        rows = np.flatnonzero(table.used & ~own & ~table.averaged)
        typical[rows] *= coast_factors(
            self._domain.grid, table.longitude[rows], table.latitude[rows], settings
        )
        table.error[~own] = typical[~own]
        return own

    def _thin_profiles(self, table: Observations, home: Array) -> tuple[Array, Groups]:
        """Leave one row in each level of a cast or a time series, and return the bins that members draw from."""
        grid = self._domain.grid
        rows = np.flatnonzero(table.used & ~table.averaged)
        bins = level_bins(grid, table[rows], home[rows], self._settings)
        table.reason[rows] = Reason.thinned
        # What a level outvotes is more often the edge of a thermocline than an error, so it counts as thinned.
        outvoted, bins = check_buddies(table[rows], bins, self._settings)
        rows = rows[~outvoted]
        table.reason[rows[central_samples(grid, table[rows], bins)]] = Reason.used
        return rows, bins

    def _box(self, table: Observations, home: Array, others: Reason) -> tuple[Array, Boxes]:
        """Leave the central row of each box in use, and give the `others` a reason. Return the rows and their boxes."""
        rows = np.flatnonzero(table.used & table.averaged)
        groups = surface_boxes(self._domain.grid, table[rows], home[rows], self._settings)
        outvoted, groups = check_buddies(table[rows], groups, self._settings)
        table.reason[rows[outvoted]] = Reason.buddy_check
        rows = rows[~outvoted]
        boxes = Boxes(table[rows], groups)
        table.reason[rows] = others
        table.reason[rows[boxes.central]] = Reason.used
        return rows, boxes

    def _average(self, table: Observations, home: Array, own: Array, rows: Array, boxes: Boxes) -> None:
        """Make the central row of each box its super-observation."""
        several = boxes.groups.sizes > 1
        central = rows[boxes.central]
        shared = shared_variances(table[central], own[central], boxes.groups.sizes, self._settings.errors)
        mean = {name: column[several] for name, column in boxes.averages(shared).items()}
        carriers = central[several]
        for name in ("time", "value", "error"):
            getattr(table, name)[carriers] = mean[name]
        # The mean of positions at sea can be on land. The central row's own position then stands.
        places = self._places(table).at(carriers)
        places = places._replace(longitude=mean["longitude"], latitude=mean["latitude"])
        if (currents := table.currents[carriers]).any():
            depth = np.where(currents, boxes.mean(table.depth[rows])[several], places.depth)
            places = places._replace(depth=depth, least_floor=np.where(currents, depth, places.least_floor))
        reason, column = places.check(self._locator)
        at_sea = reason == Reason.used
        moved = carriers[at_sea]
        table.longitude[moved], table.latitude[moved] = places.longitude[at_sea], places.latitude[at_sea]
        table.depth[carriers[at_sea & currents]] = places.depth[at_sea & currents]
        home[moved] = column[at_sea]

    def _displace(self, table: Observations, home: Array, radius: float, noise: Noise) -> Observations:
        """Move each cast that is in use, with its rejected levels."""
        used = table.used
        rows = np.flatnonzero(used | table.profiled)
        casts = Groups(table.source[rows], table.cast[rows])
        live = np.flatnonzero(used[rows])
        places, coastal = self._places(table).at(rows), self._near_coast(radius).take(home[rows[live]])
        keys = table.cast[rows[casts.first]]
        moves = draw_moves(self._locator, places.at(live), casts.label[live], keys, coastal, radius, noise)
        moved = travel(places.longitude, places.latitude, *(move[casts.label] for move in moves))
        longitude, latitude = table.longitude.copy(), table.latitude.copy()
        longitude[rows], latitude[rows] = moved
        return replace(table, longitude=longitude, latitude=latitude)

    def _places(self, table: Observations) -> Places:
        least_floor = np.where(table.variable == Observed.sla, self._settings.sla_least_depth_m, 0.0)
        # H takes a current from the faces of its own cell, so that cell must reach its depth.
        least_floor = np.where(table.currents, table.depth, least_floor)
        return Places(table.longitude, table.latitude, sampled_depth(table), least_floor)

    def _near_coast(self, radius: float) -> Array:
        """The columns of the whole grid from whose cells `radius` m may reach land."""
        if radius not in self._coastal:
            domain, grid = self._domain, self._domain.grid
            wet = domain.bottom_level() > 0
            reach = radius + np.hypot(grid.e1t, grid.e2t)
            positions = unit_vectors(domain.metric("glamt")[wet], domain.metric("gphit")[wet])
            near = np.zeros(wet.shape, bool)
            near[wet] = (
                coast_distance(grid, positions, limit=reach[grid.wet].max()) < domain.local(reach)[wet]
            )
            self._coastal[radius] = domain.gather(near)
        return self._coastal[radius]


def _joined(held: _Prepared, dense: _Prepared) -> _Prepared:
    """The `held` rows, with the `dense` rows' super-observations put among them by their ids."""
    control, order = identify(Observations.concatenate([held.control, dense.control]))
    moved_to = np.empty_like(order)
    moved_to[order] = np.arange(order.size)
    samples = [(moved_to[rows], bins) for rows, bins in held.samples]
    home = np.concatenate([held.home, dense.home])[order]
    return _Prepared(control, home, samples, Hours.concatenate([held.hours, dense.hours]), dense.unlisted)
