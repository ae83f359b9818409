"""What each source asks for its observations: a factor on their errors, correlations among them, and a bias."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from oceanvar.analysis.shared_errors import CorrelatedErrors
from oceanvar.covariance.surface import MOST_CELLS, SurfaceCorrelations
from oceanvar.eda.observation_bias import ObservationBiases
from oceanvar.observations.dealing import distinct
from oceanvar.observations.kinds import KINDS, of_kind
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.settings import TreatedSettings
from oceanvar.observations.table import Observations

_CORRECTABLE = [observed for observed, kind in KINDS.items() if kind.anchors]
_MUCH_OF_THE_SEA = 0.25


class Treatment:
    """The treatment of the `sources`, in the order of their numbers. Building one is collective over all groups."""

    def __init__(
        self, sources: Sequence[TreatedSettings], correlations: SurfaceCorrelations, biases: ObservationBiases
    ) -> None:
        self._sources = sources
        self._correlations = correlations
        self.biases = biases
        asked = {
            number: each.correlated_errors for number, each in enumerate(sources) if each.correlated_errors
        }
        self.correlated = CorrelatedErrors(asked, correlations)

    def weighted(self, table: Observations) -> Observations:
        """The table with each source's `error_factor` in its errors."""
        factors = np.array([source.error_factor for source in self._sources])
        return table if (factors == 1).all() else replace(table, error=factors[table.source] * table.error)

    def warnings(self, operator: ObservationOperator) -> Iterator[str]:
        """What cannot be done as asked for the observations that are assimilated. Collective on the group."""
        table = operator.observations
        yield from self.biases.unanchored(operator)
        for number, source in enumerate(self._sources):
            correlated = source.correlated_errors
            if not (source.correct_bias or correlated):
                continue
            if not (variables := distinct(operator.holders, table.variable[table.source == number])).size:
                continue
            label = f"The source {source.name or number}"
            if source.correct_bias and not np.isin(variables, _CORRECTABLE).any():
                yield f"{label} has no SST, SSS or sea level, so `correct_bias` corrects nothing."
            if correlated and of_kind("profiled", variables).any():
                yield f"{label} has profiles or currents, which `correlated_errors` leaves uncorrelated."
            if correlated and correlated.along == "map":
                share = self._correlations.share_shortened(correlated.length_km)
                if share > _MUCH_OF_THE_SEA:
                    yield f"{label} has its errors' length-scale cut to {MOST_CELLS:g} cells in {share:.0%} of the sea."
