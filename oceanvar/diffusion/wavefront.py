"""The fused solver's kernels: every sweep of a polynomial in one pass over memory.

A wavefront moves north through a strip of columns, a few rows at a step. Sweep n works n rows behind sweep 0, so the
rows in flight stay in the cache. Each sweep spoils one more ring of the halo, and the last leaves just the subdomain.
"""

from typing import Any

import numba
import numpy as np

from oceanvar.arrays import Array
from oceanvar.diffusion.blocks import lanes_of, load, multiply_add, prefetch, spread, store
from oceanvar.kernels import inner_kernel

STEP_ROWS = 4  # a sweep takes so many together, and the next finds most of them in the first-level cache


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
def copy_in(level: Array, columns: Array, before: Array, margin: int, padded: Array) -> None:
    """Copy the wet blocks of a level into the middle of `padded`."""
    (ny, nx), (rows, stride) = level.shape, padded.shape
    for j in range(ny):
        row = j + (rows - ny) // 2
        for block in _wet_blocks(before, row, margin, margin + nx, lanes_of(level)):
            i = columns[block] - margin
            _move(level, j * nx + i, padded, row * stride + margin + i, nx - i)


@numba.njit(forceinline=True, _nrt=False)
def _next_iterate(
    b: Array,
    entries: Array,
    corners: Array | None,
    centre: int,
    ring: Array,
    places: tuple[int, int, int, int],
    terms: tuple[Any, Any, Any, Any],
) -> Any:
    """One block's next iterate. It is at `centre` in the level, and at `places` in the ring.

    Without `corners`, the compiler leaves their lines out.
    """
    (south, here, north, older), (p, q, r, s), stride = places, terms, b.shape[1]
    eastward, northward = centre + b.size, centre + 2 * b.size
    x = load(ring, here)
    # Paired so that a halo mirrored over the fold gets the bits of its original.
    along_i = load(entries, eastward) * load(ring, here + 1)
    along_i = along_i + load(entries, eastward - 1) * load(ring, here - 1)
    along_j = load(entries, northward) * load(ring, north)
    along_j = along_j + load(entries, northward - stride) * load(ring, south)
    around = along_i + along_j
    if corners is not None:
        rising = load(corners, centre) * load(ring, north + 1)
        rising = rising + load(corners, centre - stride - 1) * load(ring, south - 1)
        falling = load(corners, eastward) * load(ring, north - 1)
        falling = falling + load(corners, eastward - stride + 1) * load(ring, south + 1)
        around = around + (rising + falling)
    product = load(entries, centre) * x - around
    rest = multiply_add(q, load(ring, older), multiply_add(p, x, r * load(b, centre)))
    return multiply_add(s, product, rest)


@inner_kernel
def solve(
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
    """
    count, (_, ny, nx), (rows, stride), lanes = len(sweeps), out.shape, b.shape, lanes_of(b)
    width, (_, depth, span) = (rows - ny) // 2, ring.shape
    zero, half, top = spread(first - first), depth * span, width + ny + count
    for west in range(margin, margin + nx, strip):
        east = min(west + strip, margin + nx)
        shift = lanes + margin - west  # from a column of the level to one of the ring
        for start in range(width - count, top, STEP_ROWS):
            front = min(start + STEP_ROWS, top)

            for j in range(start, front):
                slot = j % depth * span + shift
                for block in _wet_blocks(before, j, west - count, east + count, lanes):
                    i = columns[block]
                    if len(iterates):
                        store(ring, slot + i, load(iterates, j * stride + i))
                        store(ring, half + slot + i, load(iterates, b.size + j * stride + i))
                    else:
                        store(ring, slot + i, spread(first) * load(b, j * stride + i))
                        store(ring, half + slot + i, zero)

            northmost = front % depth * span
            for n in range(count):
                reach = count - 1 - n
                latest, older = shift + n % 2 * half, shift + (n + 1) % 2 * half
                terms = spread(sweeps[n, 0]), spread(sweeps[n, 1]), spread(sweeps[n, 2]), spread(sweeps[n, 3])
                slot = northmost = (northmost or half) - span  # one row back, round the ring
                for j in range(front - 2 - n, max(start - 1 - n, width - reach) - 1, -1):
                    north, slot = latest + slot, (slot or half) - span
                    south, here, other = latest + (slot or half) - span, latest + slot, older + slot
                    for block in _wet_blocks(before, j, west - reach, east + reach, lanes):
                        i = columns[block]
                        # The first sweeps fetch the next step's rows and the next plane, so memory is never idle.
                        if n < 3:
                            prefetch(entries, n * b.size + (j + n + STEP_ROWS + 1) * stride + i)
                        elif n == 3:
                            prefetch(out, out.size + (j - width) * nx + i - margin)
                        places = south + i, here + i, north + i, other + i
                        iterate = _next_iterate(b, entries, corners, j * stride + i, ring, places, terms)
                        store(ring, other + i, iterate)

            for j in range(max(start - count, width), front - count):
                for age in range(len(out)):
                    done, row = (count + age) % 2 * half + j % depth * span + shift, age * ny + j - width
                    for block in _wet_blocks(before, j, west, east, lanes):
                        i = columns[block]
                        store(ring, done + i, load(ring, done + i) + zero)  # a stale number can leave -0
                        _move(ring, done + i, out, row * nx + i - margin, east - i)
