"""Grids made from a few settings, with no file."""

from oceanvar.grid.generate.box import basin
from oceanvar.grid.generate.globe import tripolar
from oceanvar.grid.generate.region import region

__all__ = ["basin", "region", "tripolar"]
