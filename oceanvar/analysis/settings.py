"""Settings of the 3D-Var."""

from pydantic import Field

from oceanvar.covariance.settings import UnbalancedCurrentSettings
from oceanvar.grid.open_boundaries import Edge
from oceanvar.settings import Settings


class AnalysisSettings(Settings):
    iterations: int = Field(40, ge=1, le=10_000)
    """The most iterations of the minimiser."""
    tolerance: float = Field(1e-3, ge=0, lt=1)
    """It stops sooner once the gradient has fallen by this factor, and the increment has settled as closely."""
    least_salinity_psu: float = Field(0.1, gt=0)
    """No increment takes salinity below this."""
    largest_inversion_kg_per_m3: float = Field(0.1, gt=0)
    """The most that an increment may make a level denser than the one below, beyond what the background has."""
    fastest_current_m_per_s: float = Field(1.0, gt=0)
    """The largest increment of u or v."""
    velocity_increments: bool = True
    """Add the currents that balance the increment. Without them, the model adjusts by itself."""
    unbalanced_currents: UnbalancedCurrentSettings = UnbalancedCurrentSettings()
    """The flow beside the geostrophic one, which B has only while currents are assimilated."""
    keep_volume: bool | None = None
    """Increments leave each closed sea's mean level be. Default: unless SLA is assimilated with no `sla_offset`."""
    open_boundaries: tuple[Edge, ...] = ()
    """A regional grid's open edges, of `west`, `east`, `south` and `north`. Increments fade towards them."""
    taper_cells: int = Field(10, ge=1, le=1000)
    """How far from an open boundary increments reach their full size. Make it NEMO's `nn_rimwidth` or more."""
