"""Sums of each run's departures from the observations that it shares with its reference.

A run's reference is the baseline. For a variable that those two do not share, it is the first run that does.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.observations.feedback.reading import read_feedback
from oceanvar.observations.kinds import Observed
from oceanvar.observations.withholding import is_scored
from oceanvar.report.bootstrap import Score, Tally, compare
from oceanvar.report.geography import Geography
from oceanvar.report.runs import Comparison, Run
from oceanvar.report.variables import PROFILED, ranges_of

STAGES = ("background", "analysis")
LAYER_EDGES = np.array([0, 10, 25, 50, 75, 100, 150, 200, 300, 400, 500, 700, 1000, 1500, 2000, 3000, 6000.0])
"""In m. The last layer also takes whatever is deeper."""
_OTHERS = ("departure", "residual_product", "error", "sigb", "spread")
_SAME_WITHIN = 0.05  # of the error, since the solvers' rounding changes a twin's truth a little
_SPREAD_EDGES = np.logspace(-5, 2, 43)

Rows = dict[str, Array]


class Departures:
    """One variable's sums, for the `runs`: a reference and a run, or a run alone.

    A departure is the observation minus the model.

    `boxes` holds, for each range of depth, the count and the sums of the departure and of its square, as
    (run, sum, box). `by_spread` holds the count and the sums of the squared spread and of the squared departure
    less the observation's error variance, as (run, sum, class of spread).
    """

    def __init__(self, variable: str, runs: list[int], cycles: int, geography: Geography) -> None:
        self.runs = runs
        self._geography, self._ranges = geography, ranges_of(variable)
        depths = (LAYER_EDGES[:-1] + LAYER_EDGES[1:]) / 2 if variable in PROFILED else np.zeros(1)
        self.tally = Tally((cycles, geography.region_count, len(runs)), depths, STAGES, _OTHERS)
        self.cycles: dict[int, Score] = {}
        self.boxes = {name: np.zeros((len(runs), 3, np.prod(geography.boxes))) for name in self._ranges}
        self.coverage = np.zeros(np.prod(geography.boxes))
        self.by_spread = np.zeros((len(runs), 3, len(_SPREAD_EDGES) + 1))

    def add(self, cycle: int, runs: list[Rows]) -> None:
        """Add each of the runs' rows, which are the same observations."""
        longitude, latitude, depth = (runs[0][name] for name in ("longitude", "latitude", "depth"))
        region, box = self._geography.region(longitude, latitude), self._geography.box(longitude, latitude)
        layer = np.clip(np.searchsorted(LAYER_EDGES, depth, "right") - 1, 0, len(self.tally.depths) - 1)
        self.coverage += np.bincount(box, minlength=len(self.coverage))
        by_region = []
        for run, rows in enumerate(runs):
            before, after = (rows["value"] - rows[name] for name in ("Hx", "Hxa"))
            values = {name: np.square(rows[name]) for name in ("error", "sigb", "spread")}
            values |= {"weight": np.ones(len(box)), "background": before**2, "analysis": after**2}
            values |= {"departure": before, "residual_product": before * after}
            by_region.append(self.tally.add(cycle, run, region, layer, values)[:, : 1 + len(STAGES)])
            for name, (top, bottom) in self._ranges.items():
                within = (depth >= top) & (depth < bottom)
                _add_to_classes(self.boxes[name][run], box, within, before, values["background"])
            excess = values["background"] - values["error"]
            classes = np.searchsorted(_SPREAD_EDGES**2, values["spread"])
            _add_to_classes(self.by_spread[run], classes, values["spread"] > 0, values["spread"], excess)
        self.cycles[cycle] = compare(STAGES, None, np.stack(by_region, axis=1))[-1]


Group = dict[str, dict[int, Departures]]
"""By variable, and then by the number of the run that is scored."""


@dataclass
class Matched:
    """The sums of what was assimilated and of each passive source, and the numbers of the runs that kept feedback."""

    assimilated: Group
    passive: dict[str, Group]
    runs: list[int]


def match(comparison: Comparison, geography: Geography) -> Matched | None:
    """Go through the control's feedback files. None if too few runs kept them."""
    runs, matcher = comparison.runs, _Matcher(comparison, geography)
    numbers = [number for number, run in enumerate(runs) if _kept_feedback(comparison, run)]
    if len(numbers) < min(len(runs), 2):
        return None
    for cycle in range(len(comparison.starts)):
        matcher.add(cycle, numbers)
    groups: dict[str | None, Group] = {None: {}}
    for source, variable, number in sorted(matcher.found, key=lambda key: (Observed[key[1]], key[2])):
        departures = matcher.found[source, variable, number][1]
        groups.setdefault(source, {}).setdefault(variable, {})[number] = departures
    paired = {number for _, each in matcher.found.values() if len(each.runs) > 1 for number in each.runs}
    if len(runs) > 1 and not paired and not comparison.shares_a_truth:
        raise InputError(
            f"{', '.join(str(run.folder) for run in runs)}: these runs share no observation that two of them "
            f"accepted, in {len(comparison.starts)} common cycle(s). Twins need the same twin.seed."
        )
    for number in sorted(set(numbers) - paired) if len(runs) > 1 else ():
        comparison.note(f"{runs[number].name} shares no observation with another run.")
    if not matcher.found:
        comparison.note("No observation was accepted in these cycles.")
    return Matched(groups[None], {key: x for key, x in groups.items() if key is not None}, numbers)


def scored_rows(run: Run, start: str) -> Rows:
    """The rows of a cycle's feedback files that can score the run, sorted by id."""
    paths = run.feedback(start) or []
    table, entries = read_feedback(paths, run.settings["calendar"])
    absent = np.full(len(table), np.nan)
    compared = np.isfinite(entries.get("Hx", absent))
    if (table.used & ~compared).any():
        raise InputError(f"{paths[0].parent}: its feedback files lack Hx for observations that were accepted")
    scored = is_scored(table) & compared
    names = (
        "id",
        "variable",
        "source",
        "platform",
        "longitude",
        "latitude",
        "depth",
        "value",
        "error",
        "used",
    )
    return {name: getattr(table, name)[scored] for name in names} | {
        name: entries.get(name, absent)[scored] for name in ("Hx", "Hxa", "sigb", "spread")
    }


def with_ids(rows: Rows, ids: Array) -> Rows:
    """The rows of some `ids`, all of which they have."""
    places = np.searchsorted(rows["id"], ids)
    return {name: column[places] for name, column in rows.items()}


class _Matcher:
    """Keeps, for each source, variable and run, the sums of the best match that has been met.

    `found` ranks a match by the number of its reference. After all of those come the rows that only later runs
    share, and last those that no other run has.
    """

    def __init__(self, comparison: Comparison, geography: Geography) -> None:
        self._comparison, self._geography = comparison, geography
        self.found: dict[tuple[str | None, str, int], tuple[int, Departures]] = {}

    def add(self, cycle: int, numbers: list[int]) -> None:
        start = self._comparison.starts[cycle]
        runs = {number: scored_rows(self._comparison.runs[number], start) for number in numbers}
        ids, first = np.unique(np.concatenate([rows["id"] for rows in runs.values()]), return_index=True)
        variables = np.concatenate([rows["variable"] for rows in runs.values()])[first]
        sources = self._by_source(start, runs, ids)
        has = np.zeros((len(self._comparison.runs), len(ids)), bool)
        for number, rows in runs.items():
            places = np.searchsorted(ids, rows["id"])
            has[number, places] = rows["used"] | ~sources[None][places]
        first_run, alone = has.argmax(axis=0), has.sum(axis=0) == 1
        for (source, members), variable in itertools.product(sources.items(), np.unique(variables).tolist()):
            chosen = members & (variables == variable)
            for number in numbers:
                if (own := np.flatnonzero(chosen & has[number])).size:
                    ranks = first_run[own] + alone[own]
                    best = ids[own[ranks == ranks.min()]]
                    self._offer(
                        (source, Observed(variable).name, number), int(ranks.min()), cycle, runs, best
                    )

    def _offer(
        self, key: tuple[str | None, str, int], rank: int, cycle: int, runs: dict[int, Rows], ids: Array
    ) -> None:
        comparison, (_, variable, number) = self._comparison, key
        if key not in self.found or rank < self.found[key][0]:
            pair = [rank, number] if rank < number else [number]
            self.found[key] = rank, Departures(variable, pair, len(comparison.starts), self._geography)
        best, departures = self.found[key]
        if rank > best:
            return
        rows = [with_ids(runs[each], ids) for each in departures.runs]
        departures.add(cycle, rows)
        if (np.abs(rows[-1]["value"] - rows[0]["value"]) > _SAME_WITHIN * rows[-1]["error"]).any():
            comparison.note(
                f"Some observations have other values in {comparison.runs[number].name} than in "
                f"{comparison.runs[rank].name}, as with another truth, averaging or kind of temperature. "
                "Each run is scored against its own values."
            )

    def _by_source(self, start: str, runs: dict[int, Rows], ids: Array) -> dict[str | None, Array]:
        """Which of the `ids` are of each source that is passive in any run, and under None the others."""
        comparison = self._comparison
        active, groups = np.ones(len(ids), bool), dict[str | None, Array]()
        sources = {number: comparison.runs[number].passive_sources(start) for number in runs}
        for number, rows in runs.items():
            for source, name in sources[number].items():
                own = np.isin(ids, rows["id"][rows["source"] == source], assume_unique=True)
                groups[name] = groups.get(name, False) | (active & own)
                active = active & ~own
        for number, rows in runs.items():
            run = comparison.runs[number]
            assimilated = rows["id"][rows["used"] & ~np.isin(rows["source"], list(sources[number]))]
            if run.settings["assimilate"] and not active[np.searchsorted(ids, assimilated)].all():
                comparison.note(
                    f"{run.name} assimilated some of the observations that are scored as passive."
                )
        return {None: active, **groups}


def _kept_feedback(comparison: Comparison, run: Run) -> bool:
    """Whether a run has any of the feedback files that it should have. Those that it lacks are noted."""
    files = [run.feedback(start) for start in comparison.starts]
    if None in files and not any(files):
        comparison.note(
            f"{run.name} did not keep its control's feedback files. So it is scored from its summary, on its own "
            "observations, and has no change against them."
        )
        return False
    if lacking := files.count(None):
        comparison.note(
            f"{lacking} cycle(s) are left out of the scores of {run.name} against observations, "
            "as it did not keep their feedback files."
        )
    return True


def _add_to_classes(sums: Array, classes: Array, chosen: Array, *values: Array) -> None:
    for total, weights in zip(sums, (None, *(x[chosen] for x in values)), strict=True):
        total += np.bincount(classes[chosen], weights, len(total))
