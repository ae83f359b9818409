"""Grids made from a few settings, with no file."""

from oceanvar.grid.generate.box import basin
from oceanvar.grid.generate.globe import tripolar

__all__ = ["basin", "tripolar"]
