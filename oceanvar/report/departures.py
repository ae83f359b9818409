"""Sums of the runs' departures from the observations that all of them accepted, and from passive data."""

import functools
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
from oceanvar.report.variables import PROFILED, RANGES, SURFACE

STAGES = ("background", "analysis")
LAYER_EDGES = np.array([0, 10, 25, 50, 75, 100, 150, 200, 300, 400, 500, 700, 1000, 1500, 2000, 3000, 6000.0])
"""In m. The last layer also takes whatever is deeper."""
_OTHERS = ("departure", "residual_product", "error", "sigb", "spread")
_SAME_WITHIN = 0.05  # of the error, since the solvers' rounding changes a twin's truth a little
_SPREAD_EDGES = np.logspace(-5, 2, 43)

Rows = dict[str, Array]


class Departures:
    """One variable's sums. A departure is the observation minus the model.

    `boxes` holds, for each range of depth, the count and the sums of the departure and of its square, as
    (run, sum, box). `by_spread` holds the count and the sums of the squared spread and of the squared departure
    less the observation's error variance, as (run, sum, class of spread).
    """

    def __init__(self, variable: str, comparison: Comparison, geography: Geography) -> None:
        self._geography, runs = geography, len(comparison.runs)
        self._ranges = RANGES if variable in PROFILED else {SURFACE: (-np.inf, np.inf)}
        depths = (LAYER_EDGES[:-1] + LAYER_EDGES[1:]) / 2 if variable in PROFILED else np.zeros(1)
        self.tally = Tally((len(comparison.starts), geography.region_count, runs), depths, STAGES, _OTHERS)
        self.cycles: dict[int, list[Score]] = {}
        self.boxes = {name: np.zeros((runs, 3, np.prod(geography.boxes))) for name in self._ranges}
        self.coverage = np.zeros(np.prod(geography.boxes))
        self.by_spread = np.zeros((runs, 3, len(_SPREAD_EDGES) + 1))

    def add(self, cycle: int, runs: list[Rows], chosen: Array) -> None:
        """Add the `chosen` rows, which are the same observations in every run."""
        longitude, latitude, depth = (runs[0][name][chosen] for name in ("longitude", "latitude", "depth"))
        region, box = self._geography.region(longitude, latitude), self._geography.box(longitude, latitude)
        layer = np.clip(np.searchsorted(LAYER_EDGES, depth, "right") - 1, 0, len(self.tally.depths) - 1)
        self.coverage += np.bincount(box, minlength=len(self.coverage))
        by_region = []
        for run, rows in enumerate(runs):
            before, after = (rows["value"][chosen] - rows[name][chosen] for name in ("Hx", "Hxa"))
            values = {name: np.square(rows[name][chosen]) for name in ("error", "sigb", "spread")}
            values |= {"weight": np.ones(len(box)), "background": before**2, "analysis": after**2}
            values |= {"departure": before, "residual_product": before * after}
            by_region.append(self.tally.add(cycle, run, region, layer, values)[:, : 1 + len(STAGES)])
            for name, (top, bottom) in self._ranges.items():
                within = (depth >= top) & (depth < bottom)
                _add_to_classes(self.boxes[name][run], box, within, before, values["background"])
            excess = values["background"] - values["error"]
            classes = np.searchsorted(_SPREAD_EDGES**2, values["spread"])
            _add_to_classes(self.by_spread[run], classes, values["spread"] > 0, values["spread"], excess)
        self.cycles[cycle] = compare(STAGES, None, np.stack(by_region, axis=1))


@dataclass
class Matched:
    """The sums by variable, for what was assimilated and for each passive source, and the cycles that are in them."""

    assimilated: dict[str, Departures]
    passive: dict[str, dict[str, Departures]]
    cycles: list[int]


def match(comparison: Comparison, geography: Geography) -> Matched | None:
    """Go through the control's feedback files. None if no cycle with observations has them in every run."""
    runs, starts = comparison.runs, comparison.starts
    kept = [n for n, start in enumerate(starts) if all(run.feedback(start) is not None for run in runs)]
    if len(kept) < len(starts):
        if not any(run.feedback(starts[n]) for n in kept for run in runs):
            return None
        comparison.note(
            f"{len(starts) - len(kept)} cycle(s) are left out of the scores against observations, "
            "as a run did not keep its control's feedback files."
        )
    groups: dict[str | None, dict[str, Departures]] = {None: {}}
    for cycle in kept:
        rows = _common([_scored(run, starts[cycle]) for run in runs])
        for run, own in zip(runs[1:], rows[1:], strict=True):
            if (np.abs(own["value"] - rows[0]["value"]) > _SAME_WITHIN * own["error"]).any():
                comparison.note(
                    f"Some observations have other values in {run.name} than in {runs[0].name}, as with another "
                    "truth, averaging or kind of temperature. Each run is scored against its own values."
                )
        for source, members in _by_source(comparison, starts[cycle], rows).items():
            for variable in Observed:
                if (chosen := members & (rows[0]["variable"] == variable)).any():
                    group = groups.setdefault(source, {})
                    if variable.name not in group:
                        group[variable.name] = Departures(variable.name, comparison, geography)
                    group[variable.name].add(cycle, rows, chosen)
    if len(runs) > 1 and not any(groups.values()):
        raise InputError(
            f"{', '.join(str(run.folder) for run in runs)}: these runs share no observation that all of them "
            f"accepted, in {len(kept)} common cycle(s). Twins need the same twin.seed and networks."
        )
    if not any(groups.values()):
        comparison.note("No observation was accepted in these cycles.")
    ordered = {key: dict(sorted(x.items(), key=lambda item: Observed[item[0]])) for key, x in groups.items()}
    return Matched(ordered[None], {key: x for key, x in ordered.items() if key is not None}, kept)


def _scored(run: Run, start: str) -> Rows:
    paths = run.feedback(start) or []
    table, entries = read_feedback(paths, run.settings["calendar"])
    absent = np.full(len(table), np.nan)
    compared = np.isfinite(entries.get("Hx", absent))
    if (table.used & ~compared).any():
        raise InputError(f"{paths[0].parent}: its feedback files lack Hx for observations that were accepted")
    scored = is_scored(table) & compared
    names = ("id", "variable", "source", "longitude", "latitude", "depth", "value", "error", "used")
    return {name: getattr(table, name)[scored] for name in names} | {
        name: entries.get(name, absent)[scored] for name in ("Hx", "Hxa", "sigb", "spread")
    }


def _common(runs: list[Rows]) -> list[Rows]:
    """Each run's rows are sorted by id, so those that are left line up."""
    ids = functools.reduce(lambda a, b: np.intersect1d(a, b, assume_unique=True), (x["id"] for x in runs))
    for rows in runs:
        places = np.searchsorted(rows["id"], ids)
        rows.update({name: column[places] for name, column in rows.items()})
    return runs


def _by_source(comparison: Comparison, start: str, runs: list[Rows]) -> dict[str | None, Array]:
    """The rows of each source that is passive in any run, and under None the others that every run accepted."""
    active, groups = np.ones(len(runs[0]["id"]), bool), dict[str | None, Array]()
    sources = [run.passive_sources(start) for run in comparison.runs]
    for rows, passive in zip(runs, sources, strict=True):
        for number, name in passive.items():
            groups[name] = groups.get(name, False) | (active & (rows["source"] == number))
            active = active & ~groups[name]
    for run, rows, passive in zip(comparison.runs, runs, sources, strict=True):
        if (
            run.settings["assimilate"]
            and (rows["used"] & ~active & ~np.isin(rows["source"], list(passive))).any()
        ):
            comparison.note(f"{run.name} assimilated some of the observations that are scored as passive.")
    accepted = np.logical_and.reduce([rows["used"] for rows in runs])
    return {None: active & accepted, **groups}


def _add_to_classes(sums: Array, classes: Array, chosen: Array, *values: Array) -> None:
    for total, weights in zip(sums, (None, *(x[chosen] for x in values)), strict=True):
        total += np.bincount(classes[chosen], weights, len(total))
