"""The settings of `products`."""

import itertools
import re
from typing import Literal

from pydantic import Field, PositiveFloat, field_validator

from oceanvar.settings import Settings

Period = Literal["month", "day"]

USUAL_LATITUDE = 26.5  # that of the RAPID array
_RESERVED = ("Conventions", "format_version", "grid_fingerprint")


class ProductSettings(Settings):
    period: Period = "month"
    """What each mean is over."""
    depths_m: tuple[PositiveFloat, ...] = (300.0, 700.0, 2000.0)
    """The depths that divide the ranges of the heat and salt contents."""
    overturning_latitude: float = Field(USUAL_LATITUDE, gt=-35, lt=66)
    """Where the Atlantic's overturning is measured."""
    approximate: bool = False
    """Go on if the model gives no true time mean, with an [estimate](products.md#means) that the files own up to."""
    attributes: dict[str, str] = Field(default_factory=dict)
    """Global attributes for every file, such as `institution` and `license`. They replace oceanvar's own."""

    @field_validator("depths_m")
    @classmethod
    def _increasing(cls, depths: tuple[float, ...]) -> tuple[float, ...]:
        if any(lower <= upper for upper, lower in itertools.pairwise(depths)):
            raise ValueError("the depths must increase")
        return depths

    @field_validator("attributes")
    @classmethod
    def _named_as_in_cf(cls, attributes: dict[str, str]) -> dict[str, str]:
        for name in attributes:
            if not re.fullmatch(r"[A-Za-z]\w{0,200}", name, re.ASCII):
                raise ValueError(f"`{name}` must be a letter, followed by letters, digits and underscores")
            if name in _RESERVED:
                raise ValueError(f"`{name}` is oceanvar's own, and cannot be replaced")
        return attributes
