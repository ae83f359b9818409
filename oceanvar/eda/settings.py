"""The settings of the ensemble, of twin experiments and of the bias correction."""

from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator, model_validator

from oceanvar.grid.settings import GridSettings
from oceanvar.models.builtin.settings import BuiltinSettings
from oceanvar.observations.networks import NetworkSettings
from oceanvar.settings import Settings


class ForcingNoiseSettings(Settings):
    stress_n_per_m2: NonNegativeFloat = 0.03
    """The standard deviation of each component of the wind stress anomaly."""
    heat_w_per_m2: NonNegativeFloat = 30.0
    """That of the heat flux anomaly."""
    freshwater_mm_per_day: NonNegativeFloat = 2.0
    """That of the freshwater flux anomaly."""
    length_km: PositiveFloat = 500.0
    """Their length-scale, which is held between 2 and 12 cells."""
    memory_days: PositiveFloat = 10.0
    """Their e-folding time."""


class ModelNoiseSettings(Settings):
    wind_mixing: float = Field(0.4, ge=0, le=1)
    """The standard deviation of the logarithm of the built-in model's wind mixing. 0 leaves it alone."""
    vertical_diffusivity: float = Field(0.4, ge=0, le=1)
    """That of its background vertical diffusivity."""
    viscosity: float = Field(0.4, ge=0, le=1)
    """That of its lateral viscosity."""
    drag: float = Field(0.2, ge=0, le=1)
    """That of the wind's drag coefficient."""
    transfer: float = Field(0.2, ge=0, le=1)
    """That of the bulk coefficient for heat and moisture."""
    length_km: PositiveFloat = 500.0
    """The length-scale of their patterns, which is held between 2 and 12 cells."""
    memory_days: PositiveFloat = 10.0
    """Their e-folding time."""
    namelist: dict[str, dict[str, tuple[float, float]]] = Field(default_factory=dict)
    """NEMO takes only this: the range of each parameter by group, as in `{namzdf_tke: {rn_ediff: [0.07, 0.14]}}`."""

    @field_validator("namelist")
    @classmethod
    def _rising(cls, groups: dict[str, dict[str, tuple[float, float]]]) -> Any:
        for group, ranges in groups.items():
            for key, (least, most) in ranges.items():
                if least >= most:
                    raise ValueError(f"{group}.{key}: give the lower end of the range, and then a higher one")
        return groups


class EnsembleSettings(Settings):
    members: int = Field(0, ge=0, le=1000)
    """Perturbed members, beside the control."""
    least_members: PositiveInt | None = None
    """Go on while this many perturbed members survive a cycle. Default: all must."""
    groups: PositiveInt | None = None
    """How many groups of ranks share the members. Default: the most that keep 85% of the ranks busy."""
    seed: int = 1
    """Of every random perturbation."""
    initial_spread: NonNegativeFloat = 1.0
    """A member with no state of its own starts from the control plus this times a draw from the parameterised B."""
    perturb_observations: bool = True
    """Each member draws its own samples of dense data, and displaces them."""
    displacement_km: NonNegativeFloat = 50.0
    """The radius of that displacement."""
    observation_noise: NonNegativeFloat = 0.0
    """Each member also adds noise to its observations, in units of their errors. Ice has none."""
    perturb_forcing: bool = True
    """Each member feels its own random anomalies of the surface fluxes."""
    forcing_noise: ForcingNoiseSettings = ForcingNoiseSettings()
    model_noise: ModelNoiseSettings | None = None
    """Each member has its own [perturbed physics](adaptive.md#stochastic-physics)."""
    centred_noise: bool = False
    """The members' noise in first states, observations, forcing and physics adds up to zero, to spare their mean."""
    inflation: float = Field(0.0, ge=0, le=1)
    """With adaptive variances: the part of the gap between spread and implied error that a cycle closes."""
    model_error: float = Field(0.0, ge=0, le=1)
    """With an adaptive long band: the noise that each member gains in a window, as a part of that band's σ."""
    recentre: Literal["members", "control"] | None = None
    """Each cycle moves the `members` together until their mean is the control, or the `control` to their mean."""

    @model_validator(mode="after")
    def _enough_members(self) -> Self:
        if self.least_members and self.least_members > self.members:
            raise ValueError(
                f"least_members is {self.least_members}, but there are only {self.members} members"
            )
        return self


class NatureSettings(Settings):
    files: str
    """NEMO's restarts or oceanvar's `state.nc`, with wildcards. Each is dated by its contents."""
    grid: GridSettings | None = None
    """Their grid, if it is not the run's."""


class TwinSettings(Settings):
    nature: NatureSettings | None = None
    """A stored run to take as the truth. Without one, the truth is run beside the members."""
    seed: int = 1
    """Of the truth's perturbations, the networks and the observations' noise."""
    initial_spread: NonNegativeFloat = 1.0
    """The truth starts from the control plus this times a draw from the parameterised B."""
    forcing_noise: ForcingNoiseSettings = ForcingNoiseSettings()
    model: BuiltinSettings | None = None
    """The truth's own physics. Default: the members'."""
    refinement: int = Field(1, ge=1, le=8)
    """In a basin, the truth's cells are so many times narrower. It is scored by its means over the members' cells."""
    networks: NetworkSettings = NetworkSettings()

    @model_validator(mode="after")
    def _one_truth(self) -> Self:
        if self.nature and (self.model or self.refinement > 1):
            raise ValueError(
                "`model` and `refinement` are for a truth that is run, and `nature` is a stored one"
            )
        return self


class BiasSettings(Settings):
    gain: float = Field(0.05, gt=0, le=1)
    """The part of each cycle's increment of T and S that is added to the correction."""
    memory: float = Field(0.99, ge=0, le=1)
    """The part of the correction that is kept from one cycle to the next."""
    learnt: bool = False
    """[Learn](adaptive.md#the-models-drift) the gain, starting from `gain`, and a relaxation to a climatology."""
    climatology: str | None = None
    """The file that it relaxes to, of any kind that `state.file` takes. Default: the run's first background."""

    @model_validator(mode="after")
    def _relaxes(self) -> Self:
        if self.climatology and not self.learnt:
            raise ValueError("`climatology` needs `learnt: true`, which sets the rate of the relaxation")
        return self
