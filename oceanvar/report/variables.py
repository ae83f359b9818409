"""How a report names the variables, and the ranges of depth that it scores."""

import math
from collections.abc import Sequence

from oceanvar.eda.scores import RANGES
from oceanvar.observations.kinds import KINDS

TITLES = {observed.name: kind.title for observed, kind in KINDS.items()} | {"ssh": "SSH"}
UNITS = {observed.name: kind.difference_units for observed, kind in KINDS.items()} | {"ssh": "m"}
PROFILED = tuple(observed.name for observed, kind in KINDS.items() if kind.profiled)
BOUNDED = tuple(observed.name for observed, kind in KINDS.items() if kind.bounded)
"""Ice, whose errors are far from Gaussian and follow the seasons."""


def ranges_of(variable: str) -> dict[str, tuple[float, float]]:
    """A variable that has no depth has one range, with no name."""
    return RANGES if variable in PROFILED else {"": (-math.inf, math.inf)}


def title_of(variable: str, depths: str = "") -> str:
    """Its name within a sentence."""
    title = TITLES[variable]
    return f"{title if title.isupper() else title.lower()} {depths}".strip()


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
