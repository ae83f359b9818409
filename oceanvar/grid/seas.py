"""The separate seas of a grid, and the mean of a surface field over each."""

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.grid.fold import Topology
from oceanvar.parallel.sums import exact_sums


def label_seas(topology: Topology, wet: Array) -> Array:
    """A number from 1 for each body of water whose cells share faces, and 0 on land.

    `wet` covers the whole grid, with the fold's copies set.
    """
    patches, count = ndimage.label(wet)
    around = topology.extend(patches, 1)
    # Patches that face each other over the seam or the fold are one sea.
    inner = np.concatenate([patches[:, -1], patches[-1], patches[-1]])
    outer = np.concatenate([around[1:-1, -1], around[-1, 1:-1], around[-2, 1:-1]])
    joined = (inner > 0) & (outer > 0)
    links = coo_array((np.ones(joined.sum()), (inner[joined], outer[joined])), shape=(count + 1, count + 1))
    return connected_components(links, directed=False)[1][patches]


class Seas:
    """A domain's seas, between which no water can pass. Building one and every method are collective."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        grid = domain.grid
        labels = label_seas(grid.topology, grid.bottom_level > 0)
        self._labels = domain.local(labels)
        counted = (self._labels * domain.unique()).ravel()
        ends = np.cumsum(np.bincount(counted, minlength=labels.max() + 1))
        self._points = np.split(np.argsort(counted), ends[:-1])[1:]
        self._areas = self.sums(domain.area)

    def sums(self, field: Array) -> Array:
        """The exact sum of a surface field over each sea."""
        return exact_sums(self._domain.comm, [field.ravel()[points] for points in self._points])

    def means(self, field: Array) -> Array:
        """The area mean of a surface field over each sea."""
        return self.sums(field * self._domain.area) / self._areas

    def centred(self, field: Array) -> Array:
        """A surface field less its mean over each sea."""
        return (field - self._filled(self.means(field))).astype(field.dtype)

    def centred_adjoint(self, field: Array) -> Array:
        """The adjoint of `centred`, which shares out each sea's sum by area and takes it away."""
        return (field - self._domain.area * self._filled(self.sums(field) / self._areas)).astype(field.dtype)

    def reaching(self, points: Array) -> Array:
        """True all over each sea that has any of the `points`."""
        return self._filled(self.sums(points.astype(float))) > 0

    def _filled(self, values: Array) -> Array:
        """The field that has each sea's value all over it, and 0 on land."""
        return np.append(0.0, values)[self._labels]
