"""The default solver: PETSc's products with one matrix for several levels, which then share their messages.

Each level has its own polynomial, which one KSP cannot give, so a kernel combines the products. Options for a KSP
get one on each level instead.
"""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
from scipy import sparse

from oceanvar.arrays import Array
from oceanvar.diffusion.petsc import PetscLevel, matrix_of, petsc, rows_of, unknowns
from oceanvar.diffusion.polynomials import Polynomial, iterations_for
from oceanvar.diffusion.settings import DiffusionSettings
from oceanvar.diffusion.stencil import Stencil
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.kernels import inner_kernel
from oceanvar.parallel.mpi import MPI
from oceanvar.timing import tally

_BATCH_POINTS = 2**14  # a rank, so that a matrix stays in the L2 cache from sweep to sweep


def level_batches(grid: Grid, levels: Array, ranks: int) -> list[slice]:
    """The runs of `levels` that share a matrix. Levels with no sea are left out at the end."""
    wet = np.cumsum(np.bincount(grid.bottom_level[grid.wet], minlength=grid.shape[0] + 1)[::-1])[::-1][
        levels + 1
    ]
    batches: list[slice] = []
    for n in np.flatnonzero(wet).tolist():
        if batches and wet[batches[-1].start : n + 1].sum() <= _BATCH_POINTS * ranks:
            batches[-1] = slice(batches[-1].start, n + 1)
        else:
            batches.append(slice(batches[-1].stop if batches else 0, n + 1))
    return batches


class PetscSolver:
    """Applies to the planes on `levels` their `polynomials`, which are single steps if `by_ksp`.

    Every method is collective, and `close` must be called to free PETSc's objects.
    """

    def __init__(
        self,
        domain: Domain,
        levels: Array,
        stencils: Iterable[Stencil],
        polynomials: Sequence[Polynomial],
        bounds: Array,
        by_ksp: bool,
        settings: DiffusionSettings,
    ) -> None:
        self._domain, self._polynomials, self._by_ksp = domain, polynomials, by_ksp
        self._ksps: list[PetscLevel] = []
        self._batches: list[tuple[slice, _Batch]] = []
        if settings.petsc_options:
            for stencil, bound in zip(stencils, bounds.tolist(), strict=True):
                count = iterations_for(bound, settings.tolerance)
                self._ksps.append(PetscLevel(domain, stencil, bound, count, settings.petsc_options))
            return
        remaining = iter(stencils)
        for planes in level_batches(domain.grid, levels, domain.comm.size):
            together = list(islice(remaining, planes.stop - planes.start))
            self._batches.append((planes, _Batch(domain, together, polynomials[planes])))

    def apply(self, field: Array, passes: int) -> None:
        """Apply each plane's polynomial `passes` times, in place. A single level serves every plane."""
        count = len(self._polynomials)
        if count != 1 and len(field) != count:
            raise ValueError(f"expected {count} levels, not {len(field)}")
        for planes in field[:, None] if count == 1 else [field]:
            for part, batch in self._batches:
                batch.apply(planes[part], passes)
            for ksp, polynomial, level in zip(self._ksps, self._polynomials, planes, strict=False):
                for _ in range(passes):
                    if self._by_ksp:
                        ksp.solve(level)
                    else:
                        ksp.evaluate(polynomial, level)
        self._domain.halo(0).exchange(field)

    def close(self) -> None:
        for ksp in self._ksps:
            ksp.close()
        for _, batch in self._batches:
            batch.close()


class _Batch:
    """Some levels' unknowns, one level after another on each rank.

    The matrix is in PETSc's sliced format. It leaves out the diagonal, which the kernel applies for less. Each rank
    has a sequential one, on vectors with ghosts, because PETSc 3.24 converts a parallel matrix to this format wrongly.
    """

    def __init__(
        self, domain: Domain, stencils: Sequence[Stencil], polynomials: Sequence[Polynomial]
    ) -> None:
        points = [unknowns(domain, stencil) for stencil in stencils]
        self._starts = np.cumsum([0, *map(len, points)])
        counts = domain.comm.allgather(int(self._starts[-1]))
        firsts = sum(counts[: domain.comm.rank]) + self._starts[:-1]
        rows = [
            rows_of(domain, stencil, own, first, sum(counts), diagonal=False)
            for stencil, own, first in zip(stencils, points, firsts, strict=True)
        ]
        local, ghosts = _with_ghosts(sparse.vstack(rows, format="csr"), int(firsts[0]))
        sources = np.searchsorted(np.cumsum(counts), ghosts, side="right")
        self._traffic = {"messages": np.unique(sources).size, "bytes": ghosts.size * local.dtype.itemsize}
        self._matrix = matrix_of(local, MPI.COMM_SELF).convert("sell")
        self._diagonal = np.concatenate(
            [stencil.diagonal[1:-1, 1:-1].take(own) for stencil, own in zip(stencils, points, strict=True)]
        )
        self._places = np.concatenate([n * domain.index.size + own for n, own in enumerate(points)]).astype(
            np.uint64
        )
        self._firsts = np.array([polynomial.first for polynomial in polynomials])
        self._counts = np.array([len(polynomial.sweeps) for polynomial in polynomials])
        self._sweeps = np.zeros((self._counts.max(), len(polynomials), 4))
        for n, polynomial in enumerate(polynomials):
            self._sweeps[: self._counts[n], n] = polynomial.sweeps
        self._work = np.zeros((4, local.shape[1]))
        """The two latest iterates, a product, and the right-hand side."""
        own, vector = local.shape[0], petsc().Vec
        self._ghosted = [
            vector().createGhostWithArray(ghosts, row, (own, sum(counts)), comm=domain.comm)
            for row in self._work[:2]
        ]
        self._iterates = [vector().createWithArray(row, comm=MPI.COMM_SELF) for row in self._work[:2]]
        self._product = vector().createWithArray(self._work[2, :own], comm=MPI.COMM_SELF)

    def apply(self, planes: Array, passes: int) -> None:
        flat, work, starts = planes.reshape(-1, copy=False), self._work, self._starts
        for _ in range(passes):
            _begin(flat, self._places, starts, self._firsts, work)
            for n, terms in enumerate(self._sweeps):
                self._ghosted[n % 2].ghostUpdate()
                self._matrix.mult(self._iterates[n % 2], self._product)
                _sweep(work, self._diagonal, starts, self._counts, n, terms)
            _end(work, self._places, starts, self._counts, flat)
        sweeps = passes * len(self._sweeps)
        traffic = {name: sweeps * amount for name, amount in self._traffic.items()}
        tally(sweeps=sweeps * len(self._places), **traffic)

    def close(self) -> None:
        for thing in (self._matrix, self._product, *self._iterates, *self._ghosted):
            thing.destroy()


def _with_ghosts(rows: sparse.csr_array, first: int) -> tuple[sparse.csr_array, Array]:
    """The `rows` with their own unknowns, which start at `first`, before the other ranks'; and those ghosts."""
    own = rows.shape[0]
    remote = (rows.indices < first) | (rows.indices >= first + own)
    ghosts, places = np.unique(rows.indices[remote], return_inverse=True)
    columns = rows.indices - first
    columns[remote] = own + places
    local = sparse.csr_array((rows.data, columns, rows.indptr), (own, own + ghosts.size))
    return local.sorted_indices(), ghosts.astype(petsc().IntType)


@inner_kernel
def _begin(field: Array, places: Array, starts: Array, firsts: Array, work: Array) -> None:
    for level in range(len(firsts)):
        for n in range(np.uint64(starts[level]), np.uint64(starts[level + 1])):
            work[3, n] = field[places[n]]
            work[0, n] = firsts[level] * work[3, n]
            work[1, n] = 0


@inner_kernel
def _sweep(work: Array, diagonal: Array, starts: Array, counts: Array, sweep: int, terms: Array) -> None:
    """Overwrite the older iterate with the next, on the levels that have a sweep left."""
    for level in range(len(counts)):
        if sweep < counts[level]:
            first, last = starts[level], starts[level + 1]
            latest, older = work[sweep % 2, first:last], work[1 - sweep % 2, first:last]
            around, b, centre = work[2, first:last], work[3, first:last], diagonal[first:last]
            p, q, r, s = terms[level, 0], terms[level, 1], terms[level, 2], terms[level, 3]
            for n in range(latest.size):
                older[n] = p * latest[n] + q * older[n] + r * b[n] + s * (centre[n] * latest[n] + around[n])


@inner_kernel
def _end(work: Array, places: Array, starts: Array, counts: Array, field: Array) -> None:
    for level in range(len(counts)):
        latest = work[counts[level] % 2]
        for n in range(np.uint64(starts[level]), np.uint64(starts[level + 1])):
            field[places[n]] = latest[n]
