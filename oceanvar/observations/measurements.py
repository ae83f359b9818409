"""What a reader gives, and how that becomes rows of the table."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.observations.grouping import digest
from oceanvar.observations.kinds import PROFILED, Observed
from oceanvar.observations.table import RECORD, Observations, Reason

SURFACE_SLACK = 5.0
"""A depth up to this many metres above the surface is a pressure sensor's offset, and counts as 0."""
_AGES = 1e12  # s; a time further off is an undeclared fill value


@dataclass(frozen=True, eq=False)
class Measurements:
    """Values of one variable, in the table's units, as arrays or numbers that broadcast together.

    An element whose value, time, position or depth is NaN is no observation.
    """

    variable: Observed
    """It may be given by its name, such as "sst"."""
    value: Array | float
    time: Array | float
    """In `dates.TIME_UNITS` of the calendar that was asked for."""
    longitude: Array | float
    latitude: Array | float
    depth: Array | float = 0.0
    good: Array | bool = True
    """Whether the file's own flags pass it."""
    error: Array | float = math.nan
    platform: Array | bytes | str = b""
    measured: Array | None = None
    """The file's own figure, if `value` is converted or corrected. NaN where the file only implies a value."""
    absolute: Array | bool = False
    """True for a sea level above the geoid, which is not an anomaly."""
    duration: Array | float = 0.0
    """The seconds around `time` over which the value is a mean: 86400 for a daily product, and 0 for an instant."""

    def __post_init__(self) -> None:
        known = {key: kind for kind in Observed for key in (kind.name, kind.value)}
        if self.variable not in known:
            raise InputError(f"a reader gave {self.variable!r}, not one of {', '.join(Observed.__members__)}")
        object.__setattr__(self, "variable", known[self.variable])

    @property
    def original(self) -> Array | float:
        """The file's own figures."""
        return self.value if self.measured is None else self.measured

    def present(self) -> Array:
        """Which elements are observations, in the shape that all the fields broadcast to."""
        shapes = [np.shape(column) for column in (self.good, self.error, self.platform)]
        present = np.isfinite(self.value) & (np.abs(self.time) < _AGES) & np.isfinite(self.depth)
        present = present & np.isfinite(self.longitude) & (np.abs(self.latitude) <= 90)
        return np.broadcast_to(present, np.broadcast_shapes(present.shape, *shapes))

    def pieces(self, most: int) -> Iterator["Measurements"]:
        """Slices that cover the block, of about `most` elements each."""
        arrays = {name: np.asarray(column) for name, column in vars(self).items() if np.ndim(column)}
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        if math.prod(shape) <= most:
            yield self
            return
        axis = int(np.argmax(shape)) - len(shape)  # counted from the end, as broadcasting does
        width = max(1, most * shape[axis] // math.prod(shape))
        varying: dict[str, Any] = {
            name: each for name, each in arrays.items() if each.ndim >= -axis and each.shape[axis] > 1
        }
        for first in range(0, shape[axis], width):
            index: Any = (..., slice(first, first + width), *[slice(None)] * (-axis - 1))
            yield replace(self, **{name: each[index] for name, each in varying.items()})

    def untimed(self) -> Array:
        """The values that are no observations, since they have no time."""
        return np.isfinite(self.original) & ~(np.abs(self.time) < _AGES)

    def unplaced(self) -> dict[str, Array]:
        """The values that have a time and are still no observations, under the first thing that each lacks."""
        given = np.isfinite(self.original) & ~self.present() & ~self.untimed()
        if not given.any():
            return {}
        placed = np.isfinite(self.longitude) & (np.abs(self.latitude) <= 90)
        return {"no position": given & ~placed, "no depth": given & placed}


def pick(column: object, chosen: Array) -> Array:
    """The elements of `column`, broadcast to the shape of the mask `chosen`, where that is true."""
    return np.broadcast_to(np.asarray(column), chosen.shape)[chosen]


def platform_names(names: object) -> Array:
    """Whole names, as bytes without padding."""
    text = np.asarray(names)
    if text.dtype.kind != "S":
        text = np.char.encode(text.astype(str), "utf-8")
    return np.asarray(np.char.strip(text))


def _fitted(names: Array) -> Array:
    """Names in the table's width. A longer one ends in a hash of the whole, so that no two become one."""
    width = RECORD["platform"].itemsize
    fitted = names.astype(RECORD["platform"])
    for name in np.unique(names[np.char.str_len(names) > width]).tolist() if names.itemsize > width else ():
        fitted[names == name] = name[: width - 9] + b"~%08x" % zlib.crc32(name)
    return fitted


def tabulate(block: Measurements, chosen: Array) -> Observations:
    """The `chosen` elements as rows. Equal rows have equal ids until `identify` parts them."""
    variable = block.variable
    time, longitude, latitude, depth, value, error = (
        pick(column, chosen).astype(np.float64, copy=False)
        for column in (block.time, block.longitude, block.latitude, block.depth, block.value, block.error)
    )
    beyond = (longitude < -180) | (longitude >= 180)
    # Rounding gives 350.1 the bits of -9.9, and so its id.
    longitude[beyond] = np.round((longitude[beyond] + 180) % 360 - 180, 10)
    longitude[longitude == 180] = -180
    depth[((depth < 0) & (depth >= -SURFACE_SLACK)) | (variable not in PROFILED)] = 0
    names = platform_names(block.platform)
    kind = np.full(len(value), variable, np.int8)
    # Stored ids are of the first 16 bytes of a name.
    cast = digest(pick(np.char.strip(names.astype("S16")), chosen), time, longitude, latitude)
    identity = digest(cast, kind, depth, value)
    return Observations(
        id=identity,
        cast=cast if variable in PROFILED else identity,
        variable=kind,
        time=time,
        longitude=longitude,
        latitude=latitude,
        depth=depth,
        value=value,
        error=np.where((error > 0) & np.isfinite(error), error, np.nan),
        platform=pick(_fitted(names), chosen),
        source=np.zeros(len(value), np.int16),
        reason=np.where(pick(block.good, chosen), Reason.used, Reason.file_flag).astype(np.int8),
        absolute=pick(block.absolute, chosen),
        duration=pick(block.duration, chosen).astype(np.float32),
    )


def identify(table: Observations) -> tuple[Observations, Array]:
    """The rows with unique ids, sorted by them, and the index in `table` of each.

    Among copies, the columns that an id leaves out decide who gets which id, so the files' order does not.
    """
    ids, order = table.id.copy(), np.argsort(table.id)
    while (repeats := np.flatnonzero(np.diff(ids[order]) == 0)).size:
        rows = order[np.union1d(repeats, repeats + 1)]
        keys = (table.platform, table.absolute, table.duration, table.error, table.source, table.reason, ids)
        rows = rows[np.lexsort([key[rows] for key in keys])]
        copy = (np.arange(len(rows)) - np.searchsorted(ids[rows], ids[rows])).astype(np.uint64)
        ids[rows] = np.where(copy > 0, digest(ids[rows], copy), ids[rows])
        order = np.argsort(ids)
    alone = (table.cast == table.id) & ~table.profiled
    return replace(table, id=ids, cast=np.where(alone, ids, table.cast))[order], order
