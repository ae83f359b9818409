"""What each source asks for its observations: a factor on their errors, correlations among them, and a bias."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from oceanvar.analysis.shared_errors import CorrelatedErrors
from oceanvar.covariance.surface import MOST_CELLS, SurfaceCorrelations
from oceanvar.eda.observation_bias import ObservationBiases
from oceanvar.errors import InputError
from oceanvar.observations.dealing import distinct
from oceanvar.observations.kinds import KINDS, of_kind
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
        self.biases = biases
        asked = {
            number: each.correlated_errors for number, each in enumerate(sources) if each.correlated_errors
        }
        self.correlated = CorrelatedErrors(asked, correlations)

    def weighted(self, table: Observations) -> Observations:
        """The table with each source's `error_factor` in its errors."""
        factors = np.array([source.error_factor for source in self._sources])
        return table if (factors == 1).all() else replace(table, error=factors[table.source] * table.error)


def require_treatable(
    sources: Sequence[TreatedSettings], correlations: SurfaceCorrelations, table: Observations
) -> None:
    """Refuse a bias or a correlation that cannot be given to a source's rows. Collective on the group."""
    for number, source in enumerate(sources):
        correlated, label = source.correlated_errors, f"the source {source.name or number}"
        if not (source.correct_bias or correlated):
            continue
        if correlated and correlated.along == "map":
            share = correlations.share_shortened(correlated.length_km)
            if share > _MUCH_OF_THE_SEA:
                raise InputError(
                    f"{label} has a correlated_errors.length_km that is over {MOST_CELLS:g} cells in {share:.0%} of "
                    "the sea. Shorten it, and give correct_bias for the errors of larger scales."
                )
        variables = distinct(correlations.domain.comm, table.variable[table.source == number])
        if not variables.size:
            continue
        advice = "Remove that setting, or give the data that it is meant for a source of their own."
        if source.correct_bias and not np.isin(variables, _CORRECTABLE).any():
            raise InputError(f"{label} has no SST, SSS or sea level for correct_bias to correct. {advice}")
        if correlated and of_kind("profiled", variables).all():
            raise InputError(f"{label} has no surface data for correlated_errors to correlate. {advice}")
