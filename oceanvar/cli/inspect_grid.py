"""What `oceanvar inspect` shows of a grid."""

import math
from pathlib import Path
from typing import Any

from oceanvar.errors import InputError
from oceanvar.files.grids import is_grid_file, read_grid
from oceanvar.files.pieces import are_one_grid
from oceanvar.grid.grid import Grid


def describe_grid(files: list[Path], json: bool) -> dict[str, Any] | list[list[str]] | None:
    """The grid that `files` hold, as JSON or as rows of a table, or None if none of them is a grid."""
    if (first := next(filter(is_grid_file, files), None)) is None:
        return None
    if other := next((file for file in files if not are_one_grid([first, file])), None):
        raise InputError(f"{first} is a grid, and {other} is no piece of it. Inspect them one at a time.")
    return (_grid_json if json else _grid_rows)(read_grid(first))


def _area(grid: Grid) -> float:
    return math.fsum((grid.e1t * grid.e2t)[grid.wet])


def _grid_json(grid: Grid) -> dict[str, Any]:
    return {
        "kind": "grid",
        "pivot": grid.topology.pivot,
        "shape": list(grid.shape),
        "wet_surface_points": int(grid.wet.sum()),
        "area": _area(grid),
    }


def _grid_rows(grid: Grid) -> list[list[str]]:
    pivot = grid.topology.pivot
    return [
        ["levels, rows, columns", ", ".join(map(str, grid.shape))],
        ["east and west", "joined" if grid.topology.periodic else "closed"],
        ["north fold", f"{pivot}-point pivot" if pivot else "none"],
        ["wet surface points", f"{grid.wet.sum():,}"],
        ["area", f"{_area(grid):.6e} m2"],
        ["deepest sea floor", f"{grid.depth.max():.1f} m"],
    ]
