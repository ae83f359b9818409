"""The `screening` settings. The defaults are oceanvar's own choices."""

from itertools import pairwise
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat

from oceanvar.observations.kinds import VariableName
from oceanvar.settings import Settings


def _deepening(profile: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if not profile or any(upper[0] >= lower[0] for upper, lower in pairwise(profile)):
        raise ValueError("give pairs of [depth in m, error], from the shallowest to the deepest")
    return profile


ErrorProfile = Annotated[tuple[tuple[NonNegativeFloat, PositiveFloat], ...], AfterValidator(_deepening)]


class ErrorSettings(Settings):
    """Standard deviations of observation error, for the rows that bring none."""

    temperature: ErrorProfile = ((0, 0.78), (75, 1.0), (300, 0.65), (600, 0.4), (1000, 0.2), (2000, 0.07))
    """Pairs of depth in m and error in K, joined by straight lines."""
    salinity: ErrorProfile = ((0, 0.18), (300, 0.11), (600, 0.07), (1000, 0.04), (2000, 0.02))
    """Pairs of depth in m and error in psu, joined by straight lines."""
    sst: PositiveFloat = 0.5
    """In K."""
    sla: PositiveFloat = 0.05
    """In m."""
    sic: PositiveFloat = 0.2
    """As a fraction."""
    sss: PositiveFloat = 0.5
    """In psu."""
    u: ErrorProfile = ((0, 0.15), (200, 0.1), (1000, 0.05))
    """Pairs of depth in m and error of the eastward current in m/s, joined by straight lines."""
    v: ErrorProfile = ((0, 0.15), (200, 0.1), (1000, 0.05))
    """The same for the northward current."""
    coast_factor: float = Field(6.0, ge=1)
    """What the errors of temperature and salinity profiles are multiplied by at the coast."""
    coast_km: PositiveFloat = 300.0
    """The distance from the coast at which that factor has fallen to 1."""
    shared_fraction: float = Field(0.5, ge=0, le=1)
    """The part of the variance that the data in a box share, and that averaging leaves."""
    from_file: tuple[VariableName, ...] = get_args(VariableName)
    """The variables whose observations keep the errors that they bring. The others take the values above."""


class ScreeningSettings(Settings):
    """Which observations are used, and with what errors."""

    surface: Literal["average", "thin", "keep"] = "average"
    """What becomes of the surface data or currents in one box: a super-observation, one sample, or all of them."""
    box_km: PositiveFloat | None = None
    """The side of a box. By default the boxes are the model's cells."""
    box_hours: PositiveFloat = 24.0
    """The duration of a box."""
    series_hours: PositiveFloat | None = 24.0
    """A platform that reports often from one place keeps one sample a level in this time. null keeps every cast."""
    sla_least_depth_m: NonNegativeFloat = 200.0
    """SLA over a shallower sea floor is rejected."""
    sla_offset: bool = True
    """Learn each mission's [offset](screening.md#sea-level), and take it off its innovations."""
    ice_threshold: float = Field(0.15, ge=0, le=1)
    """SST, SSS and SLA are rejected where the background has a greater ice concentration."""
    background_check: PositiveFloat | None = 5.0
    """Reject data this many standard deviations from the background and their neighbours. null switches it off."""
    platform_check: bool | None = None
    """Leave out [faulty platforms](screening.md#faulty-platforms). Default: if the background check is on."""
    errors: ErrorSettings = ErrorSettings()
    """Observation errors."""

    @property
    def checks_platforms(self) -> bool:
        return self.background_check is not None if self.platform_check is None else self.platform_check
