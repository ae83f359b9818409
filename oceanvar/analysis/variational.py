"""The 3D-Var: from a background's model equivalents to an increment."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oceanvar.analysis.constraints import Constraints
from oceanvar.analysis.rpcg import Minimum, minimise
from oceanvar.analysis.safeguards import safeguard
from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.analysis.shared_errors import SharedError
from oceanvar.arrays import Array
from oceanvar.covariance.covariance import Covariance
from oceanvar.covariance.currents import CURRENTS, UnbalancedCurrents, current_sigma
from oceanvar.errors import OceanvarError
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields
from oceanvar.timing import phase


class Problem(NamedTuple):
    """H, the white σo of each row of its table, and the errors that rows share."""

    operator: ObservationOperator
    error: Array
    shared: Sequence[SharedError] = ()


@dataclass
class Analysis:
    """`safeguards` counts the points at which the increment was limited, by cause."""

    increment: Fields
    minimum: Minimum
    safeguards: dict[str, int]
    problem: Problem
    signal: Array
    """λ ∘ H δx for this rank's rows. The expected sum of some is their degrees of freedom for signal."""
    innovation: Array
    """d for this rank's rows, after any shift."""


class Variational:
    """One cycle's 3D-Var, which serves every member. Every method is collective on the domain.

    Where currents are observed, geostrophy is part of every iteration, with any `unbalanced` flow beside it.
    """

    def __init__(
        self,
        covariance: Covariance,
        seawater: Seawater,
        settings: AnalysisSettings,
        constraints: Constraints | None = None,
        unbalanced: UnbalancedCurrents | None = None,
    ) -> None:
        self.covariance = covariance
        self._seawater = seawater
        self._settings = settings
        self._constraints = constraints or Constraints(covariance.domain, AnalysisSettings(keep_volume=False))
        self._unbalanced = unbalanced

    def seen_by(self, member: int) -> "Variational":
        """A member's own 3D-Var, whose B leaves its perturbation out."""
        covariance = self.covariance.seen_by(member)
        if covariance is self.covariance:
            return self  # and with it the σb that it has found
        return Variational(covariance, self._seawater, self._settings, self._constraints, self._unbalanced)

    def background_error(self, operator: ObservationOperator) -> Array:
        """σb at every row of the operator's table, for the background check."""
        return operator.gather(self._background_error(operator))

    @phase("analysis")
    def analyse(
        self,
        background: Fields,
        operator: ObservationOperator,
        innovation: Array,
        shift: Fields | None = None,
        error: Array | None = None,
        shared: Sequence[SharedError] = (),
    ) -> Analysis:
        """The increment for `innovation`, which has a value for every row of the operator's table.

        A `shift` of T, S, sea level and ice moves the background before the analysis, and is part of the increment.
        An `error` for every row stands in for the table's, and is the white part beside any `shared` errors.
        """
        covariance, settings = self.covariance, self._settings
        if shift:
            shift = self.constrained(operator, shift)
            innovation = innovation - operator.gather(operator.apply(self._with_currents(operator, shift)))
        problem = Problem(operator, operator.observations.error if error is None else error, shared)
        minimum = self.minimum(problem, innovation)
        increment, unbalanced = self._spread(operator, minimum.weights)
        signal = minimum.weights * operator.apply(self._with_currents(operator, increment, unbalanced))
        for name, field in (shift or {}).items():
            increment[name] = (field + increment.get(name, 0.0)).astype(covariance.dtype)
        if settings.velocity_increments:
            increment |= self._currents(increment, unbalanced)
        limited = safeguard(covariance.domain, self._seawater, background, increment, settings)
        return Analysis(increment, minimum, limited, problem, signal, innovation[operator.rows])

    def minimum(self, problem: Problem, innovation: Array, most_iterations: int | None = None) -> Minimum:
        """The solution in observation space."""
        operator, error, shared = problem

        def hbht(weights: Array) -> Array:
            fields = self._with_currents(operator, *self._spread(operator, weights))
            with phase("H"):
                image = operator.apply(fields)
            for each in shared:
                image += each.apply(weights)
            return image

        rows = operator.rows
        sigma = self._background_error(operator)
        for each in shared:
            sigma = np.hypot(sigma, each.sigma[rows])
        minimum = minimise(
            self.covariance.domain.comm,
            hbht,
            innovation[rows],
            error[rows],
            min(self._settings.iterations, most_iterations or self._settings.iterations),
            self._settings.tolerance,
            background_error=sigma,
        )
        if not np.isfinite(minimum.gradient).all():
            raise OceanvarError(
                "the minimiser met a value that is not finite, in B or in an observation's error"
            )
        return minimum

    def observed(self, operator: ObservationOperator, fields: Fields) -> Array:
        """H M of `fields`, which it overwrites."""
        return operator.apply(self._with_currents(operator, self.constrained(operator, fields)))

    def forcing(self, operator: ObservationOperator, weights: Array) -> Fields:
        """Mᵀ Hᵀ of `weights`, where M holds the constraints, with currents taken back through geostrophy."""
        return self._forcings(operator, weights)[0]

    def constrained(self, operator: ObservationOperator, fields: Fields) -> Fields:
        """M of `fields`, in place, for an analysis of the operator's table."""
        return self._constraints.given(operator.observed).apply(fields)

    def _forcings(self, operator: ObservationOperator, weights: Array) -> tuple[Fields, Fields]:
        """What B acts on, and what the covariance of the unbalanced currents does."""
        with phase("H"):
            forcing = operator.adjoint(weights, self.covariance.dtype)
        currents = {name: forcing.pop(name) for name in CURRENTS if name in forcing}
        for name, field in self.covariance.balance.geostrophy.adjoint(currents).items():
            forcing[name] = field + forcing.get(name, 0)
        constraints = self._constraints.given(operator.observed)
        return constraints.adjoint(forcing), constraints.adjoint(currents)

    def _spread(self, operator: ObservationOperator, weights: Array) -> tuple[Fields, Fields]:
        """B Hᵀ of `weights`: T, S, sea level and ice, and any unbalanced currents."""
        forcing, currents = self._forcings(operator, weights)
        unbalanced = self._unbalanced.apply(currents) if self._unbalanced and currents else {}
        fields = self.covariance.apply_in_place(forcing)
        return self.constrained(operator, fields), self.constrained(operator, unbalanced)

    def _currents(self, fields: Fields, unbalanced: Fields) -> Fields:
        currents = self.covariance.balance.geostrophy.apply(fields)
        for name, field in unbalanced.items():
            currents[name] += field
        return currents

    def _with_currents(
        self, operator: ObservationOperator, fields: Fields, unbalanced: Fields | None = None
    ) -> Fields:
        """`fields`, and their currents if the operator needs them."""
        return fields | self._currents(fields, unbalanced or {}) if _observes_currents(operator) else fields

    def _background_error(self, operator: ObservationOperator) -> Array:
        currents = dict.fromkeys(CURRENTS, self._current_sigma) if _observes_currents(operator) else {}
        return operator.sizes(self._standard_deviations | currents)

    @cached_property
    def _standard_deviations(self) -> Fields:
        return self.covariance.standard_deviations()

    @cached_property
    def _current_sigma(self) -> Array:
        ssh = self._standard_deviations["ssh"]
        return current_sigma(self.covariance, ssh, self._settings.unbalanced_currents)


def _observes_currents(operator: ObservationOperator) -> bool:
    return "u" in operator.observed
