"""`oceanvar inspect`: what oceanvar takes from a grid file, or from observation files."""

import logging
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from oceanvar import paths
from oceanvar.cli.json_output import print_json
from oceanvar.config.loading import group_of
from oceanvar.dates import from_seconds
from oceanvar.errors import InputError
from oceanvar.files.grids import is_grid_file, read_grid
from oceanvar.files.pieces import are_one_grid
from oceanvar.grid.grid import Grid
from oceanvar.ingest.census import Census
from oceanvar.ingest.reading import ADVICE, advice
from oceanvar.ingest.settings import SourceSettings
from oceanvar.observations.kinds import Observed
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI

log = logging.getLogger(__name__)

_CODES_SHOWN = 12


def inspect(
    files: Annotated[list[Path], typer.Argument(help="A grid's files or pieces, or observation files.")],
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A setting of a source of observations, as in --set names.salinity=PSAL_HR. Repeatable.",
        ),
    ] = None,
) -> None:
    """Show what oceanvar takes from a grid file, or from observation files."""
    found = on_root(MPI.COMM_WORLD, lambda: _describe(files, json, overrides or []))
    (print_json if json else print)(found)


def _describe(files: list[Path], json: bool, overrides: list[str]) -> str | dict[str, Any]:
    # A quoted pattern gets round the shell's limit on arguments.
    files = [
        match for file in files for match in ([file] if file.exists() else paths.find(str(file)) or [file])
    ]
    source = group_of(SourceSettings, {"files": list(map(str, files))}, "inspect", overrides)
    grids = [file for file in files if not source.reader and not source.names and is_grid_file(file)]
    if not grids:
        try:
            census = Census(files, source, name_platforms=not json)
        except InputError as error:
            if ADVICE not in str(error):
                raise
            raise InputError(f"{error} `inspect` takes a source's settings with --set.") from None
        for warning in _warnings(census) if json else ():
            log.warning("%s", warning)
        return _observations_json(census) if json else _observations_text(census)
    if other := next((file for file in files if not are_one_grid([grids[0], file])), None):
        raise InputError(f"{grids[0]} is a grid, and {other} is no piece of it. Inspect them one at a time.")
    grid = read_grid(grids[0])
    return _grid_json(grid) if json else _grid_text(grid)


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


def _observations_json(census: Census) -> dict[str, Any]:
    variables = {
        observed.name: {"count": own.count, "mean": own.mean}
        for observed, own in sorted(census.figures.items())
        if own.count
    }
    return {"kind": "observations", "variables": variables}


def _observations_text(census: Census) -> str:
    formats = [
        f"{count:,} {'files' if count > 1 else 'file'}: {name}" for name, count in census.formats.items()
    ]
    rows = [["variable", "count", "flagged", "mean", "min", "max", "first", "last"]]
    for observed, own in sorted(census.figures.items()):
        figures = ["-"] * 5
        if own.count:
            figures = [f"{value:.4f}" for value in (own.mean, *own.values)]
            figures += [from_seconds(time, "standard").strftime("%Y-%m-%d %H:%M") for time in own.times]
        rows.append([observed.name, f"{own.count:,}", f"{own.flagged:,}", *figures])
    notes = _notes(census)
    if census.platforms:
        notes.append(f"platforms: {'; '.join(sorted(census.platforms))}")
    table = [_columns(rows, "<>>>>><<")] if census.figures else []
    warnings = [f"warning: {warning}" for warning in _warnings(census)]
    return "\n\n".join("\n".join(lines) for lines in (formats, table, notes, warnings) if lines)


def _notes(census: Census) -> list[str]:
    """For each variable, what was read, by which flags, and what was not."""
    notes = census.notes
    lines = list(notes.remarks)
    for (variable, flag), codes in notes.codes.items():
        passed, rejected = (
            sorted(code for code in codes if codes[code] == passes) for passes in (True, False)
        )
        parts = [
            f"{verb} {_some(each)}" for verb, each in (("passes", passed), ("rejects", rejected)) if each
        ]
        lines.append((variable, f"flag {flag}: {'; '.join(parts)}"))
    for (variable, reason), count in notes.left_out.items():
        lines.append((variable, f"{count:,} more are left out, with {reason}"))
    for observed, own in census.figures.items():
        if own.implied:
            lines.append((observed.name, f"{own.implied:,} more points of open water are assimilated as 0"))
        if own.absolute:
            lines.append((observed.name, "is absolute dynamic topography, and needs no mean one"))
    order = {name: number for number, name in enumerate(Observed.__members__)}
    lines.sort(key=lambda line: order.get(line[0], len(order)))
    return [f"{variable}: {text}" for variable, text in lines]


def _warnings(census: Census) -> list[str]:
    warnings = list(census.notes.warnings)
    for observed, own in sorted(census.figures.items()):
        name = observed.name
        if own.flagged and not own.count:
            warnings.append(f"every value of {name} fails its flags.")
        if not own.count and (name, "no depth") in census.notes.left_out:
            warnings.append(
                f"no value of {name} has a depth. To take them, {advice('defaults.depth=METRES')}."
            )
    return warnings


def _some(codes: list[str]) -> str:
    return ", ".join(codes[:_CODES_SHOWN]) + (", ..." if len(codes) > _CODES_SHOWN else "")


def _columns(rows: list[list[str]], sides: str) -> str:
    """Plain text, so that no figure is cut to fit a terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)
        ).rstrip()
        for row in rows
    )
