"""The built-in model's settings."""

from typing import ClassVar, Literal

from pydantic import Field

from oceanvar.settings import Settings


class BuiltinSettings(Settings):
    """The built-in model. A twin's truth can differ from the members in any of these."""

    in_process: ClassVar[bool] = True

    name: Literal["builtin"] = "builtin"
    """Which model to run."""
    time_step_seconds: float | None = Field(None, ge=1)
    """The longest time step, shortened to divide the window. By default it is chosen from the grid."""
    viscosity_factor: float = Field(1.0, ge=0)
    """Multiplies the lateral viscosity, which scales with the cells. Smaller values give stronger eddies."""
    lateral_mixing_m_s: float = Field(0.002, ge=0, le=0.1)
    """The lateral diffusivity of heat and salt, divided by the size of a cell."""
    vertical_diffusivity_m2_s: float = Field(1e-5, ge=0)
    """The background vertical diffusivity of heat and salt."""
    wind_mixing: float = Field(2.0, ge=0)
    """The wind's power to deepen the mixed layer, as a multiple of the friction velocity cubed."""
    bottom_drag: float = Field(2e-3, ge=0)
    """The coefficient of quadratic drag on the sea floor."""
