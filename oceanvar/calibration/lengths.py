"""From a local correlation tensor to bounded Daley length-scales, in m."""

from collections.abc import Sequence

import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.calibration.settings import EstimationSettings
from oceanvar.grid.domain import Domain
from oceanvar.grid.sphere import Coasts, unit_vectors
from oceanvar.ocean.stratification import Stratification

_LEAST_DETERMINANT = 0.01  # of H11 H22: the filter is approximate, so a tensor can come out near singular


def invert_tensor(h11: Array, h22: Array, h12: Array) -> tuple[Array, Array]:
    """The lengths along i and j of the diagonal tensor that has the determinant of H⁻¹. NaN where H is unknown."""
    h11, h22 = (np.where((h11 > 0) & (h22 > 0), element, np.nan) for element in (h11, h22))
    # The paper's κ̃₁₁ √(1 − ρ²), with κ̃₁₁ ∝ H₂₂ / det H = 1 / (H₁₁ (1 − ρ²)).
    root = np.sqrt(np.maximum(1 - (h12 / h11) * (h12 / h22), _LEAST_DETERMINANT))
    return 1 / np.sqrt(h11 * root), 1 / np.sqrt(h22 * root)


def invert_full_tensor(h11: Array, h22: Array, h12: Array, most_tilt: float) -> tuple[Array, Array, Array]:
    """H⁻¹, as the roots of its diagonal and its tilt. Where H is unknown those are NaN, and the tilt is 0."""
    known = (h11 > 0) & (h22 > 0)
    h11, h22 = (np.where(known, element, np.nan) for element in (h11, h22))
    tilt = np.where(known, np.clip(-h12 / np.sqrt(h11 * h22), -most_tilt, most_tilt), 0)
    return 1 / np.sqrt(h11 * (1 - tilt * tilt)), 1 / np.sqrt(h22 * (1 - tilt * tilt)), tilt


def estimated_lengths(
    domain: Domain,
    tensor: Sequence[Array],
    fallback: Sequence[Array],
    settings: EstimationSettings,
    full: bool = False,
) -> list[Array]:
    """Capped lengths from H11, H22 and H12, and `fallback` where these are unknown. If `full`, the tilt follows."""
    h11, h22, h12 = tensor
    inverse = invert_full_tensor(h11, h22, h12, settings.most_tilt) if full else invert_tensor(h11, h22, h12)
    lengths = []
    for length, default, name in zip(inverse[:2], fallback, ("e1t", "e2t"), strict=True):
        longest = np.minimum(1e3 * settings.longest_km, settings.longest_cells * domain.metric(name))
        lengths.append(np.where(np.isnan(length), default, np.minimum(length, longest)))
    return [*lengths, *inverse[2:]]


def shortened_near_land(
    domain: Domain, lengths: Sequence[Array], levels: int, dtype: Precision
) -> list[Array]:
    """(levels, ny, nx) lengths no longer than the distance to each level's coast, nor shorter than a cell.

    No point of an enclosed sea is far from land, so this shortens the lengths there too. A tilt that follows
    the two lengths is kept.
    """
    tilts = [(tilt * domain.mask()[:levels]).astype(dtype) + 0 for tilt in lengths[2:]]
    lengths = lengths[:2]
    positions = unit_vectors(domain.metric("glamt"), domain.metric("gphit"))
    counts, cells = domain.bottom_level(), (domain.metric("e1t"), domain.metric("e2t"))
    bounded = [np.zeros((levels, *counts.shape), dtype) for _ in lengths]
    longest = max(np.fmax.reduce(np.ravel(length)) for length in lengths)
    coasts = Coasts(domain.grid, positions[counts > 0], 1.01 * longest)
    for k in range(min(levels, int(counts.max()))):
        wet = k < counts
        wanted = [np.broadcast_to(length, bounded[0].shape)[k][wet] for length in lengths]
        coast = coasts.distance(positions[wet], k, limit=1.01 * max(x.max() for x in wanted))
        for result, length, cell in zip(bounded, wanted, cells, strict=True):
            result[k][wet] = np.maximum(np.minimum(length, coast), cell[wet])
    return [*bounded, *tilts]


def vertical_length(background: Stratification, h33: Array, fallback: Array) -> Array:
    """The length at W points: at least a level, at most half the water's depth, and in the mixed layer its depth."""
    domain, mixed_layer = background.domain, background.mixed_layer_depth
    length, half_depth = np.zeros_like(h33), 0.5 * domain.local(domain.grid.depth)
    for k, wet in background.levels():
        longest = np.where(
            domain.grid.gdepw_1d[k] < mixed_layer, np.minimum(half_depth, mixed_layer), half_depth
        )
        known = h33[k] > 0
        bounded = np.minimum(1 / np.sqrt(np.where(known, h33[k], 1)), longest)
        length[k] = wet * np.where(known, np.maximum(bounded, domain.grid.e3w_1d[k]), fallback[k])
    length[0] = length[min(1, len(length) - 1)]  # no flux crosses the surface, so this is only for plots
    return length
