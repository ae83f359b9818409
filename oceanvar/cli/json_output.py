"""With `--json`, standard output holds one JSON object and nothing else."""

import json
import os
import sys
from typing import Any, TextIO

from oceanvar.parallel.mpi import MPI

_kept: TextIO | None = None


def keep_standard_output() -> None:
    """Send all else to standard error until the process ends. PETSc and users' plug-ins print too, even at exit."""
    global _kept
    sys.stdout.flush()
    _kept = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)


def print_json(content: Any) -> None:
    """Print from the first rank. A figure that is not finite becomes null, as JSON has no other word for it."""
    if MPI.COMM_WORLD.rank == 0:
        text = json.dumps(content, default=lambda value: value.tolist())
        plain = json.loads(text, parse_constant=lambda word: None)
        print(json.dumps(plain, indent=1), file=_kept or sys.stdout, flush=True)
