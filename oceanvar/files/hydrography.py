"""A first state from temperature and salinity on longitudes and latitudes: a climatology, or dated records."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import Date, from_seconds, to_seconds, year_fraction
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe, read_times
from oceanvar.files.lonlat import LonLatVariable, find_variable
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.units import Scaling, is_practical_salinity, scaling
from oceanvar.grid.domain import Domain
from oceanvar.grid.regrid import LonLatField
from oceanvar.ocean import conversions
from oceanvar.ocean.analytic import ocean_at_rest, steric_height
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields
from oceanvar.parallel.failing import on_root

log = logging.getLogger(__name__)

_TEMPERATURE = (
    ("sea_water_potential_temperature", "sea_water_temperature", "sea_water_conservative_temperature"),
    ("thetao", "bigthetao", "votemper", "ptemp", "theta", "t_an", "temperature", "temp"),
)
_SALINITY = (
    ("sea_water_practical_salinity", "sea_water_salinity", "sea_water_absolute_salinity"),
    ("so", "vosaline", "s_an", "salinity", "salt", "psal"),
)
_POTENTIAL_NAMES = ("thetao", "votemper", "ptemp", "theta")
_SHORTFALL = 0.8  # of the deepest sea floor, above which the data should not end
_SPREAD = 2  # cells: enough to reach a coast, and too few to carry deep water over a ridge
_REACH = 1e6  # m
_SWEEPS = 10
_MONTHS = 12
_LONGEST_GAP = 32 * DAY  # between dated records, as between monthly means


class _Level(NamedTuple):
    """Temperature and salinity at a depth in m: spread a little beyond the data, and filled everywhere."""

    depth: float
    near: Sequence[LonLatField]
    filled: Sequence[LonLatField]


def read_hydrography(
    path: Path | Sequence[Path], domain: Domain, date: Date, extend_down: bool = False
) -> Fields:
    """An ocean at rest, with potential temperature, and the ice and sea level that go with it. Collective.

    Temperature and salinity may be in separate files, and a deeper pair may go on below a shallower one.
    Below the files' floor, their deepest water goes on down: a little way, or with `extend_down` any way.
    """
    paths = [path] if isinstance(path, Path) else path
    levels = _read_levels(paths, domain, date)
    points = domain.metric("glamt"), domain.metric("gphit")
    # Each profile is continued downwards for the state, and sideways, under the floor, for the sea level.
    depths: list[float] = []
    downwards: list[Array] = []
    sideways: list[Array] = []
    while level := on_root(domain.comm, lambda: next(levels, None)):
        near, filled = (
            np.array([field.at(*points) for field in pair]) for pair in (level.near, level.filled)
        )
        downwards.append(np.where(np.isnan(near), downwards[-1] if depths else filled, near))
        sideways.append(filled)
        depths.append(level.depth)
    if depths[-1] < _SHORTFALL * (floor := domain.grid.depth.max()) and not extend_down:
        raise InputError(
            f"{' and '.join(map(str, paths))}: the data end at {depths[-1]:.0f} m, above the sea floor at "
            f"{floor:.0f} m. To go on from a deeper climatology, such as the annual one, let the wildcards of "
            "state.file match its files too. To fill the sea below with their last values, set state.extend_down."
        )
    place = np.interp(domain.grid.gdept_1d, depths, np.arange(len(depths)))
    (temperature, salinity), beside = (_on_levels(profiles, place) for profiles in (downwards, sideways))
    _mix_unstable(domain, temperature, salinity)
    height, area = steric_height(domain.grid, *beside), domain.area * domain.mask()[0]
    return ocean_at_rest(domain, temperature, salinity, height - domain.sum(height * area) / domain.sum(area))


def _on_levels(profiles: list[Array], place: Array) -> Array:
    """Temperature and salinity at each fractional index `place` of the file's levels."""
    pairs = ((profiles[int(n)], profiles[int(np.ceil(n))], n % 1) for n in place)
    return np.stack([upper + share * (lower - upper) for upper, lower, share in pairs], axis=1)


def _read_levels(paths: Sequence[Path], domain: Domain, date: Date) -> Iterator[_Level]:
    """The levels that have data, from the top, so that only one is ever in memory."""
    kept: list[float] = []
    with contextlib.ExitStack() as stack:
        datasets = [stack.enter_context(open_netcdf(path)) for path in paths]
        temperatures = _find(datasets, "temperature", *_TEMPERATURE)
        salinities = _find(datasets, "salinity", *_SALINITY)
        where = describe(temperatures[0].variable)
        for temperature in temperatures:
            salinity = next((each for each in salinities if temperature.shares_grid(each)), None)
            if salinity is None:
                raise InputError(
                    f"{describe(temperature.variable)} and {describe(salinities[0].variable)} are on different grids"
                )
            for depth, near in _read_pair(temperature, salinity, date, kept[-1] if kept else -np.inf):
                filled, distances = zip(*(field.filled() for field in near), strict=True)
                if not kept:
                    _check_cover(where, domain, distances[0])
                kept.append(depth)
                yield _Level(depth, near, filled)
    if len(kept) < 2:
        raise InputError(f"{where} has values on fewer than two levels")


def _read_pair(
    temperature: LonLatVariable, salinity: LonLatVariable, date: Date, below: float
) -> Iterator[tuple[float, list[LonLatField]]]:
    """Each level deeper than `below` that has data, converted and spread a little."""
    depths, to_celsius = temperature.depths(), _to_celsius(temperature.variable)
    to_salinity = _to_salinity(salinity.variable)
    kind = _temperature_kind(temperature.variable)
    absolute = "absolute" in _description(salinity.variable)
    log.info("%s is taken as %s temperature", describe(temperature.variable), kind.replace("_", " "))
    sources = [(source, _records_around(source, date)) for source in (temperature, salinity)]
    for k in (k for k in np.argsort(depths).tolist() if depths[k] > below):
        t, s = (_between(source, k, *records) for source, records in sources)
        celsius, salt = to_celsius.apply(t.values), to_salinity.apply(s.values)
        _check_range(temperature.variable, celsius, -5, 45)
        _check_range(salinity.variable, salt, 0, 50)
        if (salt < 0.05).any() and not (salt >= 0.05).any():
            raise InputError(f"{describe(salinity.variable)} is below 0.05 throughout. Are its units kg/kg?")
        converted = _convert(t, celsius, salt, depths[k], kind, absolute)
        if np.isfinite(converted[0]).any():
            yield depths[k], [replace(t, values=values).spread(_SPREAD) for values in converted]


def _find(
    datasets: list[netCDF4.Dataset], label: str, standard_names: tuple[str, ...], names: tuple[str, ...]
) -> list[LonLatVariable]:
    """The variable in each file that has it, from the one that ends highest to the deepest."""
    candidates = (find_variable(dataset, standard_names, names) for dataset in datasets)
    found = [LonLatVariable(variable) for variable in candidates if variable is not None]
    files = " and ".join(dataset.filepath() for dataset in datasets)
    if not found:
        raise InputError(
            f"{files}: found no {label}: no variable has the standard name {standard_names[0]}, "
            f"or is called {', '.join(names)}. If it is in another file, match both with wildcards in "
            "state.file, as in woa23_decav_[ts]01_04.nc."
        )
    if len({source.depths().max() for source in found}) < len(found):
        raise InputError(
            f"{files}: {label} is in more than one file, to the same depth. If there is one for each month, "
            "write {date:%m} in state.file."
        )
    return sorted(found, key=lambda source: source.depths().max())


def _description(variable: netCDF4.Variable) -> str:
    return f"{attribute(variable, 'standard_name')} {attribute(variable, 'long_name')}".lower()


def _temperature_kind(variable: netCDF4.Variable) -> conversions.MeasuredTemperature:
    if "conservative" in _description(variable) or variable.name.lower() == "bigthetao":
        return "conservative"
    potential = "potential" in _description(variable) or variable.name.lower() in _POTENTIAL_NAMES
    return "potential" if potential else "in_situ"


def _to_celsius(variable: netCDF4.Variable) -> Scaling:
    """With no units it is in °C, which its range then confirms."""
    if (found := scaling(attribute(variable, "units") or "degC", "degC")) is None:
        raise _unknown_units(variable)
    return found


def _to_salinity(variable: netCDF4.Variable) -> Scaling:
    units = attribute(variable, "units")
    if (found := Scaling(1.0) if is_practical_salinity(units) else scaling(units, "g/kg")) is None:
        raise _unknown_units(variable)
    return found


def _unknown_units(variable: netCDF4.Variable) -> InputError:
    return InputError(f"{describe(variable)} has the unknown units '{attribute(variable, 'units')}'")


def _check_range(variable: netCDF4.Variable, values: Array, low: float, high: float) -> None:
    if (bad := values[(values < low) | (values > high)]).size:
        raise InputError(f"{describe(variable)} has the value {bad[0]:.6g}, outside {low} to {high}")


def _check_cover(where: str, domain: Domain, distance: LonLatField) -> None:
    grid = domain.grid
    points = grid.glamt[grid.wet], grid.gphit[grid.wet]
    away = distance.at(*points) + distance.distance_outside(*points)
    if away[worst := away.argmax()] > _REACH:
        raise InputError(
            f"{where} does not cover the grid: longitude {points[0][worst]:.1f}, latitude "
            f"{points[1][worst]:.1f} is {away[worst] / 1e3:.0f} km from its data"
        )


def _records_around(source: LonLatVariable, date: Date) -> tuple[int, int, float]:
    """The records before and after `date`, and the share of the second. A year of records serves any year."""
    if source.time is None or source.records == 1:
        return 0, 0, 0.0
    if source.is_climatology() or (source.records == _MONTHS and source.spans_a_year()):
        return _in_season(source, date)
    times = read_times(source.time, date.calendar) if source.has_dates() else np.empty(0)
    if found := _at_time(times, to_seconds(date)):
        return found
    if source.spans_a_year() or not np.isfinite(times).any():
        return _in_season(source, date)
    first, last = (from_seconds(time, date.calendar) for time in (np.nanmin(times), np.nanmax(times)))
    raise InputError(
        f"{describe(source.variable)} has no record near {date}: its {source.records} records run from {first} to "
        f"{last}, and are no climatology of a year. Mend `start` or `state.file`."
    )


def _at_time(times: Array, time: float) -> tuple[int, int, float] | None:
    """A record also stands for half the usual step on each side of it, as a mean does."""
    order = np.argsort(times)[: np.isfinite(times).sum()]
    if order.size < 2:
        return None
    later = int(np.clip(np.searchsorted(times[order], time), 1, order.size - 1))
    before, after = int(order[later - 1]), int(order[later])
    step, gap = min(np.median(np.diff(times[order])), _LONGEST_GAP), times[after] - times[before]
    if times[before] <= time <= times[after] and 0 < gap <= 1.5 * step:
        return before, after, (time - times[before]) / gap
    nearest = min(before, after, key=lambda record: abs(times[record] - time))
    return (nearest, nearest, 0.0) if abs(times[nearest] - time) <= step / 2 else None


def _in_season(source: LonLatVariable, date: Date) -> tuple[int, int, float]:
    seasons, season = source.seasons(), year_fraction(date)
    since, until = (season - seasons) % 1, (seasons - season) % 1
    return int(since.argmin()), int(until.argmin()), since.min() / (since.min() + until.min() or 1)


def _between(source: LonLatVariable, level: int, before: int, after: int, share: float) -> LonLatField:
    """A level between two records."""
    if share in (0, 1):
        return source.read(after if share else before, level)
    first, second = source.read(before, level), source.read(after, level)
    return replace(first, values=(1 - share) * first.values + share * second.values)


def _convert(
    axes: LonLatField,
    temperature: Array,
    salinity: Array,
    depth: float,
    kind: conversions.MeasuredTemperature,
    absolute: bool,
) -> tuple[Array, Array]:
    """Potential temperature and practical salinity, where both are known."""
    longitude, latitude = np.meshgrid(axes.longitude, axes.latitude)
    place = conversions.Place(longitude, latitude, depth)
    practical = conversions.practical_salinity(salinity, place) if absolute else salinity
    temperature = conversions.potential_temperature(temperature, kind, practical, place)
    known = np.isfinite(temperature) & np.isfinite(practical)
    return np.where(known, temperature, np.nan), np.where(known, practical, np.nan)


def _mix_unstable(domain: Domain, temperature: Array, salinity: Array) -> None:
    """Mix, in place, the pairs of levels that extrapolation left with the denser water on top."""
    wet, e3 = domain.mask(), domain.grid.e3t_1d
    suspect = wet[0].copy()
    for _ in range(_SWEEPS):
        changed = np.zeros(suspect.shape, bool)
        for k in range(1, len(wet)):
            j, i = np.nonzero(suspect & wet[k])
            pair = temperature[k - 1 : k + 1, j, i], salinity[k - 1 : k + 1, j, i]
            upper, lower = Seawater().density(*pair, domain.grid.gdepw_1d[k])
            j, i = j[upper > lower], i[upper > lower]
            changed[j, i] = True
            for tracer in (temperature, salinity):
                mixed = (e3[k - 1] * tracer[k - 1, j, i] + e3[k] * tracer[k, j, i]) / (e3[k - 1] + e3[k])
                tracer[k - 1 : k + 1, j, i] = mixed
        suspect = changed
