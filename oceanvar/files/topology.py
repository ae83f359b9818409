"""How the edges of a grid file join, from its flags, or from its coordinates where it has none."""

import logging

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.layouts import NemoLayout
from oceanvar.files.pieces import GriddedFile
from oceanvar.grid.fold import Pivot, Point, Topology
from oceanvar.grid.sphere import unit_vectors

_log = logging.getLogger(__name__)

_JPERIO: dict[float, tuple[bool, Pivot | None]] = {
    0: (False, None),
    1: (True, None),
    3: (False, "T"),
    4: (True, "T"),
    5: (False, "F"),
    6: (True, "F"),
}
# With each pivot, these points of the last row lie on the fold itself.
_ON_THE_FOLD: dict[Pivot, Point] = {"T": "T", "F": "V"}
_SAME = 0.1  # of a cell: two points nearer than this are one


def flag(file: GriddedFile, *names: str) -> object:
    """The first of the scalar variables or attributes `names` that the file has, or None."""
    for name in names:
        if name in file.small and file.small[name].size == 1 and np.isfinite(file.small[name]).all():
            return file.small[name].item()
        if name in file.attributes:
            value = file.attributes[name]
            if isinstance(value, str):
                return int(value) if value.strip().isdecimal() else value.strip()
            return value
    return None


def find_topology(file: GriddedFile, coordinates: dict[str, Array]) -> tuple[Topology, NemoLayout]:
    """The topology and the layout, given the whole `glam` and `gphi` arrays as stored.

    Halos are told from the coordinates first, because tools that trim them leave the flags as they were.
    """
    flags = _from_flags(file)
    halos = _seam(coordinates)
    if flags is None:
        periodic, halos = halos is not None, bool(halos)
        pivot = _fold(coordinates, int(halos), int(halos))
        if pivot is None and _fold(coordinates, int(not halos), int(halos)):
            raise InputError(
                f"{file.path}: has halo columns without the halo row of its fold, or the reverse"
            )
        if pivot:
            _log.info(
                "%s has no fold flag: its coordinates show a north fold with %s pivots", file.path, pivot
            )
    else:
        periodic, pivot = flags
        if halos is None:
            halos = flag(file, "Iperio", "NFold") is None
        if pivot and (found := _fold(coordinates, int(halos), int(halos))) != pivot:
            shown = f"{found} pivots" if found else "no fold"
            raise InputError(
                f"{file.path}: its flags give a fold with {pivot} pivots, but its coordinates show {shown}"
            )
    layout = NemoLayout(halos)
    north, side = layout.margins(Topology(*file.shape, periodic, pivot))
    return Topology(file.shape[0] - north, file.shape[1] - 2 * side, periodic, pivot), layout


def _from_flags(file: GriddedFile) -> tuple[bool, Pivot | None] | None:
    if flag(file, "Jperio"):
        raise InputError(f"{file.path}: grids that wrap from north to south (Jperio) are not supported")
    if flag(file, "Iperio", "NFold") is not None:
        periodic, kind = bool(flag(file, "Iperio")), flag(file, "NFtype")
        if not flag(file, "NFold"):
            return periodic, None
        if kind not in ("T", "F"):
            raise InputError(f"{file.path}: NFold is set, so NFtype must be T or F, not {kind}")
        return periodic, "T" if kind == "T" else "F"
    jperio = flag(file, "jperio")
    if jperio is None:
        return None
    if not isinstance(jperio, int | float) or jperio not in _JPERIO:
        raise InputError(
            f"{file.path}: jperio = {str(jperio).removesuffix('.0')} is not supported: only 0, 1 and 3 to 6 are"
        )
    return _JPERIO[jperio]


def _seam(coordinates: dict[str, Array]) -> bool | None:
    """Whether halo columns are stored, if the rows go round the globe, and None if they do not."""
    edges = np.s_[:, [0, 1, 2, -3, -2, -1]]
    first, second, third, _, next_to_last, last = np.moveaxis(
        unit_vectors(coordinates["glamt"][edges], coordinates["gphit"][edges]), 1, 0
    )
    cell = _apart(second, third)
    if np.isnan([first, last]).all():  # NEMO 4.0's pieces leave the halo columns out
        return True if _typical(_apart(second, next_to_last), cell) < 1.5 else None
    if max(_typical(_apart(first, next_to_last), cell), _typical(_apart(last, second), cell)) < _SAME:
        return True
    return False if 0.5 < _typical(_apart(first, last), cell) < 1.5 else None


def _fold(coordinates: dict[str, Array], north: int, side: int) -> Pivot | None:
    """The pivot about which the last row mirrors itself, once `north` rows and `side` columns are trimmed."""
    rows, columns = coordinates["glamt"].shape
    nj, ni = rows - north, columns - 2 * side
    for pivot, point in _ON_THE_FOLD.items():
        row = np.s_[nj - 1, side : side + ni]
        line = unit_vectors(*(coordinates[name + point.lower()][row] for name in ("glam", "gphi")))
        index, sign = Topology(nj, ni, True, pivot).locate(np.array(nj - 1), np.arange(ni), point)
        copies = np.flatnonzero(sign < 0)
        if (
            _typical(_apart(line[copies], line[index[copies] % ni]), _apart(line[copies], line[copies - 1]))
            < _SAME
        ):
            return pivot
    return None


def _apart(a: Array, b: Array) -> Array:
    return np.asarray(np.linalg.norm(a - b, axis=-1))


def _typical(distances: Array, cells: Array) -> float:
    """The median in cells, since real files have nonsense or nothing at some land points."""
    usable = np.isfinite(distances) & (cells > 1e-9)
    return float(np.median(distances[usable] / cells[usable])) if usable.any() else np.inf
