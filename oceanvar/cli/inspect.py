"""`oceanvar inspect`: what oceanvar takes from a grid file, or from observation files."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from oceanvar import paths
from oceanvar.cli.json_output import print_json
from oceanvar.dates import from_seconds
from oceanvar.errors import InputError
from oceanvar.files.netcdf import is_netcdf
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
    source = SourceSettings.model_validate({"files": files})
    # The settings of a run and the grids are slow to import, and a table needs neither.
    if overrides:
        from oceanvar.config.loading import group_of

        source = group_of(SourceSettings, {"files": source.files}, "inspect", overrides)
    if (
        not source.reader
        and not source.names
        and any(not file.is_file() or is_netcdf(file) for file in files)
    ):
        from oceanvar.cli.inspect_grid import describe_grid

        if (grid := describe_grid(files, json)) is not None:
            return grid if isinstance(grid, dict) else _columns(grid, "<<")
    try:
        census = Census(files, source, name_platforms=not json)
    except InputError as error:
        if ADVICE not in str(error):
            raise
        raise InputError(f"{error} `inspect` takes a source's settings with --set.") from None
    for warning in _warnings(census) if json else ():
        log.warning("%s", warning)
    return _observations_json(census) if json else _observations_text(census)


def _observations_json(census: Census) -> dict[str, Any]:
    variables = {
        observed.name: {"count": figures.count, "mean": figures.mean}
        for observed, figures in sorted(census.figures.items())
        if figures.count
    }
    return {"kind": "observations", "variables": variables}


def _observations_text(census: Census) -> str:
    formats = [
        f"{count:,} {'files' if count > 1 else 'file'}: {name}" for name, count in census.formats.items()
    ]
    rows = [["variable", "count", "flagged", "mean", "min", "max", "first", "last"]]
    for observed, figures in sorted(census.figures.items()):
        cells = ["-"] * 5
        if figures.count:
            cells = [f"{value:.4f}" for value in (figures.mean, *figures.values)]
            cells += [from_seconds(time, "standard").strftime("%Y-%m-%d %H:%M") for time in figures.times]
        rows.append([observed.name, f"{figures.count:,}", f"{figures.flagged:,}", *cells])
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
    for observed, figures in census.figures.items():
        if figures.implied:
            lines.append(
                (observed.name, f"{figures.implied:,} more points of open water are assimilated as 0")
            )
        if figures.absolute:
            lines.append((observed.name, "is absolute dynamic topography, and needs no mean one"))
    order = {name: number for number, name in enumerate(Observed.__members__)}
    lines.sort(key=lambda line: order.get(line[0], len(order)))
    return [f"{variable}: {text}" for variable, text in lines]


def _warnings(census: Census) -> list[str]:
    warnings = list(census.notes.warnings)
    for observed, figures in sorted(census.figures.items()):
        name = observed.name
        if figures.flagged and not figures.count:
            warnings.append(f"every value of {name} fails its flags.")
        if not figures.count and (name, "no depth") in census.notes.left_out:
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
