"""The list of commands."""

import importlib.metadata
from typing import Annotated

import typer

COMMANDS = (
    "run",
    "prepare",
    "analyse",
    "finish",
    "status",
    "calibrate",
    "check",
    "single_observation",
    "inspect",
    "report",
    "products",
    "study",
    "bench",
    "init",
)
"""Each is the function of its name in the module of its name."""


def application(asked: str = "") -> typer.Typer:
    """The program. If a command is `asked` for, it alone is imported, which saves a second or two."""
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(oceanvar)
    for name in [name for name in COMMANDS if name.replace("_", "-") == asked] or COMMANDS:
        app.command()(getattr(importlib.import_module(f"oceanvar.cli.{name}"), name))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"oceanvar {importlib.metadata.version('oceanvar')}")
        raise typer.Exit


def oceanvar(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """An ocean Ensemble of Data Assimilations. Each command runs with or without mpirun. Try: oceanvar run demo

    Exit status: 0 done, 2 bad input or settings, 75 stopped early and resumable, 1 anything else.
    """
