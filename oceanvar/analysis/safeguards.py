"""Keep a linear increment from making a state that no ocean can have."""

from collections import Counter

import numpy as np

from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields
from oceanvar.timing import phase

_TRACERS = ("temperature", "salinity")
_NEVER_FREEZES = 0.1  # degC, at any salinity and depth
_MOST_SWEEPS = 500
_AIM = 0.8  # of the allowed inversion: aiming below it ends the sweeps soon


@phase("safeguards")
def safeguard(
    domain: Domain, seawater: Seawater, background: Fields, increment: Fields, settings: AnalysisSettings
) -> dict[str, int]:
    """Limit `increment` in place, and count the points changed for each cause. Collective.

    A background that is already past a bound is not corrected, only kept from going further.
    """
    counts = Counter(dict.fromkeys(("unstable", "fresh", "frozen", "ice_range"), 0))
    unique, bottom = domain.unique(), domain.bottom_level()

    def raise_to(least: Array | float, change: Array, where: Array, cause: str) -> None:
        limited = np.maximum(change[where], np.minimum(least, 0))
        counts[cause] += int(((limited > change[where]) & unique[where]).sum())
        change[where] = limited

    if "temperature" in increment:
        counts["unstable"] = int(
            _limit_inversions(domain, seawater, background, increment, settings)[unique].sum()
        )
        for k in range(int(bottom.max())):
            (temperature, salinity), (warming, salting) = (
                [x[name][k] for name in _TRACERS] for x in (background, increment)
            )
            fresh = (k < bottom) & (salinity + salting < settings.least_salinity_psu)
            raise_to(settings.least_salinity_psu - salinity[fresh], salting, fresh, "fresh")
            cold = (k < bottom) & (temperature + warming < _NEVER_FREEZES)
            freezing = seawater.freezing_point(salinity[cold] + salting[cold], domain.gdept(k)[cold])
            raise_to(freezing - temperature[cold], warming, cold, "frozen")
    if "sic" in increment:
        ice, change = background["sic"], increment["sic"]
        limited = np.clip(change, np.minimum(-ice, 0), np.maximum(1 - ice, 0)).astype(change.dtype)
        counts["ice_range"] = int((limited != change)[unique].sum())
        change[:] = limited
    return {cause: domain.comm.allreduce(count) for cause, count in counts.items()}


def _limit_inversions(
    domain: Domain, seawater: Seawater, background: Fields, increment: Fields, settings: AnalysisSettings
) -> Array:
    """Share the increment between levels that it would overturn, which keeps its heat and salt.

    Returns how many interfaces of each column were unstable.
    """
    allowed, bottom, depth = settings.largest_inversion_kg_per_m3, domain.bottom_level(), domain.grid.gdepw_1d

    def inversion(upper: Array, lower: Array, at: Array | float) -> Array:
        return seawater.density(upper[0], upper[1], at) - seawater.density(lower[0], lower[1], at)

    def excess(water: Array, change: Array, at: Array | float) -> tuple[Array, Array]:
        """For (upper or lower, tracer, n) arrays: how far the limit is passed, and the increment's part in it."""
        before, after = (
            inversion(water[0], water[1], at),
            inversion(water[0] + change[0], water[1] + change[1], at),
        )
        return after - np.maximum(before, 0) - allowed, after - before

    unstable = np.zeros(bottom.shape, int)
    for k in range(1, int(bottom.max())):
        warming, salting = (increment[name][k - 1 : k + 1] for name in _TRACERS)
        # Density changes by less than 0.5 kg/m3 a kelvin and 1 a psu, so most points need no closer look.
        suspect = (k < bottom) & (0.5 * np.abs(warming).sum(axis=0) + np.abs(salting).sum(axis=0) > allowed)
        water, change = (
            np.stack([x[name][k - 1 : k + 1, suspect] for name in _TRACERS], 1, dtype=float)
            for x in (background, increment)
        )
        unstable[suspect] += excess(water, change, depth[k])[0] > 0

    columns = unstable > 0
    water, change = (
        np.stack([x[name][:, columns] for name in _TRACERS], dtype=float) for x in (background, increment)
    )
    e3t = np.array([domain.thickness(k)[columns] for k in range(len(depth))])
    doubtful = np.zeros((len(depth) + 1, e3t.shape[1]), bool)  # by the level below each interface
    doubtful[:-1] = True
    for sweep in range(2 * _MOST_SWEEPS):
        doubtful[0], doubtful[-1] = False, False
        doubtful[:-1] &= e3t > 0
        if not doubtful.any():
            break
        # Odd and even interfaces take turns, so that no cell is in two pairs at once.
        k, n = np.nonzero(doubtful & (np.arange(len(doubtful)) % 2 == sweep % 2)[:, None])
        doubtful[k, n] = False
        over, caused = excess(*(np.array([x[:, k - 1, n], x[:, k, n]]) for x in (water, change)), depth[k])
        k, n, over, caused = (x[over > 0] for x in (k, n, over, caused))
        moved = np.minimum((over + (1 - _AIM) * allowed) / caused, 1) * (
            change[:, k - 1, n] - change[:, k, n]
        )
        share = e3t[k, n] / (e3t[k - 1, n] + e3t[k, n])
        change[:, k - 1, n] -= moved * share
        change[:, k, n] += moved * (1 - share)
        doubtful[k - 1, n] = doubtful[k, n] = doubtful[k + 1, n] = True
    for name, mixed in zip(_TRACERS, change, strict=True):
        increment[name][:, columns] = mixed
    return unstable
