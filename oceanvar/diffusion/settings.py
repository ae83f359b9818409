"""How the diffusion equation is solved."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from oceanvar.arrays import Precision
from oceanvar.diffusion.petsc import have_petsc
from oceanvar.settings import Settings


class DiffusionSettings(Settings):
    solver: Literal["petsc", "fused"] = "petsc"
    """The horizontal solver: PETSc's KSP, or a faster kernel, which is also used where petsc4py is missing."""
    petsc_options: dict[str, str | int | float | bool | None] = Field(default_factory=dict)
    """[Options for PETSc](method.md#petscs-options), such as `{pc_type: jacobi}` or `{log_view: null}`."""
    precision: Literal["double", "single"] = "double"
    """Of B's coefficients and work arrays. Sums and the minimiser are always double."""
    steps: int = Field(10, ge=4, le=100, multiple_of=2)
    """M, the number of implicit diffusion steps. More give a more Gaussian correlation."""
    tolerance: float = Field(1e-3, ge=1e-12, le=0.1)
    """The fall in the residual that fixes each level's number of Chebyshev iterations."""
    one_polynomial: bool = False
    """Meet `tolerance` for consecutive steps together. The fused solver joins them, in a third of the sweeps."""

    @field_validator("petsc_options")
    @classmethod
    def _without_dashes(cls, options: dict[str, Any]) -> dict[str, Any]:
        return {name.lstrip("-").lower(): value for name, value in options.items()}

    @property
    def uses_ksp(self) -> bool:
        """Whether PETSc does the diffusion."""
        return self.solver == "petsc" and have_petsc()

    @property
    def dtype(self) -> Precision:
        return np.float32 if self.precision == "single" else np.float64

    def kappa_per_square_length(self, dimensions: int) -> float:
        """κ / D², for a Daley length D: 1 / (2M − 4) in the horizontal and 1 / (2M − 3) in the vertical."""
        return 1 / (2 * self.steps - dimensions - 2)
