"""The levels and the sea floor of a grid file, read a level at a time."""

import logging

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.pieces import GriddedFile
from oceanvar.files.topology import flag
from oceanvar.grid.partition import Box

_log = logging.getLogger(__name__)

_LEVEL_TOLERANCE = 1e-4  # how much full cells of one level may differ in thickness
_TERRAIN = "terrain-following levels are not supported"


def read_bottom_level(file: GriddedFile) -> Array:
    """How many cells of each column are wet, as stored, halos included.

    It is 0 where there is no piece, and under ice shelves: their cavities are left to the model.
    """
    if flag(file, "ln_sco") or flag(file, "VertCoord") == "sco":
        raise InputError(f"{file.path}: {_TERRAIN}, and its flag (VertCoord or ln_sco) says that it has them")
    has_mask = "tmask" in file.fields and file.level_count("tmask") > 1
    count, roofed = _count_wet_cells(file) if has_mask else _read_level_numbers(file)
    if roofed.any():
        _log.info("%s: %d columns under ice shelves are left to the model.", file.path, roofed.sum())
    return np.where(roofed, 0, count)


def read_levels(file: GriddedFile, count: Array, inner: Box, full_steps: bool = False) -> dict[str, Array]:
    """The `_1d` arrays and `bottom_e3t`, for the wet cells `count` of the box `inner` of the file.

    `full_steps` lets a file go that has partial steps but not their thicknesses.
    """
    levels = _reference_levels(file)
    e3t = levels["e3t_1d"]
    for name in ("e3t_0", "e3t"):
        if name in file.fields and file.level_count(name) != e3t.size:
            raise InputError(f"{file.path}: {name} has {file.level_count(name)} level(s), not {e3t.size}")
    if count.max() >= e3t.size:
        raise InputError(
            f"{file.path}: the last of its {e3t.size} levels has sea, and in NEMO's grids it has none"
        )
    name = next((name for name in ("e3t_0", "e3t", "e3t_ps") if name in file.fields), "e3t_1d")
    if full_steps and name != "e3t_1d":
        raise InputError(
            f"grid.full_steps: would have no effect, as {file.path} has its thicknesses in {name}"
        )
    if name == "e3t_ps":
        last = file.surfaces([name])[name][inner.slices]
    elif name != "e3t_1d":
        last = _read_thicknesses(file, name, count, inner, e3t)
        if not {"e3t_1d", "e3t_0", "gdepw_1d", "gdepw_0"} & file.small.keys():
            levels["gdepw_1d"] = np.append(0, np.cumsum(e3t[:-1]))
    else:
        last = e3t[count - 1]
        if (flag(file, "ln_zps") or flag(file, "VertCoord") == "zps") and not full_steps:
            raise InputError(
                f"{file.path}: says that it has partial steps, but has no e3t_0 to give their thicknesses. Give the "
                "whole mesh_mask or domain_cfg, or set grid.full_steps to take its bottom cells as full."
            )
        if not flag(file, "ln_zco") and flag(file, "VertCoord") != "zco" and not full_steps:
            _log.warning(
                "%s has no e3t_0: its bottom cells are taken as full, with no partial steps", file.path
            )
    if (wrong := (count > 0) & ~(last > 0)).any():
        raise InputError(
            f"{file.path}: {name} is not positive in the deepest wet cell at {_first(wrong, inner)}"
        )
    return levels | {"bottom_e3t": np.where(count > 0, last, 0.0)}


def _count_wet_cells(file: GriddedFile) -> tuple[Array, Array]:
    """Each column's count, and whether it has sea under a dry cell."""
    count = np.zeros(file.shape, np.int32)
    roofed = np.zeros(file.shape, bool)
    for tile in file.holder("tmask").tiles():
        count[tile.where] = 0
        for k, mask in enumerate(tile.levels("tmask")):
            wet = mask > 0
            roofed[tile.where] |= wet & (count[tile.where] < k)
            count[tile.where] += wet
    return count, roofed


def _read_level_numbers(file: GriddedFile) -> tuple[Array, Array]:
    """Each column's last wet level, and whether its first is below the surface."""
    bottom = next((name for name in ("bottom_level", "mbathy") if name in file.fields), None)
    if bottom is None:
        raise InputError(f"{file.path}: has no sea floor: it needs a 3D tmask, or bottom_level")
    tops = [name for name in ("top_level", "misf") if name in file.fields]
    arrays = {name: np.nan_to_num(array) for name, array in file.surfaces([bottom, *tops]).items()}
    count = np.maximum(arrays[bottom], 0).astype(np.int32) * (arrays.get("top_level", 1) > 0)
    return count, (count > 0) & (arrays.get("top_level", arrays.get("misf", 1)) > 1)


def _reference_levels(file: GriddedFile) -> dict[str, Array]:
    """Depths from thicknesses as NEMO computes them, or the reverse. Before NEMO 3.6 these were called `_0`."""
    e3t, e3w, gdept, gdepw = (
        file.small.get(f"{name}_1d", file.small.get(f"{name}_0")) for name in ("e3t", "e3w", "gdept", "gdepw")
    )
    if gdept is None and e3w is None:
        gdept = _axis_of_depths(file)
    if e3t is None and gdepw is None and gdept is not None:
        gdepw = np.append(0, (gdept[1:] + gdept[:-1]) / 2)
    if e3t is None and gdepw is not None and gdepw.size > 1:
        if "e3t_0" not in file.fields:
            _log.warning("%s has no e3t_1d: the levels' thicknesses are derived from their depths", file.path)
        e3t = np.append(np.diff(gdepw), gdepw[-1] - gdepw[-2])
    if gdept is None and e3w is not None:
        gdept = np.cumsum(np.append(e3w[0] / 2, e3w[1:]))
    if e3t is None or gdept is None:
        raise InputError(
            f"{file.path}: has no levels: it needs e3t_1d and e3w_1d, or depths in gdept_1d or nav_lev"
        )
    levels = {
        "gdept_1d": gdept,
        "gdepw_1d": np.append(0, np.cumsum(e3t[:-1])) if gdepw is None else gdepw,
        "e3t_1d": e3t.copy(),
        "e3w_1d": np.diff(gdept, prepend=-gdept[0]) if e3w is None else e3w,
    }
    for name, values in levels.items():
        steps = values if name.startswith("e3") else np.diff(values, prepend=-1)
        if values.size != e3t.size or not (steps > 0).all():
            rule = "positive thicknesses" if name.startswith("e3") else "increasing depths"
            raise InputError(f"{file.path}: {name} must be {e3t.size} {rule}")
    return levels


def _axis_of_depths(file: GriddedFile) -> Array | None:
    """The vertical axis, unless it only numbers the levels, as many a domain_cfg's does."""
    depths = file.small.get("nav_lev", file.small.get("deptht"))
    if depths is None or depths.size < 2 or np.array_equal(depths - depths[0], np.arange(depths.size)):
        return None
    return np.abs(depths)


def _read_thicknesses(file: GriddedFile, name: str, count: Array, inner: Box, e3t: Array) -> Array:
    """The thickness of the deepest wet cells. `e3t` is set to that of the cells above them, which must be level."""
    last = np.zeros(count.shape)
    least, most = np.full(e3t.size, np.inf), np.zeros(e3t.size)
    for tile in file.holder(name).tiles(inner):
        here = count[tile.where]
        for k, thickness in zip(range(here.max()), tile.levels(name), strict=False):
            np.copyto(last[tile.where], thickness, where=here == k + 1)
            full = here > k + 1
            if (wrong := full & ~(thickness > 0)).any():
                corner = Box(inner.j0 + tile.where[0].start, 0, inner.i0 + tile.where[1].start, 0)
                raise InputError(
                    f"{file.path}: {name} is not positive on level {k + 1} at {_first(wrong, corner)}"
                )
            least[k] = thickness.min(where=full, initial=least[k])
            most[k] = thickness.max(where=full, initial=most[k])
    if (sloping := most > least * (1 + _LEVEL_TOLERANCE)).any():
        k = int(sloping.argmax())
        raise InputError(
            f"{file.path}: {_TERRAIN}, and above the sea floor {name} ranges from {least[k]:.4g} "
            f"to {most[k]:.4g} m on level {k + 1}"
        )
    np.copyto(e3t, most, where=most > 0)
    return last


def _first(wrong: Array, within: Box | None = None) -> str:
    j, i = np.argwhere(wrong)[0] + ((within.j0, within.i0) if within else (0, 0))
    return f"row {j + 1}, column {i + 1} (counted from 1)"
