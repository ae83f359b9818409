"""One implicit diffusion step as a PETSc KSP: a fixed count of Chebyshev iterations, unless options say otherwise."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from oceanvar.diffusion.matrices import assembled_matrix
from oceanvar.diffusion.petsc import PREFIX, petsc, solving_options
from oceanvar.diffusion.polynomials import interval, iterations_for, largest_bound
from oceanvar.diffusion.settings import DiffusionSettings
from oceanvar.errors import InputError
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise

_LINEAR_METHODS = ("chebyshev", "richardson", "preonly")
_NONLINEAR_OPTIONS = ("ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_initial_guess", "ksp_guess", "ksp_knoll")
_MOST_RESIDUAL = 3  # in tolerances, since a preconditioned iteration bounds another norm
_viewed: set[str] = set()  # the options that this process has printed


def make_ksp(matrix: Any, iterations: int, settings: DiffusionSettings) -> Any:
    """A KSP of so many `iterations` on `matrix`, which the caller must destroy. Collective.

    Options that would spoil B, or that PETSc would ignore, are refused.
    """
    options = settings.petsc_options
    ksp = petsc().KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setOptionsPrefix(PREFIX)
    try:
        _configure(ksp, iterations, settings)
        if solving_options(options):
            _verify(ksp, settings.tolerance)
    except (InputError, petsc().Error) as error:
        ksp.destroy()
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"covariance.petsc_options {options}: {cause}") from None
    return ksp


def view_once(ksp: Any, options: Mapping[str, Any]) -> None:
    """Print what `ksp_view` asks for, if this is the job's first KSP. Collective.

    PETSc itself would print after each solve, and a cycle makes thousands.
    """
    if "ksp_view" not in options:
        return
    is_first = petsc().COMM_WORLD.rank == 0 and "ksp_view" not in _viewed
    _viewed.add("ksp_view")
    if ksp.comm.tompi4py().allreduce(is_first):
        with _in_database({"ksp_view": options["ksp_view"]}):
            ksp.viewFromOptions("-ksp_view")


def try_options(settings: DiffusionSettings) -> None:
    """Refuse harmful options before any work is done, by a trial on a line of points. It does not communicate."""
    if "ksp_chebyshev_eigenvalues" in settings.petsc_options:
        return  # only the real matrices can show whether these bounds hold
    points, kappa = 200, 1.0
    line = sparse.diags_array([-kappa, 1 + 2 * kappa, -kappa], offsets=[-1, 0, 1], shape=(points, points))
    matrix = assembled_matrix(line.tocsr(), MPI.COMM_SELF)
    try:
        make_ksp(matrix, iterations_for(1 + 4 * kappa, settings.tolerance), settings).destroy()
    finally:
        matrix.destroy()


def _configure(ksp: Any, iterations: int, settings: DiffusionSettings) -> None:
    given = {
        name: value
        for name, value in settings.petsc_options.items()
        if name not in ("ksp_view", "log_view")  # these are printed once a job, and not by the KSP
    }
    for name in given:
        if name.startswith(_NONLINEAR_OPTIONS):
            raise InputError(f"{name} would make B nonlinear; change covariance.tolerance instead")
        if name.startswith("ksp_monitor"):
            raise InputError(f"{name} would print nothing, since a fixed count of iterations takes no norms")
    centre, radius = interval(largest_bound(iterations, settings.tolerance))
    # Jacobi divides by a diagonal that is at most the interval's centre.
    scale = centre if given.get("pc_type") == "jacobi" else 1.0
    defaults = {
        "ksp_type": "chebyshev",
        "pc_type": "none",
        "ksp_norm_type": "none",
        "ksp_max_it": iterations,
        "ksp_chebyshev_eigenvalues": f"{1 / scale!r},{(centre + radius) / scale!r}",
    }
    with _in_database(defaults | given):
        ksp.setFromOptions()
        ksp.setUp()
        unused = [name for name in given if not petsc().Options().used(PREFIX + name)]
    if unused:
        raise InputError(f"PETSc has no use for {unused[0]}")
    if ksp.getType() not in _LINEAR_METHODS:
        raise InputError(f"this ksp_type would make B nonlinear; choose among {', '.join(_LINEAR_METHODS)}")
    if ksp.getNormType() != petsc().KSP.NormType.NONE:
        raise InputError("stopping on a norm would make B nonlinear")


@contextlib.contextmanager
def _in_database(options: Mapping[str, Any]) -> Iterator[None]:
    """PETSc has one database for the whole process, so each KSP's options leave it again."""
    database = petsc().Options(PREFIX)
    try:
        for name, value in options.items():
            database[name] = value
        yield
    finally:
        for name in options:
            del database[name]


def _verify(ksp: Any, tolerance: float) -> None:
    """No list can name every harmful option, so try the solver on a rough vector and on a smooth one."""
    matrix = ksp.getOperators()[0]
    rows = np.arange(*matrix.getOwnershipRange())
    vectors = rough, smooth, solved_rough, solved_smooth, residual = [
        matrix.createVecRight() for _ in range(5)
    ]
    try:
        rough.array[:] = Noise(0, "solver check").normal(rows)
        smooth.array[:] = 1 + 0.1 * Noise(1, "solver check").normal(rows)
        for given, solved in ((rough, solved_rough), (smooth, solved_smooth)):
            ksp.solve(given, solved)
        asymmetry = abs(rough.dot(solved_smooth) - smooth.dot(solved_rough))
        for given, solved in ((rough, solved_rough), (smooth, solved_smooth)):
            matrix.mult(solved, residual)
            residual.axpy(-1, given)
            left = residual.norm() / given.norm()
            if not left <= 1 and ksp.getType() != "preonly":
                raise InputError("the solver diverges; it may need its own ksp_chebyshev_eigenvalues")
            if asymmetry > 1e-12 * rough.norm() * solved_smooth.norm():
                raise InputError("they make B asymmetric")
            if left > _MOST_RESIDUAL * tolerance:
                raise InputError(
                    f"they do not solve the diffusion: the residual is {left:.2g} of the right-hand side, "
                    f"and covariance.tolerance is {tolerance:g}"
                )
    finally:
        for vector in vectors:
            vector.destroy()
