"""The `observations` setting."""

import datetime
from dataclasses import replace
from typing import Annotated, Literal

import cftime
import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from oceanvar.arrays import Array
from oceanvar.dates import to_seconds
from oceanvar.errors import InputError
from oceanvar.ingest.options import ReadingSettings, Time, listed
from oceanvar.ingest.reading import Request
from oceanvar.observations.kinds import Observed, VariableName
from oceanvar.observations.measurements import platform_names
from oceanvar.observations.settings import TreatedSettings
from oceanvar.observations.withholding import fold_count
from oceanvar.settings import Settings


class PeriodSettings(Settings):
    """The times (start, end] in which a source is used."""

    start: Time | None = None
    """Use only what was observed after this time."""
    end: Time | None = None
    """Use only what was observed up to this time. A date alone is that day's 00:00."""

    @model_validator(mode="after")
    def _in_order(self) -> "PeriodSettings":
        if self.start and self.end and self.start >= self.end:
            raise ValueError("the period must end after it starts")
        return self

    def narrow(self, request: Request) -> Request:
        """`request`, for only those of its times that are in this period."""
        return _narrow(request, self.start, self.end, "observations.period")


class ExclusionSettings(Settings):
    """A platform to leave out, in the times (start, end]."""

    name: str = Field(coerce_numbers_to_str=True)
    """As `oceanvar inspect` shows it."""
    start: Time | None = None
    """Leave out only what was observed after this time."""
    end: Time | None = None
    """Leave out only what was observed up to this time. A date alone is that day's 00:00."""
    variables: Annotated[list[VariableName], BeforeValidator(listed), Field(min_length=1)] | None = None
    """The variables to leave out. Default: all."""

    @model_validator(mode="after")
    def _in_order(self) -> "ExclusionSettings":
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"the exclusion of {self.name} must end after it starts")
        return self

    @property
    def observed(self) -> frozenset[Observed]:
        """The variables to leave out."""
        return frozenset(Observed[name] for name in self.variables or Observed.__members__)

    def narrow(self, request: Request) -> Request:
        """`request`, for only those of its times at which the platform is left out."""
        return _narrow(request, self.start, self.end, "observations.exclude_platforms")


def _narrow(
    request: Request, start: datetime.datetime | None, end: datetime.datetime | None, setting: str
) -> Request:
    def seconds(time: datetime.datetime) -> float:
        try:
            return to_seconds(cftime.datetime(*time.timetuple()[:6], calendar=request.calendar))
        except ValueError:
            raise InputError(f"{setting}: the {request.calendar} calendar has no {time.date()}") from None

    return replace(
        request,
        start=max(request.start, seconds(start)) if start else request.start,
        end=min(request.end, seconds(end)) if end else request.end,
    )


def _shortest(entry: str | ExclusionSettings) -> str | ExclusionSettings:
    """A platform that is left out altogether is held as its name."""
    if isinstance(entry, str) or entry.start or entry.end or entry.variables:
        return entry
    return entry.name


_Exclusion = Annotated[
    Annotated[str, Tag("name")] | Annotated[ExclusionSettings, Tag("entry")],
    Discriminator(lambda entry: "name" if isinstance(entry, str) else "entry"),
    AfterValidator(_shortest),
]


class _Selection(Settings):
    """What a source takes. It is a class of its own so that `files` comes first, and can stand for the source."""

    files: Annotated[list[str], BeforeValidator(listed), Field(min_length=1)]
    """A path or a list of them, with wildcards and `{date:%Y%m%d}` if need be. The format is detected."""
    variables: Annotated[list[VariableName], BeforeValidator(listed), Field(min_length=1)] | None = None
    """The variables to take. Default: all that the files measure."""
    missing: Literal["error", "warn"] = "error"
    """Whether a missing or unreadable file stops the run, or is recorded and skipped."""
    passive: bool = False
    """Compare the model with this source, but never assimilate it."""
    withhold: float | None = Field(None, gt=0, lt=1)
    """The share of its platforms that is never assimilated. They are scored as a passive source, NAME-withheld."""
    withhold_seed: int = 1
    """The seed that deals the platforms into folds."""
    withhold_fold: int = Field(0, ge=0)
    """Which of the disjoint folds is withheld. With `withhold: 0.2` they are numbered 0 to 4."""
    period: PeriodSettings = PeriodSettings()
    """When to use this source. Outside it, its files need not exist."""
    exclude_platforms: Annotated[list[_Exclusion], BeforeValidator(listed)] = Field(default=[])
    """Floats, ships or missions to leave out: names, or entries with dates. It may change in the middle of a run."""
    reader: str | None = Field(None, pattern=r"^[\w.]+:[\w.]+$")
    """Your own reader for these files, as `package.module:function`."""


class SourceSettings(ReadingSettings, TreatedSettings, _Selection):
    """One entry of the `observations` list."""

    @model_validator(mode="after")
    def _treatment_applies(self) -> "SourceSettings":
        if self.passive and not self.withhold and (self.correct_bias or self.correlated_errors):
            raise ValueError(
                "a passive source is never assimilated, so it takes no `correct_bias` or `correlated_errors`"
            )
        return self

    @model_validator(mode="after")
    def _fold_exists(self) -> "SourceSettings":
        if self.withhold_fold and not self.withhold:
            raise ValueError("`withhold_fold` needs `withhold`, the share of the platforms in each fold")
        if self.withhold and self.withhold_fold >= (folds := fold_count(self.withhold)):
            raise ValueError(f"with `withhold: {self.withhold}`, the last `withhold_fold` is {folds - 1}")
        return self

    @property
    def observed(self) -> frozenset[Observed]:
        """The variables to take."""
        return frozenset(Observed[name] for name in self.variables or Observed.__members__)

    @property
    def way_of_reading(self) -> str:
        """Equal for sources that can share one reading of a file."""
        return self.model_dump_json(include={"reader", *ReadingSettings.model_fields})

    @property
    def exclusions(self) -> list[ExclusionSettings]:
        """`exclude_platforms`, with each entry in full."""
        return [
            ExclusionSettings.model_construct(name=entry) if isinstance(entry, str) else entry
            for entry in self.exclude_platforms
        ]

    def excludes(self, variable: Observed, platforms: Array, time: Array, request: Request) -> Array:
        """Which values of `variable` are left out. `platforms`, as the table holds them, broadcast with `time`."""
        excluded = np.zeros(np.broadcast_shapes(platforms.shape, time.shape), bool)
        if not self.exclude_platforms:
            return excluded
        names, which = np.unique(platforms, return_inverse=True)
        names = np.char.lower(names)
        for exclusion in self.exclusions:
            named = names == np.char.lower(platform_names(exclusion.name))
            if named.any() and variable in exclusion.observed:
                excluded |= named[which].reshape(platforms.shape) & exclusion.narrow(request).wants(time)
        return excluded
