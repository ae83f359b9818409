"""Start MPI, or say why it cannot start. Every other module takes MPI from here."""

import os

from oceanvar.errors import OceanvarError
from oceanvar.parallel.launcher import launched

_WRONG_LAUNCHER = (
    "it was started by the launcher of another MPI than the one that mpi4py uses ({library}), so its processes "
    "cannot talk to each other. Use that MPI's own mpirun, or with srun choose --mpi=pmi2 or --mpi=pmix."
)

try:
    import mpi4py

    # The library is named before it starts, since under the wrong launcher starting it can abort.
    _initialize, mpi4py.rc.initialize, mpi4py.rc.finalize = mpi4py.rc.initialize, False, True
    from mpi4py import MPI
except (ImportError, RuntimeError) as error:
    raise OceanvarError(
        "No MPI library was found. Run `pip install mpich`, or load your cluster's MPI module."
    ) from error

Comm = MPI.Intracomm

_library = MPI.get_vendor()[0]
if "OMPI_COMM_WORLD_SIZE" in os.environ and _library != "Open MPI":
    raise OceanvarError(_WRONG_LAUNCHER.format(library=_library))
if _initialize and not MPI.Is_initialized():
    # MPICH gives up a shared core only where it takes its thread lock, which otherwise just costs time.
    _sharing_cores = os.environ.get("MPIR_CVAR_ENABLE_HEAVY_YIELD", "0") != "0"
    MPI.Init_thread(MPI.THREAD_MULTIPLE if _sharing_cores else MPI.THREAD_FUNNELED)
if MPI.COMM_WORLD.size == 1 and launched().size > 1:
    raise OceanvarError(_WRONG_LAUNCHER.format(library=_library))

__all__ = ["MPI", "Comm"]
