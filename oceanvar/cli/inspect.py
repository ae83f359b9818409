"""`oceanvar inspect`: what oceanvar takes from a grid file, or from observation files."""

import json as json_format
import math
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from oceanvar import paths
from oceanvar.dates import from_seconds
from oceanvar.errors import InputError
from oceanvar.files.grids import is_grid_file, read_grid
from oceanvar.files.pieces import whole_name
from oceanvar.grid.grid import Grid
from oceanvar.observations.readers.census import Tally, take_census
from oceanvar.observations.table import Observed
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI

_PLATFORMS_SHOWN = 6


def inspect(
    files: Annotated[list[Path], typer.Argument(help="A grid file or its pieces, or observation files.")],
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show what oceanvar takes from a grid file, or from observation files."""
    text = on_root(MPI.COMM_WORLD, lambda: _describe(files, json))
    if MPI.COMM_WORLD.rank == 0:
        sys.stdout.write(text + "\n")


def _describe(files: list[Path], json: bool) -> str:
    # A quoted pattern gets round the shell's limit on arguments.
    files = [
        match for file in files for match in ([file] if file.exists() else paths.find(str(file)) or [file])
    ]
    grids = [file for file in files if is_grid_file(file)]
    if not grids:
        formats, tallies = take_census(files)
        return _observations_json(tallies) if json else _observations_text(formats, tallies)
    if other := next((file for file in files if whole_name(file) != whole_name(grids[0])), None):
        raise InputError(f"{grids[0]} is a grid, and {other} is no piece of it. Inspect them one at a time.")
    grid = read_grid(grids[0])
    return _grid_json(grid) if json else _grid_text(grid)


def _area(grid: Grid) -> float:
    return math.fsum((grid.e1t * grid.e2t)[grid.wet])


def _grid_json(grid: Grid) -> str:
    return json_format.dumps(
        {
            "kind": "grid",
            "pivot": grid.topology.pivot,
            "shape": list(grid.shape),
            "wet_surface_points": int(grid.wet.sum()),
            "area": _area(grid),
        }
    )


def _grid_text(grid: Grid) -> str:
    pivot = grid.topology.pivot
    rows = [
        ["levels, rows, columns", ", ".join(map(str, grid.shape))],
        ["east and west", "joined" if grid.topology.periodic else "closed"],
        ["north fold", f"{pivot}-point pivot" if pivot else "none"],
        ["wet surface points", f"{grid.wet.sum():,}"],
        ["area", f"{_area(grid):.6e} m2"],
        ["deepest sea floor", f"{grid.depth.max():.1f} m"],
    ]
    return _columns(rows, "<<")


def _observations_json(tallies: dict[Observed, Tally]) -> str:
    variables = {
        v.name: {"count": tally.count, "mean": tally.mean} for v, tally in tallies.items() if tally.count
    }
    return json_format.dumps({"kind": "observations", "variables": variables})


def _observations_text(formats: Counter[str], tallies: dict[Observed, Tally]) -> str:
    lines = [f"{count:,} file{'s' * (count > 1)}: {name}" for name, count in formats.items()]
    rows = [["variable", "count", "flagged", "mean", "min", "max", "first", "last"]]
    notes = []
    for variable, tally in tallies.items():
        figures = ["-"] * 5
        if tally.count:
            figures = [f"{value:.4f}" for value in (tally.mean, *tally.values)]
            figures += [from_seconds(time, "standard").strftime("%Y-%m-%d %H:%M") for time in tally.times]
        rows.append([variable.name, f"{tally.count:,}", f"{tally.flagged:,}", *figures])
        if tally.implied:
            notes.append(f"{variable.name}: {tally.implied:,} more points of open water are assimilated as 0")
        if tally.absolute:
            notes.append(f"{variable.name}: has absolute dynamic topography, which a run refuses")
    if platforms := sorted(set().union(*(tally.platforms for tally in tallies.values()))):
        more = len(platforms) - _PLATFORMS_SHOWN
        notes.append(
            f"platforms: {'; '.join(platforms[:_PLATFORMS_SHOWN])}" + f" and {more:,} more" * (more > 0)
        )
    return "\n\n".join(
        filter(None, ["\n".join(lines), _columns(rows, "<>>>>><<") if tallies else "", "\n".join(notes)])
    )


def _columns(rows: list[list[str]], sides: str) -> str:
    """Plain text, so that no figure is cut to fit a terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)
        ).rstrip()
        for row in rows
    )
