"""The matrix of a diffusion step in PETSc: assembled, or as a shell whose product is a kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from oceanvar.arrays import Array
from oceanvar.diffusion.blocks import aligned_zeros, lanes_for, load, multiply_add, spread, store
from oceanvar.diffusion.petsc import petsc
from oceanvar.diffusion.stencil import STEPS, Stencil
from oceanvar.grid.domain import Domain
from oceanvar.kernels import inner_kernel
from oceanvar.parallel.mpi import Comm

LANES = lanes_for(np.float64)
"""The rows in a block of the shell's product. As many idle unknowns lie before a rank's own, and after them."""


def unknowns(domain: Domain, stencil: Stencil) -> Array:
    """The flat indices of this rank's unique wet points, from a stencil of width 1."""
    return np.flatnonzero((stencil.diagonal[1:-1, 1:-1] > 0) & domain.unique())


def rows_of(domain: Domain, stencils: Sequence[Stencil]) -> tuple[sparse.csr_array, Array]:
    """This rank's rows of one matrix for all the `stencils`, and the number of each rank's first row. Collective.

    The unknowns are each level's in turn, between idle ones, which let a block be read past either end.
    """
    points = [unknowns(domain, stencil) for stencil in stencils]
    starts = LANES + np.cumsum([0, *map(len, points)])
    size = LANES * (-(-int(starts[-1]) // LANES) + 1)
    firsts = np.cumsum([0, *domain.comm.allgather(size)])
    first = firsts[domain.comm.rank]
    idle = np.r_[:LANES, starts[-1] : size]
    entries = [(np.ones(idle.size), idle, first + idle)]
    for stencil, own, start in zip(stencils, points, starts, strict=False):
        rows = start + np.arange(own.size)
        numbers = np.zeros(domain.box.shape, np.int64)
        numbers.reshape(-1)[own] = first + rows
        numbers = domain.pad(numbers, 1)  # so the columns come from the one map of the fold
        j, i = (index + 1 for index in np.unravel_index(own, domain.box.shape))
        entries.append((stencil.diagonal[j, i], rows, numbers[j, i]))
        for link, (north, east) in zip(stencil.links, STEPS, strict=False):
            entries.append((-link[j, i], rows, numbers[j + north, i + east]))
            entries.append((-link[j - north, i - east], rows, numbers[j - north, i - east]))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), (size, firsts[-1])), firsts


def assembled_matrix(rows: sparse.csr_array, comm: Comm) -> Any:
    """The AIJ matrix of all ranks' `rows`. Collective."""
    index = petsc().IntType
    arrays = rows.indptr.astype(index), rows.indices.astype(index), rows.data
    return petsc().Mat().createAIJ((rows.shape, rows.shape), csr=arrays, comm=comm)


def shell_matrix(rows: sparse.csr_array, first: int, comm: Comm) -> Any:
    """The matrix of all ranks' `rows` from `rows_of`, as a shell that can only multiply. Collective."""
    return petsc().Mat().createPython((rows.shape, rows.shape), BlockDiagonals(rows, first, comm), comm=comm)


class BlockDiagonals:
    """The product with a matrix, of which this rank has the `rows` that start at `first`.

    Neighbouring unknowns have neighbouring columns, so a block of rows has its entries on a few diagonals, and each
    diagonal costs one vector multiplication. The columns of other ranks are left to PETSc, which sends the messages.
    """

    def __init__(self, rows: sparse.csr_array, first: int, comm: Comm) -> None:
        size, entries = rows.shape[0], rows.tocoo()
        own = (entries.col >= first) & (entries.col < first + size)
        self._remote = None
        if comm.size > 1:
            places = entries.row[~own], entries.col[~own]
            self._remote = assembled_matrix(sparse.csr_array((entries.data[~own], places), rows.shape), comm)
        block, lane = np.divmod(entries.row[own].astype(np.int64), LANES)
        diagonals, diagonal_of = np.unique(
            block * size + entries.col[own] - first - lane, return_inverse=True
        )
        self._values = aligned_zeros((diagonals.size, LANES), np.float64)
        self._values[diagonal_of, lane] = entries.data[own]
        self._columns = (diagonals % size).astype(np.uint32)
        self._before = np.searchsorted(diagonals, size * np.arange(size // LANES + 1)).astype(np.uint32)
        self._flops = 2 * int(own.sum())

    def mult(self, _: Any, x: Any, product: Any) -> None:
        _multiply(self._values, self._columns, self._before, x.array_r, product.array_w)
        petsc().Log.logFlops(self._flops)
        if self._remote is not None:
            self._remote.multAdd(x, product, product)

    def destroy(self, _: Any) -> None:
        if self._remote is not None:
            self._remote.destroy()


@inner_kernel
def _multiply(values: Array, columns: Array, before: Array, x: Array, product: Array) -> None:
    for block in range(len(before) - 1):
        total = spread(0.0)
        for diagonal in range(before[block], before[block + 1]):
            total = multiply_add(load(values, diagonal * LANES), load(x, columns[diagonal]), total)
        store(product, block * LANES, total)
