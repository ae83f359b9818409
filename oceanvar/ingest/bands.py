"""A field that is too large to read at once, as bands along one of its dimensions."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import numpy as np
from netCDF4 import Variable

from oceanvar.arrays import Array
from oceanvar.files.cf import attribute, read_values
from oceanvar.ingest.sampling import part_of

BAND_VALUES = 2**20

Steps = Mapping[str, slice]


class Bands:
    """The bands of `variable` within some time `steps`.

    Units and flags are judged from the values that they come with. This gives that evidence for the whole field,
    so that a band is read as it would be within it.
    """

    def __init__(self, variable: Variable, steps: Steps) -> None:
        self._variable = variable
        lengths = _lengths(variable, steps)
        dimension = next(iter(lengths))
        width = max(1, BAND_VALUES * lengths[dimension] // math.prod(lengths.values()))
        self.steps = [
            {**steps, dimension: slice(first, first + width)} for first in range(0, lengths[dimension], width)
        ]
        self._codes: dict[str, Array] = {}

    @property
    def sample(self) -> Array:
        """An even sample of the field's values."""
        return self._survey[0]

    def codes_met(self, flag: str, read: Callable[[Steps], Array]) -> Array:
        """The distinct codes of a `flag` at all the field's values. `read` gives those of a band."""
        if flag not in self._codes:
            met = []
            for steps, (shape, bits) in zip(self.steps, self._survey[1], strict=True):
                present = np.unpackbits(bits, count=math.prod(shape)).view(bool).reshape(shape)
                met.append(np.unique(np.broadcast_to(read(steps), shape)[present]))
            self._codes[flag] = np.unique(np.concatenate(met))
        return self._codes[flag]

    @cached_property
    def _survey(self) -> tuple[Array, list[tuple[tuple[int, ...], Array]]]:
        """The sample, and each band's shape with a bit for each value that it has."""
        samples, presence = [], []
        for steps in self.steps:
            values = read_values(self._variable, part_of(self._variable, steps))
            present = np.isfinite(values)
            samples.append(values[present][:: 4 * len(self.steps)].copy())
            presence.append((values.shape, np.packbits(present)))
        return np.concatenate(samples), presence


def needs_bands(variable: Variable, steps: Steps, coordinates: Iterable[Variable]) -> bool:
    """Whether the field is large, and a slice of it lines up with the same slice of what describes it."""
    lengths = _lengths(variable, steps)
    if math.prod(lengths.values()) <= BAND_VALUES or "TIME" in lengths:
        return False
    is_ragged = any(
        attribute(other, "sample_dimension") or attribute(other, "instance_dimension")
        for other in variable.group().variables.values()
    )
    return not is_ragged and all(_lengths(each, steps).keys() <= lengths.keys() for each in coordinates)


def _lengths(variable: Variable, steps: Steps) -> dict[str, int]:
    """The dimensions along which the variable varies within the `steps`."""
    pairs = zip(variable.dimensions, variable.shape, strict=True)
    return {name: length for name, length in pairs if length > 1 and name not in steps}
