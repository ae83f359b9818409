"""The screening that needs the model's background."""

import logging
from dataclasses import replace

import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.dealing import Deal, count
from oceanvar.observations.grouping import Groups
from oceanvar.observations.kinds import Observed, of_kind
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations, Reason
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.parallel.sums import exact_sum

_LEAST_FOR_OFFSET = 20  # with fewer data, an offset would take more than a twentieth of each one's signal
_OFFSET_PASSES = 50

logger = logging.getLogger(__name__)


def screen(
    observations: Observations,
    equivalents: Array,
    background_sd: Array,
    ice: Array,
    mdt: Array | None,
    settings: ScreeningSettings,
    comm: Comm = MPI.COMM_SELF,
) -> tuple[Observations, Array]:
    """The table with its last reasons, and each row's background in the observation's own terms.

    Each array has a value for every row, which may be NaN at rejected ones: H of the background, with the sea
    surface height for SLA; its error's standard deviation; its ice concentration; and the mean dynamic
    topography. The background of SLA is SSH - MDT + its mission's offset, with no MDT for an absolute level.
    Collective on the ranks that divide the table.
    """
    table = replace(observations, reason=observations.reason.copy())
    sla = table.variable == Observed.sla
    topography = np.full(len(table), np.nan) if mdt is None else mdt
    topography = np.where(table.absolute, 0.0, topography)
    background = np.where(sla, equivalents - topography, equivalents)
    for reason, failed in (
        (Reason.no_model_value, ~(np.isfinite(equivalents) & np.isfinite(background_sd))),
        (Reason.no_mdt, sla & ~np.isfinite(topography)),
        (Reason.under_ice, of_kind("hidden_by_ice", table.variable) & (ice > settings.ice_threshold)),
    ):
        table.reason[table.used & failed] = reason

    limit = np.full(len(table), np.inf)
    if settings.background_check:
        # A misplaced ice edge gives innovations near 1, and those are the ones to keep.
        checked = ~of_kind("bounded", table.variable)
        limit[checked] = settings.background_check * np.hypot(background_sd, table.error)[checked]
    if settings.sla_offset and count(comm, sla):
        # The fit starts from a median, so one rank makes it.
        deal = Deal.to_first(comm, table.id[sla])
        innovation = deal.forward((table.value - background)[sla])
        background[sla] += deal.backward(
            _offsets(deal.table(table[sla]), innovation, deal.forward(limit[sla]))
        )
    table.reason[table.used & ~(np.abs(table.value - background) <= limit)] = Reason.background_check
    return table, background


def _offsets(table: Observations, innovation: Array, limit: Array) -> Array:
    """Each row's offset. A mission with too few data takes that of its source's largest, or none."""
    if not len(table):
        return np.empty(0)
    missions, used = Groups(table.source, table.platform, table.absolute.astype(np.int8)), table.used
    offsets, counts = np.zeros(len(missions)), np.zeros(len(missions), int)
    for mission in np.flatnonzero(missions.sum(used) >= _LEAST_FOR_OFFSET):
        rows = missions.order[missions.starts[mission] : missions.starts[mission + 1]]
        rows = rows[used[rows]]
        offsets[mission], counts[mission] = _accepted_mean(innovation[rows], limit[rows])
    sources = Groups(table.source[missions.first], table.absolute[missions.first].astype(np.int8))
    largest = sources.least(-counts.astype(np.float64))[sources.label]
    if unfitted := int(missions.sum(used)[counts[largest] == 0].sum()):
        logger.info("%d SLA observation(s) are too few to give an offset, and are taken with none", unfitted)
    return np.where(counts > 0, offsets, offsets[largest])[missions.label]


def _accepted_mean(innovation: Array, limit: Array) -> tuple[float, int]:
    """The mean of the innovations that pass the check about that mean, and their count, or zeros if too few.

    It starts from the median, which neither outliers nor the datum can mislead.
    """
    offset, taken = float(np.quantile(innovation, 0.5, method="lower")), 0
    for _ in range(_OFFSET_PASSES):
        accepted = innovation[np.abs(innovation - offset) <= limit]
        if (taken := accepted.size) < _LEAST_FOR_OFFSET:
            return 0.0, 0
        previous, offset = offset, exact_sum(MPI.COMM_SELF, accepted) / taken
        if offset == previous:
            break
    return offset, taken
