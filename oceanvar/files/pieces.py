"""A file on a model grid, whole or in the pieces that NEMO's processes write."""

import glob
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from oceanvar import paths
from oceanvar.arrays import Array
from oceanvar.dates import Date
from oceanvar.errors import InputError
from oceanvar.files.cf import describe, read_values
from oceanvar.files.formats import check_stamp
from oceanvar.files.netcdf import open_netcdf
from oceanvar.grid.partition import Box

_RANK = re.compile(r"_\d{4,}$")
_TIME = re.compile(r"t|time.*", re.IGNORECASE)
_GRID_PARTS = (("mesh_hgr", "mesh_zgr", "mask"), ("mesh", "mask"))
_HUGE = 1e19  # NEMO's tools fill with 1e20, and do not always say so


class Piece(NamedTuple):
    """One process's file: the box that it answers for, and the row and column at which its arrays start."""

    path: Path
    box: Box
    origin: tuple[int, int]


@dataclass(frozen=True)
class Tile:
    """The part of an open piece that is inside a wanted box. `where` places it in an array of that box."""

    file: netCDF4.Dataset
    index: tuple[slice, slice]
    where: tuple[slice, slice]

    def levels(self, name: str, record: int | None = None) -> Iterator[Array]:
        """Each level of a field, or the one of a 2D field, with NaN at fill values. `record` picks one time."""
        if name not in self.file.variables:
            raise InputError(f"{self.file.filepath()}: has no variable {name}, though other pieces do")
        variable = self.file[name]
        leading = variable.shape[:-2]
        chunks = variable.chunking()
        if chunked := isinstance(chunks, list):
            # Room for all the chunks that a level touches, or each would be unpacked again for every level.
            touched = math.prod(
                (s.stop - s.start) // n + 2 for s, n in zip(self.index, chunks[-2:], strict=True)
            )
            deep = math.prod(chunks[:-2]) > 1
            variable.set_var_chunk_cache(deep * touched * math.prod(chunks) * variable.dtype.itemsize, 10007)
        for level in np.ndindex(leading):
            if record is not None and level[0] != record:
                continue
            values = read_values(variable, (*level, *self.index))
            if "grid_fingerprint" not in self.file.ncattrs():
                values[np.abs(values) > _HUGE] = np.nan
            yield values
        if chunked:
            variable.set_var_chunk_cache(0)


@dataclass(frozen=True)
class GriddedFile:
    """What a file holds and where. It keeps nothing open, so one rank can survey it for all."""

    path: Path
    shape: tuple[int, int]
    """Rows and columns of the whole, with any stored halos."""
    pieces: list[Piece]
    lost_pieces: int
    """How many fewer pieces were found than were written."""
    attributes: dict[str, Any]
    fields: dict[str, dict[str, int]]
    """The variables that end in rows and columns, with their other dimensions. Time is always called "time"."""
    small: dict[str, Array]
    """The values of scalars and columns, flattened."""
    elsewhere: dict[str, "GriddedFile"] = field(default_factory=dict)
    """For each of the fields that is in another file of the same grid, that file."""

    def joined(self, other: "GriddedFile") -> "GriddedFile":
        """This file, with what only `other` has."""
        if other.shape != self.shape:
            raise InputError(f"{other.path}: has {other.shape} points, but {self.path} has {self.shape}")
        more = dict.fromkeys(other.fields.keys() - self.fields.keys(), other)
        return replace(
            self,
            attributes=other.attributes | self.attributes,
            fields=other.fields | self.fields,
            small=other.small | self.small,
            elsewhere=self.elsewhere | more,
        )

    def holder(self, name: str) -> "GriddedFile":
        """The file whose tiles have the field `name`."""
        return self.elsewhere.get(name, self)

    def level_count(self, name: str, any_times: bool = False) -> int:
        """How many levels or categories a field has: 1 if it is 2D."""
        if name not in self.fields:
            raise InputError(f"{self.path}: has no field {name}")
        leading = dict(self.fields[name])
        if (records := leading.pop("time", 1)) != 1 and not any_times:
            raise InputError(f"{self.path}: {name} has {records} time records, and must have one")
        if sum(length != 1 for length in leading.values()) > 1:
            raise InputError(f"{self.path}: {name} has too many dimensions: {', '.join(leading)}")
        return math.prod(leading.values())

    def tiles(self, box: Box | None = None) -> Iterator[Tile]:
        """Open, one at a time, the pieces that overlap `box`, which by default is the whole."""
        box = box or Box(0, self.shape[0], 0, self.shape[1])
        for path, own, (row, column) in self.pieces:
            j0, j1, i0, i1 = (
                max(box.j0, own.j0),
                min(box.j1, own.j1),
                max(box.i0, own.i0),
                min(box.i1, own.i1),
            )
            if j0 < j1 and i0 < i1:
                with open_netcdf(path) as file:
                    overlap = Box(j0, j1, i0, i1)
                    yield Tile(file, _from(overlap, row, column), _from(overlap, box.j0, box.i0))

    def surfaces(self, names: list[str]) -> dict[str, Array]:
        """The whole of some 2D fields, with NaN where no piece covers them."""
        for name in names:
            if self.level_count(name) != 1:
                raise InputError(f"{self.path}: {name} has levels, and must be 2D")
        arrays = {name: np.full(self.shape, np.nan) for name in names}
        for holder in {self.holder(name).path: self.holder(name) for name in names}.values():
            for tile in holder.tiles():
                for name in (name for name in names if self.holder(name) is holder):
                    (arrays[name][tile.where],) = tile.levels(name)
        return arrays

    def covered(self) -> Array:
        """True where some piece has values."""
        covered = np.zeros(self.shape, bool)
        for piece in self.pieces:
            covered[piece.box.slices] = True
        return covered


def first_file(path: Path) -> Path:
    """`path` if it exists, or else the first of the pieces `name_0000.nc`... that stand for `name.nc`."""
    return path if path.exists() else next(iter(_siblings(path, path.stem)), path)


def whole_name(path: Path) -> Path:
    """`name.nc`, for it or for a piece `name_0012.nc`."""
    return path.with_stem(_RANK.sub("", path.stem))


def grid_parts(path: Path) -> list[Path]:
    """The files of a grid that NEMO 3.6 wrote in two or three, of which `path` is one; or else `path` alone."""
    whole = whole_name(path)
    for names in _GRID_PARTS:
        for own in names:
            before, found, after = whole.stem.rpartition(own)
            if found and not before.endswith("mesh_"):
                parts = [first_file(whole.with_stem(before + name + after)) for name in names]
                if all(part.exists() for part in parts):
                    return parts
    return [path]


def are_one_grid(files: list[Path]) -> bool:
    """Whether all are pieces or parts of the first."""
    return {whole_name(file) for file in files} <= {whole_name(part) for part in grid_parts(files[0])}


def one_file(template: str, date: Date | None = None, member: int | None = None) -> Path:
    """The file that a setting names. Wildcards may match the pieces of one file or of one grid, but no more."""
    matches = paths.find(template, date, member)
    if len({whole_name(match) for match in matches}) > 1 and not are_one_grid(matches):
        raise InputError(f"{template}: matches more than one file, such as {matches[0]} and {matches[-1]}")
    return matches[0] if matches else paths.expand(template, date, member)


def file_attributes(file: netCDF4.Dataset) -> dict[str, Any]:
    """The global attributes, as plain Python values."""
    return {name: np.asarray(file.getncattr(name)).tolist() for name in file.ncattrs()}


def survey(path: Path) -> GriddedFile:
    """Look through a file. `path` may also be any one of its pieces, or the name that they have without a rank."""
    first = first_file(path)
    with open_netcdf(first) as file:
        attributes = file_attributes(file)
        check_stamp(first, attributes)
        plane = _plane(file)
        fields, small = {}, {}
        for name, variable in file.variables.items():
            if _plane_of(variable) == plane:
                fields[name] = {"time" if _is_time(d) else d.name: len(d) for d in variable.get_dims()[:-2]}
            elif np.dtype(variable.dtype).kind in "iuf" and variable.size == max(variable.shape, default=1):
                small[name] = read_values(variable).reshape(-1)
    if (
        "DOMAIN_number_total" not in attributes
        and _RANK.search(first.stem)
        and _xios_corner(attributes, plane)
    ):
        pieces = [_place_xios(name) for name in _siblings(first, whole_name(first).stem)]
        shape = max(piece.box.j1 for piece in pieces), max(piece.box.i1 for piece in pieces)
        return GriddedFile(whole_name(first), shape, pieces, 0, attributes, fields, small)
    total = attributes.get("DOMAIN_number_total", 1)
    # Joining tools leave the attributes of a piece on the whole.
    if total == 1 or attributes.get("DOMAIN_size_global", [plane[1], plane[0]]) == [plane[1], plane[0]]:
        whole = Piece(first, Box(0, plane[0], 0, plane[1]), (0, 0))
        return GriddedFile(first, plane, [whole], 0, attributes, fields, small)
    names = _siblings(first, whole_name(first).stem) if _RANK.search(first.stem) else [first]
    pieces = [_place(name, first, attributes, small) for name in names]
    columns, rows = attributes["DOMAIN_size_global"]
    return GriddedFile(
        whole_name(first), (rows, columns), pieces, total - len(pieces), attributes, fields, small
    )


def _siblings(path: Path, stem: str) -> list[Path]:
    matches = path.parent.glob(f"{glob.escape(stem)}_[0-9]*{glob.escape(path.suffix)}")
    return sorted(match for match in matches if _RANK.fullmatch(match.stem[len(stem) :]))


def _place(path: Path, first: Path, expected: dict[str, Any], small: dict[str, Array]) -> Piece:
    with open_netcdf(path) as file:
        attributes, plane = file_attributes(file), _plane(file)
        differing = [
            n for n in ("DOMAIN_size_global", "DOMAIN_number_total") if attributes.get(n) != expected[n]
        ]
        for name in ("kt", "kt_ice", "ndastp", "rdastp"):
            if name in small and name in file.variables and (read_values(file[name]) != small[name]).any():
                differing.append(name)
    if differing:
        raise InputError(
            f"{path}: is not a piece of the same file as {first.name}: its {differing[0]} differs"
        )
    try:
        (i0, j0), (i1, j1), (ni, nj) = (
            attributes[f"DOMAIN_{name}"] for name in ("position_first", "position_last", "size_global")
        )
        (west, south), (east, north) = (
            attributes.get(f"DOMAIN_halo_size_{end}", (0, 0)) for end in ("start", "end")
        )
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path}: is a piece, but its DOMAIN_position attributes do not place it") from None
    if (j1 - j0 + 1, i1 - i0 + 1) != plane or min(i0, j0) < 1 or i1 > ni or j1 > nj:
        raise InputError(f"{path}: its DOMAIN_position attributes do not fit its size or DOMAIN_size_global")
    # A piece's own halo is a neighbour's to give, except at the edge of the whole.
    box = Box(
        j0 - 1 + south * (j0 > 1), j1 - north * (j1 < nj), i0 - 1 + west * (i0 > 1), i1 - east * (i1 < ni)
    )
    return Piece(path, box, (j0 - 1, i0 - 1))


def _place_xios(path: Path) -> Piece:
    with open_netcdf(path) as file:
        plane = _plane(file)
        corner = _xios_corner(file_attributes(file), plane)
    if corner is None:
        raise InputError(f"{path}: is a piece, but has no ibegin and jbegin attributes that place it")
    row, column = corner
    return Piece(path, Box(row, row + plane[0], column, column + plane[1]), corner)


def _xios_corner(attributes: dict[str, Any], plane: tuple[int, int]) -> tuple[int, int] | None:
    """Where a piece starts. With several domains in a file, XIOS places each, and does not give the whole's size."""
    for domain in (name.removeprefix("ibegin") for name in attributes if name.startswith("ibegin")):
        if (attributes.get(f"nj{domain}"), attributes.get(f"ni{domain}")) == plane:
            return attributes.get(f"jbegin{domain}", 0), attributes[f"ibegin{domain}"]
    return None


def _plane(file: netCDF4.Dataset) -> tuple[int, int]:
    """The rows and columns that most variables end in."""
    planes = [plane for variable in file.variables.values() if (plane := _plane_of(variable))]
    if not planes:
        raise InputError(f"{file.filepath()}: has no field with rows and columns")
    return max(planes, key=lambda plane: (planes.count(plane), math.prod(plane)))


def _plane_of(variable: netCDF4.Variable) -> tuple[int, int] | None:
    # Rows may be unlimited: some tools make the first dimension so, whatever it is.
    if variable.ndim < 2 or min(variable.shape[-2:]) < 2 or _TIME.fullmatch(variable.dimensions[-2]):
        return None
    if variable.dimensions[-2:] == ("x", "y"):
        raise InputError(f"{describe(variable)} has its dimensions in the order x, y, and must end in y, x")
    return variable.shape[-2], variable.shape[-1]


def _is_time(dimension: netCDF4.Dimension) -> bool:
    return bool(_TIME.fullmatch(dimension.name)) or dimension.isunlimited()


def _from(box: Box, row: int, column: int) -> tuple[slice, slice]:
    return Box(box.j0 - row, box.j1 - row, box.i0 - column, box.i1 - column).slices
