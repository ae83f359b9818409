"""Grids from NEMO's files."""

from pathlib import Path

import numpy as np

from oceanvar.files.netcdf import open_netcdf
from oceanvar.grid.fold import Topology
from oceanvar.grid.grid import METRICS, Grid


def is_grid_file(path: Path) -> bool:
    """Whether `path` is a mesh_mask or a domain_cfg."""
    with open_netcdf(path) as file:
        return "glamt" in file.variables


def read_grid(path: Path) -> Grid:
    """The grid of a NEMO 4.0 mesh_mask with a T-point fold."""
    with open_netcdf(path) as file:
        arrays = {name: file[name][0, :-1, 1:-1] for name in METRICS}
        count = file["tmask"][0, :, :-1, 1:-1].sum(axis=0)
        last = np.take_along_axis(file["e3t_0"][0, :, :-1, 1:-1], np.maximum(count - 1, 0)[None], 0)[0]
        gdept, gdepw = file["gdept_1d"][0], file["gdepw_1d"][0]
    e3t = np.diff(gdepw)
    return Grid(
        Topology(count.shape[0], count.shape[1], True, "T"),
        **arrays,
        gdept_1d=gdept,
        gdepw_1d=gdepw,
        e3t_1d=np.append(e3t, e3t[-1]),
        e3w_1d=np.diff(gdept, prepend=-gdept[0]),
        bottom_level=count,
        bottom_e3t=last * (count > 0),
    )
