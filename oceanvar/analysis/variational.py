"""The 3D-Var: from a background's model equivalents to an increment."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oceanvar.analysis.constraints import Constraints
from oceanvar.analysis.rpcg import Minimum, minimise
from oceanvar.analysis.safeguards import safeguard
from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.arrays import Array
from oceanvar.covariance.covariance import Covariance
from oceanvar.errors import OceanvarError
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields
from oceanvar.timing import phase


class Problem(NamedTuple):
    """H, and σo for each row of its table."""

    operator: ObservationOperator
    error: Array


@dataclass
class Analysis:
    """`safeguards` counts the points at which the increment was limited, by cause."""

    increment: Fields
    minimum: Minimum
    safeguards: dict[str, int]
    problem: Problem


class Variational:
    """One cycle's 3D-Var, which serves every member. Every method is collective on the domain."""

    def __init__(
        self,
        covariance: Covariance,
        seawater: Seawater,
        settings: AnalysisSettings,
        constraints: Constraints | None = None,
    ) -> None:
        self.covariance = covariance
        self._seawater = seawater
        self._settings = settings
        self._constraints = constraints or Constraints(covariance.domain, AnalysisSettings(keep_volume=False))

    def seen_by(self, member: int) -> "Variational":
        """A member's own 3D-Var, whose B leaves its perturbation out."""
        return Variational(self.covariance.seen_by(member), self._seawater, self._settings, self._constraints)

    def background_error(self, operator: ObservationOperator) -> Array:
        """σb at every row of the operator's table, for the background check."""
        return operator.gather(operator.apply(self._standard_deviations))

    @phase("analysis")
    def analyse(
        self,
        background: Fields,
        operator: ObservationOperator,
        innovation: Array,
        shift: Fields | None = None,
        error: Array | None = None,
    ) -> Analysis:
        """The increment for `innovation`, which has a value for every row of the operator's table.

        A `shift` of T, S and sea level moves the background before the analysis, and is part of the increment.
        An `error` for every row stands in for the table's.
        """
        covariance, settings = self.covariance, self._settings
        if shift:
            shift = self.constrained(operator, shift)
            innovation = innovation - operator.gather(operator.apply(shift))
        problem = Problem(operator, operator.observations.error if error is None else error)
        minimum = self.minimum(problem, innovation)
        increment = self._spread(operator, minimum.weights)
        for name, field in (shift or {}).items():
            increment[name] = (field + increment.get(name, 0.0)).astype(covariance.dtype)
        if settings.velocity_increments:
            increment |= covariance.balance.geostrophy.apply(increment)
        limited = safeguard(covariance.domain, self._seawater, background, increment, settings)
        return Analysis(increment, minimum, limited, problem)

    def minimum(self, problem: Problem, innovation: Array) -> Minimum:
        """The solution in observation space."""
        operator, error = problem

        def hbht(weights: Array) -> Array:
            fields = self._spread(operator, weights)
            with phase("H"):
                return operator.apply(fields)

        rows = operator.rows
        minimum = minimise(
            self.covariance.domain.comm,
            hbht,
            innovation[rows],
            error[rows],
            self._settings.iterations,
            self._settings.tolerance,
            background_error=operator.apply(self._standard_deviations),
        )
        if not np.isfinite(minimum.gradient).all():
            raise OceanvarError(
                "the minimiser met a value that is not finite, in B or in an observation's error"
            )
        return minimum

    def forcing(self, operator: ObservationOperator, weights: Array) -> Fields:
        """Mᵀ Hᵀ of `weights`, where M holds the constraints. B acts on it."""
        with phase("H"):
            forcing = operator.adjoint(weights, self.covariance.dtype)
        return self._constraints.given(operator.observed).adjoint(forcing)

    def constrained(self, operator: ObservationOperator, fields: Fields) -> Fields:
        """M of `fields`, in place, for an analysis of the operator's table."""
        return self._constraints.given(operator.observed).apply(fields)

    def _spread(self, operator: ObservationOperator, weights: Array) -> Fields:
        return self.constrained(operator, self.covariance.apply_in_place(self.forcing(operator, weights)))

    @cached_property
    def _standard_deviations(self) -> Fields:
        return self.covariance.standard_deviations()
