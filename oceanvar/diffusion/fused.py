"""The fused solver: a wavefront over each level, after one exchange of a deep halo.

A polynomial of more sweeps than the halo is deep takes several legs, with an exchange before each.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.diffusion.blocks import BLOCK_BYTES, aligned_zeros, lanes_for
from oceanvar.diffusion.polynomials import Polynomial
from oceanvar.diffusion.stencil import Stencil
from oceanvar.diffusion.wavefront import STEP_ROWS, copy_in, solve
from oceanvar.grid.domain import Domain
from oceanvar.grid.halo import unpack_level
from oceanvar.parallel.layout import share
from oceanvar.timing import tally

_CACHE_BYTES = 640 * 1024  # for the six arrays of the rows in flight: most of a core's second-level cache
_LEAST_STRIP_IN_HALOS = 16  # strips overlap by the halo, so narrow ones would repeat too much work
_BATCH_POINTS = 2**21  # of the levels whose iterates are kept between legs


class PackedStencil(NamedTuple):
    """A stencil with rows that start on cache lines, and a list of the blocks in them that hold any sea."""

    entries: Array
    columns: Array
    """The first column of each wet block, row after row."""
    before: Array
    """How many wet blocks come before each block of each row, and before the row's end."""
    corners: Array | None
    swept: list[int]
    """For each count of sweeps, how many wet points they update in all, the halo's included."""


def count_legs(sweeps: Sequence[int], width: int) -> int:
    """The legs in which planes that need these `sweeps` go together, with a halo of `width`."""
    return math.ceil(max(sweeps, default=1) / width)


def batches(planes: int, legs: int, largest: int) -> list[slice]:
    """The planes that share their messages, where the `largest` box has so many points."""
    size = max(1, planes if legs == 1 else _BATCH_POINTS // largest)
    return [slice(first, min(first + size, planes)) for first in range(0, planes, size)]


class FusedSolver:
    """Applies polynomials, with a halo of `width`. Building one is collective."""

    def __init__(self, domain: Domain, width: int, dtype: Precision) -> None:
        self._width, self._dtype = width, dtype
        self._halo = domain.halo(width, wet_only=True)
        ny, nx = domain.box.shape
        self._lanes = lanes = lanes_for(dtype)
        self._margin = lanes * -(-width // lanes)
        self._padded = aligned_zeros((ny + 2 * width, 2 * self._margin + lanes * -(-nx // lanes)), dtype)
        self._iterates = aligned_zeros((2, *self._padded.shape), dtype)
        self._largest = max(math.prod(box.shape) for box in domain.boxes)
        self._columns = slice(self._margin - width, self._margin + nx + width)
        j, i = np.divmod(self._halo.places, nx + 2 * width)
        self._places = (j * self._padded.shape[1] + i + self._columns.start).astype(np.uint32)
        fitting = max(_CACHE_BYTES // (6 * (width + 2) * BLOCK_BYTES) * lanes, _LEAST_STRIP_IN_HALOS * width)
        self._strip = lanes * -(-nx // (lanes * -(-nx // fitting)))
        self._ring = aligned_zeros(
            (2, width + STEP_ROWS + 2, self._strip + 2 * self._margin + 2 * lanes), dtype
        )

    def pack(self, stencil: Stencil) -> PackedStencil | None:
        """A stencil of this solver's width, ready for `apply`. None if this rank's part is all land."""
        if not stencil.diagonal[self._width : -self._width, self._width : -self._width].any():
            return None
        entries = self._aligned([stencil.diagonal, stencil.east, stencil.north])
        corners = None if stencil.corners is None else self._aligned(list(stencil.corners))
        wet = np.pad(entries[0].reshape(len(self._padded), -1, self._lanes).any(axis=2), ((0, 0), (0, 1)))
        before = (np.cumsum(wet) - wet.reshape(-1)).reshape(wet.shape)
        columns = (np.nonzero(wet)[1] * self._lanes).astype(np.int32)
        return PackedStencil(entries, columns, before.astype(np.int32), corners, self._swept(stencil))

    def apply(
        self, field: Array, stencils: Sequence[PackedStencil | None], polynomials: Sequence[Polynomial]
    ) -> None:
        """Apply to each level of `field`, in place, its polynomial of its stencil. Collective."""
        if not len(field) == len(stencils) == len(polynomials):
            raise ValueError(f"{len(field)} levels need as many stencils and polynomials")
        legs = count_legs([len(polynomial.sweeps) for polynomial in polynomials], self._width)
        for batch in batches(len(field), legs, self._largest):
            self._apply_in_legs(field[batch], stencils[batch], polynomials[batch], legs)

    def _apply_in_legs(
        self,
        field: Array,
        stencils: Sequence[PackedStencil | None],
        polynomials: Sequence[Polynomial],
        legs: int,
    ) -> None:
        """Between legs, the two latest iterates of every level are kept, and their halos are exchanged."""
        count, box = len(field), field.shape[1:]
        kept = np.zeros((count, 2 if legs > 1 else 0, *box), self._dtype)
        halo, swept = self._halo.fetch(field), 0
        for leg in range(legs):
            kept_halo = self._halo.fetch(kept.reshape(-1, *box)) if leg else halo
            for k, (stencil, (first, sweeps)) in enumerate(zip(stencils, polynomials, strict=True)):
                if stencil is None:
                    continue
                self._take_up(field[k], stencil, halo, k, count, self._padded)
                iterates = self._iterates if leg else self._iterates[:0]
                for n, iterate in enumerate(iterates):
                    self._take_up(kept[k, n], stencil, kept_halo, 2 * k + n, 2 * count, iterate)
                part = share(len(sweeps), leg, legs)
                solve(
                    self._padded,
                    iterates,
                    stencil.entries,
                    stencil.columns,
                    stencil.before,
                    stencil.corners,
                    self._dtype(first),
                    sweeps[part.start : part.stop].astype(self._dtype, copy=False),
                    self._ring,
                    self._strip,
                    self._margin,
                    field[k : k + 1] if leg == legs - 1 else kept[k],
                )
                swept += stencil.swept[len(part)]
        tally(sweeps=swept)

    def _take_up(
        self, level: Array, stencil: PackedStencil, halos: Array, k: int, count: int, padded: Array
    ) -> None:
        """Fill `padded` with a level and its halo, which is number `k` of the `count` in `halos`."""
        copy_in(level, stencil.columns, stencil.before, self._margin, padded)
        unpack_level(halos, self._halo.starts, self._places, k, count, padded.reshape(-1))

    def _swept(self, stencil: Stencil) -> list[int]:
        wet = stencil.diagonal > 0
        within = [np.count_nonzero(wet[inset:-inset, inset:-inset]) for inset in range(self._width, 0, -1)]
        return np.cumsum([0, *within]).tolist()

    def _aligned(self, planes: Sequence[Array]) -> Array:
        aligned = aligned_zeros((len(planes), *self._padded.shape), self._dtype)
        for packed, plain in zip(aligned, planes, strict=True):
            packed[:, self._columns] = plain
        return aligned
