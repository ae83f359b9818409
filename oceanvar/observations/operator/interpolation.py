"""The observation operator H, and its adjoint.

An observation is the sum of up to four terms, one for each wet column around it. A column's owner computes the
term, and the observation's owner adds the terms in the order of the corners. The adjoint adds to a point in an
order set by the observations' levels and ids alone. So neither needs a halo, and no bit depends on the layout.
A current has up to eight terms, from four U points and four V points.
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from oceanvar.arrays import Array
from oceanvar.dates import Window, to_seconds
from oceanvar.grid.domain import Domain
from oceanvar.grid.faces import shallower_column
from oceanvar.kernels import kernel
from oceanvar.observations.blocks import Route, own_block, sort_into
from oceanvar.observations.kinds import FIELDS, KINDS, Observed
from oceanvar.observations.operator.currents import current_stencil
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.table import Observations
from oceanvar.ocean.state import VARIABLES, Fields, shape_of
from oceanvar.parallel.messages import join_blocks
from oceanvar.parallel.mpi import MPI

_FIELD_OF = np.array([FIELDS.index(KINDS[observed].fields[0]) for observed in Observed])
"""The field of a row's first four terms. Any others are of the next field."""


class _Terms(NamedTuple):
    """The terms that this rank's columns give, by field, level and row of the grid, for the sake of the cache."""

    slot: Array
    """The term's place in the message, which is in the order in which the terms came."""
    point: Array
    """The flat index of the upper point in this rank's field."""
    upper: Array
    lower: Array
    """The weights of that point and of the one below it, which is not touched if its weight is 0."""


class _Arrivals(NamedTuple):
    """The terms of this rank's observations, in the order in which they arrive."""

    row: Array
    """The observation's place in this rank's vector."""
    corner: Array
    owner: Array
    """The rank that has the term's column."""


class ObservationOperator:
    """H for a table, sorted by id, all of whose rows lie in the sea. Every method is collective.

    If the table is `divided`, each rank gives only its own rows, as in a cycle. If not, each gives the whole.
    Either way a vector has this rank's `rows` of `observations`, and `holders` are the ranks whose `observations`
    together make one table. `sst` and `sss` are of the top level, and `sla` is the sea surface height, with no
    reference taken off.
    """

    def __init__(
        self, domain: Domain, locator: Locator, observations: Observations, divided: bool = False
    ) -> None:
        self.domain = domain
        self.divided = divided
        self.holders = domain.comm if divided else MPI.COMM_SELF
        self._hold(observations)
        own = observations[self.rows]
        arrivals, column, weight = _stencils(domain, locator, own)
        self._connect(arrivals)
        send = self._route.forward
        column, weight = send(column), send(weight)
        field = send(_FIELD_OF[own.variable][arrivals.row] + (arrivals.corner >> 2))
        depth = send(sampled_depth(own)[arrivals.row])
        level, fraction = locator.levels(_sounded(domain, column, field), depth)
        nk, ny, nx = domain.shape
        j, i = np.divmod(column, domain.grid.shape[2])
        line = level.astype(np.int64) * ny + (j - domain.box.j0)
        by_id = np.arange(line.size)
        if self.holders.size > 1:
            by_id = np.argsort(send(own.id[arrivals.row]), kind="stable")
        order, starts = sort_into((field * (nk * ny) + line)[by_id], len(FIELDS) * nk * ny)
        slot = by_id[order]
        point, weight, fraction = (line * nx + (i - domain.box.i0))[slot], weight[slot], fraction[slot]
        self._take(_Terms(slot, point, weight * (1 - fraction), weight * fraction), starts[:: nk * ny])

    @property
    def observed(self) -> list[str]:
        """The names of the fields that the whole table measures."""
        return [FIELDS[n] for n in self._observed]

    def apply(self, fields: Fields) -> Array:
        """H of `fields`, in double precision. A missing field is zero."""
        message = self._message
        for name, terms in self._by_field():
            if name in fields:
                _interpolate(self._flat(name, fields[name]), self._level_size, *terms, message)
            else:
                message[terms.slot] = 0.0
        return self._add(message)

    def sizes(self, fields: Fields) -> Array:
        """H of standard deviations, in which a current has the weighted mean of those around it."""
        if "u" not in self.observed:
            return self.apply(fields)
        terms = self._terms
        unsigned = copy.copy(self)
        unsigned._terms = terms._replace(upper=np.abs(terms.upper), lower=np.abs(terms.lower))
        self._message[terms.slot] = np.abs(terms.upper + terms.lower)
        total = self._add(self._message)
        return unsigned.apply(fields) / np.where(
            self.observations.currents[self.rows] & (total > 0), total, 1
        )

    def adjoint(self, values: Array, dtype: DTypeLike = np.float64) -> Fields:
        """Hᵀ of `values`: the fields that the whole table observes, nonzero only at unique wet points."""
        if values.shape != (self.rows.stop - self.rows.start,):
            raise ValueError(f"expected the values of rows {self.rows}, not {values.shape}")
        message = self._at_terms(np.asarray(values, np.float64))
        fields = {}
        for name, terms in self._by_field():
            fields[name] = np.zeros(shape_of(self.domain, name), dtype)
            _spread(fields[name].reshape(-1), self._level_size, *terms, message)
        return fields

    def gather(self, values: Array) -> Array:
        """A value for each of `observations`, from a vector."""
        return values if self.divided else join_blocks(self.domain.comm, values)

    def interpolate(self, field: Array) -> Array:
        """A local 2D field's value at each of `observations` but the currents, which get NaN."""
        return np.where(self.observations.currents, np.nan, self.gather(self.surface(field)))

    def surface(self, field: Array) -> Array:
        """The vector of a 2D field's values. Those of currents mean nothing."""
        terms = self._terms
        values = self._flat("ssh", field).take(terms.point % self._level_size)
        self._message[terms.slot] = (terms.upper + terms.lower) * values
        return self._add(self._message)

    def surface_adjoint(self, values: Array) -> Array:
        """The adjoint of `surface`."""
        terms = self._terms
        message = self._at_terms(values)
        weighted = (terms.upper + terms.lower) * message[terms.slot]
        field = np.bincount(terms.point % self._level_size, weighted, self._level_size)
        return field.astype(float, copy=False).reshape(self.domain.box.shape)

    def subset(self, keep: Array) -> "ObservationOperator":
        """The operator of the rows where `keep`, a mask over `observations`, is true."""
        own = keep[self.rows]
        subset = copy.copy(self)
        subset._hold(self.observations[keep])
        if not self.divided:
            first = int(np.count_nonzero(keep[: self.rows.start]))
            subset.rows = slice(first, first + int(np.count_nonzero(own)))
        row, corner, owner = (column[own[self._arrivals.row]] for column in self._arrivals)
        subset._connect(_Arrivals((np.cumsum(own) - 1)[row], corner, owner))
        sent = self._at_terms(own)
        kept = np.flatnonzero(sent[self._terms.slot])
        slot, *others = (column[kept] for column in self._terms)
        subset._take(_Terms((np.cumsum(sent) - 1)[slot], *others), np.searchsorted(kept, self._starts))
        return subset

    def sampler(self, window: Window) -> "Sampler":
        """A hook that takes each observation from the model step nearest to its time in `window`."""
        return Sampler(self, window)

    def _hold(self, table: Observations) -> None:
        self.observations = table
        self.rows = slice(0, len(table)) if self.divided else own_block(self.domain.comm, len(table))
        counts = np.bincount(table.variable, minlength=len(Observed))
        self.holders.Allreduce(MPI.IN_PLACE, counts, MPI.SUM)
        self.counts = {Observed(number): int(counts[number]) for number in np.flatnonzero(counts).tolist()}
        """How many rows the whole table has, of each variable that it has."""
        self._observed = sorted({FIELDS.index(name) for kind in self.counts for name in KINDS[kind].fields})

    def _connect(self, arrivals: _Arrivals) -> None:
        """Work out the messages. They go forward from an observation's rank to its columns' ranks."""
        comm = self.domain.comm
        self._arrivals = arrivals
        self._route = Route(comm, np.bincount(arrivals.owner, minlength=comm.size))
        corners = 4 * max((len(KINDS[kind].fields) for kind in self.counts), default=1)
        self._corners = np.full((self.rows.stop - self.rows.start, corners), -1, np.int32)
        self._corners[arrivals.row, arrivals.corner] = np.arange(arrivals.row.size)

    def _take(self, terms: _Terms, starts: Array) -> None:
        """`starts` are those of each field's terms."""
        self._terms = terms
        self._starts = starts
        self._level_size = self.domain.shape[1] * self.domain.shape[2]
        self._message = np.empty(terms.slot.size)

    def _by_field(self) -> Iterator[tuple[str, _Terms]]:
        for n in self._observed:
            yield FIELDS[n], _Terms(*(part[self._starts[n] : self._starts[n + 1]] for part in self._terms))

    def _at_terms(self, values: Array) -> Array:
        """A message with each term's value in a vector."""
        return self._route.forward(values.take(self._arrivals.row))

    def _flat(self, name: str, field: Array) -> Array:
        if field.shape != (shape := shape_of(self.domain, name)):
            raise ValueError(f"expected a field of shape {shape}, not {field.shape}")
        return field.reshape(-1)

    def _add(self, message: Array) -> Array:
        return _add_corners(self._route.backward(message), self._corners)


class Sampler:
    """FGAT: the model calls this with each of its states, from step 0, the window's start, to `steps`.

    Building one is collective, but a call neither communicates nor copies a field.
    A time halfway between two steps goes to the later.
    """

    def __init__(self, operator: ObservationOperator, window: Window) -> None:
        self._operator, self._window = operator, window
        self._message = np.full(operator._message.size, np.nan)
        self._elapsed = operator._at_terms(
            operator.observations.time[operator.rows] - to_seconds(window.start)
        )
        self._steps = -1
        self._schedule: list[tuple[str, _Terms, Array, Array]] = []

    def __call__(self, step: int, steps: int, fields: Fields) -> None:
        if steps != self._steps:
            self._plan(steps)
        for name, terms, order, starts in self._schedule:
            due = order[starts[step] : starts[step + 1]]
            if not due.size:
                continue
            values = 0.0
            if name in fields:
                field = fields[name] if fields[name].ndim == 3 else fields[name][None]
                k, j, i = np.unravel_index(terms.point[due], self._operator.domain.shape)
                lower = terms.lower[due]
                values = terms.upper[due] * field[k, j, i] + lower * field[k + (lower != 0), j, i]
            self._message[terms.slot[due]] = values

    def result(self) -> Array:
        """The model's equivalent of each observation, with NaN where a step was never shown. Collective."""
        return self._operator.gather(self._operator._add(self._message))

    def _plan(self, steps: int) -> None:
        nearest = np.clip(np.floor(self._elapsed * steps / self._window.seconds + 0.5), 0, steps).astype(
            np.int64
        )
        self._steps = steps
        self._schedule = [
            (name, terms, *sort_into(nearest[terms.slot], steps + 1))
            for name, terms in self._operator._by_field()
        ]


def _stencils(domain: Domain, locator: Locator, table: Observations) -> tuple[_Arrivals, Array, Array]:
    """The terms of this rank's observations, by their columns' owners, with each one's column and weight."""
    comm = domain.comm
    stencil = locator.stencil(table.longitude, table.latitude, sampled_depth(table))
    if dry := comm.allreduce(int(np.count_nonzero(~stencil.weights.any(axis=1)))):
        raise ValueError(f"{dry} observation(s) are not in the sea: select them before building H")
    columns, weights = stencil.columns, stencil.weights
    if (currents := np.flatnonzero(table.currents)).size:
        columns, weights = (np.pad(each, ((0, 0), (0, 4))) for each in (columns, weights))
        columns[currents], weights[currents] = current_stencil(locator, table[currents])
    wet = np.flatnonzero(weights)
    owner = domain.owner[columns.take(wet)]
    order, _ = sort_into(owner.astype(np.int64), comm.size)
    wet = wet[order]
    row, corner = np.divmod(wet, weights.shape[1])
    return _Arrivals(row, corner.astype(np.int8), owner[order]), columns.take(wet), weights.take(wet)


def _sounded(domain: Domain, column: Array, field: Array) -> Array:
    """The column whose levels each term has: its own, or for a current the shallower one beside its face."""
    sounded = column.copy()
    for name in ("u", "v"):
        faces = field == FIELDS.index(name)
        sounded[faces] = shallower_column(domain.grid, column[faces], VARIABLES[name].point)
    return sounded


def sampled_depth(table: Observations) -> Array:
    """The depth at which H reads the model: 0 for surface variables, whatever their rows say."""
    return np.where(table.profiled, table.depth, 0.0)


@kernel
def _interpolate(
    field: Array, level_size: int, slot: Array, point: Array, upper: Array, lower: Array, message: Array
) -> None:
    for n in range(slot.size):
        below = point[n] + level_size * (lower[n] != 0)
        message[np.uint64(slot[n])] = (
            upper[n] * field[np.uint64(point[n])] + lower[n] * field[np.uint64(below)]
        )


@kernel
def _spread(
    field: Array, level_size: int, slot: Array, point: Array, upper: Array, lower: Array, message: Array
) -> None:
    for n in range(slot.size):
        value = message[np.uint64(slot[n])]
        field[np.uint64(point[n])] += upper[n] * value
        if lower[n] != 0:
            field[np.uint64(point[n] + level_size)] += lower[n] * value


@kernel
def _add_corners(message: Array, arrivals: Array) -> Array:
    values = np.empty(len(arrivals))
    for n in range(len(arrivals)):
        total = 0.0
        for corner in range(arrivals.shape[1]):
            if arrivals[n, corner] >= 0:
                total += message[np.uint64(arrivals[n, corner])]
        values[n] = total
    return values
