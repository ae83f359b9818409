"""The fused solver: a whole polynomial in one pass over memory, after one exchange of a deep halo.

A wavefront moves north through a strip of columns. Sweep n works n rows behind sweep 0, so the rows in flight
stay in the cache. Each sweep spoils one more ring of the halo, and the last leaves just the subdomain. A
polynomial of more sweeps than the halo is deep takes several such legs.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.diffusion.blocks import (
    BLOCK_BYTES,
    aligned_zeros,
    lanes_of,
    load,
    multiply_add,
    prefetch,
    spread,
    store,
)
from oceanvar.diffusion.polynomials import Polynomial
from oceanvar.diffusion.stencil import Stencil
from oceanvar.grid.domain import Domain
from oceanvar.grid.halo import unpack_level
from oceanvar.kernels import inner_kernel
from oceanvar.parallel.layout import share
from oceanvar.timing import tally

_CACHE_BYTES = 640 * 1024  # for the six arrays of the rows in flight: most of a core's second-level cache
_LEAST_STRIP_IN_HALOS = 8  # strips overlap by the halo, so narrow ones would repeat too much work
_ROWS_AHEAD = 2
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
        self._lanes = lanes = BLOCK_BYTES // np.dtype(dtype).itemsize
        self._margin = lanes * -(-width // lanes)
        self._padded = aligned_zeros((ny + 2 * width, 2 * self._margin + lanes * -(-nx // lanes)), dtype)
        self._iterates = aligned_zeros((2, *self._padded.shape), dtype)
        self._largest = max(math.prod(box.shape) for box in domain.boxes)
        self._columns = slice(self._margin - width, self._margin + nx + width)
        j, i = np.divmod(self._halo.places, nx + 2 * width)
        self._places = (j * self._padded.shape[1] + i + self._columns.start).astype(np.uint32)
        fitting = max(_CACHE_BYTES // (6 * (width + 2) * BLOCK_BYTES) * lanes, _LEAST_STRIP_IN_HALOS * width)
        self._strip = lanes * -(-nx // (lanes * -(-nx // fitting)))
        self._ring = aligned_zeros((2, width + 3, self._strip + 2 * self._margin + 2 * lanes), dtype)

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
                _solve(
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
        _copy_in(level, stencil.columns, stencil.before, self._margin, padded)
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


@numba.njit(inline="always")
def _wet_blocks(before: Array, j: int, west: int, east: int, lanes: int) -> range:
    """Where in the list of wet blocks are those of row `j` that reach into the columns from `west` to `east`."""
    row, size = np.uint64(j), np.uint64(lanes)
    return range(
        np.uint64(before[row, np.uint64(west) // size]),
        np.uint64(before[row, np.uint64(east + lanes - 1) // size]),
    )


@numba.njit(inline="always")
def _move(source: Array, start: int, target: Array, at: int, room: int) -> None:
    """Copy one block between flat arrays, or as much of it as there is `room` for."""
    if room >= lanes_of(source):
        store(target, at, load(source, start))
    else:
        for n in range(room):
            target.flat[at + n] = source.flat[start + n]


@inner_kernel
def _copy_in(level: Array, columns: Array, before: Array, margin: int, padded: Array) -> None:
    (ny, nx), (rows, stride) = level.shape, padded.shape
    for j in range(ny):
        row = j + (rows - ny) // 2
        for block in _wet_blocks(before, row, margin, margin + nx, lanes_of(level)):
            i = columns[block] - margin
            _move(level, j * nx + i, padded, row * stride + margin + i, nx - i)


@inner_kernel
def _solve(
    b: Array,
    iterates: Array,
    entries: Array,
    columns: Array,
    before: Array,
    corners: Array | None,
    first: Any,
    sweeps: Array,
    ring: Array,
    strip: int,
    margin: int,
    out: Array,
) -> None:
    """`ring` holds the two latest iterates of the rows in flight. Rows and columns count in the padded level.

    It goes on from the latest and the older of the padded `iterates`, if there are any. It leaves the latest
    iterate in `out`, and the older too if there is room.
    Land is never touched, so its places in the ring hold stale numbers, which meet only zero coefficients.
    Without `corners`, the compiler leaves their lines out.
    """
    count, (_, ny, nx), (rows, stride), lanes = len(sweeps), out.shape, b.shape, lanes_of(b)
    width, (_, depth, span) = (rows - ny) // 2, ring.shape
    zero, half = spread(first - first), depth * span
    for west in range(margin, margin + nx, strip):
        east = min(west + strip, margin + nx)
        shift = lanes + margin - west  # from a column of the level to one of the ring
        for front in range(width - count, width + ny + count):
            slot = front % depth * span
            for block in _wet_blocks(before, front, west - count, east + count, lanes):
                i = columns[block]
                if len(iterates):
                    store(ring, slot + shift + i, load(iterates, front * stride + i))
                    store(ring, half + slot + shift + i, load(iterates, b.size + front * stride + i))
                else:
                    store(ring, slot + shift + i, spread(first) * load(b, front * stride + i))
                    store(ring, half + slot + shift + i, zero)
            for n in range(min(count, (front - width + count) // 2)):
                j, reach = front - 1 - n, count - 1 - n
                latest, older = shift + n % 2 * half, shift + (n + 1) % 2 * half
                north, slot = latest + slot, (slot or half) - span  # one row back, round the ring
                here, south, other = latest + slot, latest + (slot or half) - span, older + slot
                p, q, r, s = (
                    spread(sweeps[n, 0]),
                    spread(sweeps[n, 1]),
                    spread(sweeps[n, 2]),
                    spread(sweeps[n, 3]),
                )
                centre = j * stride
                eastward, northward = centre + b.size, centre + 2 * b.size
                for block in _wet_blocks(before, j, west - reach, east + reach, lanes):
                    i = columns[block]
                    # The first sweeps fetch the rows ahead, and the next plane, so that memory is never idle.
                    if n < 3:
                        prefetch(entries, n * b.size + (front + _ROWS_AHEAD) * stride + i)
                    elif n == 3:
                        prefetch(out, out.size + (j - width) * nx + i - margin)
                    x = load(ring, here + i)
                    # Paired so that a halo mirrored over the fold gets the bits of its original.
                    along_i = load(entries, eastward + i) * load(ring, here + i + 1)
                    along_i = along_i + load(entries, eastward + i - 1) * load(ring, here + i - 1)
                    along_j = load(entries, northward + i) * load(ring, north + i)
                    along_j = along_j + load(entries, northward - stride + i) * load(ring, south + i)
                    around = along_i + along_j
                    if corners is not None:
                        rising = load(corners, centre + i) * load(ring, north + i + 1)
                        rising = rising + load(corners, centre - stride + i - 1) * load(ring, south + i - 1)
                        falling = load(corners, eastward + i) * load(ring, north + i - 1)
                        falling = falling + load(corners, eastward - stride + i + 1) * load(
                            ring, south + i + 1
                        )
                        around = around + (rising + falling)
                    product = load(entries, centre + i) * x - around
                    rest = multiply_add(q, load(ring, other + i), multiply_add(p, x, r * load(b, centre + i)))
                    store(ring, other + i, multiply_add(s, product, rest))
            for age in range(len(out) if front - count >= width else 0):
                done, row = (count + age) % 2 * half + slot + shift, age * ny + front - count - width
                for block in _wet_blocks(before, front - count, west, east, lanes):
                    i = columns[block]
                    store(ring, done + i, load(ring, done + i) + zero)  # a stale number can leave -0
                    _move(ring, done + i, out, row * nx + i - margin, east - i)
