"""A horizontal correlation of any length, by diffusion on a coarse grid that keeps oceans apart.

The nodes lie on a lattice of longitude and latitude, and P interpolates bilinearly from them. Where land divides
the four boxes around a node, each piece of water has a node of its own. The diffusion is the fine grid's, projected
by P. So nothing crosses land, no halo is needed, and every rank can solve the whole problem.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.errors import InputError
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.grid.nodes import Interpolation, bilinear
from oceanvar.parallel.failing import on_root

_STEPS = 4  # the fewest whose root is whole steps and whose Daley length exists, so the tails are long
_SPACING = 0.4  # of the nodes, in length-scales
_LEAST_CELLS = 2.0  # in a length-scale
_MOST_NODES = 30_000  # the normalisation's cost goes as their square
_IMPULSES_AT_ONCE = 256


class _Faces(NamedTuple):
    """The wet faces: the flat indices of the cells on either side, and the face's κ times its width over its length."""

    here: Array
    there: Array
    conductance: Array


class _Diffusion:
    """Implicit steps A⁻¹ M on the nodes, where M holds their `areas` and A is M plus the `stiffness`."""

    def __init__(self, areas: Array, stiffness: sparse.csr_array) -> None:
        self._areas = areas[:, None]
        self._solve = splu(sparse.csc_array(stiffness + sparse.diags_array(areas))).solve

    def covariance(self, columns: Array) -> Array:
        return self._steps(columns / self._areas, _STEPS)

    def root(self, columns: Array) -> Array:
        return self._steps(columns / np.sqrt(self._areas), _STEPS // 2)

    def _steps(self, columns: Array, count: int) -> Array:
        for _ in range(count):
            columns = self._solve(self._areas * columns)
        return columns


class CoarseCorrelation:
    """C = P Cₙ Pᵀ for zonal and meridional Daley `lengths` in m. P is scaled so that C's diagonal is one.

    `interpolation` is P, and the methods act on (planes, nodes) arrays. Building one is collective.
    """

    def __init__(self, domain: Domain, lengths: tuple[float, float]) -> None:
        grid, comm = domain.grid, domain.comm
        cell = math.sqrt(np.median((grid.e1t * grid.e2t)[grid.wet]))
        self.lengths = [max(length, _LEAST_CELLS * cell) for length in lengths]
        shares = []

        def build() -> tuple[Array, sparse.csr_array]:
            nodes, weights, areas, stiffness = _coarse_grid(grid, self.lengths)
            for box in domain.boxes:
                points = grid.topology.locate(*box.indices())[0].reshape(-1)
                shares.append((nodes[points], weights[points]))
            return areas, stiffness

        areas, stiffness = on_root(comm, build)
        nodes, weights = comm.scatter(shares)
        self._diffusion = _Diffusion(areas, stiffness)
        self.interpolation = Interpolation(comm, nodes, weights, len(areas), domain.unique())

    def correlate(self, planes: Array) -> Array:
        """Cₙ x."""
        return self._diffusion.covariance(planes.T).T

    def colour(self, white: Array) -> Array:
        """Noise with the covariance Cₙ, from white noise."""
        return self._diffusion.root(white.T).T


def _coarse_grid(grid: Grid, lengths: list[float]) -> tuple[Array, Array, Array, sparse.csr_array]:
    """Every cell's four nodes and their scaled weights, and the nodes' areas and stiffness."""
    faces = _wet_faces(grid, lengths)
    columns = 2 * math.ceil(math.pi * EARTH_RADIUS / (_SPACING * lengths[0]))
    rows = math.ceil(math.pi * EARTH_RADIUS / (_SPACING * lengths[1]))
    corners, weights = bilinear(grid.glamt, grid.gphit, columns, rows)
    weights *= grid.wet.reshape(-1, 1)
    nodes = _pieces(corners, weights > 0, faces)
    if (count := int(nodes.max()) + 1) > _MOST_NODES:
        raise InputError(
            f"covariance.long_band.length_km needs {count} nodes on this grid, and the limit is {_MOST_NODES}. "
            "Make it longer, and leave short scales to the short band."
        )
    cells = np.repeat(np.arange(len(nodes)), 4)
    p = sparse.csr_array((weights.reshape(-1), (cells, nodes.reshape(-1))), shape=(len(nodes), count))
    p.eliminate_zeros()
    jumps = p[faces.there] - p[faces.here]
    stiffness = jumps.T @ sparse.diags_array(faces.conductance) @ jumps
    areas = p.T @ (grid.e1t * grid.e2t).reshape(-1)
    variances = _variances(p, _Diffusion(areas, stiffness))
    return nodes, weights / np.sqrt(np.where(variances > 0, variances, 1))[:, None], areas, stiffness


def _wet_faces(grid: Grid, lengths: list[float]) -> _Faces:
    zonal, meridional = np.square(lengths) / (2 * _STEPS - 4)
    j, i = np.nonzero(grid.wet)
    here = j * grid.shape[2] + i
    parts = []
    for north, east, width, length in ((0, 1, grid.e2u, grid.e1u), (1, 0, grid.e1v, grid.e2v)):
        there = grid.topology.locate(j + north, i + east)[0]
        is_open = (there >= 0) & grid.wet.take(there)
        start, end = here[is_open], there[is_open]
        northward = (
            EARTH_RADIUS * np.radians(grid.gphit.take(end) - grid.gphit.take(start)) / length.take(start)
        )
        kappa = zonal + (meridional - zonal) * np.minimum(np.square(northward), 1)
        parts.append((start, end, kappa * width.take(start) / length.take(start)))
    return _Faces(*map(np.concatenate, zip(*parts, strict=True)))


def _pieces(corners: Array, used: Array, faces: _Faces) -> Array:
    """Number the `used` corners of all cells, so that those share a number that are one node's connected water."""
    starts, ends = [], []
    for mine, theirs in np.ndindex(4, 4):
        joined = corners[faces.here, mine] == corners[faces.there, theirs]
        joined &= used[faces.here, mine] & used[faces.there, theirs]
        starts.append(4 * faces.here[joined] + mine)
        ends.append(4 * faces.there[joined] + theirs)
    start, end = np.concatenate(starts), np.concatenate(ends)
    links = sparse.coo_array((np.ones(start.size, bool), (start, end)), shape=(corners.size, corners.size))
    labels = connected_components(links, directed=False)[1].reshape(corners.shape)
    nodes = np.zeros(corners.shape, np.int32)
    nodes[used] = np.unique(labels[used], return_inverse=True)[1]
    return nodes


def _variances(p: sparse.csr_array, diffusion: _Diffusion) -> Array:
    """The diagonal of P Cₙ Pᵀ. It needs Cₙ only between nodes that share a cell."""
    count = p.shape[1]
    pairs = sparse.coo_array(p.T @ p)
    for first in range(0, count, _IMPULSES_AT_ONCE):
        responses = diffusion.covariance(np.eye(count, min(_IMPULSES_AT_ONCE, count - first), -first))
        found = (pairs.col >= first) & (pairs.col < first + _IMPULSES_AT_ONCE)
        pairs.data[found] = responses[pairs.row[found], pairs.col[found] - first]
    return np.asarray(((p @ pairs) * p).sum(axis=1))
