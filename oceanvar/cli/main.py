"""The `oceanvar` command."""

import logging
import os
import sys
from collections.abc import Sequence

from oceanvar.errors import OceanvarError


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command on every rank, and exit with its status."""
    # Each rank has one core. The libraries read these as they load, so the imports wait until now.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        from oceanvar.parallel.failing import ending_together
        from oceanvar.parallel.mpi import MPI
    except OceanvarError as error:
        print(f"oceanvar: {error}", file=sys.stderr)
        sys.exit(error.status)
    with ending_together(MPI.COMM_WORLD):
        from oceanvar.cli.commands import app
        from oceanvar.cli.terminal import Messages, quiet

        with quiet(MPI.COMM_WORLD.rank > 0):
            log = logging.getLogger("oceanvar")
            log.setLevel(logging.INFO)
            log.addHandler(Messages())
            app(arguments, prog_name="oceanvar")
