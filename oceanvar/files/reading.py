"""Read fields from any file on the model grid. Each rank reads only its own subdomain."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.formats import check_stamp
from oceanvar.files.layouts import match_grid, place
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.pieces import file_attributes, first_file, survey
from oceanvar.grid.domain import Domain
from oceanvar.grid.fold import Point
from oceanvar.ocean.state import VARIABLES, Fields
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import Comm


class Wanted(NamedTuple):
    """A field to read. With `categories`, a 2D field is the sum over its leading dimension."""

    name: str
    point: Point
    has_levels: bool
    vector: bool = False
    categories: bool = False
    record: int | None = None
    """Which time to read, of a field that may have several."""

    @classmethod
    def variable(cls, variable: str, name: str) -> "Wanted":
        """One of the ocean's VARIABLES, stored as `name`."""
        point, has_levels = VARIABLES[variable].point, VARIABLES[variable].has_levels
        return cls(name, point, has_levels, vector=point != "T")


class FieldReader:
    """A file, whole or in pieces, that has been found to be on the domain's grid. Collective, as is `read`.

    With `any_point`, the positions in the file are not checked, since they may be those of U or V points.
    """

    def __init__(self, path: Path, domain: Domain, any_point: bool = False) -> None:
        self.domain = domain
        self.file, self.layout = on_root(
            domain.comm, lambda: (file := survey(path), match_grid(file, domain.grid, any_point))
        )

    def read(self, wanted: Mapping[str, Wanted], dtype: DTypeLike) -> Fields:
        """The fields under their keys, zero on land, and with the fold's copies set from their originals."""
        domain = self.domain
        with together(domain.comm):
            fields = {key: self._allocate(field, dtype) for key, field in wanted.items()}
            for tile in self.file.tiles(self.layout.inner(domain.grid.topology, domain.box)):
                for key, field in wanted.items():
                    levels = tile.levels(field.name, field.record)
                    if field.has_levels:
                        for k, level in enumerate(levels):
                            fields[key][k][tile.where] = level
                    else:
                        fields[key][tile.where] = sum(levels, start=next(levels))
            for key, field in wanted.items():
                self._clear_land(fields[key], field)
        if domain.grid.topology.pivot:
            for key, field in wanted.items():
                domain.halo(0, field.point).exchange(fields[key], field.vector)
        return fields

    def place(self, wrong: Array, level: int | None = None, point: Point = "T") -> str:
        """In words, the first point at which the local 2D mask `wrong` is true."""
        grid, box = self.domain.grid, self.domain.box
        j, i = np.argwhere(wrong)[0] + (box.j0, box.i0)
        longitude, latitude = (getattr(grid, name + point.lower()) for name in ("glam", "gphi"))
        words = place(longitude, latitude, j, i, self.layout.inner(grid.topology).i0)
        return words if level is None else f"level {level + 1}, {words}"

    def _allocate(self, field: Wanted, dtype: DTypeLike) -> Array:
        count = self.file.level_count(field.name, any_times=field.record is not None)
        expected = self.domain.shape[0] if field.has_levels else 1
        if count != expected and not field.categories:
            cause = f"is on another grid: {field.name}" if field.has_levels else field.name
            raise InputError(f"{self.file.path}: {cause} has {count} level(s), not {expected}")
        return np.full(self.domain.shape[0 if field.has_levels else 1 :], np.nan, dtype)

    def _clear_land(self, values: Array, field: Wanted) -> None:
        domain = self.domain
        bottom = domain.bottom_level(field.point) * domain.unique(field.point)
        for k, level in enumerate(values.reshape(-1, *bottom.shape)):
            level[bottom <= k] = 0
            if (missing := ~np.isfinite(level)).any():
                inner = self.layout.inner(domain.grid.topology, domain.box)
                if (absent := missing & ~self.file.covered()[inner.slices]).any():
                    raise InputError(
                        f"{self.file.path}: a piece is missing: none covers the sea at {self.place(absent)}"
                    )
                where = self.place(missing, k if field.has_levels else None, field.point)
                raise InputError(f"{self.file.path}: {field.name} is NaN or fill in the ocean, at {where}")


def read_field(
    path: Path,
    domain: Domain,
    name: str,
    point: Point = "T",
    dtype: DTypeLike = np.float64,
    vector: bool = False,
) -> Array:
    """This rank's part of a 2D or 3D field, zero on land. A `vector` changes sign over the fold. Collective."""
    reader = FieldReader(path, domain)
    return reader.read({name: Wanted(name, point, reader.file.level_count(name) > 1, vector)}, dtype)[name]


def read_attributes(path: Path, comm: Comm) -> dict[str, Any]:
    """A file's global attributes, as plain Python values. Collective."""

    def read() -> dict[str, Any]:
        with open_netcdf(first_file(path)) as file:
            attributes = file_attributes(file)
        check_stamp(path, attributes)
        return attributes

    return on_root(comm, read)
