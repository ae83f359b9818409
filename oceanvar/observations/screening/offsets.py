"""Altimeters' offsets, which a Kalman filter carries from window to window and fits to all missions together.

An innovation is a datum, plus its mission's bias, plus the sea's own signal, plus noise. Missions share the signal
wherever they sample the same place, so their biases come from where they meet, and not from what each happens to cover.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from oceanvar.arrays import Array
from oceanvar.grid.sphere import unit_vectors
from oceanvar.observations.grouping import Groups
from oceanvar.observations.screening.neighbours import SD_PER_MAD, cubes
from oceanvar.observations.table import Observations

_SMALLEST_CUBE = 100e3  # m
_SIGNAL = {1: 0.2, 5: 0.05, 20: 0.03}
"""The signal's standard deviation in m, by the side of a cube in smallest ones. The first is that of the liveliest
seas, so that two missions in one place outweigh any number in different places."""
_CHANGE_BETWEEN_PASSES = 0.5  # of the spread of a mission's innovations
_UNKNOWN = 10.0  # m, the standard deviation of a new datum, or of a term that has jumped
_NEW_BIAS = 0.1  # m
_BIAS_DRIFT = 0.001  # m in `_DRIFT_DAYS`
_DRIFT_DAYS = 5.0
_OUTLIER = 5.0  # standard deviations
_JUMP = 8.0  # standard deviations
_LEAST_FOR_JUMP = 5  # cubes, so that a few gross errors cannot erase what is known
_DATUMS = ("datum of anomalies", "datum of absolute levels")
_ABSOLUTE = " (absolute)"
_LEAST_FOR_BIAS = 5  # rows in a mission's first window
_MOST_MISSIONS = 100


class Estimate(NamedTuple):
    """A datum or a mission's bias in m, and the variance of its error."""

    value: float
    variance: float


@dataclass(frozen=True)
class Offsets:
    """What is known of the datums and of the missions' biases, by name."""

    terms: Mapping[str, Estimate]

    def drifted(self, days: float, sea_area: float, rise: float) -> "Offsets":
        """The offsets `days` later, for a model of `sea_area` m² whose mean level has risen by `rise` m.

        A datum follows the real sea's mean level, which wanders as the largest signals do, averaged over that area.
        """
        largest = max(_SIGNAL)
        wander = _SIGNAL[largest] ** 2 / max(1.0, sea_area / (largest * _SMALLEST_CUBE) ** 2)
        terms = {}
        for name, (value, variance) in self.terms.items():
            shift, growth = (rise, wander) if name in _DATUMS else (0.0, _BIAS_DRIFT**2)
            terms[name] = Estimate(value - shift, variance + growth * days / _DRIFT_DAYS)
        return Offsets(terms)

    def fitted(self, table: Observations, innovation: Array, sources: list[str]) -> tuple["Offsets", Array]:
        """The offsets after these rows of sea level, and each row's. Only the rows in use are fitted."""
        table = self._pooled(table, sources)
        missions = _missions(table)
        names = [*_DATUMS, *_mission_names(table[missions.first], sources)]
        columns = np.array([table.absolute, len(_DATUMS) + missions.label], np.int64)
        new = [Estimate(0.0, (_UNKNOWN if name in _DATUMS else _NEW_BIAS) ** 2) for name in names]
        values, variances = np.array([self.terms.get(*each) for each in zip(names, new, strict=True)]).T

        rows, terms = np.flatnonzero(table.used), dict(self.terms)
        # One anomaly cannot tell a datum from the sea, and the topography's own datum is then the best guess.
        is_lone = rows.size == 1 and not table.absolute[rows[0]] and _DATUMS[0] not in terms
        if rows.size and not is_lone:
            departure = innovation - values[columns].sum(axis=0)
            evidence = _evidence(table[rows], departure[rows], columns[:, rows], len(names))
            change, variances = _update(evidence, variances)
            values = values + change
            for n in np.flatnonzero(evidence.cubes):
                terms[names[n]] = Estimate(float(values[n]), float(variances[n]))
        return Offsets(dict(sorted(terms.items()))), values[columns].sum(axis=0)

    def by_mission(self) -> dict[str, float]:
        """Each mission's whole offset in m."""
        return {
            name: term.value + self.terms[_DATUMS[name.endswith(_ABSOLUTE)]].value
            for name, term in self.terms.items()
            if name not in _DATUMS
        }

    def _pooled(self, table: Observations, sources: list[str]) -> Observations:
        """The table without the names of platforms that have too few rows for a bias of their own, as gauges do."""
        missions = _missions(table)
        largest = np.argsort(-missions.sizes, kind="stable")[:_MOST_MISSIONS]
        known = np.array(
            [name in self.terms for name in _mission_names(table[missions.first[largest]], sources)]
        )
        named = np.isin(missions.label, largest[known | (missions.sizes[largest] >= _LEAST_FOR_BIAS)])
        return replace(table, platform=np.where(named, table.platform, b""))


def _missions(table: Observations) -> Groups:
    return Groups(table.source, table.platform, table.absolute.astype(np.int8))


def _mission_names(table: Observations, sources: list[str]) -> list[str]:
    """The name of each row's mission, as SOURCE/PLATFORM."""
    names = []
    for source, platform, absolute in zip(table.source, table.platform, table.absolute, strict=True):
        name = f"{sources[source]}/{platform.decode(errors='backslashreplace')}"
        names.append(name + _ABSOLUTE if absolute else name)
    return names


class _Evidence(NamedTuple):
    """The normal equations that one window gives for the terms' changes, and in how many cubes it saw each term."""

    precision: Array
    forcing: Array
    cubes: Array


def _evidence(table: Observations, departure: Array, columns: Array, size: int) -> _Evidence:
    """`columns` holds the numbers of each row's two terms, of which there are `size` in all."""
    missions = Groups(columns[1])
    distance = np.abs(departure - departure[missions.median(departure)][missions.label])
    spread = SD_PER_MAD * distance[missions.median(distance)][missions.label]
    kept = distance <= _OUTLIER * np.maximum(spread, _SIGNAL[1])
    variance = (np.square(table.error) + np.square(_CHANGE_BETWEEN_PASSES * spread))[kept]
    table, departure, columns = table[kept], departure[kept], columns[:, kept]

    # A mission's rows in one cube have much the same error, so they count as one sample.
    place = cubes(unit_vectors(table.longitude, table.latitude), _SMALLEST_CUBE)
    samples = Groups(columns[1], *place)
    weight = samples.sum(1 / variance)
    mean = samples.sum(departure / variance) / weight
    weight /= samples.sizes
    place, columns = place[:, samples.first], columns[:, samples.first]
    design = _membership(columns[0], size).T + _membership(columns[1], size).T

    coupling, total = design.multiply(weight[:, None]).tocsr(), weight * mean
    precision, forcing = (design.T @ coupling).toarray(), design.T @ total
    # Eliminate the signal that the samples in each cube share, from the smallest cubes to the largest.
    for side, sd in _SIGNAL.items():
        groups = Groups(*(place // side))
        place, member = place[:, groups.first], _membership(groups.label, len(groups))
        coupling, weight, total = member @ coupling, member @ weight, member @ total
        left = 1 / (1 + sd * sd * weight)
        explained = coupling.multiply((sd * sd * left)[:, None]).T
        precision -= (explained @ coupling).toarray()
        forcing -= explained @ total
        coupling, weight, total = coupling.multiply(left[:, None]).tocsr(), left * weight, left * total
    return _Evidence(precision, forcing, np.bincount(columns.ravel(), minlength=size))


def _membership(labels: Array, size: int) -> sparse.csr_array:
    """The matrix that sums entries by their `labels`."""
    return sparse.csr_array((np.ones(labels.size), (labels, np.arange(labels.size))), (size, labels.size))


def _update(evidence: _Evidence, variances: Array) -> tuple[Array, Array]:
    """The terms' changes, and their new variances. A term that has jumped, as at a reprocessing, starts afresh."""
    variances = variances.copy()
    while True:
        precision = evidence.precision + np.diag(1 / variances)
        covariance = np.linalg.inv(precision)
        change = covariance @ evidence.forcing
        may_jump = (evidence.cubes >= _LEAST_FOR_JUMP) & (variances < _UNKNOWN**2)
        expected = np.maximum(variances - covariance.diagonal(), 1e-9 * variances)
        surprise = np.where(may_jump, change * change / expected, 0.0)
        if surprise.max() <= _JUMP**2:
            return change, 1 / precision.diagonal()
        variances[surprise.argmax()] = _UNKNOWN**2
