"""The one map from any (j, i), inside the grid or beyond its edge, to the point that it stands for."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from oceanvar.arrays import Array

Point = Literal["T", "U", "V", "F"]
Pivot = Literal["T", "F"]

# How far north and east of its T point each point lies, in half cells.
_STAGGER = {"T": (0, 0), "U": (0, 1), "V": (1, 0), "F": (1, 1)}


@dataclass(frozen=True)
class Topology:
    """How the edges of an `nj` × `ni` grid without halos join. Indices start at 0."""

    nj: int
    ni: int
    periodic: bool = False
    pivot: Pivot | None = None

    def locate(self, j: Array, i: Array, point: Point = "T") -> tuple[Array, Array]:
        """The flat index `j * ni + i` of the unique point behind each (j, i), and its sign for vectors.

        Beyond a closed edge the index is -1.
        """
        j, i = np.broadcast_arrays(j, i)
        inside = self.periodic | ((i >= 0) & (i < self.ni))
        i = i % self.ni
        folded = np.zeros(j.shape, bool)
        if self.pivot:
            # The fold is a half turn about the pivot, which in half cells is at (2 nj - 2, 0) or (2 nj - 1, -1).
            north, east = _STAGGER[point]
            shift = int(self.pivot == "F")
            far_j = 2 * self.nj - 2 + shift - north - j
            far_i = (-shift - east - i) % self.ni
            folded = (far_j < j) | ((far_j == j) & (far_i < i))
            j, i = np.where(folded, far_j, j), np.where(folded, far_i, i)
        inside = inside & (j >= 0) & (j < self.nj)
        return np.where(inside, j * self.ni + i, -1), np.where(folded, -1, 1).astype(np.int8)

    def unique(self, point: Point = "T") -> Array:
        """True at every point of the grid but the fold's copies."""
        mask = np.ones((self.nj, self.ni), bool)
        mask[-1] = self.locate(np.array(self.nj - 1), np.arange(self.ni), point)[1] > 0
        return mask

    def take(
        self, field: Array, j: Array, i: Array, point: Point = "T", vector: bool = False, fill: float = 0
    ) -> Array:
        """Values of a whole-grid `field` at any (j, i). Beyond a closed edge they are `fill`."""
        index, sign = self.locate(j, i, point)
        values = field.reshape(*field.shape[:-2], -1)[..., index]
        if vector:
            values = values * sign
        return np.ascontiguousarray(np.where(index >= 0, values, field.dtype.type(fill)))

    def extend(
        self, field: Array, width: int = 0, point: Point = "T", vector: bool = False, fill: float = 0
    ) -> Array:
        """A whole-grid `field` with a halo of `width`, and with the fold's copies set from their originals."""
        j, i = np.ogrid[-width : self.nj + width, -width : self.ni + width]
        return self.take(field, j, i, point, vector, fill)
