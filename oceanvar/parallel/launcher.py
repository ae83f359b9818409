"""What the launcher says that it started, which can be read before MPI starts."""

import os
from typing import NamedTuple

# Innermost first: an mpirun inside a Slurm step overrules Slurm.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


class Launch(NamedTuple):
    rank: int
    size: int


def launched() -> Launch:
    """This process's place. A PMIx launcher gives only the rank, so its size is the least that fits."""
    for rank, size in _VARIABLES:
        # `srun --pty` starts one shell, whatever its count of tasks.
        if _count(size) and not (size.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ):
            return Launch(_count(rank), _count(size))
    return Launch(_count("PMIX_RANK"), _count("PMIX_RANK") + 1)


def _count(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0
