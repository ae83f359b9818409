"""`oceanvar status`."""

import itertools
from pathlib import Path
from typing import Annotated

import typer

from oceanvar.cli.json_output import print_json
from oceanvar.cli.options import Json
from oceanvar.commands import status as job
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI


def status(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="An output folder.")], json: Json = False
) -> None:
    """Say what an output folder has done, which cycles are safe to archive, and what comes next."""
    found = on_root(MPI.COMM_WORLD, lambda: job.status(run))
    if json:
        print_json(found)
        return
    print(f"{run}: {len(found['cycles'])} cycle(s) of `{found['command']}`")
    for step, group in itertools.groupby(found["cycles"], lambda cycle: cycle["step"]):
        cycles = list(group)
        span = " to ".join(dict.fromkeys(cycle["start"] for cycle in (cycles[0], cycles[-1])))
        note = ", safe to archive" if cycles[0]["safe_to_archive"] else ""
        print(f"  {len(cycles)} {step}{note}: {span}")
    if warned := [cycle for cycle in found["cycles"] if cycle["warnings"]]:
        print(f"Warnings in {len(warned)} cycle(s). Those of {warned[-1]['start']}:")
        print("\n".join(f"  {words}" for words in warned[-1]["warnings"]))
    print(f"Checkpoints: {', '.join(found['checkpoints']) or 'none'}")
    if found["running"] is not None:
        print(f"A job is writing to it now {found['running']}".strip())
    print(f"Next: {found['next']['advice']}")
