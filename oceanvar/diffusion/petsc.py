"""Start PETSc, and sort the options that users give it."""

import functools
import importlib.util
from collections.abc import Mapping
from typing import Any

from oceanvar.errors import InputError
from oceanvar.parallel.mpi import MPI, Comm

PREFIX = "oceanvar_"
"""Of the diffusion's KSPs in PETSc's database of options."""
PRINTING = ("log_", "ksp_view", "ksp_converged_reason")
"""How the names begin of the options that print something and change no result."""


def have_petsc() -> bool:
    """Whether petsc4py is installed."""
    return importlib.util.find_spec("petsc4py") is not None


def start_petsc(comm: Comm = MPI.COMM_WORLD) -> None:
    """Start PETSc on the ranks of `comm` that have not done so. Collective."""
    import petsc4py

    started = _is_started()
    # Ranks that have started PETSc cannot do so again, and would leave the others waiting for them.
    if comm.allreduce(started):
        comm = MPI.COMM_SELF
    if not started:
        petsc4py.init(["oceanvar", "-no_signal_handler"], comm=comm)  # or PETSc takes over SIGTERM


@functools.cache
def petsc() -> Any:
    """The PETSc module. Unless it has been started, all the job's ranks start it now."""
    if not _is_started():
        start_petsc()
    from petsc4py import PETSc

    return PETSc


def _is_started() -> bool:
    import petsc4py.lib

    return bool(petsc4py.lib.ImportPETSc().Sys.isInitialized())


def outside_options() -> dict[str, Any]:
    """The KSP and PC options that PETSc found in PETSC_OPTIONS, on the command line or in its own files."""
    database = petsc().Options()
    names = [name for name in database.getAll() if name.removeprefix(PREFIX).startswith(("ksp_", "pc_"))]
    # Asking for each by name tells PETSc that it was used.
    return {name.removeprefix(PREFIX): database.getString(name, "") or None for name in names}


def start_log(options: Mapping[str, Any]) -> None:
    """Have PETSc print its log as the job ends, if the `options` ask for that."""
    for name in (name for name in options if name.startswith("log_")):
        if name != "log_view":
            raise InputError(
                f"covariance.petsc_options: give -{name} in PETSC_OPTIONS, which PETSc reads first"
            )
        petsc().Options()[name] = options[name]
        petsc().Log.begin()


def solving_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the `options` that can change a result."""
    return {name: value for name, value in options.items() if not name.startswith(PRINTING)}
