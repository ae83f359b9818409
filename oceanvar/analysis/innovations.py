"""What the control's innovations say about B, R and the model.

If an analysis has the right gain, its increment does not predict later innovations. That holds whatever R was said
to be. But a float or a mooring brings its own error back, so the observations are split in two halves, and each
half is compared with what the other alone would have added.
"""

from collections.abc import Sequence

import numpy as np

from oceanvar.analysis.variational import Analysis, Variational
from oceanvar.arrays import Array
from oceanvar.calibration.amplitudes import FRONTAL, Prediction
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.calibration.evidence import Evidence
from oceanvar.calibration.lattice import Lattice
from oceanvar.calibration.observation_errors import ErrorParts, LearntErrors
from oceanvar.covariance.components import Diffusion
from oceanvar.covariance.localised import LocalisedEnsemble
from oceanvar.covariance.long_band import LongBand
from oceanvar.observations.grouping import digest
from oceanvar.observations.kinds import KINDS, Observed, of_kind
from oceanvar.ocean.state import Fields

_CLIP = 4.0  # standard deviations, beyond which an innovation teaches no more
_PATCH_DEGREES = 0.25  # data of a map or a track are dealt to the halves in patches this wide
HALF_ITERATIONS = 6  # the halves' analyses need not converge, since they only show where the increments were
_UNSEEN = 1e4  # times an error, which takes an observation out of an analysis

# How far each part of σo is in doubt, beside a typical error, sets its share of a mismatch in size.
_DOUBT_OF_OWN_ERROR = 0.2
_LOST_TRUST = 0.1  # once a file's own error has been changed by this part, it is as doubtful as a typical one
_DOUBT_OF_FRONTS = 0.5
_LEAST_RESPONSE = 0.3  # keeps the steps small where the parts in doubt are a small part of the size
_PLAUSIBLE_BOUND = 2.0  # times the learnt σo: a file's error above this is wrong, and says nothing about B
_CORRELATION_SQUARED = 0.3  # the mean of C² over that of C, within the long band's reach


class Innovations:
    """The innovations of an `analysis` of a table that its ranks divide. Every method is collective on them."""

    def __init__(self, variational: Variational, analysis: Analysis, lattice: Lattice) -> None:
        self._variational = variational
        self._lattice = lattice
        self._problem = problem = analysis.problem
        self._operator = problem.operator
        self._table = problem.operator.observations
        self._weights = analysis.minimum.weights
        self._background_variance = np.square(variational.background_error(problem.operator))
        shared_variance = sum(np.square(each.sigma) for each in problem.shared)
        self._variance = self._background_variance + shared_variance + np.square(problem.error)
        self._precision = ~of_kind("bounded", self._table.variable) / self._variance
        limit = _CLIP * np.sqrt(self._variance)
        self._values = np.clip(analysis.innovation, -limit, limit)

    def forcings(self) -> list[Fields]:
        """Hᵀ λ of a rough analysis of each half alone. B turns it into that analysis's increment."""
        forcings = []
        for is_seen in self._halves():
            problem = self._problem._replace(error=np.where(is_seen, 1, _UNSEEN) * self._problem.error)
            minimum = self._variational.minimum(problem, is_seen * self._values, HALF_ITERATIONS)
            forcings.append(self._forcing(is_seen * minimum.weights))
        return forcings

    def prediction(self, earlier: Sequence[Fields]) -> Prediction:
        """The regression of each half's innovations d on the increments δx of the other's `earlier` forcing.

        With h = H δx and weights w, a part of B has Σ (Hᵀ w d) ∘ δx over its points for its gradient, and the same
        with h for d as its curvature. That shares out an altimeter's innovation between T and ηu.
        """
        covariance = self._variational.covariance
        balance = covariance.balance
        sums = np.zeros((len(covariance.terms), 2, len(CALIBRATED), *self._lattice.shape))
        for forcing, is_judge in zip(earlier, reversed(self._halves()), strict=True):
            increments = covariance.products(balance.adjoint(forcing))
            predicted = sum(self._observed(balance.apply(increment)) for increment in increments)
            for side, values in enumerate((self._values, predicted)):
                sensitivity = balance.adjoint(self._forcing(is_judge * self._precision * values))
                for term, increment in enumerate(increments):
                    sums[term, side] += self._lattice.products(sensitivity, increment)
        found: dict[type, Evidence] = {
            type(term.component): Evidence(*each) for term, each in zip(covariance.terms, sums, strict=True)
        }
        return Prediction(found[Diffusion], found.get(LocalisedEnsemble), found.get(LongBand))

    def regression(self, fields: Fields, names: Sequence[str]) -> Evidence:
        """The regression of the innovations on H of the `fields`, for each of their `names`."""
        predicted = self._operator.apply(fields)
        terms = self._precision * predicted * np.array([self._values, predicted])
        return Evidence(*self._summed(terms, self._field_of(names), len(names)))

    def counts(self, names: Sequence[str]) -> Array:
        """How many observations each node of the lattice has, of each of the fields with these `names`."""
        return np.asarray(self._summed(np.ones((1, len(self._table))), self._field_of(names), len(names))[0])

    def sizes(self, errors: LearntErrors, parts: ErrorParts, doubt: Array | float) -> dict[str, Evidence]:
        """The evidence of the innovations' size for each table of `Amplitudes`, from the `parts` of their σo.

        The gap between d² and its expected value is shared among the parts of that value, by their σ and by how far
        each is in doubt. `doubt` is the short band's. Only the kinds whose σo is learnt take part, since B would
        otherwise be blamed for a wrong R.
        """
        kinds = errors.kind_of(self._table)
        controls = np.where(kinds >= 0, self._field_of(CALIBRATED), -1)
        assumed_long, found_long = self._long_variances()
        learnt = np.square(parts.scaled) + np.square(parts.frontal)
        bound = np.minimum(np.square(parts.least), _PLAUSIBLE_BOUND**2 * learnt)
        rest = np.maximum(self._variance - np.square(parts.total) - assumed_long, 0) + found_long
        expected = rest + np.maximum(learnt, bound)

        doubt_of_error = _doubt_of(parts)
        whole_short = np.sqrt(np.maximum(self._background_variance - assumed_long, 0))
        response = doubt * _cubed(whole_short)
        response += _DOUBT_OF_FRONTS * _cubed(parts.frontal)
        response += doubt_of_error * _cubed(parts.scaled) * (learnt >= bound)
        scale = 1 / np.maximum(response / expected, _LEAST_RESPONSE * np.sqrt(expected))

        blocks = self._variational.covariance.blocks
        short = self._operator.apply({name: blocks[name].sigma for name in CALIBRATED})
        ratio = np.square(self._values) / expected
        fronts = errors.frontal_of(self._table)
        long_ratio = np.divide(found_long, assumed_long, out=np.ones(ratio.shape), where=assumed_long > 0)
        # The factors on σo leave out its bound, so that they settle even while the bound holds.
        unbounded_ratio = np.square(self._values) / (rest + learnt)
        of_errors = self._log_of(unbounded_ratio, scale * doubt_of_error * parts.scaled, kinds, len(Observed))
        # Where B is far larger than R, only the analysis's residuals can show that σo is too small.
        residual_ratio = np.square(self._weights * self._problem.error)
        of_residuals = self._log_of(residual_ratio, doubt_of_error, kinds, len(Observed))
        is_exceeded = of_residuals.gradient > np.maximum(of_errors.gradient, 0)
        return {
            "background": self._log_of(ratio, scale * doubt * short, controls, len(CALIBRATED)),
            "long": _with_steric(self._log_of(long_ratio, 1.0, controls, len(CALIBRATED))),
            "errors": Evidence(*np.where(is_exceeded, of_residuals, of_errors)),
            "fronts": self._log_of(ratio, scale * _DOUBT_OF_FRONTS * parts.frontal, fronts, len(FRONTAL)),
        }

    def _long_variances(self) -> tuple[Array, Array]:
        """The long band's variance at each row, as B assumes it and as this window's analysis finds it.

        The second is the square of the band's increment, plus the variance that the analysis leaves.
        """
        covariance = self._variational.covariance
        if not covariance.long_band:
            return np.zeros(len(self._table)), np.zeros(len(self._table))
        alone = covariance.with_terms(
            [term for term in covariance.terms if term.component is covariance.long_band]
        )
        sigma = self._operator.apply(alone.standard_deviations())
        increment = self._observed(alone.apply_in_place(self._forcing(self._weights)))
        neighbours = self._observed(alone.apply_in_place(self._forcing(self._precision * sigma)))
        signal_to_noise = _CORRELATION_SQUARED * np.abs(neighbours) / np.where(sigma > 0, sigma, np.inf)
        return sigma**2, (sigma > 0) * increment**2 + sigma**2 / (1 + signal_to_noise)

    def _halves(self) -> list[Array]:
        """Which rows are in each half. A profiling platform is always in the same one, and ice is in neither."""
        table = self._table
        patches = digest(*(np.round(each / _PATCH_DEGREES) for each in (table.longitude, table.latitude)))
        keys = np.where(table.profiled & (table.platform != b""), digest(table.platform), patches)
        return [(keys % np.uint64(2) == half) & (self._precision > 0) for half in range(2)]

    def _log_of(self, ratio: Array, share: Array | float, variable: Array, count: int) -> Evidence:
        """The evidence whose step is about the `share` of the logarithm of the rows' mean `ratio`."""
        return Evidence(*self._summed(np.array([share * (ratio - 1), (ratio + 1) / 2]), variable, count))

    def _summed(self, terms: Array, variable: Array, count: int) -> Array:
        """Each of some `terms` of the rows, added up on a table of `count` variables."""
        sums = self._lattice.at(self._table, variable, count).adjoint(terms)
        return sums.reshape(len(terms), count, *self._lattice.shape)

    def _field_of(self, names: Sequence[str]) -> Array:
        """Which of the `names` each row measures, or -1."""
        fields = [KINDS[kind].fields[0] for kind in Observed]
        return np.array([names.index(name) if name in names else -1 for name in fields])[self._table.variable]

    def _forcing(self, weights: Array) -> Fields:
        forcing = self._variational.forcing(self._operator, weights)
        return {name: forcing[name] for name in CALIBRATED if name in forcing}

    def _observed(self, fields: Fields) -> Array:
        return self._variational.observed(self._operator, fields)


def _doubt_of(parts: ErrorParts) -> Array:
    """How far each row's stated error is in doubt. A file's own is trusted while the innovations bear it out."""
    is_own = parts.least > 0
    change = np.abs(parts.scaled / np.where(is_own, parts.least, 1) - 1)
    return np.where(is_own, np.minimum(_DOUBT_OF_OWN_ERROR + change / _LOST_TRUST, 1), 1)


def _with_steric(evidence: Evidence) -> Evidence:
    """Share sea level's evidence among the depths of T too, whose steric part is in every SLA's σb."""
    sides = np.array(evidence)
    sides[:, CALIBRATED.index("temperature")] += sides[:, CALIBRATED.index("ssh")].mean(axis=1, keepdims=True)
    return Evidence(*sides)


def _cubed(values: Array) -> Array:
    """By products, since the bits of numpy's powers change with an array's length."""
    return values * values * values
