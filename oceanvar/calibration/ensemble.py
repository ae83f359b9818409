"""Errors of the day: filtered variances and correlation tensors from the ensemble."""

import bisect
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration.moments import Sample
from oceanvar.calibration.settings import EstimationSettings
from oceanvar.covariance.balance import Balance
from oceanvar.diffusion.smoothing import HorizontalFilter, smooth_vertically
from oceanvar.grid.domain import Domain
from oceanvar.grid.seas import Seas
from oceanvar.ocean.state import VARIABLES, Fields
from oceanvar.parallel.layout import Layout
from oceanvar.timing import phase

CALIBRATED = ("temperature", "salinity", "ssh")
MEMBERS_FOR_VARIANCES = 2
MEMBERS_FOR_TENSOR = 4  # with fewer, normalised gradients have no finite expectation

# Filter lengths in cells or levels. Steps of 9% cost no accuracy, and let polynomials be reused.
_LENGTHS = tuple(2 ** (n / 8) for n in range(-8, 33))
_LEAST_WEIGHT = 1e-3  # of known points in a filtered value


class Statistics(NamedTuple):
    """What a climatology averages, as (levels, ny, nx) arrays. The tensor is in 1/m², and 0 where unknown."""

    variance: Array
    h11: Array
    h22: Array
    h12: Array


def objective_length(
    raw: Array, smooth: Callable[[float], Array], total: Callable[[Array], float], members: int
) -> float:
    """Ménétrier's length for a sample variance v of Gaussian errors: ⟨v F(v)⟩ = ⟨v²⟩ (N − 1) / (N + 1).

    The left side falls as the length grows. If it never falls that far, the longest filter is the best.
    """
    target = (members - 1) / (members + 1) * total(raw * raw)
    return _LENGTHS[
        bisect.bisect_left(_LENGTHS[:-1], True, key=lambda length: total(raw * smooth(length)) <= target)
    ]


class Estimate:
    """One variable's statistics, each computed on first use. That is collective over all groups."""

    def __init__(
        self,
        layout: Layout,
        domain: Domain,
        sample: Sample,
        smooth: HorizontalFilter,
        settings: EstimationSettings,
    ) -> None:
        self._layout, self._domain, self._sample, self._smooth, self._settings = (
            layout,
            domain,
            sample,
            smooth,
            settings,
        )
        self._mine = layout.deal(sample.levels)

    @cached_property
    def has_spread(self) -> bool:
        return bool(self._domain.comm.allreduce(int(self._sample.variance.any())))

    @cached_property
    @phase("variances")
    def variance(self) -> Array:
        filtered = np.zeros_like(self._sample.variance)
        for k in self._mine:
            raw = self._sample.variance[k : k + 1]
            smooth = partial(self._smooth, raw, k)
            filtered[k] = np.maximum(
                smooth(objective_length(raw, smooth, self._area_sum, self._sample.count))[0], 0
            )
        return self._layout.merge(filtered)

    @cached_property
    @phase("horizontal tensor")
    def tensor(self) -> Array:
        """H11, H22 and H12. One positive filter serves all three, which keeps H positive definite."""
        tensor = np.zeros((3, *self._sample.variance.shape))
        for k in range(self._sample.levels):
            raw = self._sample.horizontal_tensor(k)
            if k in self._mine:
                tensor[:, k] = raw[:3]
        for k in self._mine:
            known = tensor[0, k] > 0
            h11, h22, area = map(self._area_sum, (tensor[0, k], tensor[1, k], known))
            if h11 * h22 > 0:
                cells = (
                    self._settings.tensor_filter_scales
                    * (area * area / (h11 * h22)) ** 0.25
                    / self._smooth.cell
                )
                length = _LENGTHS[bisect.bisect_left(_LENGTHS[:-1], cells)] if cells else 0
                tensor[:, k] = self._debias * _weighted(
                    self._smooth(np.array([*tensor[:, k], known]), k, length)
                )
        return self._layout.merge(tensor)

    @cached_property
    @phase("vertical tensor")
    def h33(self) -> Array:
        """In 1/m² at W points. It is filtered in units of levels, in which it varies least."""
        domain, raw = self._domain, self._sample.vertical_differences()
        counts, length = np.maximum(domain.bottom_level() - 1, 0), self._settings.vertical_filter_levels
        if length is None:
            smooth = partial(smooth_vertically, raw[:1], counts)
            length = objective_length(raw[:1], smooth, self._area_sum, self._sample.count)
        filtered, h33 = smooth_vertically(raw, counts, length), np.zeros(domain.shape)
        for k in self._layout.deal(self._sample.levels - 1):
            level = self._smooth(filtered[:, k], k + 1, self._settings.vertical_smoothing_cells)
            h33[k + 1] = self._debias * _weighted(level)[0] / np.square(domain.gdept(k + 1) - domain.gdept(k))
        return self._layout.merge(h33)

    @property
    def statistics(self) -> Statistics:
        return Statistics(self.variance, *self.tensor)

    @property
    def _debias(self) -> float:
        return (self._sample.count - 3) / (self._sample.count - 2) if self._settings.debias else 1.0

    def _area_sum(self, field: Array) -> float:
        return self._domain.sum(field * self._domain.area)


def _weighted(filtered: Array) -> Array:
    """Filtered fields over their filtered weight, the last of them. So unknown points take no part, and get filled."""
    return filtered[:-1] / np.where(filtered[-1] > _LEAST_WEIGHT, filtered[-1], np.inf)


def unbalanced_departures(
    domain: Domain, balance: Balance, control: Fields, members: Sequence[Fields]
) -> list[Fields]:
    """Each member less the control, as T, Su and ηu. Equal members then have exactly no spread. Collective."""
    departures = [
        balance.inverse({name: member[name] - control[name] for name in CALIBRATED}) for member in members
    ]
    seas = Seas(domain)
    for departure in departures:
        # A sea's mean level moves no water, and no local correlation describes it.
        departure["ssh"] = seas.centred(departure["ssh"])
    return departures


@phase("perturbations")
def estimate(
    layout: Layout,
    domain: Domain,
    balance: Balance,
    control: Fields,
    members: Sequence[Fields],
    settings: EstimationSettings,
) -> dict[str, Estimate]:
    """Estimates for T, Su and ηu from this group's perturbed `members`. Collective over all groups."""
    perturbations = unbalanced_departures(domain, balance, control, members)
    smooth, estimates = HorizontalFilter(domain), {}
    for name in CALIBRATED:
        levels = domain.shape[0] if VARIABLES[name].has_levels else 1
        fields = [perturbation[name].reshape(levels, *domain.box.shape) for perturbation in perturbations]
        estimates[name] = Estimate(layout, domain, Sample(layout, domain, fields, levels), smooth, settings)
    return estimates
