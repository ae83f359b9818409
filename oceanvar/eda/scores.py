"""A cycle's entry in `summary.json`: the control's fit to the observations and to a truth, and the spread."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oceanvar.arrays import Array
from oceanvar.commands.experiment import Experiment
from oceanvar.covariance.balance import CONTROL
from oceanvar.dates import Window
from oceanvar.eda.assimilation import Outcome, Selection
from oceanvar.grid.domain import Domain
from oceanvar.observations.sources import WindowObservations
from oceanvar.observations.table import Observed, Reason
from oceanvar.ocean.state import Fields, shape_of
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.sums import exact_sums


def cycle_entry(
    experiment: Experiment,
    window: Window,
    observed: WindowObservations,
    selection: Selection,
    outcome: Outcome,
    spread: Fields,
) -> dict[str, Any]:
    """The control's entry. It also adds the `spread` at each row to the outcome. Collective on the group."""
    sources, source = experiment.settings.observations, outcome.table.source
    passive = np.isin(source, [number for number, each in enumerate(sources) if each.passive])
    entry: dict[str, Any] = {
        "start": window.start.isoformat(),
        "observations": _by_variable(outcome, ~passive),
        "passive": _by_variable(outcome, passive),
        "sources": {
            each.name: _by_variable(outcome, source == n) for n, each in enumerate(sources) if each.name
        },
        "skipped_files": observed.skipped,
    }
    if outcome.analysis:
        _, background_cost, observation_cost, gradient, _ = outcome.analysis.minimum
        costs = {
            "background_cost": background_cost,
            "observation_cost": observation_cost,
            "gradient": gradient,
        }
        entry |= {
            "minimiser": {"iterations": len(gradient) - 1, **costs},
            "safeguards": outcome.analysis.safeguards,
        }
    if spread:
        entry["spread"] = field_sizes(experiment.domain, spread)
        outcome.entries["spread"] = selection.widen(
            selection.operator.gather(selection.operator.apply(spread))
        )
    return entry


def describe_entry(entry: dict[str, Any]) -> str:
    """One line: each variable's count, and its RMS departure from the background and from the analysis."""
    parts = []
    for key, label in (("observations", ""), ("passive", "passive ")):
        for name, scores in entry[key].items():
            fits = " > ".join(
                f"{scores[x]:.3g}" for x in ("background_rms", "analysis_rms") if scores[x] is not None
            )
            parts.append(f"{label}{name} {fits + ' ' if fits else ''}({scores['used']})")
    if "truth" in entry:
        parts.append(f"true T error {entry['truth']['temperature']['end_rms']:.3f}")
    return f"{entry['start'][:16]}  " + (", ".join(parts) or "no observations")


def _by_variable(outcome: Outcome, rows: Array) -> dict[str, Any]:
    table, scores = outcome.table, {}
    for kind in Observed:
        counts = np.bincount(table.reason[rows & (table.variable == kind)], minlength=len(Reason)).tolist()
        if any(counts):
            used = rows & (table.variable == kind) & table.used
            before, after = (
                table.value[used] - outcome.entries[name][used]
                if name in outcome.entries and used.any()
                else None
                for name in ("Hx", "Hxa")
            )
            scores[kind.name] = {
                "read": sum(counts) - counts[Reason.file_flag],
                "used": counts[Reason.used],
                "background_rms": None if before is None else float(np.sqrt(np.mean(before**2))),
                "analysis_rms": None if after is None else float(np.sqrt(np.mean(after**2))),
                "background_mean": None if before is None else float(np.mean(before)),
                "flagged": counts[Reason.file_flag],
                "rejected": {
                    reason.name: counts[reason]
                    for reason in Reason
                    if reason > Reason.file_flag and counts[reason]
                },
            }
    return scores


def field_sizes(domain: Domain, fields: Fields, centre_ssh: bool = False) -> dict[str, float]:
    """The area-weighted RMS of T, S, SST, sea level and ice. Each level counts by its area, not its thickness.

    A uniform sea level has no effect on the ocean, so `centre_ssh` takes the mean away. Collective.
    """
    sizes, counts, area = {}, domain.bottom_level(), domain.area * domain.unique()
    for name, field in {**{name: fields[name] for name in CONTROL}, "sst": fields["temperature"][0]}.items():
        total = np.zeros((3, *area.shape))
        for k, level in enumerate(field.reshape(-1, *area.shape)):
            total += (k < counts) * area * np.array([level * level, level, np.ones_like(level)])
        squares, plain, weight = exact_sums(domain.comm, list(total))
        sizes[name] = float(
            np.sqrt(max(squares / weight - (centre_ssh and name == "ssh") * (plain / weight) ** 2, 0))
        )
    return sizes


def truth_scores(
    domain: Domain, pairs: Mapping[str, tuple[Mapping[str, Array], Fields]]
) -> dict[str, dict[str, float]]:
    """By variable, the RMS difference of each named pair of states. Collective."""
    sizes = {
        key: field_sizes(domain, {name: ours[name] - true[name] for name in CONTROL}, True)
        for key, (ours, true) in pairs.items()
    }
    return {name: {key: size[name] for key, size in sizes.items()} for name in (*CONTROL, "sst")}


def ensemble_spread(layout: Layout, domain: Domain, backgrounds: dict[int, Fields]) -> Fields:
    """The perturbed members' standard deviation. Empty with fewer than two. Collective over all groups."""
    count, spread = layout.member_count - 1, {}
    for name in CONTROL if count > 1 else ():
        members, shape = (
            [fields[name] for number, fields in backgrounds.items() if number],
            shape_of(domain, name),
        )
        mean = layout.sum_members(members, shape) / count
        spread[name] = np.sqrt(
            layout.sum_members((np.square(member - mean) for member in members), shape) / (count - 1)
        )
    return spread
