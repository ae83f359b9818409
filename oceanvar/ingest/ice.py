"""Which values of an ice field are codes, and which of its blanks are open water."""

import re

import numpy as np

from oceanvar.arrays import Array
from oceanvar.ingest.quantities import Label
from oceanvar.ingest.scenes import Scene

_NSIDC_CODES = np.arange(251, 256)  # in percent: the hole at the pole, lakes, coast, land and missing data
_TOO_WARM_FOR_ICE = 3.0  # °C
_NEAR_FREEZING = -1.0  # °C
_FREEZING = -1.5  # °C. Open water at a compact edge of the ice is warmer.
_ENCLOSED = 0.25  # the share of its edge at which an enclosed patch may be open
_PACK = 0.5  # the least concentration of pack ice


def is_code(scene: Scene, values: Array) -> Array:
    """Where a value stands for land, coast or no data. Servers unpack NSIDC's codes, and leave `flag_values` packed."""
    variable = scene.variable
    in_percent = ((values > 2.56) & (values <= 100)).any()  # among percentages, 2.51 is a concentration
    coded = np.isin(np.round(values * (1 if in_percent else 100), 3), _NSIDC_CODES) | np.isin(
        values, _NSIDC_CODES
    )
    if codes := re.findall(r"-?[\d.]*\d", variable.attributes["flag_values"]):
        scale, offset = variable.attributes["scale_factor"] or "1", variable.attributes["add_offset"] or "0"
        coded |= np.isin(np.round((values - float(offset)) / float(scale), 3), np.array(codes, float))
    return coded


def open_water(scene: Scene, ice: Array) -> Array:
    """Where a blank in the `ice` of an SST analysis, a fraction, would mean no ice."""
    sst = scene.roles.get("sst")
    if sst is None or sst.dimensions != scene.variable.dimensions or scene.named("quality_level"):
        return np.array(False)
    celsius = Label.of(scene, sst, "sst").scaling().apply(scene.numbers(sst))
    # In a product that writes its zeros, or on a day with no ice data at all, a cold blank is only a gap.
    if not (ice > 0).any() or (ice == 0).any():
        water = celsius > _TOO_WARM_FOR_ICE
    else:
        water = np.isfinite(celsius) & ~_gaps_in_the_pack(ice, celsius)
    if (mask := scene.named("mask")) is not None:
        bits, meanings = (
            mask.attributes[key].replace(",", " ").split() for key in ("flag_masks", "flag_meanings")
        )
        for bit, meaning in zip(bits, meanings, strict=False):
            if bit.isdecimal() and ("ice" in meaning or "land" in meaning):
                water = water & (np.nan_to_num(scene.numbers(mask)).astype(int) & int(bit) == 0)
    return water


def _gaps_in_the_pack(ice: Array, sst: Array) -> Array:
    """The blanks at the freezing point that no satellite sees, like the polar cap and frozen inlets.

    They are the patches that pack ice and land enclose, and the cells that are nearer to pack ice than to thinner
    ice or warmer water.
    """
    from scipy import ndimage  # here, since it is slow to load and few files need it

    freezing, pack = np.isnan(ice) & (sst < _NEAR_FREEZING), ice >= _PACK
    unfrozen = (ice < _PACK) | (np.isnan(ice) & (sst >= _NEAR_FREEZING))
    patches, count = ndimage.label(freezing)
    beside = ndimage.grey_dilation(patches, footprint=ndimage.generate_binary_structure(ice.ndim, 1))
    edge, opening = (np.bincount(beside[cells], minlength=count + 1) for cells in (~freezing, unfrozen))
    to_pack, to_unfrozen = (
        ndimage.distance_transform_cdt(~cells) if cells.any() else np.inf for cells in (pack, unfrozen)
    )
    is_enclosed = (opening <= _ENCLOSED * edge)[patches]
    return np.asarray(freezing & (is_enclosed | ((sst < _FREEZING) & (to_pack < to_unfrozen))))
