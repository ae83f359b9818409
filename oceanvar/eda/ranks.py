"""Where the observations fall among the members, for a rank histogram."""

from dataclasses import replace

import numpy as np

from oceanvar.arrays import Array
from oceanvar.dates import Date
from oceanvar.eda.assimilation import MemberAnalysis
from oceanvar.eda.ensemble import Ensemble
from oceanvar.observations.dealing import collected
from oceanvar.observations.kinds import KINDS, Observed
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.table import Observations
from oceanvar.ocean.state import Fields
from oceanvar.parallel.mpi import Comm
from oceanvar.timing import phase

_MOST_OF_A_KIND = 2000


@phase("scores")
def rank_counts(
    ensemble: Ensemble, backgrounds: dict[int, Fields], control: MemberAnalysis | None, date: Date
) -> dict[str, list[int]]:
    """By variable, how many of the control's observations lie above none of the perturbed members, one, and so on.

    Members observe other places than the control does. So a member's value is the control's own, plus their
    difference at the window's start, plus noise of the observation's error. Collective over all groups.
    """
    across = ensemble.layout.across
    sample = across.bcast(_departures(ensemble.domain.comm, control) if control else None)
    if not ensemble.has_mean or not len(sample):
        return {}
    operator = ObservationOperator(ensemble.domain, ensemble.locator, sample)
    seen = {member: operator.gather(operator.apply(fields)) for member, fields in backgrounds.items()}
    of_control = across.bcast(seen.pop(0, None))
    levels = sample.variable == Observed.sla
    below = np.zeros(len(sample), int)
    for member, values in seen.items():
        difference = values - of_control
        if levels.any():
            difference[levels] -= difference[levels].mean()  # a uniform sea level is not observed
        noise = sample.error * ensemble.noise("ranks", member, date).normal(sample.id)
        below += difference + noise < sample.value
    below = across.allreduce(below)
    classes = across.allreduce(len(seen)) + 1
    return {
        Observed(kind).name: np.bincount(below[sample.variable == kind], minlength=classes).tolist()
        for kind in np.unique(sample.variable).tolist()
    }


def _departures(comm: Comm, control: MemberAnalysis) -> Observations:
    """A sample of all ranks' accepted rows, with their departures as values, on every rank. Collective."""
    table = replace(control.table, value=control.table.value - control.entries["Hx"])
    return comm.bcast(_first_rows(collected(comm, _first_rows(table))))


def _first_rows(table: Observations) -> Observations:
    """The first accepted rows of each kind. Ids are digests, so these are random."""
    chosen: list[Array] = [
        np.flatnonzero(table.used & (table.variable == observed))[:_MOST_OF_A_KIND]
        for observed, kind in KINDS.items()
        if not kind.bounded
    ]
    return table[np.sort(np.concatenate(chosen))]
