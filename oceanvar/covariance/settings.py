"""The form of B."""

from typing import Literal

from pydantic import Field

from oceanvar.diffusion.settings import DiffusionSettings
from oceanvar.settings import Settings


class BalanceSettings(Settings):
    least_temperature_gradient_k_per_m: float = Field(1e-3, gt=0)
    """Where |∂T/∂z| is weaker, salinity is not balanced with temperature."""
    largest_slope_psu_per_k: float = Field(1.0, ge=0)
    """Nor where |∂S/∂T| is steeper. 0 switches the T-S balance off."""
    reference_depth_m: float | None = Field(2000.0, gt=0)
    """Deeper water does not enter the dynamic height, so altimetry leaves it be. null is the paper's sea floor."""
    equatorial_width_degrees: float = Field(1.55, gt=0)
    """The width of the Gaussian that blends f-plane into β-plane geostrophy."""
    equatorial_wave_speed_m_per_s: float = Field(2.5, gt=0, le=10)
    """The speed c of the Kelvin wave. β-plane geostrophy takes the pressure's curvature on its scale, √(c/β)."""


class UnbalancedCurrentSettings(Settings):
    sigma_m_per_s: float = Field(0.05, ge=0)
    """σ of each component at the surface. With 0, observed currents are fitted by geostrophy alone."""
    length_km: float = Field(150.0, gt=0)
    """Its length-scale, which is held between 1 and 16 cells."""
    depth_m: float = Field(40.0, gt=0)
    """It fades as a Gaussian of depth, to 1/e here."""


class NormalisationSettings(Settings):
    method: Literal["probing", "randomisation", "analytic"] = "probing"
    """How the horizontal diagonal is found. `analytic` costs nothing, but is up to twice out at a coast."""
    spacing: float = Field(3.6, ge=1, le=100)
    """The least distance between the points of one probe, in length-scales. The cost goes as its square."""
    samples: int = Field(1000, ge=1)
    """The random vectors of `randomisation`, whose error is √(2 / samples)."""
    cache: str | None = None
    """A folder for the factors, which runs may share. Default: `normalisation` in the output folder."""


class CorrelationSettings(DiffusionSettings):
    correlation: Literal["interleaved", "nested"] = "interleaved"
    """The paper's alternating steps, or all horizontal steps inside all vertical ones, whose diagonal is one."""
    normalisation: NormalisationSettings = NormalisationSettings()
