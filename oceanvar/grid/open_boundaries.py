"""The edges of a regional grid through which water flows. A grid file does not tell them from walls."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.grid.grid import Grid

Edge = Literal["west", "east", "south", "north"]
"""The first and last columns, and the first and last rows, however the grid is turned."""

# NEMO frames a regional grid with land, so the rim is the second line if the first is dry.
_LINES: dict[Edge, tuple[Any, Any]] = {
    "west": (np.s_[:, 0], np.s_[:, 1]),
    "east": (np.s_[:, -1], np.s_[:, -2]),
    "south": (np.s_[0, :], np.s_[1, :]),
    "north": (np.s_[-1, :], np.s_[-2, :]),
}


def cells_from_rim(grid: Grid, edges: Iterable[Edge], most: int) -> Array:
    """The steps through water from each point to the nearest of the open `edges`, up to `most`, which land has."""
    wet = grid.bottom_level > 0
    reached = np.logical_or.reduce([_rim(grid, edge) for edge in edges])
    cells = np.zeros(wet.shape, int)
    for _ in range(most):
        cells += ~reached
        around = grid.topology.extend(reached, 1)
        reached |= wet & (around[2:, 1:-1] | around[:-2, 1:-1] | around[1:-1, 2:] | around[1:-1, :-2])
    return cells


def _rim(grid: Grid, edge: Edge) -> Array:
    topology = grid.topology
    if (edge in ("west", "east") and topology.periodic) or (edge == "north" and topology.pivot):
        raise InputError(f"analysis.open_boundaries: the grid has no {edge} edge, since it joins up there")
    rim = np.zeros(grid.bottom_level.shape, bool)
    for line in _LINES[edge]:
        rim[line] = grid.bottom_level[line] > 0
        if rim.any():
            return rim
    raise InputError(f"analysis.open_boundaries: no sea reaches the grid's {edge} edge")
