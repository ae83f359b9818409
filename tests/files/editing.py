"""Make variants of NetCDF files, as users' tools and other NEMO runs would."""

import itertools

import netCDF4
import numpy as np


def load(path):
    """A file's variables as (dimensions, values), and its attributes."""
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        variables = {name: (v.dimensions, np.array(v[...])) for name, v in file.variables.items()}
        return variables, {name: file.getncattr(name) for name in file.ncattrs()}


def save(path, variables, attributes, cut=np.s_[:, :], **options):
    """Write what `load` gave, with the rows and columns `cut`."""
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(attributes)
        for name, (dimensions, values) in variables.items():
            on_grid = dimensions[-2:] == ("y", "x")
            values = values[..., *cut] if on_grid else np.asarray(values)
            for dimension, length in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            file.createVariable(name, values.dtype, dimensions, **(options if on_grid else {}))[...] = values
    return path


def edited(source, path, change=None, drop=(), cut=np.s_[:, :], **attributes):
    """A copy in which `change` has edited the values, by name, and the names in `drop` are gone."""
    variables, old = load(source)
    if change:
        change({name: values for name, (_, values) in variables.items()})
    kept = [{name: item for name, item in items.items() if name not in drop} for items in (variables, old)]
    return save(path, kept[0], kept[1] | attributes, cut)


def split(source, path, rows, columns, halo=0, skip=(), total=None):
    """Pieces of `source` with edges at `rows` and `columns`. Their own halos hold nonsense."""
    variables, attributes = load(source)
    boxes = list(itertools.product(itertools.pairwise(rows), itertools.pairwise(columns)))
    for rank, ((j0, j1), (i0, i1)) in enumerate(boxes):
        if rank in skip:
            continue
        south, north, west, east = (halo * flag for flag in (j0 > 0, j1 < rows[-1], i0 > 0, i1 < columns[-1]))
        piece = {}
        for name, (dimensions, values) in variables.items():
            if dimensions[-2:] == ("y", "x"):
                margins = [(0, 0)] * (values.ndim - 2) + [(south, north), (west, east)]
                values = np.pad(values[..., j0:j1, i0:i1], margins, constant_values=77)
            piece[name] = (dimensions, values)
        placing = {
            "DOMAIN_number_total": total or len(boxes),
            "DOMAIN_size_global": [columns[-1], rows[-1]],
            "DOMAIN_position_first": [i0 + 1 - west, j0 + 1 - south],
            "DOMAIN_position_last": [i1 + east, j1 + north],
            "DOMAIN_halo_size_start": [west, south],
            "DOMAIN_halo_size_end": [east, north],
        }
        save(path.with_stem(f"{path.stem}_{rank:04}"), piece, attributes | placing)
    return path
