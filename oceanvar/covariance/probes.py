"""Colour the sea so that two points of one colour are too far apart to feel each other's diffusion."""

import math

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.grid import Grid
from oceanvar.kernels import kernel


def colour_points(grid: Grid, reach_i: Array, reach_j: Array) -> Array:
    """A colour from 0 up for each wet point of the whole grid, and -1 on land.

    No point shares its colour with another inside its ellipse, whose half-axes are the reaches, in cells.
    Neighbours are found by the fold's map, so this holds across the fold and the seam.
    """
    _, nj, ni = grid.shape
    reach_i, reach_j = np.maximum(reach_i, 1), np.maximum(reach_j, 1)
    wide, high = min(math.ceil(reach_i[grid.wet].max()), ni), min(math.ceil(reach_j[grid.wet].max()), nj)
    neighbours = grid.topology.locate(np.arange(-high, nj + high)[:, None], np.arange(-wide, ni + wide))[0]
    colours = _first_fit(grid.wet, neighbours, (1 / reach_i).reshape(-1), (1 / reach_j).reshape(-1))
    return grid.topology.extend(colours.reshape(nj, ni))


@kernel
def _first_fit(wet: Array, neighbours: Array, per_i: Array, per_j: Array) -> Array:
    nj, ni = wet.shape
    high, wide = (neighbours.shape[0] - nj) // 2, (neighbours.shape[1] - ni) // 2
    colours = np.full(wet.size, -1, np.int32)
    barred_for = np.full((2 * high + 1) * (2 * wide + 1) + 1, -1, np.int64)
    for j in range(nj):
        for i in range(ni):
            if wet[j, i]:
                here = j * ni + i
                # Rows further north are not coloured yet, unless the fold brings them back.
                for dj in range(-high, (high if j + high >= nj - 1 else 0) + 1):
                    for di in range(-wide, wide + 1):
                        there = neighbours[j + dj + high, i + di + wide]
                        if there >= 0 and colours[there] >= 0:
                            x, y = di * min(per_i[here], per_i[there]), dj * min(per_j[here], per_j[there])
                            if x * x + y * y < 1:
                                barred_for[colours[there]] = here
                colour = 0
                while barred_for[colour] == here:
                    colour += 1
                colours[here] = colour
    return colours
