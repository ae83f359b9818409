"""What a source can say about its files, where they do not say it themselves or say it wrongly."""

import datetime
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from oceanvar.observations.kinds import VariableName
from oceanvar.settings import Settings

ADVICE = "give the source"
COMPARISON = re.compile(r"(<=|>=|<|>) *([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)")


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


def advice(setting: str) -> str:
    """The end of a message, naming the setting that mends its cause."""
    return f"{ADVICE} `{setting}`"
