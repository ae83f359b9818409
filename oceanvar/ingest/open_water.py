"""Which blanks in an SST analysis's ice field are open water, and which are only gaps."""

import numpy as np
from scipy import ndimage

from oceanvar.arrays import Array

_TOO_WARM_FOR_ICE = 3.0  # °C
_NEAR_FREEZING = -1.0  # °C
_PACK = 0.5  # the least concentration of pack ice
_ENCLOSED = 0.75  # the share of a hole's edge that is pack ice


def open_water(ice: Array, sst: Array) -> Array:
    """Where a blank in `ice`, a fraction, means no ice. `sst` is in °C, with the same shape."""
    # In a product that writes its zeros, or on a day with no ice data at all, a cold gap is only a gap.
    if not (ice > 0).any() or (ice == 0).any():
        return sst > _TOO_WARM_FOR_ICE
    return np.isfinite(sst) & ~_holes_in_the_pack(ice, sst)


def _holes_in_the_pack(ice: Array, sst: Array) -> Array:
    """The blank patches at the freezing point that pack ice surrounds, like the cap that no satellite sees."""
    patches, count = ndimage.label(np.isnan(ice) & (sst < _NEAR_FREEZING))
    if not count:
        return np.zeros(ice.shape, bool)
    beside = ndimage.grey_dilation(patches, footprint=ndimage.generate_binary_structure(ice.ndim, 1))
    edge = (patches == 0) & (beside > 0) & (np.isfinite(sst) | np.isfinite(ice))
    length = np.bincount(beside[edge], minlength=count + 1)
    packed = np.bincount(beside[edge & (ice >= _PACK)], minlength=count + 1)
    return (packed > _ENCLOSED * length)[patches]
