"""The arguments that several commands share."""

from typing import Annotated

import typer

from oceanvar.config.loading import load_settings
from oceanvar.config.settings import RunSettings
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI

Config = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A YAML file, or the name of a shipped one, such as demo.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a setting, as in --set ensemble.members=4. Repeatable."
    ),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace earlier results instead of keeping them.")
]
Cycle = Annotated[
    int, typer.Option(min=1, max=100_000, metavar="N", help="Take the Nth window from `start`.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def settings_from(config: str, overrides: list[str] | None) -> RunSettings:
    """Read by one rank, for all."""
    return on_root(MPI.COMM_WORLD, lambda: load_settings(config, overrides or ()))
