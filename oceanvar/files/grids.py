"""Grids from NEMO's mesh_mask and domain_cfg files or from settings, and back to a mesh_mask."""

import functools
import logging
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.closed_seas import filled_seas
from oceanvar.files.columns import read_bottom_level, read_levels
from oceanvar.files.formats import stamp
from oceanvar.files.joint import JointFile
from oceanvar.files.layouts import NemoLayout, place
from oceanvar.files.metrics import complete_metrics
from oceanvar.files.netcdf import is_netcdf, open_netcdf
from oceanvar.files.pieces import GriddedFile, first_file, grid_parts, one_file, survey
from oceanvar.files.relief import read_relief
from oceanvar.files.topology import find_topology
from oceanvar.files.writing import storage
from oceanvar.grid.domain import Domain
from oceanvar.grid.fold import Topology
from oceanvar.grid.grid import METRICS, Grid
from oceanvar.grid.settings import GridSettings
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.parallel.sharing import shared

_log = logging.getLogger(__name__)

_COORDINATES = METRICS[:8]
_LEVELS = ("gdept_1d", "gdepw_1d", "e3t_1d", "e3w_1d")
_ARRAYS = (*METRICS, *_LEVELS, "bottom_level", "bottom_e3t")
_UNITS = {"glam": "degrees_east", "gphi": "degrees_north", "ff": "s-1", "e": "m", "gdep": "m"}


def is_grid_file(path: Path) -> bool:
    """Whether `path` is meant as a mesh_mask or a domain_cfg, usable or not."""
    if not is_netcdf(first := first_file(path)):
        return False
    with open_netcdf(first) as file:
        return bool({"glamt", "e1t", "tmask", "bottom_level", "mbathy"} & file.variables.keys())


def load_grid(settings: GridSettings, comm: Comm, witness: Path | None = None) -> Grid:
    """The grid that the settings ask for, read or made by the first rank, and held once a node. Collective."""
    return shared(comm, lambda: _make_or_read(settings, witness).completed())


def _make_or_read(settings: GridSettings, witness: Path | None) -> Grid:
    if settings.file is not None:
        return read_grid(one_file(settings.file), witness, settings.full_steps)
    if settings.topography is not None:
        return settings.generated(relief=read_relief(one_file(settings.topography), settings.variable))
    return settings.generated()


def read_grid(path: Path, witness: Path | None = None, full_steps: bool = False) -> Grid:
    """The grid of a mesh_mask or domain_cfg, whole, in pieces or in NEMO 3.6's parts. No 3D array is ever held.

    Closed seas that are land in the state `witness` become land.
    """
    file = functools.reduce(GriddedFile.joined, map(survey, grid_parts(path)))
    if absent := [name for name in _COORDINATES if name not in file.fields]:
        raise InputError(
            f"{file.path}: is not a whole mesh_mask or domain_cfg: it has no {', '.join(absent)}. "
            "A mesh_hgr.nc, mesh_zgr.nc and mask.nc must lie together, and differ only in those words."
        )
    if min(file.shape) < 3:
        raise InputError(f"{file.path}: a grid needs at least 3 rows and 3 columns, not {file.shape}")
    stored = file.surfaces([name for name in METRICS if name in file.fields])
    if "ff_f" not in stored and "ff" in file.fields:  # its name before NEMO 4
        stored["ff_f"] = file.surfaces(["ff"])["ff"]
    topology, layout = find_topology(file, stored)
    inner = layout.inner(topology)
    count = _sea_floor(file, topology, layout)
    if witness:
        count[filled_seas(file, topology, layout, witness)] = 0
    arrays = {name: stored.pop(name)[inner.slices] for name in list(stored)}
    _refuse_lost_sea(file, topology, layout, count, arrays)
    metrics = complete_metrics(file.path, topology, arrays, count > 0, inner.i0)
    levels = read_levels(file, count * topology.unique(), inner, full_steps)
    try:
        return Grid(topology, bottom_level=count, **metrics, **levels)
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None


def write_grid(path: Path, domain: Domain) -> None:
    """Write a mesh_mask in NEMO 4.2's layout, which `read_grid` gives back bit for bit. Collective.

    Every rank holds the whole grid, so the first writes alone.
    """
    grid = domain.grid
    with JointFile(path, domain.comm, has_parallel_library=False) as joint:
        joint.require_room(sum(getattr(grid, name).nbytes for name in _ARRAYS))
        with joint.step():
            if joint.writing:
                joint.handle = netCDF4.Dataset(joint.temporary, "w")
                _write_mesh_mask(joint.handle, Domain(grid, MPI.COMM_SELF))


def _sea_floor(file: GriddedFile, topology: Topology, layout: NemoLayout) -> Array:
    stored = read_bottom_level(file)
    inner = layout.inner(topology)
    count = topology.extend(stored[inner.slices])
    if inner.i0 and topology.periodic:
        # Rows beside the fold are left out: NEMO 4.0 treats their ends in its own way.
        halos, originals = stored[:-2, [0, -1]], stored[:-2, [-2, 1]]
        if ((halos > 0) & (halos != originals)).any():
            raise InputError(
                f"{file.path}: should wrap from east to west, but its halo columns have another sea floor"
            )
    if "tmask" not in file.fields:
        # A domain_cfg may have sea along a closed edge, which NEMO turns to land.
        count[0] = 0
        if not topology.pivot:
            count[-1] = 0
        if not topology.periodic and not inner.i0:
            count[:, [0, -1]] = 0
    if not count.any():
        raise InputError(f"{file.path}: has no sea")
    return count


def _refuse_lost_sea(
    file: GriddedFile, topology: Topology, layout: NemoLayout, count: Array, arrays: dict[str, Array]
) -> None:
    """NEMO writes no piece for a subdomain of land. One that was written and lost must not border the sea."""
    if file.lost_pieces <= 0:
        return
    inner = layout.inner(topology)
    gaps = topology.extend(~file.covered()[inner.slices], 1)
    beside = gaps[1:-1, 2:] | gaps[1:-1, :-2] | gaps[2:, 1:-1] | gaps[:-2, 1:-1]
    lost = f"{file.lost_pieces} of its {file.lost_pieces + len(file.pieces)} pieces cannot be found"
    if (cut := beside & (count > 0)).any():
        j, i = np.argwhere(cut)[0]
        where = place(arrays["glamt"], arrays["gphit"], j, i, inner.i0)
        raise InputError(f"{file.path}: {lost}, and one is missing beside the sea at {where}")
    _log.warning("%s: %s. They border no sea, and are taken as land.", file.path, lost)


def _write_mesh_mask(file: netCDF4.Dataset, whole: Domain) -> None:
    grid, topology = whole.grid, whole.grid.topology
    flags = {"Iperio": topology.periodic, "Jperio": 0, "NFold": topology.pivot is not None, "IsfCav": 0}
    file.setncatts({name: np.int32(value) for name, value in flags.items()})
    file.setncatts({"NFtype": topology.pivot or "-", "VertCoord": "zps", "source": "oceanvar", **stamp(grid)})
    lengths = dict(zip(("time_counter", "nav_lev", "y", "x"), (1, *grid.shape), strict=True))
    for name, length in lengths.items():
        file.createDimension(name, None if name == "time_counter" else length)

    def define(name: str, dtype: Any, *dimensions: str) -> netCDF4.Variable:
        dimensions = ("time_counter", *dimensions)
        options = storage(tuple(lengths[d] for d in dimensions)) if "x" in dimensions else {}
        variable = file.createVariable(name, dtype, dimensions, **options)
        variable.set_var_chunk_cache(1)
        for start, units in _UNITS.items():
            if name.startswith(start):
                variable.setncattr("units", units)
        return variable

    for name in _LEVELS:
        define(name, np.float64, "nav_lev")[0] = getattr(grid, name)
    for name in METRICS:
        define(name, np.float64, "y", "x")[0] = getattr(grid, name)
    define("mbathy", np.int32, "y", "x")[0] = grid.bottom_level
    define("tmaskutil", np.int8, "y", "x")[0] = grid.wet
    for point in ("T", "U", "V", "F"):
        mask, bottom = define(f"{point.lower()}mask", np.int8, "nav_lev", "y", "x"), whole.bottom_level(point)
        for k in range(grid.shape[0]):
            mask[0, k] = bottom > k
    e3t = define("e3t_0", np.float64, "nav_lev", "y", "x")
    for k, full in enumerate(grid.e3t_1d):
        e3t[0, k] = np.where(grid.bottom_level == k + 1, grid.bottom_e3t, full)
