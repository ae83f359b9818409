"""Line up a coordinate or flag with the variable that it describes, in any of CF's layouts."""

from collections.abc import Sequence

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.ingest.variables import Variable

# OceanSITES and Copernicus files give these a dimension each, as long as TIME.
_PER_TIME = ("LATITUDE", "LONGITUDE", "POSITION")


def align(values: Array, own: tuple[str, ...], target: Variable, beside: Sequence[Variable]) -> Array | None:
    """`values`, with their `own` dimensions, in a shape that broadcasts with `target`, or None if they do not fit."""
    if (arranged := _arrange(values, own, target.dimensions)) is not None or len(own) != 1:
        return arranged
    (dimension,) = own
    if dimension.startswith("phony_dim") and values.shape == target.shape:  # HDF5 names no dimension
        return values
    if dimension in _PER_TIME and ("TIME", len(values)) in zip(target.dimensions, target.shape, strict=True):
        return _arrange(values, ("TIME",), target.dimensions)
    counts = {each.attributes["sample_dimension"]: each for each in beside if len(each.shape) == 1}
    if len(target.shape) == 1 and (count := counts.get(target.dimensions[0])) is not None:
        sizes = _sizes(count, target.size)
        if dimension in counts and counts[dimension].dimensions == count.dimensions:
            # In the World Ocean Database each variable has its own ragged array, in which a cast is whole or absent.
            own_sizes = _sizes(counts[dimension], len(values))
            shared = (own_sizes > 0) & (sizes > 0)
            if (own_sizes != sizes)[shared].any():
                raise InputError(
                    f"{counts[dimension].where} and {count.name} give one cast different numbers of levels"
                )
            aligned = np.full(target.size, np.nan if values.dtype.kind == "f" else 0, values.dtype)
            aligned[np.repeat(shared, sizes)] = values[np.repeat(shared, own_sizes)]
            return aligned
        per_cast = align(values, own, count, beside)
        return None if per_cast is None else np.repeat(np.broadcast_to(per_cast, count.shape), sizes)
    for index in beside:
        if index.attributes["instance_dimension"] == dimension and index.dimensions == target.dimensions[:1]:
            rows = index.numbers()
            if not ((rows >= 0) & (rows < len(values))).all():
                raise InputError(f"{index.where} points outside the dimension {dimension}")
            return _arrange(values[rows.astype(int)], index.dimensions, target.dimensions)
    return None


def _arrange(values: Array, own: tuple[str, ...], wanted: tuple[str, ...]) -> Array | None:
    """`values` with its axes in the order of `wanted`, or None if it varies along any other."""
    kept = [name for name, length in zip(own, values.shape, strict=True) if length != 1]
    if not set(kept) <= set(wanted) or len(set(kept)) < len(kept):
        return None
    ordered = values.squeeze().transpose([kept.index(name) for name in wanted if name in kept])
    return np.expand_dims(ordered, [n for n, name in enumerate(wanted) if name not in kept])


def _sizes(count: Variable, length: int) -> Array:
    sizes = np.nan_to_num(count.numbers()).astype(np.int64)
    if (sizes < 0).any() or sizes.sum() != length:
        dimension = count.attributes["sample_dimension"]
        raise InputError(f"{count.where} adds up to {sizes.sum()}, but {dimension} is {length} long")
    return sizes
