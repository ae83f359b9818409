"""Arrays stored whole-grid in HDF5, so that any rank layout reads back the same bits. Checkpoints are these.

The dataset `manifest` is a SHA-256 digest followed by JSON: the attributes, the grid, and each array's type,
shape and checksum. The arrays are in the group `arrays`.
"""

import contextlib
import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.formats import check_stamp, check_version, stamp
from oceanvar.files.joint import JointFile
from oceanvar.files.netcdf import first_bytes
from oceanvar.grid.domain import Domain
from oceanvar.kernels import kernel
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.noise import scramble

_LIBRARY_FORMAT = ("v110", "v110")  # has checksums on its own metadata
_DIGEST_BYTES = 32


def write_arrays(
    path: Path, domain: Domain, arrays: Mapping[str, Array], attributes: Mapping[str, Any]
) -> None:
    """Store local arrays that end in (ny, nx), taken one at a time, and the first rank's `attributes`. Collective.

    Attributes are anything that JSON holds; numpy values become numbers and lists.
    """
    marks, entries = stamp(domain.grid), {}
    with JointFile(path, domain.comm, h5py.get_config().mpi) as joint:
        with joint.step():
            if joint.writing:
                shared = {"driver": "mpio", "comm": joint.comm} if joint.parallel else {}
                joint.handle = h5py.File(joint.temporary, "w", libver=_LIBRARY_FORMAT, **shared)
                joint.handle.attrs["format_version"] = marks["format_version"]
        for name in arrays:
            entries[name] = _write_array(joint, domain, name, arrays[name])
        manifest = {**marks, "attributes": dict(attributes), "arrays": entries}
        text = joint.comm.bcast(json.dumps(manifest, default=lambda value: value.tolist()).encode())
        sealed = np.frombuffer(hashlib.sha256(text).digest() + text, np.uint8)
        joint.require_room(sealed.size)
        with joint.step():
            if joint.writing:
                dataset = joint.handle.create_dataset("manifest", sealed.shape, np.uint8)
                if joint.comm.rank == 0:
                    dataset[:] = sealed


def read_arrays(path: Path, domain: Domain) -> tuple[dict[str, Array], dict[str, Any]]:
    """This rank's part of every array, and the attributes. Any damage raises InputError. Collective."""
    manifest = on_root(domain.comm, lambda: read_manifest(path))
    check_stamp(path, manifest, domain.grid)
    arrays = {}
    with together(domain.comm), _open(path) as file:
        for name, entry in manifest["arrays"].items():
            dataset = file["arrays"][name]
            if [list(dataset.shape), dataset.dtype.str] != [entry["shape"], entry["dtype"]]:
                raise InputError(f"{path}: is damaged: {name} has changed its shape or type")
            arrays[name] = dataset[..., *domain.box.slices]
    for name, entry in manifest["arrays"].items():
        if checksum(domain, arrays[name]) != entry["checksum"]:
            raise InputError(f"{path}: is damaged: {name} does not match its checksum")
    return arrays, manifest["attributes"]


def _write_array(joint: JointFile, domain: Domain, name: str, array: Array) -> dict[str, Any]:
    if array.shape[-2:] != domain.box.shape:
        raise ValueError(f"{name} has the shape {array.shape}, which does not end in {domain.box.shape}")
    leading, plane = array.shape[:-2], domain.grid.shape[1:]
    shape, dataset = (*leading, *plane), None
    joint.require_room(math.prod(shape) * array.itemsize)
    with joint.step():
        if joint.writing:
            dataset = joint.handle.create_dataset(f"arrays/{name}", shape, array.dtype)
    indices: list[tuple[int | slice, ...]] = [()]
    if leading:
        batches = joint.batches(leading[-1], math.prod(plane))
        indices = [(*outer, batch) for outer in np.ndindex(leading[:-1]) for batch in batches]
    with dataset.collective if dataset is not None and joint.parallel else contextlib.nullcontext():
        for index in indices:
            joint.put(dataset, index, array[index], domain.boxes)
    return {"shape": shape, "dtype": array.dtype.str, "checksum": checksum(domain, array)}


def read_manifest(path: Path) -> dict[str, Any]:
    first_bytes(path, 1)
    with _open(path) as file:
        check_version(path, file.attrs["format_version"])
        sealed = file["manifest"][...].tobytes()
    if hashlib.sha256(sealed[_DIGEST_BYTES:]).digest() != sealed[:_DIGEST_BYTES]:
        raise InputError(f"{path}: is damaged: its manifest does not match its checksum")
    return dict(json.loads(sealed[_DIGEST_BYTES:]))


@contextlib.contextmanager
def _open(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, RuntimeError, KeyError, ValueError) as error:
        raise InputError(f"{path}: is truncated or damaged ({error})") from None


def checksum(domain: Domain, array: Array) -> int:
    """The sum modulo 2**64 of a hash of each value's bits and its place in the whole. Collective."""
    _, nj, ni = domain.grid.shape
    j, i = domain.box.indices()
    places = (j * ni + i).astype(np.uint64).reshape(-1)
    total = 0
    for n, index in enumerate(np.ndindex(array.shape[:-2])):
        bits = np.ascontiguousarray(array[index]).view(f"u{array.itemsize}").astype(np.uint64).reshape(-1)
        total += int(_hash_sum(bits, places, np.uint64(n * nj * ni + 1)))
    return int(domain.comm.allreduce(total)) % 2**64


@kernel
def _hash_sum(bits: Array, places: Array, offset: np.uint64) -> np.uint64:
    total = np.uint64(0)
    for n in range(bits.size):
        total += scramble(bits[n] + (places[n] + offset) * np.uint64(0x9E3779B97F4A7C15))
    return total
