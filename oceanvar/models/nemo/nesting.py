"""How NEMO's parallel job starts from inside one of oceanvar's ranks."""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from oceanvar.parallel.mpi import Comm

# What a launcher tells its ranks. A child that saw these would try to join oceanvar's own job.
_PARENT_MPI = re.compile(
    r"PMIX?_(?!MCA_)|PRTE_(?!MCA_|ALLOW_)|HYDI_|HYDRA_(PROXY|CONTROL)|MPI_LOCAL|MPIR_CVAR_CH3_INTERFACE_HOSTNAME"
    r"|OMPI_(?!MCA_|ALLOW_)|OMPI_MCA_(orte_|ess|pmix|initial_wdir|num_procs)"
    r"|SLURM_(STEP|PMIX?_|SRUN_|CPU_BIND|MEM_BIND|DISTRIBUTION|PROCID|LOCALID|GTIDS|TASK_PID|LAUNCH_NODE)"
)


def environment() -> dict[str, str]:
    """This process's environment, without what ties it to oceanvar's own ranks."""
    kept = {name: value for name, value in os.environ.items() if not _PARENT_MPI.match(name)}
    if _in_slurm_step():
        # oceanvar's sleeping ranks hold the cores, and another step would wait for them for ever. Two groups'
        # steps on one node would bind to the same cores.
        kept |= {"SLURM_OVERLAP": "1", "SLURM_CPU_BIND": "none"}
    return kept


def placed(command: Sequence[str], group: Comm) -> list[str]:
    """The `command`, with an `srun` kept to the nodes and the size of one `group` among several. Collective."""
    tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS", "0"))
    if Path(command[0]).name != "srun" or group.size >= tasks:
        return list(command)
    nodes = sorted(set(group.allgather(os.environ["SLURMD_NODENAME"])))
    # The user's own options come later, and so they win.
    place = [f"--nodelist={','.join(nodes)}", f"--nodes={len(nodes)}", f"--ntasks={group.size}"]
    return [command[0], *place, *command[1:]]


@contextlib.contextmanager
def all_cores() -> Iterator[None]:
    """Let children use all the job's cores, though Slurm has bound this rank to one."""
    if not _in_slurm_step():
        yield
        return
    own = os.sched_getaffinity(0)
    os.sched_setaffinity(0, range(os.cpu_count() or 1))  # the kernel leaves out those that are not the job's
    try:
        yield
    finally:
        os.sched_setaffinity(0, own)


def _in_slurm_step() -> bool:
    return "SLURM_STEP_ID" in os.environ
