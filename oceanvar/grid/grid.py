"""The geometry of a whole C grid with z levels and partial steps."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property
from typing import cast

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.grid.fold import Point, Topology

METRICS = (*(name + point for name in ("glam", "gphi", "e1", "e2") for point in "tuvf"), "ff_t", "ff_f")
"""The names of a grid's horizontal arrays, each ending in its point."""


def point_of(metric: str) -> Point:
    """Where a metric such as `e1u` lives."""
    return cast(Point, metric[-1].upper())


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid without halos, with NEMO's names. It has no 3D array, so every rank can see all of it.

    Horizontal arrays are (nj, ni): `glam` and `gphi` in degrees, `e1` and `e2` in m, `ff` in 1/s. The `_1d`
    arrays are (nk,), in m, and W level k is the top of cell k. The fold's copies are set from their originals.
    """

    topology: Topology
    glamt: Array
    glamu: Array
    glamv: Array
    glamf: Array
    gphit: Array
    gphiu: Array
    gphiv: Array
    gphif: Array
    e1t: Array
    e1u: Array
    e1v: Array
    e1f: Array
    e2t: Array
    e2u: Array
    e2v: Array
    e2f: Array
    ff_t: Array
    ff_f: Array
    gdept_1d: Array
    gdepw_1d: Array
    e3t_1d: Array
    e3w_1d: Array
    bottom_level: Array
    """How many cells of each column are wet: 0 on land."""
    bottom_e3t: Array
    """The thickness of each column's deepest wet cell, in m."""

    def __post_init__(self) -> None:
        nj, ni = self.topology.nj, self.topology.ni
        for name in (field.name for field in fields(self)[1:]):
            array = np.array(
                getattr(self, name), np.int32 if name == "bottom_level" else np.float64, order="C"
            )
            if array.ndim == 2:
                point = point_of(name) if name in METRICS else "T"
                array[-1] = self.topology.take(array, np.array(nj - 1), np.arange(ni), point)
            object.__setattr__(self, name, array)
        if self.topology.pivot and ni % 2:
            raise InputError(f"a grid with a north fold needs an even number of columns, not {ni}")
        if self.topology.pivot == "T" and self.bottom_level[-1, [0, ni // 2]].any():
            raise InputError("the two poles of the north fold must be on land")

    @property
    def shape(self) -> tuple[int, int, int]:
        """Levels, rows and columns."""
        return self.e3t_1d.size, self.topology.nj, self.topology.ni

    def completed(self) -> "Grid":
        """The grid with all that derives from it worked out, so that the ranks that share it share that too."""
        for name, member in vars(Grid).items():
            if isinstance(member, cached_property):
                getattr(self, name)
        return self

    @cached_property
    def wet(self) -> Array:
        """The wet surface points, with the fold's copies left out."""
        return (self.bottom_level > 0) & self.topology.unique()

    @cached_property
    def depth(self) -> Array:
        """The depth of the sea floor in m, and 0 on land."""
        above = np.concatenate([[0.0], np.cumsum(self.e3t_1d)])
        return np.where(self.bottom_level > 0, above[self.bottom_level - 1] + self.bottom_e3t, 0.0)

    @cached_property
    def bottom_gdept(self) -> Array:
        """The depth in m of each column's deepest T point, which a partial step raises in proportion."""
        k = np.maximum(self.bottom_level - 1, 0)
        return self.gdepw_1d[k] + (self.gdept_1d - self.gdepw_1d)[k] * self.bottom_e3t / self.e3t_1d[k]

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the shape, the sea floor, and the wet points' positions in single precision."""
        digest = hashlib.sha256(repr((self.shape, self.topology.periodic, self.topology.pivot)).encode())
        digest.update(self.bottom_level.tobytes())
        for values in (self.glamt[self.wet], self.gphit[self.wet], self.gdept_1d):
            digest.update(values.astype(np.float32).tobytes())
        return digest.hexdigest()[:16]
