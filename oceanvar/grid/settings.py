"""Which grid a run is on."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from oceanvar.grid.fold import Pivot
from oceanvar.grid.grid import Grid
from oceanvar.settings import Settings

_KEYS = {
    None: ("file", "full_steps"),
    "tripolar": ("generate", "degrees", "levels", "pivot", "rows"),
    "basin": ("generate", "degrees", "levels", "longitudes", "latitudes", "depth_m"),
    "region": (
        "generate",
        "degrees",
        "levels",
        "longitudes",
        "latitudes",
        "depth_m",
        "topography",
        "variable",
    ),
}


class GridSettings(Settings):
    """A NEMO grid file, or a generated grid."""

    file: str | None = None
    """A NEMO mesh_mask or domain_cfg, whole or in pieces."""
    full_steps: bool = False
    """Take the bottom cells as full, in a file that lacks the thicknesses of its partial steps."""
    generate: Literal["tripolar", "basin", "region"] | None = None
    """Instead of a file: a global grid with continents, a closed box with a flat floor, or a real sea."""
    degrees: float | None = Field(None, ge=0.01, le=15)
    """The width of a generated grid's cells, in degrees of longitude. It must be given."""
    levels: Literal["L31", "L75"] | Annotated[int, Field(ge=3, le=500)] = "L31"
    """ORCA's L31 or L75, or a count of stretched levels. The last level is never wet."""
    pivot: Pivot = "T"
    """Tripolar: the point about which the north fold turns."""
    rows: int | None = Field(None, ge=12, le=20000)
    """Tripolar: the number of rows. By default, as many as give square cells from 77°S."""
    longitudes: tuple[float, float] = (-60.0, -30.0)
    """Basin or region: its west and east edges, in degrees east."""
    latitudes: tuple[float, float] = (25.0, 50.0)
    """Basin or region: its south and north edges, in degrees north."""
    depth_m: float = Field(4000.0, ge=10, le=11000)
    """Basin: its depth, to which the levels are scaled. Region: the floor is no deeper than this."""
    topography: str | None = None
    """Region: a file of heights or depths on a longitude-latitude grid, such as ETOPO or GEBCO."""
    variable: str | None = None
    """Region: their name in that file. Default: by the standard name, or a usual one such as `elevation`."""

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        if (self.file is None) == (self.generate is None):
            raise ValueError("give one of `file` and `generate`")
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        if extra := sorted(given - set(_KEYS[self.generate])):
            kind = f"a generated {self.generate} grid" if self.generate else "a grid from a file"
            raise ValueError(f"`{extra[0]}` does not apply to {kind}")
        if self.generate and self.degrees is None:
            raise ValueError("a generated grid needs `degrees`, the width of its cells")
        if self.generate == "region" and not {"topography", "longitudes", "latitudes"} <= given:
            raise ValueError("a region needs `topography`, `longitudes` and `latitudes`")
        return self

    @model_serializer(mode="wrap")
    def _only_keys_that_apply(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So that saved settings can be read again."""
        return {key: value for key, value in dump(self).items() if key in _KEYS[self.generate]}

    def generated(self, **changes: Any) -> Grid:
        """The grid that `generate` asks for, with any `changes` to its generator's arguments.

        A region needs its `relief` among them.
        """
        from oceanvar.grid.generate import (  # slow to import, and most runs read a file
            basin,
            region,
            tripolar,
        )

        options = {key: getattr(self, key) for key in _KEYS[self.generate][1:]} | changes
        if self.generate == "region":
            del options["topography"], options["variable"]
            return region(**options)
        return tripolar(**options) if self.generate == "tripolar" else basin(**options)
