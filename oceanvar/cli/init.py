"""`oceanvar init`."""

from pathlib import Path
from typing import Annotated

import typer

from oceanvar.config.loading import shipped_configurations
from oceanvar.errors import InputError
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI


def init(name: Annotated[str, typer.Argument(help=f"One of {', '.join(shipped_configurations())}.")]) -> None:
    """Copy a shipped configuration here, to edit."""
    print(f"Wrote {on_root(MPI.COMM_WORLD, lambda: _copy(name.removesuffix('.yaml')))}")


def _copy(name: str) -> Path:
    shipped, target = shipped_configurations(), Path(f"{name}.yaml")
    if name not in shipped:
        raise InputError(f"{name} is not a shipped configuration. They are {', '.join(shipped)}.")
    if target.exists():
        raise InputError(f"{target} is already here, and is left as it is")
    target.write_bytes(shipped[name].read_bytes())
    return target
