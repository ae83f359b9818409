"""A cycle's entry in `summary.json`: the control's fit to the observations and to a truth, and the spread."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from oceanvar.arrays import Array
from oceanvar.eda import concerns
from oceanvar.eda.assimilation import MemberAnalysis
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.planning import Plan
from oceanvar.eda.scores import add_scores, field_sizes, truth_scores
from oceanvar.eda.state import CycleState
from oceanvar.ingest.settings import SourceSettings
from oceanvar.observations.dealing import count, distinct, mean, rms
from oceanvar.observations.kinds import Observed
from oceanvar.observations.table import Reason, Tally
from oceanvar.observations.withholding import is_scored
from oceanvar.ocean.state import Analysed, Fields
from oceanvar.parallel.collective import collective
from oceanvar.parallel.mpi import Comm
from oceanvar.parallel.sums import exact_sums

log = logging.getLogger(__name__)

Entry = dict[str, Any]


@dataclass
class Scribe:
    """Writes each cycle's entry, the same on every rank. Every method is collective over all groups."""

    ensemble: Ensemble
    sources: Sequence[SourceSettings]
    names: Sequence[str | None]
    """Of the sources, or of a twin's, by number."""

    @collective("ensemble.layout.world")
    def entry(
        self,
        plan: Plan,
        background: Fields | None,
        truth: Fields | None,
        analyses: dict[int, MemberAnalysis],
        spread: Fields,
        state: CycleState,
    ) -> Entry:
        """Score a cycle, and log its warnings. Only the control's group has its `background` and any `truth`."""
        minima = {number: each.analysis.minimum for number, each in analyses.items() if each.analysis}
        converged = self.ensemble.gather({number: minimum.converged for number, minimum in minima.items()})
        entry: Entry = {}
        found: list[str] = []
        if background is not None:
            control, comm = analyses[0], self.ensemble.domain.comm
            tally = comm.allreduce(control.table.tally()) + plan.selections[0].unlisted
            entry = self._fit(plan, control, tally) | _minimisation(control) | self._influence(control)
            if spread:
                entry["spread"] = field_sizes(self.ensemble.domain, spread)
            if truth is not None:
                analysed = Analysed(background, control.increment)
                states = {"background_rms": background, "analysis_rms": analysed}
                entry |= truth_scores(self.ensemble.domain, "truth", states, truth)
            found = [
                *concerns.unconverged(converged),
                *concerns.limited(entry, self.ensemble.domain.grid),
                *concerns.unused_sources(self.sources, tally, plan.window, [*state.cycles, entry]),
                *concerns.collapse(entry, control, comm),
                *concerns.overfit(control, comm),
                *control.warnings,
            ]
            skipped = [f"Went on without {message}" for message in plan.skipped]
            entry["warnings"] = [*state.warnings, *skipped, *plan.warnings, *found]
            if plan.left_out:
                entry["left_out"] = plan.left_out
        for words in found:
            log.warning("%s", words)
        state.warnings = []
        return dict(self.ensemble.layout.world.bcast(entry))

    def _influence(self, control: MemberAnalysis) -> Entry:
        """Each source's degrees of freedom for signal. Collective on the group."""
        if not control.analysis:
            return {}
        operator = control.analysis.problem.operator
        table = operator.observations
        pairs = table.source.astype(int) * len(Observed) + table.variable
        signal = operator.gather(control.analysis.signal)
        met = distinct(operator.holders, pairs).tolist()
        sums = exact_sums(operator.holders, [signal[pairs == pair] for pair in met])
        by_source: dict[str, dict[str, float]] = {}
        for pair, own in zip(met, sums.tolist(), strict=True):
            source, variable = divmod(pair, len(Observed))
            name = self.names[source] if source < len(self.names) else None
            by_source.setdefault(name or str(source), {})[Observed(variable).name] = own
        total = float(sums.sum())
        influence = {}
        for name, variables in by_source.items():
            own = sum(variables.values())
            influence[name] = {
                "degrees_of_freedom": own,
                "share": own / total if total else 0.0,
                "variables": variables,
            }
        return {"influence": influence}

    def _fit(self, plan: Plan, control: MemberAnalysis, tally: Tally) -> Entry:
        """Collective on the group."""
        comm = self.ensemble.domain.comm
        passive = {number for number, each in enumerate(self.sources) if each.passive}
        active = {source for source, _, _ in tally} - passive
        named = {name or str(number): number for number, name in enumerate(self.names)}
        table = control.table
        scored = np.where(np.isin(table.source, list(passive)), is_scored(table), table.used)

        def fit_of(sources: set[int]) -> Entry:
            return _by_variable(control, scored, tally, sources, comm)

        return {
            "start": plan.window.start.isoformat(),
            "observations": fit_of(active),
            "passive": fit_of(passive),
            "sources": {name: fit_of({number}) for name, number in named.items()},
            "source_counts": [
                sum(rows for (source, _, _), rows in tally.items() if source == number)
                for number in range(len(self.sources))
            ],
            "skipped_files": list(plan.skipped),
        }


def add_errors(
    ensemble: Ensemble, entry: Entry, key: str, states: dict[str, Fields], truth: Fields | None
) -> None:
    """Add under `key` the true error of each of the named `states`. Only the control's group has the `truth`.

    Collective over all groups.
    """
    scores = {}
    if truth is not None:
        scores = truth_scores(ensemble.domain, key, states, truth)
    add_scores(entry, ensemble.layout.world.bcast(scores))


def describe_entry(entry: Entry) -> str:
    """One line: each variable's count, and its RMS departure from the background and from the analysis."""
    parts = []
    for key, label in (("observations", ""), ("passive", "passive ")):
        for name, scores in entry[key].items():
            fits = [f"{scores[x]:.3g}" for x in ("background_rms", "analysis_rms") if scores[x] is not None]
            words = (f"{label}{name}", " > ".join(fits), f"({scores['scored']})")
            parts.append(" ".join(filter(None, words)))
    if faulty := {each["platform"] for each in entry.get("suspect_platforms", ()) if each["left_out"]}:
        parts.append(f"{len(faulty)} faulty platform(s)")
    if "truth" in entry:
        errors = entry["truth"]["temperature"]
        parts.append(f"true T error {errors.get('end_rms', errors['analysis_rms']):.3f}")
    return f"{entry['start'][:16]}  " + (", ".join(parts) or "no observations")


def _minimisation(control: MemberAnalysis) -> Entry:
    if not control.analysis:
        return {}
    minimum = control.analysis.minimum
    return {
        "minimiser": {
            "iterations": len(minimum.gradient) - 1,
            "converged": minimum.converged,
            "background_cost": minimum.background_cost,
            "observation_cost": minimum.observation_cost,
            "gradient": minimum.gradient,
        },
        "safeguards": control.analysis.safeguards,
    }


def _by_variable(
    control: MemberAnalysis, scored: Array, tally: Tally, sources: set[int], comm: Comm
) -> Entry:
    counts = np.zeros((len(Observed), len(Reason)), int)
    for (source, variable, reason), rows in tally.items():
        if source in sources:
            counts[variable, reason] += rows
    table = control.table
    scored = scored & np.isin(table.source, list(sources))
    return {
        kind.name: _scores(control, scored & (table.variable == kind), counts[kind].tolist(), comm)
        for kind in Observed
        if counts[kind].any()
    }


def _scores(control: MemberAnalysis, scored: Array, counts: list[int], comm: Comm) -> Entry:
    """The departures of the `scored` rows of one variable, and the `counts` of its rows by reason. Collective."""
    total = count(comm, scored)

    def departures(name: str) -> Array | None:
        if not total or name not in control.entries:
            return None
        return control.table.value[scored] - control.entries[name][scored]

    before, after = departures("Hx"), departures("Hxa")
    return {
        "read": sum(counts) - counts[Reason.file_flag],
        "used": counts[Reason.used],
        "scored": total,
        "background_rms": None if before is None else rms(comm, before),
        "analysis_rms": None if after is None else rms(comm, after),
        "background_mean": None if before is None else mean(comm, before),
        "flagged": counts[Reason.file_flag],
        "rejected": {
            reason.name: counts[reason] for reason in Reason if reason > Reason.file_flag and counts[reason]
        },
    }
