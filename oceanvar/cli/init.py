"""`oceanvar init`."""

from pathlib import Path
from typing import Annotated

import typer

from oceanvar.config.loading import shipped_configurations, shipped_folder
from oceanvar.errors import InputError
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI

_NAMES = f"{', '.join(shipped_configurations())}, and cylc for a workflow that cycles NEMO"


def init(name: Annotated[str, typer.Argument(help=f"One of {_NAMES}.")]) -> None:
    """Copy a shipped configuration or workflow here, to edit."""
    print(f"Wrote {on_root(MPI.COMM_WORLD, lambda: _copy(name.removesuffix('.yaml')))}")


def _copy(name: str) -> Path:
    shipped = shipped_configurations() | {"cylc": shipped_folder() / "cylc/flow.cylc"}
    if name not in shipped:
        raise InputError(f"{name} is not a shipped configuration. They are {_NAMES}.")
    target = Path(shipped[name].name)
    if target.exists():
        raise InputError(f"{target} is already here, and is left as it is")
    target.write_bytes(shipped[name].read_bytes())
    return target
