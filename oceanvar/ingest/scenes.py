"""A measured variable, or a part of one, with all that lies beside it in its file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.units import scaling
from oceanvar.ingest.layouts import align
from oceanvar.ingest.reading import Reading
from oceanvar.ingest.variables import Contents, Variable, squeezed
from oceanvar.observations.kinds import Observed

Steps = Mapping[str, Any]
"""The index that is taken along some dimensions."""

# The usual names of each coordinate, its standard names, and its units.
_COORDINATES = {
    "time": ("time juld time_counter", "time", ""),
    "longitude": ("longitude lon nav_lon", "longitude", "degreeseast degreeeast degreese degreee"),
    "latitude": ("latitude lat nav_lat", "latitude", "degreesnorth degreenorth degreesn degreen"),
    "depth": ("deph depth z", "depth altitude height", ""),
    "pressure": ("pres", "sea_water_pressure sea_water_pressure_due_to_sea_water", ""),
}


@dataclass(frozen=True, eq=False)
class Scene:
    """What it reads of any variable broadcasts with its own part of the measured `variable`."""

    observed: Observed
    variable: Variable
    contents: Contents
    beside: Sequence[Variable]
    reading: Reading
    rivals: Sequence[str] = ()
    """The names of the file's other measurements, whose flags are not this one's."""
    roles: dict[str, Variable | None] = field(default_factory=dict)
    """The coordinates that have been found."""
    steps: Steps = field(default_factory=dict)
    bands: Sequence[Steps] = ()
    """All the bands of the field, if these `steps` are one of them."""
    time: Array | None = None
    """The time of a whole step, and below it the seconds over which the step is a mean."""
    duration: float = 0.0
    floats: bool | None = None
    """Whether the platform stays at the surface, if the file says."""
    is_table: bool = False
    memo: dict[Any, Any] = field(default_factory=dict)
    """What all the parts of the variable share."""

    def remark(self, text: str) -> None:
        self.reading.notes.remark(self.observed.name, text)

    def named(self, *names: str) -> Variable | None:
        """The first of `names` that lies beside the variable, in any letter case."""
        if "names" not in self.memo:
            self.memo["names"] = {each.name.lower(): each for each in self.beside}
        return next(filter(None, (self.memo["names"].get(name.lower()) for name in names)), None)

    def find(self, role: str) -> Variable | None:
        """A coordinate, the error or the platform: as the source names it, or else by CF's attributes."""
        if role not in self.roles:
            named = self.contents.as_named(role, self.reading, self.beside)
            usual = self.named(*self.reading.usual_names(role))
            self.roles[role] = named or usual or (self._by_attributes(role) if role in _COORDINATES else None)
        return self.roles[role]

    def numbers(self, source: Variable) -> Array:
        return self.aligned(source.numbers(self.index(source)), source)

    def numbers_in(self, units: str, source: Variable, unsaid: str = "") -> Array:
        """In `units`. Those of a `source` that names none are `unsaid`."""
        if (found := scaling(own := source.attributes["units"] or unsaid, units)) is None:
            raise InputError(f"{source.where} has the units '{own}', and not such as {units}")
        return self.numbers(source) * found.scale

    def texts(self, source: Variable) -> Array:
        return self.aligned(source.texts(self.index(source)), source)

    def codes(self, source: Variable) -> Array:
        """A flag's numbers, characters or words."""
        holds_words = source.has_characters and not self.fits(source, as_text=False) and self.fits(source)
        return self.texts(source) if holds_words else self.aligned(source.codes(self.index(source)), source)

    def index(self, source: Variable) -> tuple[Any, ...]:
        pairs = zip(source.dimensions, source.shape, strict=True)
        return tuple(
            self.steps.get(name, slice(None)) if length > 1 else slice(None) for name, length in pairs
        )

    def aligned(self, values: Array, source: Variable) -> Array:
        """`values`, which were read from `source`."""
        if (found := align(values, source.dimensions[: values.ndim], self.variable, self.beside)) is None:
            raise InputError(
                f"{source.where} has the dimensions ({', '.join(source.dimensions)}), which do not fit "
                f"those of {self.variable.name} ({', '.join(self.variable.dimensions)})"
            )
        return found

    def fits(self, source: Variable, as_text: bool = True) -> bool:
        """Whether `source` can be lined up. The last dimension of a text runs along its characters."""
        count = len(source.shape) - (as_text and source.has_characters)
        stand_in = np.broadcast_to(False, source.shape[:count])
        return align(stand_in, source.dimensions[:count], self.variable, self.beside) is not None

    def throughout(self, key: str, summary: Callable[["Scene", Array], Array]) -> Array:
        """A `summary` of each band, given where it has values. Units and flags are judged on the whole field."""
        if (place := (key, str(self.bands[0]))) not in self.memo:
            bands = (replace(self, steps=steps) for steps in self.bands)
            self.memo[place] = np.concatenate(
                [summary(band, np.isfinite(band.numbers(band.variable))) for band in bands]
            )
        return np.asarray(self.memo[place])

    def _by_attributes(self, role: str) -> Variable | None:
        names, standard_names, units = (text.split() for text in _COORDINATES[role])
        edges = {each.attributes["bounds"] for each in self.beside}
        others = [
            each for each in self.beside if each.name not in edges and (role == "time" or not each.is_text)
        ]
        found = [
            each
            for each in others
            if each.name.lower() in names
            or each.attributes["standard_name"] in standard_names
            or (units and squeezed(each.attributes["units"]) in units)
        ]
        if role == "time":
            counted = [
                each for each in others if "since" in each.attributes["units"].lower() or each.name == "date"
            ]
            found += [each for each in counted if each.dimensions == (each.name,) and each not in found]
            found = found or [each for each in counted if each.name != "date" and self.fits(each)]
        own = [name.rpartition("/")[2] for name in self.variable.attributes["coordinates"].split()]
        own += self.variable.dimensions if role != "depth" else ()  # a level's dimension may be only an index
        preferences = (
            self.fits,
            lambda each: not each.name.lower().endswith("_adjusted"),
            lambda each: each.name in own,
            *((lambda each, name=name: each.name.lower() == name) for name in names),
            lambda each: each.attributes["standard_name"] == standard_names[0],
        )
        for prefer in preferences if len(found) > 1 else ():
            found = list(filter(prefer, found)) or found
        return self.contents.only(found, role) if found else None
