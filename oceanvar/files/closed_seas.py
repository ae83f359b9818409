"""The closed seas of a domain_cfg, which NEMO may fill in when it runs. Only a state shows whether it did."""

import logging
from pathlib import Path

import numpy as np

from oceanvar.arrays import Array
from oceanvar.files.layouts import NemoLayout
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.pieces import GriddedFile, first_file, survey
from oceanvar.files.states import is_state_file
from oceanvar.grid.fold import Topology

_log = logging.getLogger(__name__)


def filled_seas(file: GriddedFile, topology: Topology, layout: NemoLayout, witness: Path) -> Array:
    """The points that `file` marks as closed seas, and that are land in `witness`: NEMO's state, or a grid.nc."""
    closed = np.zeros(file.shape, bool)
    if "closea_mask" in file.fields:  # up to NEMO 4.0
        closed |= file.surfaces(["closea_mask"])["closea_mask"] > 0
    if "mask_opensea" in file.fields:
        closed |= file.surfaces(["mask_opensea"])["mask_opensea"] == 0
    closed = closed[layout.inner(topology).slices]
    if not closed.any() or not _is_on_a_model_grid(witness):
        return np.zeros(closed.shape, bool)
    filled = closed & _land(survey(witness), topology)
    if filled.any():
        _log.info("The closed seas of %s that are land in %s are taken as land.", file.path, witness)
    return filled


def _is_on_a_model_grid(path: Path) -> bool:
    """A climatology by longitude and latitude is not."""
    with open_netcdf(first_file(path)) as file:
        return "mbathy" in file.variables or is_state_file(path)


def _land(file: GriddedFile, topology: Topology) -> Array:
    """Where the top level is zero, as NEMO writes land. A file that cannot tell has none."""
    names = [name for name in ("tn", "sn", "salinity", "mbathy") if name in file.fields]
    layout = next(
        (each for each in map(NemoLayout, (False, True)) if each.shape(topology) == file.shape), None
    )
    if not names or layout is None:
        return np.zeros((topology.nj, topology.ni), bool)
    sea = np.zeros(file.shape, bool)
    for tile in file.tiles():
        for name in names:
            sea[tile.where] |= np.nan_to_num(next(tile.levels(name))) != 0
    return ~sea[layout.inner(topology).slices]
