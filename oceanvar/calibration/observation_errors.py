"""Learnt observation errors, which include what the grid cannot hold."""

from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration.amplitudes import FRONTAL, Amplitudes
from oceanvar.calibration.lattice import Lattice
from oceanvar.grid.domain import Domain
from oceanvar.observations.kinds import Observed
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.screening.settings import ErrorSettings
from oceanvar.observations.table import Observations
from oceanvar.observations.uncertainty import typical_errors
from oceanvar.ocean.state import Fields

# A profile's error below this part of the typical one is only its sensor's accuracy, and is raised to it.
_LEAST_OF_TYPICAL = 0.25
# A file that states a larger error has probably allowed for the ocean's own variability, and gains less at fronts.
_FRONTS_WITH_OWN_ERROR = 0.4


class ErrorParts(NamedTuple):
    """The parts of each row's σo."""

    scaled: Array
    """The stated error times its learnt factor."""
    frontal: Array
    """What a profile's error gains from the background's change across its cell."""
    least: Array
    """The file's own error, which is a lower bound. It is 0 if there is none, or only a sensor's accuracy."""

    @property
    def total(self) -> Array:
        return np.maximum(np.hypot(self.scaled, self.frontal), self.least)


class LearntErrors(NamedTuple):
    """One cycle's σo, for the `kinds` whose errors are learnt."""

    lattice: Lattice
    amplitudes: Amplitudes
    kinds: tuple[str, ...]
    settings: ErrorSettings
    changes: Fields
    """The control's changes of T and S across a cell."""

    def parts(self, operator: ObservationOperator, stated: Array) -> ErrorParts:
        """For each of the operator's observations, from its `stated` error. Collective on the group."""
        table = operator.observations
        kinds = self.kind_of(table)
        is_learnt = kinds >= 0
        least_stated = _LEAST_OF_TYPICAL * typical_errors(table, self.settings) * ~table.averaged
        is_own = table.own_error & (table.error >= least_stated)
        factor = self._sampled(self.amplitudes.errors, table, kinds)
        scaled = np.where(is_learnt, factor * np.maximum(stated, least_stated), stated)
        frontal = operator.gather(operator.apply(self.changes)) * np.where(is_own, _FRONTS_WITH_OWN_ERROR, 1)
        frontal *= self._sampled(self.amplitudes.fronts, table, self.frontal_of(table))
        return ErrorParts(scaled, frontal, np.minimum(table.error, stated) * is_own)

    def kind_of(self, table: Observations) -> Array:
        """Each row's variable in the table of factors, and -1 if its error is not learnt."""
        return np.array([kind if kind.name in self.kinds else -1 for kind in Observed])[table.variable]

    def frontal_of(self, table: Observations) -> Array:
        """Each row's variable in the table of fronts, and -1 if it has none."""
        frontal = np.array([FRONTAL.index(kind.name) if kind.name in FRONTAL else -1 for kind in Observed])
        return np.where(self.kind_of(table) >= 0, frontal[table.variable], -1)

    def _sampled(self, factors: Array, table: Observations, variable: Array) -> Array:
        return self.lattice.at(table, variable, len(factors)).apply(factors.reshape(1, -1))[0]


def change_across_cells(domain: Domain, field: Array) -> Array:
    """About the cell's width times |∇ₕ| of a 3D `field`, from its differences over the wet faces. Collective."""
    padded, bottom = domain.pad(field, 1), domain.bottom_level(width=1)
    here = np.s_[1:-1, 1:-1]
    squares = np.zeros(field.shape, field.dtype)
    for there in (np.s_[2:, 1:-1], np.s_[:-2, 1:-1], np.s_[1:-1, 2:], np.s_[1:-1, :-2]):
        wet_levels = np.minimum(bottom[there], bottom[here])
        for k, level in enumerate(padded):
            squares[k] += np.square(level[there] - level[here]) * (k < wet_levels)
    return np.sqrt(squares / 2)
