"""The platform check: a float or buoy that disagrees with its neighbours cycle after cycle is left out.

It takes no σb, so it judges alike with every B.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.dealing import Deal
from oceanvar.observations.grouping import Groups, digest
from oceanvar.observations.kinds import Observed
from oceanvar.observations.screening.neighbours import consensus
from oceanvar.observations.screening.settings import ErrorSettings
from oceanvar.observations.table import Observations
from oceanvar.observations.uncertainty import typical_errors
from oceanvar.parallel.mpi import Comm

# Sea level has its offsets, ice its edges, and a current says little of one a few hundred kilometres away.
_JUDGED = (Observed.temperature, Observed.salinity, Observed.sst, Observed.sss)
_LEAST_NEIGHBOURS = 3
_LEAST_ERROR = 0.25  # of the typical one, since even perfect instruments in different places differ
_LARGEST_MISFIT = 8.0  # of one row, so that a spike does not condemn its cast
_MEDIANS = 9.0  # of all platforms' misfits. One sound Argo profile in 400 is further out.
_LIMITS = (1.5, 4.0)  # on the misfit that earns a strike
_GROSS = 5.0  # the misfit that earns two
_STRIKES = 3
_REMEMBERED_DAYS = 365.0


class Sensor(NamedTuple):
    """One variable of one platform."""

    source: str
    platform: str
    variable: str


class Standing(NamedTuple):
    """A sensor's record. It is `left_out` from its third strike until it has worked them all off."""

    strikes: int = 0
    left_out: bool = False
    difference: float = 0.0
    """Its innovations less its neighbours' when it was last judged, in the variable's units."""
    days_since_judged: float = 0.0

    @property
    def is_suspect(self) -> bool:
        """Whether it is left out, or one more strike would see to that."""
        return self.left_out or self.strikes == _STRIKES - 1


class Misfit(NamedTuple):
    """A sensor's mean difference from its neighbours in one window, in its units, and the strikes that it earns."""

    difference: float
    strikes: int
    """It is −1 for a sensor that agrees."""


def misfits(
    table: Observations,
    innovation: Array,
    judged: Array,
    voting: Array,
    sources: list[str],
    errors: ErrorSettings,
    comm: Comm,
) -> dict[Sensor, Misfit]:
    """Compare the named platforms among the `judged` rows with the `voting` ones. Collective.

    A sensor's fault has one size at all depths, so the quiet deep water, where it shows best, weighs most.
    """
    named, comparable = table.platform != b"", np.isin(table.variable, _JUDGED)
    judged, voting = judged & comparable & named, voting & comparable & (named | table.profiled)
    others = consensus(table, innovation, judged, voting, comm, satellites=False)
    rows = np.flatnonzero(others.votes >= _LEAST_NEIGHBOURS)
    table, difference = table[rows], (innovation - others.median)[rows]
    least = _LEAST_ERROR * typical_errors(table, errors)
    scale = np.sqrt(np.square(table.error) + np.square(others.scatter[rows]) + np.square(least))

    deal = Deal(comm, table.id, digest(table.platform) % np.uint64(comm.size))
    table, difference, scale = deal.table(table), deal.forward(difference), deal.forward(scale)
    sensors = Groups(table.source, table.platform, table.variable)
    misfit = np.clip(difference / scale, -_LARGEST_MISFIT, _LARGEST_MISFIT)
    sizes = np.abs(sensors.sum(misfit / scale) / sensors.sum(1 / scale))
    means = sensors.sum(difference / scale**2) / sensors.sum(1 / scale**2)
    mine = list(zip(sensors_of(table[sensors.first], sources), means.tolist(), sizes.tolist(), strict=True))
    found = sorted(each for part in comm.allgather(mine) for each in part)

    limits = {}
    for variable in {sensor.variable for sensor, _, _ in found}:
        usual = np.median([size for sensor, _, size in found if sensor.variable == variable])
        limits[variable] = float(np.clip(_MEDIANS * usual, *_LIMITS))
    return {sensor: Misfit(mean, _strikes(size, limits[sensor.variable])) for sensor, mean, size in found}


def _strikes(misfit: float, limit: float) -> int:
    if misfit > limit:
        return 2 if misfit > _GROSS else 1
    return -1 if misfit < limit / 2 else 0


def moved_on(
    standings: Mapping[Sensor, Standing], found: Mapping[Sensor, Misfit], days: float
) -> dict[Sensor, Standing]:
    """The standings after a window of so many `days` with these misfits. A sensor with no strikes has no entry."""
    after = {
        sensor: standing._replace(days_since_judged=waited)
        for sensor, standing in standings.items()
        if (waited := standing.days_since_judged + days) <= _REMEMBERED_DAYS
    }
    for sensor, misfit in found.items():
        before = standings.get(sensor, Standing())
        strikes = min(max(before.strikes + misfit.strikes, 0), _STRIKES)
        after[sensor] = Standing(strikes, before.left_out or strikes == _STRIKES, misfit.difference)
    return {sensor: standing for sensor, standing in sorted(after.items()) if standing.strikes}


def left_out(table: Observations, standings: Mapping[Sensor, Standing], sources: list[str]) -> Array:
    """Whether each row's sensor is left out."""
    out = {sensor for sensor, standing in standings.items() if standing.left_out}
    if not out:
        return np.zeros(len(table), bool)
    sensors = Groups(table.source, table.platform, table.variable)
    return np.array([sensor in out for sensor in sensors_of(table[sensors.first], sources)], bool)[
        sensors.label
    ]


def sensors_of(table: Observations, sources: list[str]) -> list[Sensor]:
    """The sensor of each row. `sources` holds their names, by number."""
    return [
        Sensor(sources[source], platform.decode(errors="backslashreplace"), Observed(variable).name)
        for source, platform, variable in zip(
            table.source.tolist(), table.platform.tolist(), table.variable.tolist(), strict=True
        )
    ]
