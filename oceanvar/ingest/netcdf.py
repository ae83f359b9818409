"""Which variables of a NetCDF file are its measurements, and in what parts they are read."""

import functools
import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import TIME_UNITS, from_seconds
from oceanvar.errors import InputError
from oceanvar.files.cf import convert_times
from oceanvar.ingest import places
from oceanvar.ingest.measuring import measure_together
from oceanvar.ingest.quantities import Label
from oceanvar.ingest.reading import Part, Reading, advice
from oceanvar.ingest.scenes import Scene, Steps
from oceanvar.ingest.spellings import SpellingError, parse_times
from oceanvar.ingest.variables import Contents, Variable, require_size
from oceanvar.observations.kinds import CURRENTS, PROFILED, Observed

BAND_VALUES = 2**20
_MOST_STEPS = 10**6  # a century of hours
_LONGEST_COVERAGE = 32 * DAY  # whose middle can stand for the time of all its values
_TRACERS = (Observed.temperature, Observed.salinity)
_RADAR = re.compile(r"freeboard|^sig0|^range_.*ku|^range_ocean")
_DEPTH_MEAN = re.compile(r"(depth|vertically).(averaged?|mean)", re.IGNORECASE)
_OTHER_PRODUCT = re.compile(r"thickness|freeboard|\bsmap|\bsmos|aquarius")
_DESCRIPTIONS = "title source platform platform_name platform_type featuretype cdm_data_type"
_FLOATING = {  # the first to match a file's description tells whether its platform stays at the surface
    r"drift\w* buoy|drifter": True,
    r"glider|profil|argo\b|float\b|mammal|animal|xbt|ctd": False,
    r"drift|ship|vessel|underway|ferry|thermosal|saildrone": True,
}


def netcdf_parts(contents: Contents, reading: Reading) -> list[Part]:
    """One part for all that has depths, and one for each time step or band of a surface field."""
    chosen = _measurements(contents, reading)
    description = " ".join(contents.attributes[key] for key in _DESCRIPTIONS.split()).lower()
    floats = next((said for pattern, said in _FLOATING.items() if re.search(pattern, description)), None)
    rivals = [variable.name for variable in chosen.values()]
    parts, profiled = [], []
    for observed, variable in chosen.items():
        scene = Scene(observed, variable, contents, contents.seen_from(variable), reading, rivals)
        Label.of(scene, variable, observed.name).scaling()  # to refuse unknown units before any value is read
        if observed in PROFILED:
            require_size(variable, variable.size)
            scene = replace(scene, duration=_series_duration(scene))
            profiled.append(replace(scene, floats=False if reading.is_strict else floats))
            continue
        if observed == Observed.sic:
            usual = (group[0] for group in _candidates(contents, Observed.sst, reading))
            scene.roles["sst"] = contents.as_named("sst", reading) or next(usual, None)
        if observed == Observed.sic and scene.named("sses_bias") and not reading.asks_for(observed):
            reading.notes.warn(
                f"{variable.name} is taken as observed ice, though an SST product copies it from elsewhere. "
                f"To leave it out, {advice('variables=sst')}."
            )
        parts += [_part(band) for step in _steps(scene) for band in _bands(step)]
    return [Part(functools.partial(measure_together, profiled)), *parts] if profiled else parts


def _part(scene: Scene) -> Part:
    part = Part(functools.partial(measure_together, [scene]), variable=scene.observed)
    if scene.time is None or scene.time.size != 1 or np.isnan(scene.time) or scene.named("sst_dtime"):
        return part
    return part._replace(times=(scene.time.item(), scene.time.item()))


def _measurements(contents: Contents, reading: Reading) -> dict[Observed, Variable]:
    """The variable that gives each kind: the one that the source names, or else the best that the file measures."""
    named = {observed: contents.as_named(observed.name, reading) for observed in Observed}
    found = {observed: _candidates(contents, observed, reading) for observed in Observed}
    tracer = next((group[0] for observed in _TRACERS for group in found[observed]), None)
    has_points = tracer is not None and _is_at_points(tracer, contents, reading)
    in_situ = has_points or any(map(named.get, _TRACERS))
    if not in_situ:
        found |= {observed: [] for observed in _TRACERS}
    if not any(named.values()) and not any(found.values()) and not reading.is_strict:
        raise InputError(
            f"{contents.path}: not a known kind of observation file: it has no temperature or salinity at points, "
            f"and no current, SST, SSS, ice concentration or sea level. Its variables are {contents}. "
            f"To take one, {advice('names.sst=NAME')}, or the same for any other variable."
        )
    chosen, auxiliary = {}, []
    has_temperature = found[Observed.temperature] or named[Observed.temperature]
    for observed, groups in found.items():
        variable, name = named[observed], observed.name
        # Salinity serves the conversion of temperature, so it is read if it can be, even if it is not wanted.
        is_plain = variable or (groups and len(groups[0]) == 1)
        serves = observed == Observed.salinity and Observed.temperature in reading.variables and is_plain
        if observed not in reading.variables and not serves:
            continue
        # Beside profiles, a surface variable is a copy or a model's, unless it is a ship's only temperature.
        is_measured = (
            not in_situ or observed in PROFILED or (observed == Observed.sst and not has_temperature)
        )
        if groups and is_measured and not variable:
            if not reading.asks_for(observed) and _is_auxiliary(observed, groups[0][0], contents):
                auxiliary.append(f"names.{name}={groups[0][0].title}")
            else:
                longest = max(each.size for each in groups[0])  # a series, and not its hourly or daily means
                variable = contents.only([each for each in groups[0] if each.size == longest], name)
        if variable:
            chosen[observed] = variable
            reading.notes.remark(name, f"from {variable.title}")
        for other in (other for group in groups for other in group if other is not variable):
            reading.notes.pass_over(name, other.title)
    if auxiliary and not chosen:
        raise InputError(
            f"{contents.path}: measures nothing that oceanvar assimilates. What it has of that is auxiliary, "
            f"copied from another product. To take it even so, {advice(auxiliary[0])}."
        )
    layouts = {contents.attributes[key].lower() for key in ("featuretype", "cdm_data_type")}
    level = None if named[Observed.sla] else chosen.get(Observed.sla)
    if level and (level.name == "SLEV" or layouts & {"timeseries", "station"}):
        raise InputError(
            f"{level.where} is a tide gauge's level, with tides and its own datum, and not an anomaly. "
            "Leave sla out of the source's `variables`."
        )
    return chosen


def _candidates(contents: Contents, observed: Observed, reading: Reading) -> list[list[Variable]]:
    """The variables with each usual name, and then with each standard name. Empty groups are left out."""
    # An adjusted copy goes with its original, and a glider's current is the mean over its dive.
    copies = {f"{each.name.lower()}_adjusted" for each in contents.variables}
    pool = [each for each in contents.variables if not each.is_text and each.name.lower() not in copies]
    if observed in CURRENTS:
        pool = [each for each in pool if not _DEPTH_MEAN.search(each.attributes["long_name"])]
    groups = []
    for role in ("sla", "adt") if observed == Observed.sla else (observed.name,):
        standard_names = [name for field in reading.fields(role) for name in field.standard_names.split()]
        if observed in PROFILED and standard_names:  # a `temperature` may say that it is the air's
            pool = [each for each in pool if each.attributes["standard_name"] in ("", *standard_names)]
        for name in dict.fromkeys(reading.usual_names(role)):
            groups.append([each for each in pool if each.name.lower() == name.lower()])
        for name in standard_names:
            groups.append([each for each in pool if each.attributes["standard_name"] == name])
    return list(filter(None, groups))


def _is_at_points(variable: Variable, contents: Contents, reading: Reading) -> bool:
    """Whether a temperature or salinity was measured at points, and is no model's or climatology's grid."""
    scene = Scene(Observed.temperature, variable, contents, contents.seen_from(variable), reading)
    east, north = scene.find("longitude"), scene.find("latitude")
    if reading.products[0].name == "tao":  # PMEL lays out its arrays as grids
        return True
    if east is None or north is None:
        return len(variable.shape) <= 2
    if east.dimensions == north.dimensions:
        return len(east.shape) <= 1 or bool(contents.attributes["featuretype"])
    return not any(
        each.size > 1 and set(each.dimensions) <= set(variable.dimensions) for each in (east, north)
    )


def _is_auxiliary(observed: Observed, variable: Variable, contents: Contents) -> bool:
    """Whether a field only helped to retrieve what the file is really of."""
    names, title = [each.name.lower() for each in contents.variables], contents.attributes["title"].lower()
    if observed not in (Observed.sst, Observed.sic, Observed.sss):
        return False
    if re.search(r"\b(ancillary|auxiliary)\b", variable.attributes["long_name"].lower()):
        return True
    is_of_other = _OTHER_PRODUCT.search(title) and not re.search(r"concentration|temperature|sst", title)
    if observed != Observed.sss and (is_of_other or any(map(_RADAR.search, names))):
        return True
    is_swath = contents.attributes["processing_level"].upper().startswith("L2")
    return observed == Observed.sic and is_swath and "sea_surface_temperature" in names


def _steps(scene: Scene) -> Iterator[Scene]:
    """Each time step of a grid, or else the whole variable."""
    variable, reading = scene.variable, scene.reading
    when, east, north = map(scene.find, ("time", "longitude", "latitude"))
    if when is None:
        require_size(variable, variable.size)
        time = places.orbit_times(scene) if any(each.time != "CF" for each in reading.products) else None
        start, end = _coverage(scene)
        if time is None and reading.settings.defaults.time is None and 0 <= end - start <= _LONGEST_COVERAGE:
            scene.remark("with no time of its own, it is at the middle of the file's coverage")
            time = np.array((start + end) / 2)
        yield replace(scene, time=time)
        return
    own = set(when.dimensions[: len(when.shape) - when.has_characters])
    on_grid = len(variable.shape) > 1
    if east and north:
        across = {*east.dimensions, *north.dimensions}
        on_grid = across <= set(variable.dimensions) - own and east.size * north.size > 1
    count = when.shape[0] if own else 1
    if len(own) > 1 or not on_grid:
        require_size(variable, variable.size)
        yield replace(scene, duration=_series_duration(scene))
        return
    require_size(when, count, _MOST_STEPS, "time steps")
    require_size(variable, variable.size // max(count, 1), what="values in a time step")
    if count and not when.is_text and np.isnan(when.numbers()).all():
        raise InputError(f"{when.where} holds no time")
    times, durations = _periods(scene, when)
    scene.aligned(times, when)
    for n, (time, duration) in enumerate(np.broadcast(times, durations)):
        steps = dict.fromkeys(own, slice(n, n + 1))
        yield replace(scene, steps=steps, time=np.array(time), duration=float(duration))


def _series_duration(scene: Scene) -> float:
    """A day, if a series says that its values are means over time and has no two within a day, and otherwise 0."""
    are_means = re.search(r"\btime: *mean", scene.variable.attributes["cell_methods"].lower())
    when = scene.find("time") if are_means else None
    if when is None or when.size > _MOST_STEPS:
        return 0.0
    times = when.times(scene.reading)
    steps = np.diff(np.unique(times[np.isfinite(times)]))
    return DAY if steps.size and steps.min() > DAY - 60 else 0.0


def _bands(scene: Scene) -> Iterator[Scene]:
    """A large field as bands along its first dimension, if a slice of it lines up with that of its coordinates."""
    sizes = zip(scene.variable.dimensions, scene.variable.shape, strict=True)
    lengths = {name: length for name, length in sizes if length > 1 and name not in scene.steps}
    size, coordinates = math.prod(lengths.values()), [scene.find("longitude"), scene.find("latitude")]
    layouts = (
        each.attributes[key] for each in scene.beside for key in ("sample_dimension", "instance_dimension")
    )
    lines_up = all(each and {*each.dimensions} <= {*scene.variable.dimensions} for each in coordinates)
    lines_up = lines_up and (scene.time is None or scene.time.size == 1)
    # Gaps in ice are judged by what surrounds them.
    if size <= BAND_VALUES or not lines_up or any(layouts) or scene.observed == Observed.sic:
        yield scene
        return
    dimension, length = next(iter(lengths.items()))
    width = max(1, BAND_VALUES * length // size)
    bands: list[Steps] = [{**scene.steps, dimension: slice(n, n + width)} for n in range(0, length, width)]
    yield from (replace(scene, steps=steps, bands=bands) for steps in bands)


def _coverage(scene: Scene) -> Array:
    """The start and end that the global attributes give, or NaN."""
    texts = [scene.contents.attributes[f"time_coverage_{edge}"] for edge in ("start", "end")]
    try:
        return parse_times(texts, scene.reading.calendar)
    except SpellingError:
        return np.full(2, np.nan)


def _periods(scene: Scene, when: Variable) -> tuple[Array, Array | float]:
    """The middle and the length of each step. A mean without bounds may be stamped at its start."""
    attributes, calendar = scene.contents.attributes, scene.reading.calendar
    bounds = scene.named(when.attributes["bounds"])
    if scene.named("sst_dtime"):  # each pixel has its own time
        return when.times(scene.reading), 0.0
    if bounds and bounds.shape == (*when.shape, 2) and np.isfinite(edges := bounds.numbers()).all():
        units = (bounds if "since" in bounds.attributes["units"] else when).attributes["units"]
        units = scene.reading.units_of("time") or units
        own_calendar = when.attributes["calendar"] or "standard"  # the run's may lack the date of an edge
        edges = convert_times(edges, units, own_calendar, own_calendar, when.where)
        middles = convert_times(edges.mean(axis=-1), TIME_UNITS, own_calendar, calendar, when.where)
        return middles, np.ptp(edges, axis=-1)
    times, step = when.times(scene.reading), attributes["time_coverage_resolution"]
    start, end = np.round(_coverage(scene) / 60) * 60  # many end at 23:59:59
    # A step cut from a longer file keeps that file's coverage, so the coverage must be one step long.
    is_one_step = end - start == DAY or (step and step == attributes["time_coverage_duration"])
    if times.size == 1 and end > start and is_one_step:
        return np.where(times == start, (start + end) / 2, times), end - start
    if step in ("P1M", "P01M"):
        dates = [from_seconds(time, calendar) for time in np.nan_to_num(times).ravel()]
        lengths = np.reshape([date.daysinmonth * DAY for date in dates], times.shape)
        at_start = np.reshape([date.day == 1 for date in dates], times.shape) & (times % DAY == 0)
        return np.where(at_start, times + lengths / 2, times), lengths
    if step == "P1D" or when.attributes["avg_period"].startswith("0000-00-01"):
        return np.where(times % DAY == 0, times + DAY / 2, times), DAY
    return times, 0.0
