"""When and where a surface product's values are, one time step or one band of it at a time."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from netCDF4 import Dataset, Variable

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import from_seconds
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, convert_times, describe, read_values
from oceanvar.ingest.bands import Bands, Steps, needs_bands
from oceanvar.ingest.cf_flags import FlagReader
from oceanvar.ingest.places import default_time, platform_of, stand_in, times_of
from oceanvar.ingest.quantities import Label
from oceanvar.ingest.reading import Request
from oceanvar.ingest.salinity_swaths import swath_times
from oceanvar.ingest.sampling import align, part_of
from oceanvar.ingest.spellings import SpellingError, parse_times
from oceanvar.ingest.variables import coordinate, is_text, named, root
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import Measurements

_LONGEST_COVERAGE = 32 * DAY  # whose middle can stand for the time of all its values


@dataclass(frozen=True, eq=False)
class Scene:
    """One time step of a grid or swath, or the whole of a track, or one of the `bands` of either."""

    variable: Variable
    request: Request
    coordinates: dict[str, Variable]
    """Those of "time", "longitude" and "latitude" that the file has."""
    steps: Steps
    """The part of each dimension that it covers, if not all."""
    time: Array
    locate: Callable[[], tuple[Array, Array]]
    """Gives longitude and latitude."""
    wanted: bool = True
    """A scene that is not wanted reads as NaN, so that its units are checked and its time is known."""
    bands: Bands | None = None

    def evidence(self, values: Array) -> Array:
        """What shows the units of the scene's `values`: themselves, or for a band a sample of all the bands."""
        return self.bands.sample if self.bands and self.wanted else values

    def read(self, source: Variable) -> Array:
        """The scene's part of `source`, unpacked, in a shape that broadcasts with the variable's."""
        if not self.wanted:
            return np.full(1, np.nan)
        return align(read_values(source, part_of(source, self.steps)), source, self.variable)

    def read_stored(self, source: Variable) -> Array:
        """As `read`, but still packed."""
        if not self.wanted:
            return np.full(1, np.nan)
        return align(np.asarray(source[part_of(source, self.steps)]), source, self.variable)

    def measurements(
        self, observed: Observed, values: Array, product_flags: str, rivals: list[str]
    ) -> Measurements:
        """`values` with their places and flags. The last two arguments are as for `FlagReader`."""
        if not self.wanted:
            return Measurements(observed, np.nan, self.time, np.nan, np.nan)
        present = np.isfinite(values)
        flags = FlagReader(observed, self.variable, self.request, self.steps, self.bands)
        good = flags.of_value(self.variable, present, product_flags)
        for axis, source in self.coordinates.items():
            good = good & flags.of_coordinate(source, present, axis)
        good = good & flags.as_asked(present, rivals)
        flags.name_the_rest()
        return Measurements(observed, values, self.time, *self.locate(), good=good, platform=self._platform())

    def _platform(self) -> Array | str:
        if self.request.name_of("platform"):
            return platform_of(self.variable, self.request)
        dataset = root(self.variable.group())
        names = (
            attribute(dataset, key) for key in ("platform_code", "platform", "platform_name", "mission_name")
        )
        return next(filter(None, names), "")


def scenes(observed: Observed, variable: Variable, request: Request) -> Iterator[Scene]:
    """The scenes of `variable`. A year's file costs little more than the steps that `request` wants."""
    when, east, north = (coordinate(variable, axis, request) for axis in ("time", "longitude", "latitude"))
    found = {"time": when, "longitude": east, "latitude": north}
    coordinates = {axis: source for axis, source in found.items() if source is not None}
    offset = named(variable.group(), "sst_dtime")

    @functools.cache
    def locate() -> tuple[Array, Array]:
        if east is not None and north is not None:
            return align(read_values(east), east, variable), align(read_values(north), north, variable)
        if request.reading.defaults.longitude is not None:
            return stand_in(variable, "longitude", request), stand_in(variable, "latitude", request)
        # Imported here because PROJ is slow to load, and few products need it.
        from oceanvar.ingest.projection import projected_positions

        return projected_positions(variable, request)

    def has_bands(steps: Steps) -> bool:
        # Gaps in ice are judged by what surrounds them. Projections and texts are read whole.
        is_plain = east is not None and north is not None and not request.name_of("platform")
        is_plain = is_plain and observed != Observed.sic and (when is None or not is_text(when))
        return is_plain and needs_bands(variable, steps, coordinates.values())

    whole = Scene(variable, request, coordinates, {}, np.array(np.nan), locate)
    parts: Iterable[Scene]
    if when is None and (swath := swath_times(variable, request)) is not None:
        parts = [] if request.part else [replace(whole, time=swath)]
    elif when is not None and not _is_grid(variable, when, east, north) and has_bands({}):
        parts = _timed_bands(whole, when)
    else:
        times = _times_by_step(observed, variable, coordinates, offset is not None, request)
        parts = (
            part
            for steps, time in times
            for part in _own_parts(replace(whole, steps=steps, time=time), has_bands(steps))
        )
    for scene in parts:
        time = scene.time
        if offset is not None and request.start < request.end:
            time = time + np.nan_to_num(
                scene.read(offset) * Label.of(offset, "time", Request()).to("s").scale
            )
        yield replace(scene, time=time, wanted=bool(request.wants(time).any()))


def _times_by_step(
    observed: Observed,
    variable: Variable,
    coordinates: dict[str, Variable],
    has_offsets: bool,
    request: Request,
) -> list[tuple[Steps, Array]]:
    """Each time step of a grid with its time, or else the whole variable with all its times."""
    if (when := coordinates.get("time")) is None:
        return [({}, _time_of_the_file(observed, variable, request))]
    on_grid = _is_grid(variable, when, coordinates.get("longitude"), coordinates.get("latitude"))
    times = _middle_times(when, request) if on_grid and not has_offsets else times_of(when, request)
    if times.size and not is_text(when):
        _require_a_time(when, [{}])
    aligned = align(times, when, variable)
    if on_grid and times.size != 1:
        return [({when.dimensions[0]: slice(n, n + 1)}, time) for n, time in enumerate(times)]
    return [({}, aligned)]


def _own_parts(scene: Scene, in_bands: bool) -> Iterator[Scene]:
    """What this rank reads of a scene: its turns among the bands, or the whole if it is the file's first rank."""
    request = scene.request
    if in_bands:
        request.notes.has_bands = True
        bands = Bands(scene.variable, scene.steps)
        for steps in bands.steps[request.part :: request.parts]:
            yield replace(scene, steps=steps, locate=functools.partial(_places, scene, steps), bands=bands)
    elif request.part == 0:
        yield scene


def _timed_bands(whole: Scene, when: Variable) -> Iterator[Scene]:
    """This rank's bands of a track or swath, each with its own times."""
    _require_a_time(when, Bands(whole.variable, {}).steps)
    for band in _own_parts(whole, in_bands=True):
        times = times_of(when, whole.request, part_of(when, band.steps))
        yield replace(band, time=align(times, when, whole.variable))


def _places(scene: Scene, steps: Steps) -> tuple[Array, Array]:
    band = replace(scene, steps=steps)
    return band.read(scene.coordinates["longitude"]), band.read(scene.coordinates["latitude"])


def _require_a_time(when: Variable, parts: Iterable[Steps]) -> None:
    if all(np.isnan(read_values(when, part_of(when, steps))).all() for steps in parts):
        raise InputError(f"{describe(when)} holds no time")


def _is_grid(variable: Variable, when: Variable, east: Variable | None, north: Variable | None) -> bool:
    """Whether each time has a whole field, and not just its own point."""
    if east is None or north is None:
        return when.ndim <= 1 and variable.ndim > 1
    across = {*east.dimensions, *north.dimensions}
    spans_field = across <= set(variable.dimensions) - set(when.dimensions) and east.size * north.size > 1
    return when.ndim <= 1 and spans_field


def _time_of_the_file(observed: Observed, variable: Variable, request: Request) -> Array:
    """The source's default, or the middle of the coverage that the global attributes give."""
    start, end = _coverage(root(variable.group()), request.calendar)
    if default_time(request) is None and 0 <= end - start <= _LONGEST_COVERAGE:
        request.notes.remark(
            observed.name, "with no time of its own, it is at the middle of the file's coverage"
        )
        return np.array((start + end) / 2)
    return stand_in(variable, "time", request)


def _coverage(dataset: Dataset, calendar: str) -> Array:
    """The start and end, or NaN."""
    try:
        return parse_times(
            [attribute(dataset, f"time_coverage_{edge}") for edge in ("start", "end")], calendar
        )
    except SpellingError:
        return np.full(2, np.nan)


def _middle_times(when: Variable, request: Request) -> Array:
    """The middle of each step's bounds. Without bounds, a mean that is stamped at its start is put at its middle."""
    dataset, calendar = root(when.group()), request.calendar
    bounds = named(when.group(), attribute(when, "bounds"))
    if bounds is not None and bounds.shape == (*when.shape, 2):
        own_units = attribute(bounds if "since" in attribute(bounds, "units") else when, "units")
        middles = read_values(bounds).mean(axis=-1)
        if np.isfinite(middles).all():
            units = request.units_of("time") or own_units
            return convert_times(middles, units, attribute(when, "calendar"), calendar, describe(when))
    times, step = times_of(when, request), attribute(dataset, "time_coverage_resolution")
    start, end = np.round(_coverage(dataset, calendar) / 60) * 60  # many end at 23:59:59
    # A step cut from a longer file keeps that file's coverage, so the coverage must be one step long.
    one_step = end - start == DAY or (step and step == attribute(dataset, "time_coverage_duration"))
    if times.size == 1 and one_step and end > start:
        return np.where(times == start, (start + end) / 2, times)
    if step in ("P1M", "P01M"):
        return np.reshape([_middle_of_month(time, calendar) for time in times.ravel()], times.shape)
    daily = step == "P1D" or attribute(when, "avg_period").startswith("0000-00-01")
    return np.where(daily & (times % DAY == 0), times + DAY / 2, times)


def _middle_of_month(time: float, calendar: str) -> float:
    """`time`, unless it is the very start of a month."""
    if not np.isfinite(time) or time % DAY or (date := from_seconds(time, calendar)).day != 1:
        return time
    return time + date.daysinmonth * DAY / 2
