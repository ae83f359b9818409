"""The fused solver: a whole polynomial in one pass over memory, after one exchange of a deep halo.

A wavefront moves north through a strip of columns. Sweep n works n rows behind sweep 0, so the rows in flight
stay in the cache. Each sweep spoils one more ring of the halo, and the last leaves just the subdomain.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.diffusion.blocks import BLOCK_BYTES, aligned_zeros, lanes_of, load, multiply_add, spread, store
from oceanvar.diffusion.polynomials import Polynomial
from oceanvar.diffusion.stencil import Stencil
from oceanvar.grid.domain import Domain
from oceanvar.grid.halo import unpack_level
from oceanvar.kernels import inner_kernel

_CACHE_BYTES = 640 * 1024  # for the six arrays of the rows in flight: most of a core's second-level cache
_LEAST_STRIP_IN_HALOS = 8  # strips overlap by the halo, so narrow ones would repeat too much work


class PackedStencil(NamedTuple):
    """A stencil with rows that start on cache lines, and a list of the blocks in them that hold any sea."""

    entries: Array
    columns: Array
    """The first column of each wet block, row after row."""
    before: Array
    """How many wet blocks come before each block of each row, and before the row's end."""
    corners: Array | None = None


class FusedSolver:
    """Applies polynomials of at most `width` sweeps. Building one is collective."""

    def __init__(self, domain: Domain, width: int, dtype: Precision) -> None:
        self._width, self._dtype = width, dtype
        self._halo = domain.halo(width, wet_only=True)
        ny, nx = domain.box.shape
        self._lanes = lanes = BLOCK_BYTES // np.dtype(dtype).itemsize
        self._margin = lanes * -(-width // lanes)
        self._padded = aligned_zeros((ny + 2 * width, 2 * self._margin + lanes * -(-nx // lanes)), dtype)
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
        return PackedStencil(
            entries, (np.nonzero(wet)[1] * self._lanes).astype(np.int32), before.astype(np.int32), corners
        )

    def apply(
        self, field: Array, stencils: Sequence[PackedStencil | None], polynomials: Sequence[Polynomial]
    ) -> None:
        """Apply to each level of `field`, in place, its polynomial of its stencil. Collective."""
        halo = self._halo.fetch(field)
        for k, (stencil, (first, sweeps)) in enumerate(zip(stencils, polynomials, strict=True)):
            if len(sweeps) > self._width:
                raise ValueError(f"{len(sweeps)} sweeps need a halo deeper than {self._width}")
            if stencil is not None:
                _copy_in(field[k], stencil.columns, stencil.before, self._margin, self._padded)
                unpack_level(halo, self._halo.starts, self._places, k, len(field), self._padded.reshape(-1))
                table = sweeps.astype(self._dtype, copy=False)
                _solve(
                    self._padded,
                    *stencil,
                    self._dtype(first),
                    table,
                    self._ring,
                    self._strip,
                    self._margin,
                    field[k],
                )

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

    Land is never touched, so its places in the ring hold stale numbers, which meet only zero coefficients.
    Without `corners`, the compiler leaves their lines out.
    """
    count, (ny, nx), (rows, stride), lanes = len(sweeps), out.shape, b.shape, lanes_of(b)
    width, (_, depth, span) = (rows - ny) // 2, ring.shape
    zero, half = spread(first - first), depth * span
    for west in range(margin, margin + nx, strip):
        east = min(west + strip, margin + nx)
        shift = lanes + margin - west  # from a column of the level to one of the ring
        for front in range(width - count, width + ny + count):
            slot = front % depth * span
            for block in _wet_blocks(before, front, west - count, east + count, lanes):
                i = columns[block]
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
            if front - count >= width:
                done = count % 2 * half + slot + shift
                for block in _wet_blocks(before, front - count, west, east, lanes):
                    i = columns[block]
                    store(ring, done + i, load(ring, done + i) + zero)  # a stale number can leave -0
                    _move(ring, done + i, out, (front - count - width) * nx + i - margin, east - i)
