"""The observing networks of a twin experiment: places, times and errors, with no values yet."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from oceanvar.arrays import Array
from oceanvar.constants import DAY, EARTH_RADIUS
from oceanvar.dates import Window, to_seconds
from oceanvar.grid.grid import Grid
from oceanvar.observations.grouping import digest
from oceanvar.observations.kinds import CURRENTS, PROFILED, Observed
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.screening.displacement import travel
from oceanvar.observations.screening.settings import ErrorProfile
from oceanvar.observations.settings import CorrelatedErrorSettings, TreatedSettings
from oceanvar.observations.table import RECORD, Observations, Reason
from oceanvar.parallel.noise import Noise
from oceanvar.settings import Settings

_ARGO_SPACING = 330e3  # m: one float in 3° × 3°
_LEAST_FLOATS = 200
_DRIFT_PERIOD = 400 * DAY
# Jason's orbit: in one repeat it goes round 127 times, and the Earth turns 10 times under its plane.
_REPEAT, _ORBITS, _TURNS, _INCLINATION = 9.9156 * DAY, 127, 10, math.radians(66.04)
_ICE_LATITUDE = 50.0
_MAP_ERRORS = {Observed.sst: 0.3, Observed.sic: 0.1, Observed.sss: 0.2}


class FloatSettings(Settings):
    """An array of profiling floats, like Argo."""

    spacing_km: PositiveFloat | None = None
    """The distance between floats. By default 330 km, or less to give 200 floats, but at least 1.5 cells."""
    every_days: PositiveFloat = 10.0
    """The time between one float's profiles."""
    depth_m: PositiveFloat = 2000.0
    """How deep a profile goes. It has one value at each model level."""
    temperature_error: ErrorProfile = ((0, 0.3), (200, 0.3), (1000, 0.08), (2000, 0.04))
    """Pairs of depth in m and error in K, joined by straight lines."""
    salinity_error: ErrorProfile = ((0, 0.06), (1000, 0.02), (2000, 0.01))
    """Pairs of depth in m and error in psu, joined by straight lines."""


class DrifterSettings(Settings):
    """Drogued drifters, which circle slowly as the floats do, and do not follow the truth's flow."""

    spacing_km: PositiveFloat | None = None
    """The distance between drifters. By default that between floats."""
    every_days: PositiveFloat = 1.0
    """The time between one drifter's reports."""
    depth_m: NonNegativeFloat = 15.0
    """The depth of the drogue."""
    error: PositiveFloat = 0.02
    """Of each component, in m/s."""


class AltimeterSettings(Settings):
    """Altimeters on Jason's ten-day repeat orbit, with their tracks evenly interleaved."""

    satellites: PositiveInt | None = None
    """How many. By default enough to bring the tracks within five cells, up to 4."""
    spacing_km: PositiveFloat | None = None
    """The distance between data along a track. By default 1.5 cells."""
    error: PositiveFloat = 0.03
    """In m."""


class MapSettings(Settings):
    """A gridded product."""

    spacing_km: PositiveFloat | None = None
    """The distance between its points. By default 2 cells."""
    every_days: PositiveFloat = 1.0
    """The time between maps."""
    error: PositiveFloat | None = None
    """By default 0.3 K for SST, 0.1 for ice concentration and 0.2 psu for salinity."""


class SensorSettings(TreatedSettings):
    """A satellite with faults of its own. It gives maps of SST or SSS, or sea level along one track."""

    variable: Literal["sst", "sss", "sla"] = "sst"
    """What it measures."""
    spacing_km: PositiveFloat | None = None
    """The distance between its data. By default as for the other maps or tracks."""
    every_days: PositiveFloat = 1.0
    """The time between maps."""
    error: PositiveFloat | None = None
    """The size of its noise. By default as for the other maps or tracks."""
    bias: float = 0.0
    """What is added to all its values."""
    correlated_noise: CorrelatedErrorSettings | None = None
    """The correlations that its noise really has. `correlated_errors` are those that the analysis assumes."""


class NetworkSettings(Settings):
    """The networks that sample the truth. null leaves one out."""

    floats: FloatSettings | None = FloatSettings()
    """Profiles of temperature and salinity."""
    altimeters: AltimeterSettings | None = AltimeterSettings()
    """Sea level along tracks."""
    sst: MapSettings | None = MapSettings()
    """Maps of sea surface temperature."""
    sic: MapSettings | None = MapSettings()
    """Maps of ice concentration, poleward of 50°."""
    sss: MapSettings | None = None
    """Maps of sea surface salinity."""
    drifters: DrifterSettings | None = None
    """Currents near the surface."""
    sensors: tuple[SensorSettings, ...] = ()
    """More satellites, each a source of its own, which may be biased or have correlated noise."""


def twin_network(
    grid: Grid,
    locator: Locator,
    settings: NetworkSettings,
    window: Window,
    noise: Noise,
    share: slice = slice(None),
) -> Observations:
    """One window's observations, all in the sea, sorted by id, and with NaN for values. It never communicates.

    The networks depend on `noise`'s seed and purpose alone, so they carry on from one window to the next.
    `share` takes some of the places of each network, so that ranks can divide the work.
    """
    noise = replace(noise, member=0, cycle=0)
    cell, polar = _cell_size(grid, grid.wet), grid.wet & (np.abs(grid.gphit) >= _ICE_LATITUDE)
    parts = []
    if settings.floats:
        parts += _floats(locator, settings.floats, cell, window, noise.of("floats"), share)
    if settings.altimeters:
        parts += _tracks(locator, settings.altimeters, cell, window, noise.of("altimeters"), share)
    if settings.sst:
        parts.append(_maps(locator, settings.sst, cell, window, Observed.sst, share))
    if settings.sic and polar.any():
        parts.append(_maps(locator, settings.sic, _cell_size(grid, polar), window, Observed.sic, share))
    if settings.sss:
        parts.append(_maps(locator, settings.sss, cell, window, Observed.sss, share))
    if settings.drifters:
        parts += _drifters(locator, settings.drifters, cell, window, noise.of("drifters"), share)
    for source, sensor in enumerate(settings.sensors, 1):
        sensed = _sensed(
            locator, sensor, cell, window, noise.of(f"sensor {source}"), share, b"sensor-%d" % source
        )
        parts.append(replace(sensed, source=np.full(len(sensed), source, "i2")))
    table = Observations.concatenate(parts)
    return table[np.argsort(table.id)]


def _sensed(
    locator: Locator,
    sensor: SensorSettings,
    cell: float,
    window: Window,
    noise: Noise,
    share: slice,
    platform: bytes,
) -> Observations:
    if sensor.variable == "sla":
        error = sensor.error or AltimeterSettings().error
        orbit = AltimeterSettings(satellites=1, spacing_km=sensor.spacing_km, error=error)
        return _tracks(locator, orbit, cell, window, noise, share, platform)[0]
    maps = MapSettings(spacing_km=sensor.spacing_km, every_days=sensor.every_days, error=sensor.error)
    return _maps(locator, maps, cell, window, Observed[sensor.variable], share, platform)


def _reports(
    locator: Locator, settings: FloatSettings | DrifterSettings, cell: float, window: Window, noise: Noise
) -> tuple[Array, Array, Array, Array]:
    """The platform's number, the time, the longitude and the latitude of each report of an array."""
    grid = locator.grid
    columns = np.flatnonzero(grid.wet)
    area = np.cumsum((grid.e1t * grid.e2t).take(columns))
    usual = max(min(_ARGO_SPACING, math.sqrt(area[-1] / _LEAST_FLOATS)), 1.5 * cell)
    spacing = _metres(settings.spacing_km, usual)
    count = max(1, round(area[-1] / spacing**2))
    number, time = _visits(noise.of("phase").uniform(np.arange(count)), settings.every_days * DAY, window)

    # Each float has a home in its own share of the sea's area, and circles it slowly.
    home = columns[np.searchsorted(area, (number + noise.of("home").uniform(number)) / count * area[-1])]
    longitude, latitude = (grid.glamt.take(home) + 180) % 360 - 180, grid.gphit.take(home)
    radius = 0.5 * spacing * np.sqrt(noise.of("radius").uniform(number))
    turns = noise.of("bearing").uniform(number) + np.where(number % 2, 1, -1) * time / _DRIFT_PERIOD
    drifted = travel(longitude, latitude, radius, 2 * np.pi * (turns % 1))
    afloat = _at_sea(locator, *drifted)
    longitude, latitude = np.where(afloat, drifted, (longitude, latitude))
    return number, time, longitude, latitude


def _drifters(
    locator: Locator, settings: DrifterSettings, cell: float, window: Window, noise: Noise, share: slice
) -> list[Observations]:
    number, time, longitude, latitude = (
        each[share] for each in _reports(locator, settings, cell, window, noise)
    )
    reason, home = locator.place(longitude, latitude, settings.depth_m)
    clear = (reason == Reason.used) & (locator.grid.depth.take(home) >= settings.depth_m)
    place = time[clear], longitude[clear], latitude[clear]
    platform = np.char.add(b"D", number[clear].astype("S15"))
    return [_table(variable, *place, settings.error, platform, settings.depth_m) for variable in CURRENTS]


def _floats(
    locator: Locator, settings: FloatSettings, cell: float, window: Window, noise: Noise, share: slice
) -> list[Observations]:
    grid = locator.grid
    number, time, longitude, latitude = (
        each[share] for each in _reports(locator, settings, cell, window, noise)
    )
    reason, home = locator.place(longitude, latitude)
    reach = np.where(reason == Reason.used, np.minimum(grid.depth.take(home), settings.depth_m), -1.0)
    cast, level = np.nonzero(grid.gdept_1d <= reach[:, None])
    place, depth = (time[cast], longitude[cast], latitude[cast]), grid.gdept_1d[level]
    platform = np.char.add(b"F", number.astype("S15"))[cast]
    errors = {Observed.temperature: settings.temperature_error, Observed.salinity: settings.salinity_error}
    return [
        _table(variable, *place, np.interp(depth, *np.transpose(profile)), platform, depth)
        for variable, profile in errors.items()
    ]


def _tracks(
    locator: Locator,
    settings: AltimeterSettings,
    cell: float,
    window: Window,
    noise: Noise,
    share: slice,
    mission: bytes = b"altimeter",
) -> list[Observations]:
    circumference = 2 * math.pi * EARTH_RADIUS
    satellites = settings.satellites or min(4, math.ceil(circumference / _ORBITS / (5 * cell)))
    samples = _ORBITS * max(1, round(circumference / _metres(settings.spacing_km, 1.5 * cell)))
    interval = _REPEAT / samples
    ticks = np.arange(to_seconds(window.start) // interval, to_seconds(window.end) // interval + 2)
    ticks = ticks[window.contains(ticks * interval)][share].copy()
    tables = []
    for satellite in range(satellites):
        # Neighbours are half a repeat apart, so that any five days have evenly spaced tracks.
        phase = (ticks + satellite % 2 * (samples // 2)) % samples / samples
        angle = 2 * np.pi * _ORBITS * phase
        latitude = np.degrees(np.arcsin(math.sin(_INCLINATION) * np.sin(angle)))
        node = 360 * ((satellite + noise.uniform(np.array(0))) / satellites / _ORBITS - _TURNS * phase)
        ahead = np.degrees(np.arctan2(math.cos(_INCLINATION) * np.sin(angle), np.cos(angle)))
        longitude = (node + ahead + 180) % 360 - 180
        wet, name = _at_sea(locator, longitude, latitude), b"%s-%d" % (mission, satellite + 1)
        tables.append(
            _table(Observed.sla, ticks[wet] * interval, longitude[wet], latitude[wet], settings.error, name)
        )
    return tables


def _maps(
    locator: Locator,
    settings: MapSettings,
    cell: float,
    window: Window,
    variable: Observed,
    share: slice,
    platform: bytes = b"map",
) -> Observations:
    """Points evenly spaced along evenly spaced parallels."""
    spacing = _metres(settings.spacing_km, 2 * cell)
    step, covered = math.degrees(spacing / EARTH_RADIUS), locator.grid.gphit[locator.grid.wet]
    parallels = np.arange(-90 + step / 2, 90, step)
    parallels = parallels[(parallels > covered.min() - step) & (parallels < covered.max() + step)]
    if variable == Observed.sic:
        parallels = parallels[np.abs(parallels) >= _ICE_LATITUDE]
    counts = np.maximum(np.round(360 * np.cos(np.radians(parallels)) / step), 1).astype(int)
    points = np.arange(*share.indices(counts.sum()))
    row = np.searchsorted(np.cumsum(counts), points, "right")
    along = points - (np.cumsum(counts) - counts)[row]
    longitude, latitude = 360 * (along + 0.5) / counts[row] - 180, parallels[row]
    wet = np.flatnonzero(_at_sea(locator, longitude, latitude))
    point, time = _visits(np.full(wet.size, 0.5), settings.every_days * DAY, window)
    error = settings.error or _MAP_ERRORS[variable]
    return _table(variable, time, longitude[wet[point]], latitude[wet[point]], error, platform)


def _visits(phase: Array, period: float, window: Window) -> tuple[Array, Array]:
    """Who reports in `window` and when, if each does so once a `period` s, at its `phase` in (0, 1)."""
    first, last = (to_seconds(date) // period for date in (window.start, window.end))
    times = np.round((np.arange(first - 1, last + 1) + phase[:, None]) * period)
    due = window.contains(times)
    return np.nonzero(due)[0], times[due]


def _cell_size(grid: Grid, where: Array) -> float:
    return math.sqrt((grid.e1t * grid.e2t)[where].mean())


def _at_sea(locator: Locator, longitude: Array, latitude: Array) -> Array:
    return locator.place(longitude, latitude)[0] == Reason.used


def _metres(kilometres: float | None, default: float) -> float:
    return 1e3 * kilometres if kilometres else default


def _table(
    variable: Observed,
    time: Array,
    longitude: Array,
    latitude: Array,
    error: Array | float,
    platform: Array | bytes,
    depth: Array | float = 0.0,
) -> Observations:
    size = time.size
    variables, platforms, depths = (
        np.full(size, variable, "i1"),
        np.full(size, platform, RECORD["platform"]),
        np.full(size, depth),
    )
    cast = digest(platforms, time, longitude, latitude)
    ids = digest(cast, variables, depths)
    return Observations(
        id=ids,
        cast=cast if variable in PROFILED else ids,
        variable=variables,
        time=time,
        longitude=longitude,
        latitude=latitude,
        depth=depths,
        value=np.full(size, np.nan),
        error=np.full(size, error),
        platform=platforms,
        source=np.zeros(size, "i2"),
        reason=np.zeros(size, "i1"),
    )
