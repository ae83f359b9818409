"""The ensemble's perturbations on every group, and their localisation."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.covariance.correlation import Correlation, HorizontalPart
from oceanvar.covariance.localised import LocalisedEnsemble, vertical_modes
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.covariance.settings import CorrelationSettings, NormalisationSettings
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import VARIABLES, Fields
from oceanvar.parallel.layout import Layout, share
from oceanvar.parallel.sums import exact_sums
from oceanvar.timing import phase

MEMBERS_FOR_LOCALISATION = 4  # a member's own B rests on the others alone
LENGTHS = (1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 11.0)
"""The lengths on offer, in cells. The optimum is flat, and a few lengths let their factors be kept."""
_LAGS = (0, 1, 2, 3, 4, 6, 8, 12, 16)
_SAMPLED_LEVELS = 4


def localisation_solver(settings: CovarianceSettings) -> CorrelationSettings:
    """A taper needs no precise shape, and the fused solver takes all planes after one exchange."""
    return CorrelationSettings(
        solver="fused",
        precision=settings.precision,
        one_polynomial=True,
        tolerance=0.01,
        normalisation=NormalisationSettings(spacing=3),
    )


class Localiser:
    """Makes each cycle's localised term, and keeps the diffusion of the latest length. Collective over all groups."""

    def __init__(
        self, layout: Layout, domain: Domain, settings: CovarianceSettings, cache: Path | None
    ) -> None:
        assert settings.localised is not None
        self._domain = domain
        self._solver = localisation_solver(settings)
        self._normaliser = Normaliser(layout, domain, self._solver, cache)
        self._modes = vertical_modes(int(domain.grid.bottom_level.max()), settings.localised.vertical_modes)
        self._latest: tuple[float, Correlation] | None = None

    def component(self, perturbations: Fields, cells: float) -> LocalisedEnsemble:
        """The covariance of the gathered `perturbations`, localised over a Daley length of so many `cells`."""
        if self._latest is None or self._latest[0] != cells:
            lengths = [cells * self._domain.metric(name)[None] for name in ("e1t", "e2t")]
            part = HorizontalPart(self._domain, lengths, self._solver, self._normaliser)
            self._latest = cells, Correlation(part.prepared())
        return LocalisedEnsemble(perturbations, self._latest[1], self._modes)


@phase("perturbations")
def gather_perturbations(layout: Layout, domain: Domain, mine: Sequence[Fields], dtype: Precision) -> Fields:
    """All groups' perturbations about their mean, as (members, levels, ny, nx) arrays. Collective over all groups."""
    counts = layout.across.allgather(len(mine))
    owners = np.repeat(np.arange(layout.groups), counts).tolist()
    gathered = {}
    for name in CALIBRATED:
        shape = (domain.shape[0] if VARIABLES[name].has_levels else 1, *domain.box.shape)
        members = np.empty((len(owners), *shape), dtype)
        own = iter(mine)
        mean = np.zeros(shape)
        for member, owner in zip(members, owners, strict=True):
            if owner == layout.group:
                member[:] = next(own)[name]
            layout.across.Bcast(member, owner)
            mean += member
        members -= (mean / len(owners)).astype(dtype)
        gathered[name] = members
    return gathered


@phase("localisation length")
def objective_length(layout: Layout, domain: Domain, members: Array) -> float:
    """The length in cells that brings the localised sample covariance of `members` nearest to the true one.

    For Gaussian errors, the sample covariance c and variances v, v′ of pairs of points a distance r apart give
    the true squared covariance, t = (N − 1) ((N − 1) ⟨c²⟩ − ⟨v v′⟩) / ((N − 2) (N + 1)) (Ménétrier and Auligné).
    At its best weight, a taper L cuts the squared error by (∫ L t r dr)² / ∫ L² ⟨c²⟩ r dr.
    Collective over all groups.
    """
    count, wet_levels = len(members), int(domain.grid.bottom_level.max())
    levels = sorted({share(wet_levels, n, _SAMPLED_LEVELS).start for n in range(_SAMPLED_LEVELS)})
    moments = np.zeros((len(levels), 2, len(_LAGS)))
    for n in layout.deal(len(levels)):
        moments[n] = _lagged_moments(domain, members[:, levels[n]])
    squares, variances = layout.merge(moments).sum(axis=0)
    true = (count - 1) * ((count - 1) * squares - variances) / ((count - 2) * (count + 1))
    lags = np.array(_LAGS, float)

    def gain(length: float) -> float:
        taper = np.exp(-0.5 * np.square(lags / length))
        signal, total = np.trapezoid([taper * true * lags, taper * taper * squares * lags], lags)
        return float(signal * abs(signal) / total) if total else 0.0

    return max(LENGTHS, key=gain)


def salinity_coupling(domain: Domain, perturbations: Fields) -> Array:
    """By level, the part of the sample covariance of T and Su that is not noise: t / ⟨c²⟩, scaled to at most one.

    Salinity is thinly observed, so it keeps for months whatever other data add to it by chance. Collective.
    """
    count, unique = len(perturbations["temperature"]), domain.unique()
    coupling = np.zeros(domain.shape[0])
    for k in range(len(coupling)):
        temperature = perturbations["temperature"][:, k]
        salinity = perturbations["salinity"][:, k]
        square = np.square(_covariance(temperature, salinity))
        product = _covariance(temperature, temperature) * _covariance(salinity, salinity)
        squares, variances = exact_sums(domain.comm, [square[unique], product[unique]])
        if squares:
            coupling[k] = ((count - 1) * squares - variances) / ((count - 2) * squares)
    return np.clip(coupling, 0, 1)[:, None, None]


def _lagged_moments(domain: Domain, members: Array) -> Array:
    """Σ c² and Σ v v′ for each lag along i and j, on one level, in units that make all levels count alike."""
    width = _LAGS[-1]
    ny, nx = domain.box.shape
    padded = domain.pad(members, width)
    variance, unique = _covariance(padded, padded), domain.unique()
    here = np.s_[width : width + ny, width : width + nx]
    terms = np.zeros((2, len(_LAGS), ny, nx))
    for n, lag in enumerate(_LAGS):
        for north, east in ((lag, 0), (0, lag)):
            there = np.s_[width + north : width + north + ny, width + east : width + east + nx]
            terms[0, n] += np.square(_covariance(padded[:, *here], padded[:, *there]))
            terms[1, n] += variance[here] * variance[there]
    sums = exact_sums(domain.comm, list(terms[..., unique].reshape(2 * len(_LAGS), -1))).reshape(2, -1)
    return sums / sums[1, 0] if sums[1, 0] else sums


def _covariance(first: Array, second: Array) -> Array:
    total = np.zeros(first.shape[1:])
    for one, other in zip(first, second, strict=True):
        total += np.multiply(one, other, dtype=float)
    return total / (len(first) - 1)
