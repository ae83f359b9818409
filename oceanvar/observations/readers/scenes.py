"""When and where a surface product's values are, one time step at a time."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from netCDF4 import Variable

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, convert_times, describe, read_times, read_values
from oceanvar.observations.readers.flags import coordinate_passes, value_passes
from oceanvar.observations.readers.measurements import Measurements, Request
from oceanvar.observations.readers.sampling import align
from oceanvar.observations.readers.spellings import SpellingError, parse_times
from oceanvar.observations.readers.units import seconds_per_unit
from oceanvar.observations.readers.variables import coordinate, named, required_coordinate
from oceanvar.observations.table import Observed


@dataclass(frozen=True, eq=False)
class Scene:
    """One time step of a grid or swath, or the whole of a track."""

    variable: Variable
    steps: dict[str, slice]
    """The part of the time dimension that it covers, if not all."""
    time: Array
    locate: Callable[[], tuple[Array, Array, Array]]
    """Gives longitude, latitude and where in situ flags pass, all of which the steps share."""
    wanted: bool = True
    """A scene that is not wanted reads as NaN, so that its units are checked and its time is known."""

    def read(self, source: Variable) -> Array:
        """The scene's part of `source`, unpacked, in a shape that broadcasts with the variable's."""
        if not self.wanted:
            return np.full(1, np.nan)
        return align(read_values(source, self._index(source)), source, self.variable)

    def read_stored(self, source: Variable) -> Array:
        """As `read`, but still packed."""
        if not self.wanted:
            return np.full(1, np.nan)
        return align(np.asarray(source[self._index(source)]), source, self.variable)

    def measurements(self, observed: Observed, values: Array) -> Measurements:
        if not self.wanted:
            return Measurements(observed, np.nan, self.time, np.nan, np.nan)
        longitude, latitude, good = self.locate()
        dataset = self.variable.group()
        good = good[self._index(self.variable, good)] if good.ndim else good
        platform = attribute(dataset, "platform_code") or attribute(dataset, "platform")
        return Measurements(observed, values, self.time, longitude, latitude, good=good, platform=platform)

    def _index(self, source: Variable, aligned: Array | None = None) -> tuple[slice, ...]:
        lengths = source.shape if aligned is None else aligned.shape
        return tuple(
            self.steps.get(name, slice(None)) if length > 1 else slice(None)
            for name, length in zip(source.dimensions, lengths, strict=True)
        )


def scenes(variable: Variable, request: Request) -> Iterator[Scene]:
    """The scenes of `variable`. A year's file costs little more than the steps that `request` wants."""
    when = required_coordinate(variable, "time")
    east, north = coordinate(variable, "longitude"), coordinate(variable, "latitude")
    offset = named(variable.group(), "sst_dtime")
    on_grid = _is_grid(variable, when, east, north)
    times = (
        _middle_times(when, request.calendar)
        if on_grid and offset is None
        else read_times(when, request.calendar)
    )
    if times.size and np.isnan(read_values(when)).all():
        raise InputError(f"{describe(when)} holds no time")

    @functools.cache
    def locate() -> tuple[Array, Array, Array]:
        good = value_passes(variable) & coordinate_passes(when, variable, "POSITION_QC")
        if east is None or north is None:
            # Imported here because PROJ is slow to load, and few products need it.
            from oceanvar.observations.readers.projection import projected_positions

            return *projected_positions(variable), good
        return align(read_values(east), east, variable), align(read_values(north), north, variable), good

    aligned = align(times, when, variable)
    parts: list[tuple[dict[str, slice], Array]] = [({}, aligned)]
    if on_grid and times.size != 1:
        parts = [({when.dimensions[0]: slice(n, n + 1)}, time) for n, time in enumerate(times)]
    for steps, time in parts:
        if offset is not None and request.start < request.end:
            seconds = Scene(variable, steps, time, locate).read(offset) * seconds_per_unit(offset)
            time = time + np.nan_to_num(seconds)
        yield Scene(variable, steps, time, locate, wanted=bool(request.wants(time).any()))


def _is_grid(variable: Variable, when: Variable, east: Variable | None, north: Variable | None) -> bool:
    """Whether each time has a whole field, and not just its own point."""
    if east is None or north is None:
        return when.ndim <= 1
    across = {*east.dimensions, *north.dimensions}
    spans_field = across <= set(variable.dimensions) - set(when.dimensions) and east.size * north.size > 1
    return when.ndim <= 1 and spans_field


def _middle_times(when: Variable, calendar: str) -> Array:
    """The middle of each step's bounds. Without bounds, a mean that is stamped at its start is put at its middle."""
    dataset = when.group()
    bounds = dataset.variables.get(attribute(when, "bounds"))
    if bounds is not None and bounds.shape == (*when.shape, 2):
        time_units = (
            attribute(bounds, "units") if "since" in attribute(bounds, "units") else attribute(when, "units")
        )
        middles = read_values(bounds).mean(axis=-1)
        if np.isfinite(middles).all():
            return convert_times(middles, time_units, attribute(when, "calendar"), calendar, describe(when))
    times, step = read_times(when, calendar), attribute(dataset, "time_coverage_resolution")
    with contextlib.suppress(SpellingError):
        edges = [attribute(dataset, f"time_coverage_{edge}") for edge in ("start", "end")]
        start, end = np.round(parse_times(edges, calendar) / 60) * 60  # many end at 23:59:59
        # A step cut from a longer file keeps that file's coverage, so the coverage must be one step long.
        one_step = end - start == DAY or (step and step == attribute(dataset, "time_coverage_duration"))
        if times.size == 1 and one_step:
            return np.where(times == start, (start + end) / 2, times)
    daily = step == "P1D" or attribute(when, "avg_period").startswith("0000-00-01")
    return np.where(daily & (times % DAY == 0), times + DAY / 2, times)
