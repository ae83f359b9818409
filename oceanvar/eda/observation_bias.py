"""Variational bias correction: d = y − H x − β, where each analysis also estimates a change of the fields β.

A member keeps its own fields among its `processes`, so every checkpoint and branch has them.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oceanvar.analysis.shared_errors import SmoothError
from oceanvar.arrays import Array
from oceanvar.covariance.surface import SurfaceCorrelations
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.state import Member
from oceanvar.files.writing import FieldWriter
from oceanvar.observations.dealing import count
from oceanvar.observations.kinds import KINDS, Observed
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.settings import ObservationBiasSettings, TreatedSettings
from oceanvar.observations.table import Observations

BIAS_FILE = "observation_bias.nc"
_PREFIX = "observation_bias_"
# The share of the variance of a sensor's change that is uniform. For sea level, the offsets take that part.
_UNIFORM = 0.5
_DEEPEST_ANCHOR = 30.0  # m, for what a satellite sees at the surface


class _Bias(NamedTuple):
    observed: Observed
    sources: list[int]


class ObservationBiases:
    """The biases of the `sources` that are corrected, in this group's `members`.

    Each source has a field for its SST and one for its SSS. All share the one of sea level, which is the error of
    the mean dynamic topography.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        members: Mapping[int, Member],
        sources: Sequence[TreatedSettings],
        settings: ObservationBiasSettings,
        correlations: SurfaceCorrelations,
    ) -> None:
        self._ensemble = ensemble
        self._members = members
        self._settings = settings
        self._correlations = correlations
        self._corrected = [number for number, source in enumerate(sources) if source.correct_bias]
        self._biases: dict[str, _Bias] = {}
        for number in self._corrected:
            sensor = str(sources[number].name).removesuffix("-withheld")
            for observed in (observed for observed, kind in KINDS.items() if kind.anchors):
                name = observed.name if observed == Observed.sla else f"{observed.name}_{sensor}"
                self._biases.setdefault(name, _Bias(observed, [])).sources.append(number)

    def prepare(self, observed: Collection[Observed]) -> None:
        """Set up for the kinds that any member has. Collective over all groups."""
        for bias in self._biases.values():
            if bias.observed in observed:
                self._correlations.of_length(self._settings.length_of(bias.observed))

    def of(self, member: int) -> dict[str, Array]:
        """A member's fields, by name. One that has never been analysed is absent."""
        processes = self._members[member].processes
        return {name: processes[_PREFIX + name] for name in self._biases if _PREFIX + name in processes}

    def sample(self, operator: ObservationOperator, fields: Mapping[str, Array]) -> Array:
        """Each row's value in the one of `fields` that corrects it, or 0. Collective on the group."""
        values = np.zeros(len(operator.observations))
        for name, field in fields.items():
            values = np.where(self._rows(operator.observations, name), operator.interpolate(field), values)
        return values

    def errors(self, operator: ObservationOperator) -> dict[str, SmoothError]:
        """The covariance of the change of each field that the operator's rows see. Collective on the group.

        With no anchor a field would take up the model's own drift, so it does not change.
        """
        errors = {}
        for name, (observed, _) in self._biases.items():
            rows = self._rows(operator.observations, name)
            if count(operator.holders, rows) and self._is_anchored(operator, observed):
                correlation = self._correlations.of_length(self._settings.length_of(observed))
                sigma = rows * self._settings.change_of(observed)
                uniform = 0.0 if observed == Observed.sla else _UNIFORM
                errors[name] = SmoothError(operator, correlation, sigma, uniform=uniform)
        return errors

    def changes(self, errors: Mapping[str, SmoothError], weights: Array) -> dict[str, Array]:
        """What an analysis with these `errors` and `weights` adds to each field. Collective on the group."""
        return {
            name: self._settings.change_of(self._biases[name].observed) * error.fields(weights)[0]
            for name, error in errors.items()
        }

    def learn(self, member: int, changes: Mapping[str, Array]) -> None:
        """β ← memory · β + its change. A field that was not analysed stays as it is."""
        fields = self.of(member)
        for name, change in changes.items():
            self._members[member].processes[_PREFIX + name] = (
                self._settings.memory * fields.get(name, 0.0) + change
            )

    def unanchored(self, operator: ObservationOperator) -> Iterator[str]:
        """A warning for each bias that no observation tells from an error of the model. Collective on the group."""
        for name, (observed, _) in self._biases.items():
            seen = count(operator.holders, self._rows(operator.observations, name))
            if seen and not self._is_anchored(operator, observed):
                kinds = " or ".join(anchor.name for anchor in KINDS[observed].anchors)
                yield (
                    f"The bias {name} has no anchor in this window, so it is held as it was. "
                    f"To learn it, assimilate {kinds} from a source that is not corrected."
                )

    def summary(self) -> dict[str, dict[str, float]]:
        """The mean and RMS over the sea of each of the control's fields. Collective over all groups."""
        domain, sizes = self._ensemble.domain, {}
        if not self._biases:
            return {}
        area = domain.area * (domain.bottom_level() > 0)
        for name, field in self.of(0).items() if 0 in self._members else ():
            total = domain.sum(area)
            sizes[name] = {
                "mean": domain.sum(area * field) / total,
                "rms": (domain.sum(area * field * field) / total) ** 0.5,
            }
        return dict(self._ensemble.layout.across.bcast(sizes))

    def write(self, folder: Path) -> None:
        """Write the control's fields. Collective on the group."""
        if 0 in self._members and (fields := self.of(0)):
            title = {"title": "Biases that are taken off the observations"}
            with FieldWriter(folder / BIAS_FILE, self._ensemble.domain, title) as out:
                for name, field in fields.items():
                    kind = KINDS[self._biases[name].observed]
                    meaning = f"bias of observed {kind.meaning}"
                    out.write(name, field, dtype=np.float64, units=kind.difference_units, long_name=meaning)

    def _is_anchored(self, operator: ObservationOperator, observed: Observed) -> bool:
        table = operator.observations
        anchors = np.isin(table.variable, KINDS[observed].anchors)
        anchors &= table.profiled | ~np.isin(table.source, self._corrected)
        if observed != Observed.sla:
            anchors &= table.depth <= _DEEPEST_ANCHOR
        return count(operator.holders, anchors) > 0

    def _rows(self, table: Observations, name: str) -> Array:
        observed, sources = self._biases[name]
        return (table.variable == observed) & np.isin(table.source, sources)
