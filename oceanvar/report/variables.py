"""How a report names the variables, and the ranges of depth that it scores."""

from oceanvar.observations.kinds import KINDS

TITLES = {observed.name: kind.title for observed, kind in KINDS.items()} | {"ssh": "SSH"}
UNITS = {observed.name: kind.difference_units for observed, kind in KINDS.items()} | {"ssh": "m"}
PROFILED = tuple(observed.name for observed, kind in KINDS.items() if kind.profiled)
RANGES = {"0-200 m": (0.0, 200.0), "200-1000 m": (200.0, 1000.0)}
"""The paper's. Each holds its top, and not its bottom."""
SURFACE = ""
"""The one range of a variable that has no depth."""
