"""How far the analysis trusts a source of observations."""

import re
from typing import Literal

from pydantic import (
    Field,
    PositiveFloat,
    model_validator,
)

from oceanvar.observations.kinds import Observed
from oceanvar.settings import Settings


class CorrelatedErrorSettings(Settings):
    """The part of the errors of surface data that neighbours share."""

    length_km: PositiveFloat
    """Its length-scale."""
    share: float = Field(0.5, gt=0, lt=1)
    """Its share of the error variance. The rest is white."""
    along: Literal["map", "track"] = "map"
    """Whether it is smooth over a `map`, or along each pass of a `track`."""
    hours: PositiveFloat = 24.0
    """Maps in different periods of this length have independent errors."""


class ObservationBiasSettings(Settings):
    """How fast the biases of the sources with `correct_bias` are learnt."""

    sst_k: PositiveFloat = 0.1
    """The standard deviation of the change of a bias of SST in one cycle."""
    sss_psu: PositiveFloat = 0.05
    """The same for SSS."""
    sla_m: PositiveFloat = 0.005
    """The same for the mean dynamic topography."""
    length_km: PositiveFloat = 1000.0
    """The length-scale of a change for SST and SSS. It is held between 1 and 16 cells."""
    sla_length_km: PositiveFloat = 300.0
    """The same for the mean dynamic topography."""
    memory: float = Field(0.995, ge=0, le=1)
    """The part of each bias that is kept from one cycle to the next."""

    def change_of(self, observed: Observed) -> float:
        return {Observed.sst: self.sst_k, Observed.sss: self.sss_psu, Observed.sla: self.sla_m}[observed]

    def length_of(self, observed: Observed) -> float:
        return self.sla_length_km if observed == Observed.sla else self.length_km


class TreatedSettings(Settings):
    """How far the analysis trusts a source, whether it has files or is a twin's."""

    name: str | None = None
    """A name under which the summary also scores this source alone."""
    error_factor: PositiveFloat = 1.0
    """Multiplies its errors."""
    correlated_errors: CorrelatedErrorSettings | None = None
    """[Correlates](weights.md#correlated-errors) the errors of its surface data."""
    correct_bias: bool = False
    """Learn and take off a [bias](weights.md#bias-correction) of its SST, SSS or sea level."""

    @model_validator(mode="after")
    def _bias_has_a_name(self) -> "TreatedSettings":
        if self.correct_bias and not re.fullmatch(r"[\w.-]+", self.name or "", re.ASCII):
            raise ValueError(
                "`correct_bias` needs a `name` of letters, digits, - and _, to store the bias under"
            )
        return self
