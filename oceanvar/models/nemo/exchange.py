"""Observations out to NEMO's observation operator, and its values for them back."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.anchor import make_folder
from oceanvar.files.increments import write_reference_level
from oceanvar.files.layouts import NemoLayout
from oceanvar.grid.domain import Domain
from oceanvar.observations.dealing import Deal, distinct
from oceanvar.observations.feedback.names import FILES
from oceanvar.observations.feedback.reading import match_feedback
from oceanvar.observations.feedback.writing import write_feedback
from oceanvar.observations.grouping import digest
from oceanvar.observations.kinds import Observed
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.table import Observations
from oceanvar.ocean.state import TemperatureKind
from oceanvar.parallel.failing import on_root, together

log = logging.getLogger(__name__)

FEEDBACK = "*fb_fdbk_*.nc"
"""The names of NEMO's output, in any version."""
_NEARLY_ZERO = 1e-30  # NEMO takes a topography of exactly 0 for a missing one
_NO_CURRENT = 9.0  # m/s: NEMO takes it, and a run that is given NEMO's files finds it out of range
_USUAL_LOSS = 0.1  # NEMO drops a few at coasts, at the sea floor and in a window's first minute
_GRAVE_LOSS, _FEW = 0.5, 4


def write_observations(
    folder: Path,
    domain: Domain,
    table: Observations,
    calendar: str,
    topography: Array | None,
    layout: NemoLayout,
    temperature: TemperatureKind = "potential",
) -> None:
    """Feedback files of `table`, and the mean dynamic topography: flat, if SLA needs one and has none.

    Collective. Only the first rank's `table` counts.
    """
    on_root(domain.comm, lambda: make_folder(folder))
    on_root(domain.comm, lambda: write_feedback(folder, _in_pairs(table), calendar, {}, temperature))
    if topography is not None or domain.comm.bcast(Observed.sla in table.variable):
        level = np.zeros(domain.box.shape) if topography is None else topography
        level = np.nan_to_num(np.where(level == 0, _NEARLY_ZERO, level))
        write_reference_level(folder / "slaReferenceLevel.nc", domain, level, layout)


def kinds_of(operator: ObservationOperator, passive: Sequence[int] = ()) -> list[Observed]:
    """The kinds that the operator's table has, outside the `passive` sources. Collective."""
    table = operator.observations
    numbers = distinct(operator.holders, table.variable[~np.isin(table.source, passive)])
    return [Observed(number) for number in numbers.tolist()]


def given_files(folder: Path) -> list[Path]:
    """The feedback files that `write_observations` left."""
    return [folder / name for name in FILES if (folder / name).exists()]


def require_prepared(folder: Path) -> None:
    """Refuse a member whose `folder` of inputs was never written, or has been tidied away."""
    if not folder.exists():
        raise InputError(f"{folder}: does not exist. Run `prepare` for this window first, then NEMO.")


def values_from_root(operator: ObservationOperator, read: Callable[[Observations], Array]) -> Array:
    """A value for each of the operator's observations, which one rank will `read` for them all. Collective."""
    deal = Deal.to_first(operator.holders, operator.observations.id)
    table = deal.table(operator.observations)
    with together(operator.domain.comm):
        values = read(table) if operator.holders.rank == 0 else np.empty(0)
    return deal.backward(values)


def read_equivalents(folder: Path, output: Sequence[Path], table: Observations, calendar: str) -> Array:
    """NEMO's value for each row of `table`, from its `output` for the files in `folder`.

    For SLA it is the sea surface height. It is NaN where NEMO gave none.
    """
    paired = _in_pairs(table)
    return _equivalents(folder, output, paired, calendar)[np.searchsorted(paired.id, table.id)]


def _in_pairs(table: Observations) -> Observations:
    """The table, sorted by id, with each current in a cast of its own beside a stand-in for its other component.

    NEMO turns u and v to east and north together, and stops at a profile that has more of one than of the other.
    """
    if not table.currents.any():
        return table
    table = replace(table, cast=np.where(table.currents, table.id, table.cast))
    currents = table[table.currents]
    partners = replace(
        currents,
        id=digest(currents.id, currents.variable),
        variable=np.where(currents.variable == Observed.u, Observed.v, Observed.u).astype(np.int8),
        value=np.full(len(currents), _NO_CURRENT),
    )
    paired = Observations.concatenate([table, partners])
    return paired[np.argsort(paired.id)]


def _equivalents(folder: Path, output: Sequence[Path], table: Observations, calendar: str) -> Array:
    given, entries = match_feedback(given_files(folder), output, calendar)
    rows = np.searchsorted(table.id, given.id).clip(0, max(len(table) - 1, 0))
    # A NEMO with no ice is given no ice.
    left_out = np.count_nonzero(table.variable == Observed.sic) * (Observed.sic not in given.variable)
    if len(given) != len(table) - left_out or not all(
        np.array_equal(getattr(given, column), getattr(table, column)[rows])
        for column in ("id", "longitude", "latitude", "time")
    ):
        raise InputError(
            f"{folder}: holds other observations than are chosen now, so their files or settings have changed "
            "since `prepare`. Run it and NEMO again."
        )
    equivalents = np.full(len(table), np.nan)
    equivalents[rows] = np.where(given.variable == Observed.sla, entries.get("SSH", np.nan), entries["Hx"])
    for kind in Observed:
        lost = np.isnan(equivalents[rows[given.variable == kind]])
        words = f"NEMO gave no value for {lost.sum()} of the {lost.size} {kind.name} observations of {folder.parent}"
        if lost.sum() > max(_GRAVE_LOSS * lost.size, _FEW):
            raise InputError(
                f"{words}. Its ocean.output says why: look at the dates and switches of namobs, and for a lost "
                f"feedback file. To go on without them, leave {kind.name} out of the sources' `variables`."
            )
        if lost.sum() > _USUAL_LOSS * lost.size:
            log.warning("%s, which are rejected as no_model_value.", words)
    return equivalents
