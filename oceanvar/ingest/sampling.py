"""Line up a coordinate or flag with the variable that it describes, in any of CF's layouts."""

from collections.abc import Mapping

import numpy as np
from netCDF4 import Variable

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe, read_values

# OceanSITES and Copernicus files give these a dimension each, as long as TIME.
_PER_TIME = ("LATITUDE", "LONGITUDE", "POSITION")


def align(values: Array, source: Variable, target: Variable) -> Array:
    """`values`, read from `source`, in a shape that broadcasts with `target`."""
    aligned = _align(values, source.dimensions[: values.ndim], target)
    if aligned is None:
        raise InputError(
            f"{describe(source)} has the dimensions ({', '.join(source.dimensions)}), which do not fit "
            f"those of {target.name} ({', '.join(target.dimensions)})"
        )
    return aligned


def fits(source: Variable, target: Variable, dimensions: int | None = None) -> bool:
    """Whether `align` can line up the first `dimensions` of `source`. By default, all but a text's length."""
    if dimensions is None:
        has_characters = source.dtype is not str and source.dtype.kind == "S" and source.ndim > 0
        dimensions = source.ndim - has_characters
    stand_in = np.broadcast_to(False, source.shape[:dimensions])
    return _align(stand_in, source.dimensions[:dimensions], target) is not None


def part_of(source: Variable, steps: Mapping[str, slice]) -> tuple[slice, ...]:
    """The index that takes the `steps` of some dimensions, and all of the others."""
    return tuple(
        steps.get(name, slice(None)) if length > 1 else slice(None)
        for name, length in zip(source.dimensions, source.shape, strict=True)
    )


def arrange(values: Array, own: tuple[str, ...], wanted: tuple[str, ...]) -> Array | None:
    """`values` with its axes in the order of `wanted`, or None if it varies along any other."""
    kept = [name for name, length in zip(own, values.shape, strict=True) if length != 1]
    if not set(kept) <= set(wanted):
        return None
    ordered = values.squeeze().transpose([kept.index(name) for name in wanted if name in kept])
    return np.expand_dims(ordered, [n for n, name in enumerate(wanted) if name not in kept])


def _align(values: Array, own: tuple[str, ...], target: Variable) -> Array | None:
    if (arranged := arrange(values, own, target.dimensions)) is not None:
        return arranged
    if len(own) != 1:
        return None
    dataset, dimension = target.group(), own[0]
    if (
        dimension in _PER_TIME
        and "TIME" in dataset.dimensions
        and len(dataset.dimensions["TIME"]) == len(values)
    ):
        return arrange(values, ("TIME",), target.dimensions)
    counts = {
        attribute(v, "sample_dimension"): v
        for v in dataset.variables.values()
        if attribute(v, "sample_dimension") in dataset.dimensions and v.ndim == 1
    }
    if target.ndim == 1 and (count := counts.get(target.dimensions[0])) is not None:
        if dimension in counts and counts[dimension].dimensions == count.dimensions:
            return _across_casts(values, counts[dimension], count)
        per_cast = _align(values, own, count)
        return None if per_cast is None else np.repeat(np.broadcast_to(per_cast, count.shape), _sizes(count))
    for index in dataset.variables.values():
        if attribute(index, "instance_dimension") == dimension and index.dimensions == target.dimensions[:1]:
            rows = read_values(index)
            if not ((rows >= 0) & (rows < len(values))).all():
                raise InputError(f"{describe(index)} points outside the dimension {dimension}")
            return arrange(values[rows.astype(int)], index.dimensions, target.dimensions)
    return None


def _across_casts(values: Array, own_count: Variable, count: Variable) -> Array:
    """In the World Ocean Database each variable has its own ragged array, in which a cast is whole or absent."""
    own_sizes, sizes = _sizes(own_count), _sizes(count)
    shared = (own_sizes > 0) & (sizes > 0)
    if (own_sizes != sizes)[shared].any():
        raise InputError(f"{describe(own_count)} and {count.name} give one cast different numbers of levels")
    aligned = np.full(sizes.sum(), np.nan if values.dtype.kind == "f" else 0, values.dtype)
    aligned[np.repeat(shared, sizes)] = values[np.repeat(shared, own_sizes)]
    return aligned


def _sizes(count: Variable) -> Array:
    sizes = np.nan_to_num(read_values(count)).astype(np.int64)
    dimension = count.group().dimensions[attribute(count, "sample_dimension")]
    if (sizes < 0).any() or sizes.sum() != len(dimension):
        raise InputError(
            f"{describe(count)} adds up to {sizes.sum()}, but {dimension.name} is {len(dimension)} long"
        )
    return sizes
