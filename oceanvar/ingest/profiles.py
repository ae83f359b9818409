"""What the readers of profiles share: depths, potential temperature and practical salinity."""

from dataclasses import replace

import gsw
import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.grouping import digest
from oceanvar.observations.measurements import Measurements, pick

_TYPICAL_SALINITY = 35.0
_DEEPEST = 12000.0  # m or dbar; gsw's polynomials mean nothing beyond
_DEEPEST_HULL = 20.0  # m: no intake or drogue lies deeper
_WATCH_CIRCLE = 0.2  # degrees that a mooring may swing through


def depth_from_pressure(pressure: Array, latitude: Array | float) -> Array:
    """Depth in m from sea pressure in dbar. A pressure that no ocean has stays as it is, to fail screening."""
    real = np.clip(pressure, 0, _DEEPEST)
    # With no position, a value is left out for that, and not for its depth.
    return np.asarray(pressure - real - gsw.z_from_p(real, np.nan_to_num(latitude)))


def at_the_surface(block: Measurements, floats: bool | None) -> Array:
    """Which values with no depth are a drifter's or a ship's. `floats` is what the file says of its platform.

    Each is alone at its time and place. A platform that is not described must move, and never be deep.
    """
    placed = replace(block, depth=0.0).present()
    time, longitude, latitude, depth = (
        pick(field, placed).astype(float)
        for field in (block.time, block.longitude, block.latitude, block.depth)
    )
    found = np.zeros(placed.shape, bool)
    if floats is False or not placed.any() or (depth > _DEEPEST_HULL).any():
        return found
    if floats or max(np.ptp(longitude), np.ptp(latitude)) > _WATCH_CIRCLE:
        _, which, counts = np.unique(
            digest(time, longitude, latitude), return_inverse=True, return_counts=True
        )
        found[placed] = np.isnan(depth) & (counts[which] == 1)
    return found


def as_potential(block: Measurements, salinity: Array | float, kind: str = "in_situ") -> Measurements:
    """Temperatures of any `kind` as potential ones. `salinity` is NaN where there is no good one."""
    if kind == "potential":
        return block
    chosen = block.present()
    temperature, depth, latitude, practical = (
        pick(field, chosen) for field in (block.value, block.depth, block.latitude, salinity)
    )
    reference = gsw.SR_from_SP(np.where((practical >= 0) & (practical <= 50), practical, _TYPICAL_SALINITY))
    with np.errstate(all="ignore"):
        if kind == "conservative":
            converted = gsw.pt_from_CT(reference, temperature)
        else:
            converted = gsw.pt0_from_t(reference, temperature, _pressure(depth, latitude))
    potential = np.array(np.broadcast_to(block.value, chosen.shape), float)
    potential[chosen] = np.where(np.abs(temperature) < 100, converted, temperature)
    return replace(block, value=potential, measured=np.asarray(block.value))


def as_practical(block: Measurements) -> Measurements:
    """Absolute salinities as practical ones."""
    chosen = block.present()
    absolute, depth, longitude, latitude = (
        pick(field, chosen) for field in (block.value, block.depth, block.longitude, block.latitude)
    )
    practical = np.array(np.broadcast_to(block.value, chosen.shape), float)
    practical[chosen] = gsw.SP_from_SA(absolute, _pressure(depth, latitude), longitude, latitude)
    return replace(block, value=practical, measured=np.asarray(block.value))


def good_values(block: Measurements) -> Array:
    """The values that pass the file's flags, and NaN elsewhere."""
    return np.where(block.good, block.value, np.nan)


def _pressure(depth: Array, latitude: Array) -> Array:
    return np.asarray(gsw.p_from_z(-np.clip(depth, 0, _DEEPEST), latitude))
