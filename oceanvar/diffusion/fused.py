"""The fused solver: a whole polynomial in one pass over memory, after one exchange of a deep halo.

A wavefront moves north through a strip of columns. Sweep n works n rows behind sweep 0, so the rows in flight
stay in the cache. Each sweep spoils one more ring of the halo, and the last leaves just the subdomain.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.diffusion.blocks import BLOCK_BYTES, aligned_zeros, load, multiply_add, spread, store
from oceanvar.diffusion.polynomials import Polynomial
from oceanvar.diffusion.stencil import Stencil
from oceanvar.grid.domain import Domain
from oceanvar.grid.halo import unpack_level
from oceanvar.kernels import inner_kernel

_CACHE_BYTES = 640 * 1024  # for the six arrays of the rows in flight: most of a core's second-level cache
_LEAST_STRIP_IN_HALOS = 8  # strips overlap by the halo, so narrow ones would repeat too much work


class PackedStencil(NamedTuple):
    """A stencil with rows that start on cache lines, and which of their blocks hold any sea."""

    entries: Array
    wet: Array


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
        entries = aligned_zeros((3, *self._padded.shape), self._dtype)
        for packed, plain in zip(entries, stencil, strict=True):
            packed[:, self._columns] = plain
        return PackedStencil(entries, entries[0].reshape(len(self._padded), -1, self._lanes).any(axis=2))

    def apply(
        self, field: Array, stencils: Sequence[PackedStencil | None], polynomials: Sequence[Polynomial]
    ) -> None:
        """Apply to each level of `field`, in place, its polynomial of its stencil. Collective."""
        halo = self._halo.fetch(field)
        for k, (stencil, (first, sweeps)) in enumerate(zip(stencils, polynomials, strict=True)):
            if len(sweeps) > self._width:
                raise ValueError(f"{len(sweeps)} sweeps need a halo deeper than {self._width}")
            if stencil is not None:
                self._padded[self._width : -self._width, self._margin : self._margin + field.shape[2]] = (
                    field[k]
                )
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


@inner_kernel
def _solve(
    b: Array,
    entries: Array,
    wet: Array,
    first: Any,
    sweeps: Array,
    ring: Array,
    strip: int,
    margin: int,
    out: Array,
) -> None:
    """`ring` holds the two latest iterates of the rows in flight. Rows and columns count in the padded level."""
    count, (ny, nx), lanes = len(sweeps), out.shape, BLOCK_BYTES // b.itemsize
    width, (_, depth, span) = (len(b) - ny) // 2, ring.shape
    for west in range(margin, margin + nx, strip):
        east = min(west + strip, margin + nx)
        shift = lanes + margin - west  # from a column of the level to one of the ring
        for front in range(width - count, width + ny + count):
            at = front % depth * span + shift
            for i in range((west - count) // lanes * lanes, east + count, lanes):
                store(ring, at + i, spread(first) * load(b, front * b.shape[1] + i))
                store(ring, depth * span + at + i, spread(first - first))
            for n in range(min(count, (front - width + count) // 2)):
                reach = count - 1 - n
                blocks = (west - reach) // lanes, (east + reach + lanes - 1) // lanes
                _sweep_row(b, entries, wet, sweeps, n, front - 1 - n, blocks, ring, shift)
            if front - count >= width:
                _copy_row(
                    ring[count % 2, (front - count) % depth, west + shift :],
                    out[front - count - width, west - margin : east - margin],
                )


@inner_kernel
def _sweep_row(
    b: Array,
    entries: Array,
    wet: Array,
    sweeps: Array,
    n: int,
    j: int,
    blocks: tuple[int, int],
    ring: Array,
    shift: int,
) -> None:
    (_, depth, span), stride, lanes = ring.shape, b.shape[1], BLOCK_BYTES // b.itemsize
    p, q, r, s = spread(sweeps[n, 0]), spread(sweeps[n, 1]), spread(sweeps[n, 2]), spread(sweeps[n, 3])
    row, latest = j % depth, n % 2 * depth
    here = (latest + row) * span + shift
    south = (latest + (row - 1 if row else depth - 1)) * span + shift
    north = (latest + (row + 1 if row + 1 < depth else 0)) * span + shift
    other = (depth - latest + row) * span + shift
    centre = j * stride
    eastward, northward = centre + b.size, centre + 2 * b.size
    for block in range(blocks[0], blocks[1]):
        if wet[np.uint64(j), np.uint64(block)]:
            i = block * lanes
            x = load(ring, here + i)
            # Paired so that a halo mirrored over the fold gets the bits of its original.
            along_i = load(entries, eastward + i) * load(ring, here + i + 1) + load(
                entries, eastward + i - 1
            ) * load(ring, here + i - 1)
            along_j = load(entries, northward + i) * load(ring, north + i) + load(
                entries, northward - stride + i
            ) * load(ring, south + i)
            product = load(entries, centre + i) * x - (along_i + along_j)
            rest = multiply_add(q, load(ring, other + i), multiply_add(p, x, r * load(b, centre + i)))
            store(ring, other + i, multiply_add(s, product, rest))


@inner_kernel
def _copy_row(source: Array, target: Array) -> None:
    for i in range(target.size):
        target[i] = source[i]
