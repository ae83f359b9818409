"""The reference solver: PETSc's KSP on an assembled matrix of each level's wet points."""

import functools
import importlib.util
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from oceanvar.arrays import Array
from oceanvar.diffusion.polynomials import Polynomial, interval
from oceanvar.diffusion.stencil import STEPS, Stencil
from oceanvar.errors import InputError
from oceanvar.grid.domain import Domain
from oceanvar.parallel.mpi import Comm
from oceanvar.parallel.noise import Noise

_PREFIX = "oceanvar_"
_LINEAR_METHODS = ("chebyshev", "richardson", "preonly")
_NONLINEAR_OPTIONS = ("ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_initial_guess", "ksp_guess", "ksp_knoll")


def have_petsc() -> bool:
    """Whether petsc4py is installed."""
    return importlib.util.find_spec("petsc4py") is not None


def start_petsc(comm: Comm | None = None) -> None:
    """Start PETSc unless that is done. It is collective on `comm`, and by default on all the job's ranks."""
    import petsc4py.lib

    # Each call of `init` adds a collective step to the exit, so ranks that made unequal numbers would hang there.
    if not petsc4py.lib.ImportPETSc().Sys.isInitialized():
        petsc4py.init(["oceanvar", "-no_signal_handler"], comm=comm)  # or PETSc takes over SIGTERM


@functools.cache
def petsc() -> Any:
    """The PETSc module, started."""
    start_petsc()
    from petsc4py import PETSc

    return PETSc


class PetscLevel:
    """One level's matrix and KSP. Every method is collective, and `close` must be called to free them."""

    def __init__(
        self, domain: Domain, stencil: Stencil, bound: float, iterations: int, options: Mapping[str, Any]
    ) -> None:
        self._points = unknowns(domain, stencil)
        counts = domain.comm.allgather(self._points.size)
        first = sum(counts[: domain.comm.rank])
        self._matrix = matrix_of(rows_of(domain, stencil, self._points, first, sum(counts)), domain.comm)
        self._x, self._b = self._matrix.createVecs()
        self._ksp = petsc().KSP().create(domain.comm)
        self._ksp.setOperators(self._matrix)
        options = {name.lstrip("-"): value for name, value in options.items()}
        try:
            self._configure(bound, iterations, options)
            if options:
                self._verify(domain.index.reshape(-1)[self._points])
        except (InputError, petsc().Error) as error:
            self.close()
            raise InputError(
                f"covariance.petsc_options {options}: {str(error).strip().splitlines()[-1]}"
            ) from None

    def solve(self, level: Array) -> None:
        """One diffusion step, in place."""
        flat = level.reshape(-1)
        self._b.array[:] = flat.take(self._points)
        self._ksp.solve(self._b, self._x)
        flat[self._points] = self._x.array_r

    def evaluate(self, polynomial: Polynomial, level: Array) -> None:
        """Apply, in place, a polynomial that no KSP offers."""
        flat = level.reshape(-1)
        self._b.array[:] = flat.take(self._points)
        latest, older, product = self._b * polynomial.first, self._b * 0.0, self._x
        for p, q, r, s in polynomial.sweeps:
            self._matrix.mult(latest, product)
            older.scale(q)
            older.maxpy([p, r, s], [latest, self._b, product])
            latest, older = older, latest
        flat[self._points] = latest.array_r
        latest.destroy()
        older.destroy()

    def close(self) -> None:
        for thing in (self._ksp, self._matrix, self._x, self._b):
            thing.destroy()

    def _configure(self, bound: float, iterations: int, options: Mapping[str, Any]) -> None:
        if nonlinear := [name for name in options if name.startswith(_NONLINEAR_OPTIONS)]:
            raise InputError(f"{nonlinear[0]} would make B nonlinear; change covariance.tolerance instead")
        centre, radius = interval(bound)
        # Jacobi divides by a diagonal that is at most the interval's centre.
        scale = centre if options.get("pc_type") == "jacobi" else 1.0
        chosen = {
            "ksp_type": "chebyshev",
            "pc_type": "none",
            "ksp_norm_type": "none",
            "ksp_max_it": iterations,
            "ksp_chebyshev_eigenvalues": f"{1 / scale!r},{(centre + radius) / scale!r}",
            **options,
        }
        database = petsc().Options(_PREFIX)
        try:
            for name, value in chosen.items():
                database[name] = value
            self._ksp.setOptionsPrefix(_PREFIX)
            self._ksp.setFromOptions()
            self._ksp.setUp()
            unused = [name for name in options if not petsc().Options().used(_PREFIX + name)]
        finally:
            for name in chosen:
                del database[name]
        if unused:
            raise InputError(f"PETSc has no use for {unused[0]}")
        if self._ksp.getType() not in _LINEAR_METHODS:
            raise InputError(
                f"this ksp_type would make B nonlinear; choose among {', '.join(_LINEAR_METHODS)}"
            )
        if self._ksp.getNormType() != petsc().KSP.NormType.NONE:
            raise InputError("stopping on a norm would make B nonlinear")

    def _verify(self, indices: Array) -> None:
        """No list can name every harmful option, so try the solver on random vectors."""
        vectors = a, b, solved_a, solved_b = [self._b.duplicate() for _ in range(4)]
        try:
            for seed, (vector, solved) in enumerate(((a, solved_a), (b, solved_b))):
                vector.array[:] = Noise(seed, "solver check").normal(indices)
                self._ksp.solve(vector, solved)
            self._matrix.mult(solved_a, self._x)
            self._x.axpy(-1, a)
            if not self._x.norm() <= a.norm():
                raise InputError("the solver diverges; it may need its own ksp_chebyshev_eigenvalues")
            if abs(a.dot(solved_b) - b.dot(solved_a)) > 1e-12 * a.norm() * solved_b.norm():
                raise InputError("they make B asymmetric")
        finally:
            for vector in vectors:
                vector.destroy()


def unknowns(domain: Domain, stencil: Stencil) -> Array:
    """The flat indices of this rank's unique wet points, from a stencil of width 1."""
    return np.flatnonzero((stencil.diagonal[1:-1, 1:-1] > 0) & domain.unique())


def rows_of(
    domain: Domain, stencil: Stencil, points: Array, first: int, total: int, diagonal: bool = True
) -> sparse.csr_array:
    """The rows of `points`, which are numbered from `first` among all ranks' `total` unknowns. Collective."""
    numbers = np.zeros(domain.box.shape, np.int64)
    numbers.reshape(-1)[points] = first + np.arange(points.size)
    numbers = domain.pad(numbers, 1)  # so the columns come from the one map of the fold
    j, i = (index + 1 for index in np.unravel_index(points, domain.box.shape))
    entries, neighbours = ([stencil.diagonal[j, i]], [numbers[j, i]]) if diagonal else ([], [])
    for link, (north, east) in zip(stencil.links, STEPS, strict=False):
        entries += [-link[j, i], -link[j - north, i - east]]
        neighbours += [numbers[j + north, i + east], numbers[j - north, i - east]]
    values, columns = np.stack(entries), np.stack(neighbours)
    kept = values != 0
    return sparse.csr_array((values[kept], (np.nonzero(kept)[1], columns[kept])), (points.size, total))


def matrix_of(rows: sparse.csr_array, comm: Comm) -> Any:
    """The AIJ matrix of all ranks' `rows`. Collective."""
    index = petsc().IntType
    arrays = rows.indptr.astype(index), rows.indices.astype(index), rows.data
    sizes = rows.shape if comm.size == 1 else (rows.shape, rows.shape)  # on several ranks it is square
    return petsc().Mat().createAIJ(sizes, csr=arrays, comm=comm)
