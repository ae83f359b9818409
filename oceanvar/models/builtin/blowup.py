"""Notice that the model has blown up, and say where."""

import itertools

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import ModelError
from oceanvar.grid.domain import Domain
from oceanvar.kernels import inner_kernel
from oceanvar.ocean.state import VARIABLES, Fields

LIMITS = {
    "temperature": (-15.0, 60.0),
    "salinity": (-10.0, 100.0),
    "u": (-20.0, 20.0),
    "v": (-20.0, 20.0),
    "ssh": (-20.0, 20.0),
    "sic": (0.0, 1.0),
}
"""No ocean is outside these."""


@inner_kernel
def count_outside(values: Array, low: float, high: float) -> int:
    """How many of the flat `values` are beyond the limits or not numbers."""
    count = 0
    for n in range(values.size):
        count += not ((values[n] >= low) & (values[n] <= high))
    return count


def blow_up(domain: Domain, fields: Fields, when: str) -> ModelError:
    """The error that names the worst value of the first variable that is out of its limits. Collective."""
    worst = []
    for order, (name, (low, high)) in enumerate(LIMITS.items()):
        values, point = fields[name].reshape(-1, *domain.shape[1:]), VARIABLES[name].point
        excess = np.nan_to_num(np.maximum(low - values, values - high), nan=np.inf, posinf=np.inf)
        excess[:, ~domain.unique(point)] = 0
        k, j, i = np.unravel_index(excess.argmax(), excess.shape)
        if excess[k, j, i] > 0:
            place = (int(k), int(j) + domain.box.j0, int(i) + domain.box.i0)
            worst.append((order, -excess[k, j, i], place, name, float(values[k, j, i])))
    _, _, (level, row, column), name, value = min(itertools.chain(*domain.comm.allgather(worst)))
    variable = VARIABLES[name]
    lon, lat = (getattr(domain.grid, axis + variable.point.lower())[row, column] for axis in ("glam", "gphi"))
    return ModelError(
        f"the model blew up {when}: {name} is {value:.4g} at "
        f"{f'k={level}, ' * variable.has_levels}j={row}, i={column} (longitude {lon:.2f}, latitude {lat:.2f}). "
        "If the state, the increment and the forcing are sound there, shorten model.time_step_seconds"
    )
