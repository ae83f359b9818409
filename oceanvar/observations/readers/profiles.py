"""What the readers of profiles share: depth from pressure, and potential temperature from in situ."""

from dataclasses import replace

import gsw
import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.readers.measurements import Measurements

_TYPICAL_SALINITY = 35.0
_DEEPEST = 12000.0  # m or dbar; gsw's polynomials mean nothing beyond


def depth_from_pressure(pressure: Array, latitude: Array) -> Array:
    """Depth in m from sea pressure in dbar. A pressure that no ocean has stays as it is, to fail screening."""
    real = np.clip(pressure, 0, _DEEPEST)
    return np.asarray(pressure - real - gsw.z_from_p(real, latitude))


def as_potential(in_situ: Measurements, salinity: Array | float) -> Measurements:
    """In situ temperatures as potential ones. `salinity` is NaN where there is no good one."""
    chosen = in_situ.present()
    temperature, depth, latitude, practical = (
        np.broadcast_to(field, chosen.shape)[chosen]
        for field in (in_situ.value, in_situ.depth, in_situ.latitude, salinity)
    )
    practical = np.where((practical >= 0) & (practical <= 50), practical, _TYPICAL_SALINITY)
    pressure = gsw.p_from_z(-np.clip(depth, 0, _DEEPEST), latitude)
    with np.errstate(all="ignore"):
        converted = gsw.pt0_from_t(gsw.SR_from_SP(practical), temperature, pressure)
    potential = np.full(chosen.shape, np.nan)
    potential[chosen] = np.where(np.abs(temperature) < 100, converted, temperature)
    return replace(in_situ, value=potential, measured=np.asarray(in_situ.value))


def good_values(block: Measurements) -> Array:
    """The values that pass the file's flags, and NaN elsewhere."""
    return np.where(block.good, block.value, np.nan)
