"""Write fields to CF NetCDF files, from all the subdomains at once."""

import contextlib
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import DTypeLike

from oceanvar.arrays import Array
from oceanvar.dates import TIME_UNITS, Date, to_seconds
from oceanvar.files.formats import stamp
from oceanvar.files.joint import JointFile
from oceanvar.files.layouts import NemoLayout
from oceanvar.grid.domain import Domain
from oceanvar.grid.fold import Point
from oceanvar.parallel.mpi import MPI

_CHUNK = 360  # the most rows or columns, so that a rank reads little beyond its subdomain
_DEPTH = {"standard_name": "depth", "units": "m", "positive": "down", "axis": "Z"}


def storage(shape: tuple[int, ...]) -> dict[str, Any]:
    """The options of `createVariable` that store a field level by level, lightly compressed."""
    tile = [math.ceil(length / math.ceil(length / _CHUNK)) for length in shape[-2:]]
    return {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": [1] * (len(shape) - 2) + tile}


class FieldWriter:
    """A file that takes local fields one at a time, in a `with` block. Every call is collective on the domain.

    It appears under its name only when whole. A failure to write raises OceanvarError on every rank. A `date`
    gives the fields a time. With a `layout` the file is for NEMO: land is 0 instead of fill, and the record
    dimension is `t`.
    """

    def __init__(
        self,
        path: Path,
        domain: Domain,
        attributes: Mapping[str, Any] | None = None,
        date: Date | None = None,
        layout: NemoLayout | None = None,
    ) -> None:
        self._path, self._domain, self._date = path, domain, date
        self._attributes = {
            "Conventions": "CF-1.8",
            "source": "oceanvar",
            **(attributes or {}),
            **stamp(domain.grid),
        }
        self._for_nemo, self._layout = layout is not None, layout or NemoLayout()
        self._record = ("t",) if layout else ("time",) if date else ()
        topology = domain.grid.topology
        self._boxes = [self._layout.outer(topology, box) for box in domain.boxes]
        rows, columns = self._layout.shape(topology)
        self._lengths = dict.fromkeys(self._record, 1) | {"depth": domain.shape[0], "y": rows, "x": columns}
        self._coordinates: dict[Point, str] = {}

    def __enter__(self) -> "FieldWriter":
        domain = self._domain
        attributes = domain.comm.bcast(self._attributes)  # any difference between ranks would hang
        with contextlib.ExitStack() as stack:
            joint = JointFile(self._path, domain.comm, bool(netCDF4.__has_parallel4_support__))
            self._joint = stack.enter_context(joint)
            with joint.step():
                if joint.writing:
                    shared: Any = {"parallel": True, "comm": joint.comm, "info": MPI.INFO_NULL}
                    joint.handle = netCDF4.Dataset(joint.temporary, "w", **(shared if joint.parallel else {}))
                    joint.handle.setncatts(
                        {k: int(v) if isinstance(v, bool) else v for k, v in attributes.items()}
                    )
                    for name, length in self._lengths.items():
                        joint.handle.createDimension(name, None if name in self._record else length)
            self._write_small("depth", ("depth",), domain.grid.gdept_1d, _DEPTH)
            if self._date and not self._for_nemo:
                time = {
                    "standard_name": "time",
                    "units": TIME_UNITS,
                    "calendar": self._date.calendar,
                    "axis": "T",
                }
                self._write_small("time", ("time",), np.array([to_seconds(self._date)]), time)
            stack.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._joint.__exit__(kind, error, traceback)

    def write(
        self,
        name: str,
        field: Array,
        point: Point = "T",
        dtype: DTypeLike = np.float32,
        vector: bool = False,
        **attributes: Any,
    ) -> None:
        """Add a local 2D or 3D field, with `attributes` such as `units` and `long_name`.

        The fold's copies and any halos are set from their originals, with a change of sign for a `vector`.
        """
        domain, dtype = self._domain, np.dtype(dtype)
        if field.shape not in (domain.shape, domain.shape[1:]):
            raise ValueError(f"{name} has the shape {field.shape}, on a subdomain of {domain.shape}")
        fill = None if self._for_nemo else netCDF4.default_fillvals[dtype.str[1:]]
        dimensions = (*self._record, *("depth", "y", "x")[-field.ndim :])
        variable = self._define(
            name, dimensions, dtype, attributes | {"coordinates": self._locate(point)}, fill
        )
        levels = field.reshape(-1, *domain.shape[1:])
        bottom = self._cut(domain.bottom_level(point, 1))
        for batch in self._joint.batches(len(levels), self._lengths["y"] * self._lengths["x"]):
            # The exchange is compiled for these two types alone.
            values = levels[batch].astype(np.float32 if field.dtype == np.float32 else np.float64, copy=False)
            wet = np.arange(batch.start, batch.stop)[:, None, None] < bottom
            block = np.full(wet.shape, fill or 0, dtype)
            np.copyto(block, self._cut(domain.pad(values, 1, point, vector)), "unsafe", wet)
            leading = (0,) * len(self._record) + (batch,) * (field.ndim == 3)
            self._joint.put(variable, leading, block if field.ndim == 3 else block[0], self._boxes)

    def write_number(self, name: str, value: float, **attributes: Any) -> None:
        """Add a scalar variable, in double precision."""
        self._write_small(name, (), np.array(value, np.float64), attributes)

    def _locate(self, point: Point) -> str:
        """The names of the positions of `point`, which are written when first needed."""
        if point not in self._coordinates:
            suffix = "" if point == "T" else f"_{point.lower()}"
            for name, metric, units in (
                ("longitude", "glam", "degrees_east"),
                ("latitude", "gphi", "degrees_north"),
            ):
                described = {"standard_name": name, "units": units}
                variable = self._define(name + suffix, ("y", "x"), np.dtype(np.float32), described)
                values = self._cut(self._domain.metric(metric + point.lower(), 1))
                self._joint.put(variable, (), values.astype(np.float32), self._boxes)
            self._coordinates[point] = f"longitude{suffix} latitude{suffix}"
        return self._coordinates[point]

    def _cut(self, padded: Array) -> Array:
        """What this rank writes, of an array with a halo of one."""
        domain = self._domain
        inner, outer = self._layout.inner(domain.grid.topology, domain.box), self._boxes[domain.comm.rank]
        first = 1 + outer.i0 - inner.i0
        return padded[..., 1 : 1 + outer.shape[0], first : first + outer.shape[1]]

    def _write_small(
        self, name: str, dimensions: tuple[str, ...], values: Array, attributes: dict[str, Any]
    ) -> None:
        variable = self._define(name, dimensions, values.dtype, attributes)
        values = self._joint.comm.bcast(values)
        with self._joint.step():
            if self._joint.writing:
                variable[tuple(map(slice, values.shape)) or ...] = values

    def _define(
        self,
        name: str,
        dimensions: tuple[str, ...],
        dtype: np.dtype,
        attributes: dict[str, Any],
        fill: Any = None,
    ) -> Any:
        joint, variable = self._joint, None
        shape = tuple(self._lengths[dimension] for dimension in dimensions)
        joint.require_room(math.prod(shape) * dtype.itemsize)
        attributes = joint.comm.bcast(attributes)
        with joint.step():
            if joint.writing:
                options = storage(shape) if len(shape) > 1 else {}
                variable = joint.handle.createVariable(name, dtype, dimensions, fill_value=fill, **options)
                variable.setncatts(attributes)
                variable.set_auto_maskandscale(False)
                if joint.parallel:
                    variable.set_collective(True)
                elif options:
                    variable.set_var_chunk_cache(
                        1
                    )  # whole chunks are written, so a cache would only hold memory
        return variable
