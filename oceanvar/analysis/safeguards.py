"""Keep a linear increment from making a state that no ocean can have."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import VARIABLES, Fields
from oceanvar.timing import phase

_TRACERS = ("temperature", "salinity")
_NEVER_FREEZES = 0.1  # degC, at any salinity and depth
_MOST_SWEEPS = 500
_COLUMNS_AT_ONCE = 2**14  # so that their copies stay small beside a field
_AIM = 0.8  # of the allowed inversion: aiming below it ends the sweeps soon


@phase("safeguards")
def safeguard(
    domain: Domain, seawater: Seawater, background: Fields, increment: Fields, settings: AnalysisSettings
) -> dict[str, int]:
    """Limit `increment` in place, and count the points changed for each cause. Collective.

    A background that is already past a bound is not corrected, only kept from going further.
    """
    counts = dict.fromkeys(("unstable", "fresh", "frozen", "ice_range", "warm_water", "fast"), 0)
    if not increment.keys().isdisjoint(_TRACERS):
        counts |= _limit_tracers(domain, seawater, background, increment, settings)
    if "sic" in increment:
        counts |= _limit_ice(domain, seawater, background, increment)
    for name in increment.keys() & {"u", "v"}:
        fastest, unique = settings.fastest_current_m_per_s, domain.unique(VARIABLES[name].point)
        for level in increment[name]:
            counts["fast"] += int((np.abs(level[unique]) > fastest).sum())
            level.clip(-fastest, fastest, out=level)
    return {cause: domain.comm.allreduce(count) for cause, count in counts.items()}


@dataclass(frozen=True)
class TendencyLimits:
    """The safeguards of temperature and salinity, for a change that is added beside the increment."""

    domain: Domain
    seawater: Seawater
    settings: AnalysisSettings

    def limited(self, state: Mapping[str, Array], tendency: Fields) -> Fields:
        """As much of the `tendency` as `state` can take. It does not communicate."""
        tendency = {name: field.copy() for name, field in tendency.items()}
        if tendency:
            water = {name: state[name] for name in _TRACERS}
            _limit_tracers(self.domain, self.seawater, water, tendency, self.settings)
        return tendency


def _limit_tracers(
    domain: Domain, seawater: Seawater, background: Fields, increment: Fields, settings: AnalysisSettings
) -> dict[str, int]:
    """Keep the water stable, salty and liquid, and count this rank's points that were changed."""
    for name, other in (_TRACERS, _TRACERS[::-1]):
        if name not in increment:
            increment[name] = np.zeros_like(increment[other])
    unique, bottom = domain.unique(), domain.bottom_level()
    unstable = _limit_inversions(
        domain, seawater, background, increment, settings.largest_inversion_kg_per_m3
    )
    counts = {"unstable": int(unstable[unique].sum()), "fresh": 0, "frozen": 0}

    def raise_to(least: Array, change: Array, where: Array, cause: str) -> None:
        limited = np.maximum(change[where], least).astype(change.dtype)
        counts[cause] += int(((limited > change[where]) & unique[where]).sum())
        change[where] = limited

    for k in range(int(bottom.max())):
        (temperature, salinity), (warming, salting) = (
            [x[name][k] for name in _TRACERS] for x in (background, increment)
        )
        fresh = (k < bottom) & (salinity + salting < settings.least_salinity_psu)
        raise_to(np.minimum(settings.least_salinity_psu - salinity[fresh], 0), salting, fresh, "fresh")
        # Fresher water freezes sooner, so water at its freezing point must warm as it freshens.
        cold = (k < bottom) & (temperature + warming < _NEVER_FREEZES)
        before, after = (
            seawater.freezing_point(salt, domain.gdept(k)[cold])
            for salt in (salinity[cold], salinity[cold] + salting[cold])
        )
        raise_to(after - np.maximum(temperature[cold], before), warming, cold, "frozen")
    return counts


def _limit_ice(domain: Domain, seawater: Seawater, background: Fields, increment: Fields) -> dict[str, int]:
    """Keep ice within [0, 1], add none over warm water, and count this rank's points that were changed."""
    ice, change = background["sic"], increment["sic"]
    in_range = np.clip(change, np.minimum(-ice, 0), np.maximum(1 - ice, 0)).astype(change.dtype)
    surface = (background[name][0] + (increment[name][0] if name in increment else 0) for name in _TRACERS)
    limited = np.minimum(in_range, seawater.room_for_ice(*surface)).astype(change.dtype)
    counts = {"ice_range": in_range != change, "warm_water": limited != in_range}
    change[:] = limited
    return {cause: int(changed[domain.unique()].sum()) for cause, changed in counts.items()}


def _excess(seawater: Seawater, water: Array, change: Array, depth: Array | float) -> tuple[Array, Array]:
    """For (tracer, upper or lower, n) arrays: the new inversion in kg/m³, and the increment's whole effect."""
    before, after = (
        -np.diff(seawater.density(x[0], x[1], depth), axis=0)[0] for x in (water, water + change)
    )
    return after - np.maximum(before, 0), after - before


def _limit_inversions(
    domain: Domain, seawater: Seawater, background: Fields, increment: Fields, allowed: float
) -> Array:
    """Limit new inversions to `allowed`, and return how many interfaces of each column had passed it."""
    bottom, depth = domain.bottom_level(), domain.grid.gdepw_1d

    def tracers(fields: Fields, *where: Array | slice) -> Array:
        return np.array([fields[name][where] for name in _TRACERS], float)

    unstable = np.zeros(bottom.shape, int)
    for k in range(1, int(bottom.max())):
        pair = slice(k - 1, k + 1)
        warming, salting = (np.abs(increment[name][pair]).sum(axis=0) for name in _TRACERS)
        # Density changes by less than 0.5 kg/m3 a kelvin and 1 a psu, so most points need no closer look.
        suspect = (k < bottom) & (0.5 * warming + salting > allowed)
        water, change = tracers(background, pair, suspect), tracers(increment, pair, suspect)
        unstable[suspect] += _excess(seawater, water, change, depth[k])[0] > allowed

    places = np.argwhere(unstable)
    e3t = np.array([domain.thickness(k)[*places.T] for k in range(len(depth))])
    for first in range(0, len(places), _COLUMNS_AT_ONCE):
        piece = slice(first, first + _COLUMNS_AT_ONCE)
        j, i = places[piece].T
        water, change = tracers(background, slice(None), j, i), tracers(increment, slice(None), j, i)
        _share(seawater, water, change, e3t[:, piece], depth, allowed)
        for name, shared in zip(_TRACERS, change, strict=True):
            increment[name][:, j, i] = shared
    return unstable


def _share(seawater: Seawater, water: Array, change: Array, e3t: Array, depth: Array, allowed: float) -> None:
    """Even out (tracer, level, column) increments between levels that they overturn, keeping heat and salt."""
    level = np.arange(len(e3t))[:, None]
    interface = (e3t > 0) & (level > 0)  # at the top of each cell
    doubtful = interface.copy()
    for sweep in range(2 * _MOST_SWEEPS):
        if not doubtful.any():
            break
        # Odd and even interfaces take turns, so that no cell is in two pairs at once.
        k, n = np.nonzero(doubtful & (level % 2 == sweep % 2))
        doubtful[k, n] = False
        inversion, caused = _excess(seawater, water[:, [k - 1, k], n], change[:, [k - 1, k], n], depth[k])
        k, n, inversion, caused = (x[inversion > allowed] for x in (k, n, inversion, caused))
        moved = (inversion - _AIM * allowed) / caused * (change[:, k - 1, n] - change[:, k, n])
        lower_share = e3t[k, n] / (e3t[k - 1, n] + e3t[k, n])
        change[:, k - 1, n] -= moved * lower_share
        change[:, k, n] += moved * (1 - lower_share)
        for near in (k - 1, k, np.minimum(k + 1, len(e3t) - 1)):
            doubtful[near, n] = interface[near, n]
