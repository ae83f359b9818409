"""Where B's parameters come from. Only the defaults that say so are the paper's."""

from typing import Annotated, Literal, get_args

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

from oceanvar.covariance.settings import BalanceSettings, CorrelationSettings
from oceanvar.settings import Settings

_LearntKind = Literal["temperature", "salinity", "sst", "sla", "sss", "u", "v"]
_Length = Annotated[float, Field(gt=0, le=40_000)]


class ParameterisedSettings(Settings):
    displacement_m: PositiveFloat = 10.0
    """σT is this times |∂T/∂z|, within the next three bounds."""
    temperature_most_k: PositiveFloat = 1.5
    """The largest σT."""
    temperature_mixed_layer_k: PositiveFloat = 0.5
    """The least σT in the mixed layer."""
    temperature_deep_k: PositiveFloat = 0.07
    """The least σT below it."""
    salinity_psu: float = Field(0.25, ge=0)
    """σSu in the mixed layer. It falls to a tenth of this at depth."""
    ssh_m: float = Field(0.01, ge=0)
    """σηu poleward of 20°. It falls to a hundredth of this at the Equator. 0 switches ηu off."""
    sic: float = Field(0.05, ge=0)
    """σ of the ice concentration."""
    rossby_radius_km: tuple[PositiveFloat, PositiveFloat] = (50.0, 200.0)
    """Poleward of 15°, the length-scale of T and Su is the Rossby radius, within these bounds."""
    equator_km: tuple[PositiveFloat, PositiveFloat] = (440.0, 110.0)
    """Their zonal and meridional length-scales at the Equator."""
    ssh_km: PositiveFloat = 400.0
    """The length-scale of ηu."""
    sic_km: PositiveFloat = 100.0
    """The length-scale of the ice concentration."""
    least_cells: PositiveFloat = 2.0
    """No horizontal length-scale is shorter than this, except near a coast."""
    most_cells: PositiveFloat = 16.0
    """Nor longer than this, since the iterations and probes grow with it."""
    vertical_cells: PositiveFloat = 1.0
    """The vertical length-scale, in level thicknesses. The default is the paper's."""


class Blend(Settings):
    hardness: PositiveFloat = 10.0
    """h, per unit of the variable. This and the four weights default to the paper's."""
    parameterised_weight: float = Field(1.0, ge=0)
    """wp, in the first smooth maximum."""
    climatological_weight: float = Field(1.0, ge=0)
    """wc, in the first smooth maximum."""
    modelled_weight: float = Field(1.0, ge=0)
    """wm, in the second."""
    ensemble_weight: float = Field(1.0, ge=0)
    """we, in the second."""


class SshBlend(Blend):
    hardness: PositiveFloat = 100.0
    """h, per m."""
    climatological_weight: float = Field(0.5, ge=0)
    """wc, in the first smooth maximum."""
    ensemble_weight: float = Field(0.5, ge=0)
    """we, in the second."""


class HybridSettings(Settings):
    temperature: Blend = Blend()
    salinity: Blend = Blend()
    ssh: SshBlend = SshBlend()


class EstimationSettings(Settings):
    debias: bool = True
    """Scale the tensor by (N − 3) / (N − 2). Without it, as in the paper, 10 members give lengths 7% short."""
    tensor_filter_scales: float = Field(2.0, ge=0)
    """The horizontal tensor's filter length, in units of its level's mean length-scale."""
    vertical_filter_levels: float | None = Field(None, ge=0)
    """A fixed vertical filter length for H33. Default: chosen objectively."""
    vertical_smoothing_cells: float = Field(1.5, ge=0)
    """H33 is also smoothed along each level, which separable normalisation needs. The paper has 0."""
    most_tilt: float = Field(0.9, ge=0, le=0.99)
    """The bound on |κ₁₂| / √(κ₁₁ κ₂₂) in a full tensor. At 0.9 a diagonal ellipse is 4.4 times as long as wide."""
    longest_km: PositiveFloat = 1000.0
    """No estimated horizontal length-scale is longer than this."""
    longest_cells: float = Field(12.0, ge=1)
    """Nor than this many cells, since the iterations and probes grow with it."""


class AdaptiveSettings(Settings):
    rate: float = Field(0.3, ge=0, le=1)
    """How far a cycle's innovations move the amplitudes, once the first, faster cycles are over. 0 holds them."""
    first_amplitude: float = Field(1.0, ge=0.03, le=10)
    """What σ is multiplied by until something has been learnt."""
    depths_m: tuple[NonNegativeFloat, ...] = Field((0.0, 100.0, 300.0, 800.0, 2000.0), min_length=1)
    """The depths at which amplitudes are learnt. They are interpolated between them."""
    region_degrees: tuple[Annotated[float, Field(ge=5)], Annotated[float, Field(ge=5)]] = (60.0, 20.0)
    """The spacing of those amplitudes in longitude and in latitude."""
    observation_errors: tuple[_LearntKind, ...] = get_args(_LearntKind)
    """The variables whose [σo is learnt](adaptive.md#observation-errors) too."""

    @field_validator("depths_m")
    @classmethod
    def _deepening(cls, depths: tuple[float, ...]) -> tuple[float, ...]:
        if list(depths) != sorted(set(depths)):
            raise ValueError("give the depths from the shallowest to the deepest")
        return depths


class LocalisedSettings(Settings):
    length_cells: float | None = Field(None, ge=1, le=32)
    """The Daley length of the horizontal localisation. Default: chosen from each cycle's ensemble."""
    weight: float | None = Field(None, gt=0, lt=1)
    """The ensemble's share of B. Default: learnt with `variances: adaptive`, and otherwise a half."""
    vertical_modes: int = Field(4, ge=1, le=32)
    """The modes of the vertical localisation, whose length is the count of levels over this. 1 has none."""


class LongBandSettings(Settings):
    share: float = Field(0.3, gt=0, lt=1)
    """The long band's share of each variance. With `variances: adaptive` it is only the first guess."""
    length_km: _Length | tuple[_Length, _Length] = (4500.0, 1500.0)
    """Its length-scale, or its zonal and meridional ones. None is taken as shorter than two cells."""
    vertical_cells: float = Field(1.5, gt=0, le=100)
    """Its vertical length-scale, in levels."""


class CovarianceSettings(CorrelationSettings):
    variances: Literal["parameterised", "hybrid", "adaptive"] = "parameterised"
    """`hybrid`: the paper's blend. `adaptive`: the ensemble's, or with none the formulas', scaled by innovations."""
    tensor: Literal["parameterised", "vertical", "hybrid", "ensemble"] = "parameterised"
    """`vertical`: vertical scales of the day. `hybrid` adds climatological horizontal ones. `ensemble`: the day's."""
    full_tensor: bool = False
    """Tilt the correlations by the tensor's off-diagonal element. With `tensor: vertical`, it also takes the
    horizontal scales from the climatology, or with none from the day's ensemble."""
    scales: int = Field(1, ge=1, le=2)
    """With 2, T, Su and ηu have a short and a [long band](adaptive.md#the-long-band)."""
    long_band: LongBandSettings = LongBandSettings()
    climatology: str | None = None
    """The file that `oceanvar calibrate` writes and a hybrid B reads."""
    balance: BalanceSettings = BalanceSettings()
    parameterised: ParameterisedSettings = ParameterisedSettings()
    hybrid: HybridSettings = HybridSettings()
    adaptive: AdaptiveSettings = AdaptiveSettings()
    localised: LocalisedSettings | None = None
    """Adds the localised ensemble covariance, if there are at least four perturbed members."""
    valid_at: Literal["start", "middle"] = "start"
    """When in the window B takes the control and the members. An increment added by IAU holds for the `middle`."""
    estimation: EstimationSettings = EstimationSettings()

    @property
    def horizontal_tensor(self) -> Literal["parameterised", "hybrid", "ensemble"]:
        """Where the horizontal scales come from: the formulas, the climatology or the day's ensemble."""
        if self.tensor != "vertical":
            return self.tensor
        if not self.full_tensor:
            return "parameterised"
        return "hybrid" if self.climatology else "ensemble"

    @property
    def uses_ensemble(self) -> bool:
        """Whether B takes anything from the members, if there are any."""
        return (
            self.variances != "parameterised" or self.tensor != "parameterised" or self.localised is not None
        )
