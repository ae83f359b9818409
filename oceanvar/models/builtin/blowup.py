"""Notice that the model has blown up, and say where."""

from oceanvar.arrays import Array
from oceanvar.errors import ModelError
from oceanvar.grid.domain import Domain
from oceanvar.kernels import inner_kernel
from oceanvar.ocean.limits import worst_value
from oceanvar.ocean.state import Fields


@inner_kernel
def count_outside(values: Array, low: float, high: float) -> int:
    """How many of the flat `values` are beyond the limits or not numbers."""
    count = 0
    for n in range(values.size):
        count += not ((values[n] >= low) & (values[n] <= high))
    return count


def blow_up(domain: Domain, fields: Fields, when: str) -> ModelError:
    """The error that names the worst value of the first variable that is out of its limits. Collective."""
    return ModelError(
        f"the model blew up {when}: {worst_value(domain, fields)}. "
        "If the state, the increment and the forcing are sound there, shorten model.time_step_seconds"
    )
