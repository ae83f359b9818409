"""A C grid's horizontal arrays, from a mesh of half cells."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS, EARTH_ROTATION
from oceanvar.parallel.memory import require_memory
from oceanvar.parallel.mpi import MPI

_BYTES_A_COLUMN = 400  # at the peak


def horizontal_grid(plane: Array, meridian: float = 0.0) -> dict[str, Array]:
    """Coordinates, scale factors and Coriolis parameters of an (nj, ni) grid.

    `plane` is (2 nj + 2, 2 ni + 2), every half cell from the south-west corner of the first T cell. It holds
    complex positions in the north polar stereographic plane, where the Equator is the unit circle and the real
    axis is the longitude `meridian`.
    """
    arrays: dict[str, Array] = {}
    for point, (north, east) in {"t": (0, 0), "u": (0, 1), "v": (1, 0), "f": (1, 1)}.items():
        here = _points(plane, north, east)
        arrays[f"glam{point}"] = (np.degrees(np.angle(here)) + meridian + 180) % 360 - 180
        arrays[f"gphi{point}"] = np.round(90 - 2 * np.degrees(np.arctan(np.abs(here))), 11) + 0.0
        for name, dj, di in (("e1", 0, 1), ("e2", 1, 0)):
            behind, ahead = _points(plane, north - dj, east - di), _points(plane, north + dj, east + di)
            arrays[name + point] = _distance(behind, here) + _distance(here, ahead)
    for point in "tf":
        arrays[f"ff_{point}"] = 2 * EARTH_ROTATION * np.sin(np.radians(arrays[f"gphi{point}"]))
    return arrays


def require_memory_to_generate(nj: int, ni: int) -> None:
    """Refuse at once a grid that this machine cannot make."""
    what = f"generating a grid of {nj} × {ni} points"
    require_memory(MPI.COMM_SELF, nj * ni * _BYTES_A_COLUMN, what, "Make grid.degrees larger.")


def mercator(latitude: float) -> float:
    """The Mercator coordinate, in radians. Its negative is the logarithm of the stereographic radius."""
    return float(np.arcsinh(np.tan(np.radians(latitude))))


def _points(plane: Array, north: int, east: int) -> Array:
    rows, columns = plane.shape
    return np.ascontiguousarray(plane[1 + north : rows - 2 + north : 2, 1 + east : columns - 2 + east : 2])


def _distance(a: Array, b: Array) -> Array:
    return 2 * EARTH_RADIUS * np.arctan(np.abs(a - b) / np.abs(1 + a * b.conj()))
