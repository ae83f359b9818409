"""From a local correlation tensor to bounded Daley length-scales, in m."""

from collections.abc import Sequence

import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.calibration.settings import EstimationSettings
from oceanvar.grid.domain import Domain
from oceanvar.grid.sphere import coast_distance, unit_vectors
from oceanvar.ocean.stratification import Stratification

_LEAST_DETERMINANT = 0.01  # of H11 H22: the filter is approximate, so a tensor can come out near singular


def invert_tensor(h11: Array, h22: Array, h12: Array) -> tuple[Array, Array]:
    """The lengths along i and j of the diagonal tensor that has the determinant of H⁻¹. NaN where H is unknown."""
    h11, h22 = (np.where((h11 > 0) & (h22 > 0), element, np.nan) for element in (h11, h22))
    # The paper's κ̃₁₁ √(1 − ρ²), with κ̃₁₁ ∝ H₂₂ / det H = 1 / (H₁₁ (1 − ρ²)).
    root = np.sqrt(np.maximum(1 - (h12 / h11) * (h12 / h22), _LEAST_DETERMINANT))
    return 1 / np.sqrt(h11 * root), 1 / np.sqrt(h22 * root)


def estimated_lengths(
    domain: Domain, tensor: Sequence[Array], fallback: Sequence[Array], settings: EstimationSettings
) -> list[Array]:
    """Capped lengths from H11, H22 and H12, and `fallback` where these are unknown."""
    lengths = []
    for length, default, name in zip(invert_tensor(*tensor), fallback, ("e1t", "e2t"), strict=True):
        longest = np.minimum(1e3 * settings.longest_km, settings.longest_cells * domain.metric(name))
        lengths.append(np.where(np.isnan(length), default, np.minimum(length, longest)))
    return lengths


def shortened_near_land(
    domain: Domain, lengths: Sequence[Array], levels: int, dtype: Precision
) -> list[Array]:
    """(levels, ny, nx) lengths no longer than the distance to each level's coast, nor shorter than a cell.

    No point of an enclosed sea is far from land, so this shortens the lengths there too.
    """
    positions = unit_vectors(domain.metric("glamt"), domain.metric("gphit"))
    counts, cells = domain.bottom_level(), (domain.metric("e1t"), domain.metric("e2t"))
    bounded = [np.zeros((levels, *counts.shape), dtype) for _ in lengths]
    for k in range(min(levels, int(counts.max()))):
        wet = k < counts
        wanted = [np.broadcast_to(length, bounded[0].shape)[k][wet] for length in lengths]
        coast = coast_distance(domain.grid, positions[wet], k, limit=1.01 * max(x.max() for x in wanted))
        for result, length, cell in zip(bounded, wanted, cells, strict=True):
            result[k][wet] = np.maximum(np.minimum(length, coast), cell[wet])
    return bounded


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
