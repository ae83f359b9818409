"""The `observations` setting: which files to take, and what they do not say themselves or say wrongly."""

import datetime
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from oceanvar.dates import Span
from oceanvar.ingest.products import PRODUCTS
from oceanvar.ingest.spellings import NUMBER
from oceanvar.observations.kinds import Observed, VariableName
from oceanvar.observations.settings import TreatedSettings
from oceanvar.observations.withholding import fold_count
from oceanvar.settings import Settings

COMPARISON = re.compile(rf"(<=|>=|<|>) *({NUMBER.pattern})")


def listed(value: object) -> object:
    """One item is a list of one. YAML gives a float's number as an integer."""
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int or isinstance(item, Path) else item for item in items]


def _not_a_number(value: object) -> object:
    if isinstance(value, int | float) or (isinstance(value, str) and value.isdigit()):
        raise ValueError("write a date like 2025-04-02 or 2025-04-02T12:00")
    return value


def _in_utc(time: datetime.datetime) -> datetime.datetime:
    return time.astimezone(datetime.UTC).replace(tzinfo=None) if time.tzinfo else time


def _terms(entries: list[str]) -> list[str]:
    terms = [term.strip() for entry in entries for term in entry.split(",") if term.strip()]
    if not terms:
        raise ValueError("list the codes that pass, as in [1, 2], or write `any`")
    for term in terms:
        if term[0] in "<>" and not COMPARISON.fullmatch(term):
            raise ValueError(f"write {term!r} like '< 20' or '>= 4'")
    return terms


def _is_a_format(name: str) -> str:
    if name.lower() not in PRODUCTS:
        raise ValueError(f"should be one of {', '.join(PRODUCTS)}, not {name!r}")
    return name.lower()


Time = Annotated[datetime.datetime, BeforeValidator(_not_a_number), AfterValidator(_in_utc)]
_Measured = Literal[VariableName, "time", "depth", "pressure"]
_Named = Literal[_Measured, "longitude", "latitude", "error", "platform", "variable", "value", "date"]
_Rule = Annotated[list[str], BeforeValidator(listed), AfterValidator(_terms)]


class DefaultSettings(Settings):
    """What stands in where a file gives nothing."""

    variable: VariableName | None = None
    """What a CSV file's `value` column holds, if it has no `variable` column."""
    time: Time | None = None
    """The time of a file that has none."""
    longitude: float | None = Field(None, ge=-360, le=360)
    """The longitude of a file that has none, in degrees east."""
    latitude: float | None = Field(None, ge=-90, le=90)
    """The latitude of a file that has none, in degrees north."""
    depth: float | None = Field(None, ge=0)
    """The depth in m of each temperature, salinity or current that has none."""
    platform: str | None = None
    """The platform of each value that has none."""


class ReadingSettings(Settings):
    """How a source's files are read."""

    format: Annotated[str, AfterValidator(_is_a_format)] | None = None
    """A row of the [table of products](formats.md). Default: recognised from each file."""
    reader: str | None = Field(None, pattern=r"^[\w.]+:[\w.]+$")
    """Your own reader for these files, as `package.module:function`."""
    names: dict[_Named, str] = Field(default={})
    """Which of the file's variables or columns is which, as in `{salinity: PSAL_HR, longitude: x}`."""
    units: dict[_Measured, Annotated[str, Field(coerce_numbers_to_str=True)]] = Field(default={})
    """Units that replace the file's own, as in `{sic: percent, time: days since 1950-01-01}`."""
    flags: dict[str, _Rule] = Field(default={})
    """For a flag or any other variable or column, what passes: `{TEMP_QC: [1], rain_flag: any, wind: "< 12"}`."""
    defaults: DefaultSettings = DefaultSettings()
    """What stands in where a file gives nothing."""
    positive: Literal["down", "up"] | None = None
    """Which way the file's depths count. Default: as the file says, or else `down`."""
    temperature: Literal["in_situ", "potential", "conservative"] | None = None
    """The kind of the file's temperatures. Default: as its format or standard name says."""
    projection: str | None = None
    """The projection of a grid with no longitudes and latitudes, such as `EPSG:3411` or a PROJ string."""

    @model_validator(mode="after")
    def _all_apply(self) -> "ReadingSettings":
        idle = ("format", "names", "units", "flags", "positive", "temperature", "projection")
        if self.reader and (given := [key for key in idle if getattr(self, key)]):
            raise ValueError(f"`{given[0]}` has no effect on what your own `reader` gives")
        return self

    @property
    def way_of_reading(self) -> str:
        """Equal for sources that can share one reading of a file."""
        return self.model_dump_json(include=set(ReadingSettings.model_fields))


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

    def narrow(self, span: Span) -> Span:
        """Those times of `span` that are in this period."""
        return span.between(self.start, self.end, "observations.period")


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

    def narrow(self, span: Span) -> Span:
        """Those times of `span` at which the platform is left out."""
        return span.between(self.start, self.end, "observations.exclude_platforms")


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
    """A path or a list of them, with wildcards and `{date:%Y%m%d}` if need be."""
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
    greylist: str | None = None
    """Argo's `ar_greylist.txt`. Its floats' sensors are left out between its dates."""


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
        if (self.withhold_fold or self.withhold_seed != 1) and not self.withhold:
            raise ValueError("a fold or its seed needs `withhold`, the share of the platforms in each fold")
        if self.withhold and self.withhold_fold >= (folds := fold_count(self.withhold)):
            raise ValueError(f"with `withhold: {self.withhold}`, the last `withhold_fold` is {folds - 1}")
        return self

    @property
    def observed(self) -> frozenset[Observed]:
        """The variables to take."""
        return frozenset(Observed[name] for name in self.variables or Observed.__members__)

    @property
    def exclusions(self) -> list[ExclusionSettings]:
        """`exclude_platforms`, with each entry in full."""
        return [
            ExclusionSettings.model_construct(name=entry) if isinstance(entry, str) else entry
            for entry in self.exclude_platforms
        ]
