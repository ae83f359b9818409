"""Check the horizontal arrays of a grid file, and supply those that it lacks."""

import logging
from pathlib import Path

import numpy as np
from scipy import ndimage

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS, EARTH_ROTATION
from oceanvar.errors import InputError
from oceanvar.files.layouts import place
from oceanvar.grid.fold import Point, Topology
from oceanvar.grid.grid import METRICS, point_of
from oceanvar.grid.sphere import unit_vectors

_log = logging.getLogger(__name__)

# For each scale factor, the kind of point on either side, and how far east or north the one behind is stored.
_ENDS: dict[str, tuple[Point, int]] = {
    "e1t": ("U", -1),
    "e1u": ("T", 0),
    "e1v": ("F", -1),
    "e1f": ("V", 0),
    "e2t": ("V", -1),
    "e2u": ("F", -1),
    "e2v": ("T", 0),
    "e2f": ("U", 0),
}


def complete_metrics(
    path: Path, topology: Topology, arrays: dict[str, Array], sea: Array, side: int
) -> dict[str, Array]:
    """All the METRICS, finite everywhere, from the `arrays` of a file that has `side` halo columns.

    Bad values are errors at the wet points of the surface mask `sea`. On land, as where no piece was written,
    they are made up from their neighbours.
    """
    around = topology.extend(sea, 1)
    here, east, north, beyond = around[1:-1, 1:-1], around[1:-1, 2:], around[2:, 1:-1], around[2:, 2:]
    wet = {"T": here, "U": here & east, "V": here & north, "F": here & east & north & beyond}
    usable = {name: _usable(name, array) for name, array in arrays.items()}
    for name, array in arrays.items():
        point = point_of(name)
        if (wrong := wet[point] & topology.unique(point) & ~usable[name]).any():
            j, i = np.argwhere(wrong)[0]
            where = place(arrays["glamt"], arrays["gphit"], j, i, side)
            raise InputError(f"{path}: {name} is {array[j, i]:g} at the wet point at {where}")

    metrics = dict(arrays)
    # Joining tools leave zeros where no process ran.
    blank = ~sea & np.logical_and.reduce([arrays[name] == 0 for name in ("glamt", "gphit", "glamf", "gphif")])
    for letter in "tuvf":
        names = (f"glam{letter}", f"gphi{letter}")
        if (unknown := blank | ~(usable[names[0]] & usable[names[1]])).any():
            metrics.update(zip(names, _extrapolate(arrays[names[0]], arrays[names[1]], unknown), strict=True))
    if lacking := [name for name in METRICS if name not in arrays]:
        _log.warning("%s has no %s: derived from its coordinates", path, ", ".join(lacking))
    for name in METRICS[8:]:
        if name in _ENDS and name in lacking:
            metrics[name] = _scale_factor(topology, metrics, name)
        elif name in lacking:
            metrics[name] = 2 * EARTH_ROTATION * np.sin(np.radians(metrics[f"gphi{name[-1]}"]))
        metrics[name] = _from_nearest(metrics[name], ~_usable(name, metrics[name]))
    return metrics


def _usable(name: str, array: Array) -> Array:
    if name.startswith("gphi"):
        return np.abs(array) <= 90.001
    return array > 0 if name in _ENDS else np.isfinite(array)


def _scale_factor(topology: Topology, metrics: dict[str, Array], name: str) -> Array:
    """The great-circle distance from the point behind to the point ahead, by way of the point itself."""
    kind, behind = _ENDS[name]
    centre, ends = (unit_vectors(metrics[f"glam{p}"], metrics[f"gphi{p}"]) for p in (name[-1], kind.lower()))
    j, i = np.ogrid[: topology.nj, : topology.ni]
    halves = []
    for step in (behind, behind + 1):
        index = topology.locate(j + step * (name[1] == "2"), i + step * (name[1] == "1"), kind)[0]
        chord = np.linalg.norm(ends.reshape(-1, 3)[index] - centre, axis=-1)
        halves.append(np.where(index >= 0, 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / 2, 1)), np.nan))
    return np.asarray(2 * np.nanmean(halves, axis=0))  # at a closed edge, twice the half that exists


def _extrapolate(longitude: Array, latitude: Array, unknown: Array) -> tuple[Array, Array]:
    """Carry the mesh straight on for a point, so that coastal cells keep their shape, and then hold it."""
    known = np.where(unknown[..., None], np.nan, unit_vectors(longitude, latitude))
    for axis in (0, 1):
        lines = np.moveaxis(known, axis, 0)
        forward, backward = 2 * lines[1:-1] - lines[:-2], 2 * lines[1:-1] - lines[2:]
        np.copyto(lines[2:], forward, where=np.isnan(lines[2:]))
        np.copyto(lines[:-2], backward, where=np.isnan(lines[:-2]))
    x, y, z = np.moveaxis(_from_nearest(known, np.isnan(known[..., 0])), -1, 0)
    east, north = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    return np.where(unknown, east, longitude), np.where(unknown, north, latitude)


def _from_nearest(array: Array, unknown: Array) -> Array:
    if not unknown.any():
        return array
    return array[tuple(ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True))]
