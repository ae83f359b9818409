"""The freezing point, in a form that kernels can call."""

from typing import Any

from oceanvar.kernels import kernel


@kernel
def freezing_point(salinity: Any) -> Any:
    """The freezing point at the surface in °C, linear in practical salinity. Takes a number or an array."""
    return -0.0548 * salinity
