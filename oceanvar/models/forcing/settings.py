"""The settings of the surface forcing."""

from typing import Any, Literal

from pydantic import Field, model_validator

from oceanvar.settings import Settings

Quantity = Literal[
    "wind_east",
    "wind_north",
    "wind_speed",
    "stress_east",
    "stress_north",
    "air_temperature",
    "humidity",
    "dew_point",
    "shortwave",
    "net_shortwave",
    "longwave",
    "net_longwave",
    "surface_temperature",
    "precipitation",
]


class ForcingFile(Settings):
    """Longitude-latitude NetCDF files of forcing. A bare path stands for one of these."""

    path: str
    """A file, or a pattern with wildcards or `{date:...}`."""
    variables: dict[Quantity, str] | None = None
    """The quantities to take, each with its name in the file. By default, all that are recognised."""
    climatology: bool | None = None
    """Whether the records are one year that repeats. By default, whether the time axis says so."""
    units: dict[Quantity, str] = Field(default={})
    """Units that replace the file's own, as in `{precipitation: mm/day}`."""
    accumulation_hours: float | None = Field(None, gt=0)
    """The time over which each record's energy or rain has built up. Default: as the file shows it."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value


class ForcingSettings(Settings):
    """What drives the built-in model at its surface."""

    files: list[ForcingFile] = Field(default_factory=list)
    """Files of winds or stresses, air temperature, humidity, radiation and rain."""
    climate: Literal["seasonal", "double_gyre", "none"] = "seasonal"
    """An analytic climate, the same with a basin's steady winds, or no air. It fills gaps in files only if named."""
    stress_factor: float = Field(1.0, ge=0)
    """Multiplies the wind stress."""

    @model_validator(mode="before")
    @classmethod
    def _from_one_file(cls, value: Any) -> Any:
        if isinstance(value, dict) and isinstance(value.get("files"), str | dict):
            return {**value, "files": [value["files"]]}
        return value

    @model_validator(mode="after")
    def _files_need_a_climate(self) -> "ForcingSettings":
        if self.files and self.climate == "none":
            raise ValueError("files need a climate to fill their gaps, so climate cannot be none")
        return self
