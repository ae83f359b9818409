"""The scores as tables of text, for the terminal and the page."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from oceanvar.eda.scores import RANGES
from oceanvar.report.bootstrap import Score
from oceanvar.report.departures import STAGES
from oceanvar.report.runs import printable
from oceanvar.report.scores import TRUTH_STAGES
from oceanvar.report.variables import TITLES, UNITS

Scores = dict[str, Any]
_UNKNOWN = "-"


@dataclass
class Table:
    """The first `labels` columns hold words, and the rest figures."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 2

    def __str__(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = (
            "  ".join(
                cell.ljust(width) if n < self.labels else cell.rjust(width)
                for n, (cell, width) in enumerate(zip(line, widths, strict=True))
            )
            for line in lines
        )
        return "\n".join([self.title, *aligned])


def groups(scores: Scores) -> Iterator[tuple[str, list[dict[str, Score]]]]:
    """The words for each group of observations that has any, and each run's scores of it by variable."""
    runs = scores["runs"]
    if any(run["observations"] for run in runs):
        yield "the observations", [run["observations"] for run in runs]
    for source in dict.fromkeys(source for run in runs for source in run["passive"]):
        yield f"passive observations ({source})", [run["passive"].get(source, {}) for run in runs]


def overall_tables(scores: Scores) -> list[Table]:
    """The RMS errors over all cycles."""
    tables = [_fit(f"Against {words}", scores, group, STAGES) for words, group in groups(scores)]
    truth = [run["truth"] for run in scores["runs"]]
    if any(truth):
        tables.append(_fit("Against the truth", scores, truth, TRUTH_STAGES, None))
    if any(means := [run.get("truth_of_mean", {}) for run in scores["runs"]]):
        title = "The ensemble's mean against the truth, with its change from the baseline's control"
        tables.append(_fit(title, scores, means, TRUTH_STAGES, None))
    if any(states := kept_states(scores)):
        tables.append(
            _fit("Against the truth, in the states that were kept", scores, states, ["end"], "States")
        )
    return tables


def kept_states(scores: Scores) -> list[dict[str, Score]]:
    """Each run's scores against the truth in the states that it kept, by variable."""
    return [
        {name: x["states"] for name, x in run["truth"].items() if "states" in x} for run in scores["runs"]
    ]


def variables_of(group: Sequence[dict[str, Any]]) -> list[str]:
    """Those that any run has."""
    return [name for name in TITLES if any(name in run for run in group)]


def cycle_tables(scores: Scores) -> list[Table]:
    """The RMS departures in each cycle."""
    changes, tables = _has_changes(scores), []
    for words, group in groups(scores):
        rows = []
        for variable in variables_of(group):
            cycles = [
                (cycle["start"][:16], n, cycle)
                for n, run in enumerate(group)
                for cycle in run.get(variable, {}).get("cycles", ())
            ]
            rows += [
                [
                    _label(variable),
                    start,
                    scores["runs"][n]["name"],
                    str(x["count"]),
                    *_cells(x, STAGES, changes),
                ]
                for start, n, x in sorted(cycles, key=lambda item: item[:2])
            ]
        header = ["Variable", "Cycle", "Run", "Count", *_header(STAGES, changes)]
        tables.append(Table(f"Against {words}, cycle by cycle", header, rows, 3))
    return tables


def study_tables(scores: Scores) -> list[Table]:
    """The background's departures from each passive source, in the pooled scores of a study's folds."""
    tables, folds = [], ", ".join(map(str, scores["folds"]))
    for source, group in scores["runs"][0]["passive"].items():
        rows = []
        for variable, run in itertools.product(group, scores["runs"]):
            score = run["passive"][source][variable]
            rms = _number(score["background_rms"])
            if ends := score["background_rms_interval"]:
                rms += f" [{_number(ends[0])}, {_number(ends[1])}]"
            cells = [str(score["count"]), rms, _change(score, "background"), score["resampled"]]
            rows.append([_label(variable), run["name"], *cells])
        header = ["Variable", "Run", "Count", "Background RMS [95%]", "Change % [95%]", "Resampled"]
        tables.append(
            Table(f"Against {source}, over fold(s) {folds}, beside {scores['baseline']}", header, rows)
        )
    return tables


def consistency_table(scores: Scores) -> Table:
    """The specified errors and the spread, beside what the departures and the truth say."""
    columns = {
        "sigma_o": "σo",
        "desroziers_sigma_o": "Desroziers σo",
        "sigma_b": "σb",
        "desroziers_sigma_b": "Desroziers σb",
        "spread": "Spread",
        "implied_background_error": "Implied background error",
    }
    rows = [
        [_label(variable), run["name"], *(_number(run["observations"][variable].get(key)) for key in columns)]
        for variable in variables_of([run["observations"] for run in scores["runs"]])
        for run in scores["runs"]
        if "sigma_o" in run["observations"].get(variable, ())
    ]
    return Table("Specified and diagnosed errors", ["Variable", "Run", *columns.values()], rows)


def runs_table(scores: Scores) -> Table:
    rows = []
    for run in scores["runs"]:
        covariance = [run["variances"], run["tensor"]] if run["assimilate"] else ["free run"] * 2
        rows.append([run["name"], *covariance, str(run["members"])])
    return Table("Runs", ["Run", "Variances", "Tensor", "Perturbed members"], rows, 3)


def screening_table(scores: Scores) -> Table:
    counts = [run["screening"] for run in scores["runs"]]
    reasons = list(dict.fromkeys(reason for run in counts for found in run.values() for reason in found))
    rows = [
        [TITLES[variable], run["name"], *(str(run["screening"].get(variable, {}).get(x, 0)) for x in reasons)]
        for variable in variables_of(counts)
        for run in scores["runs"]
    ]
    return Table("Values used, and left out by reason", ["Variable", "Run", *reasons], rows)


def platforms_table(scores: Scores) -> Table:
    rows = [
        [
            printable(suspect["platform"]),
            printable(suspect["source"]),
            _label(suspect["variable"]),
            run["name"],
            suspect["named"][:16],
            _number(suspect["difference"]),
            str(len(suspect["left_out"])),
            suspect["left_out"][-1][:16] if suspect["left_out"] else _UNKNOWN,
        ]
        for run in scores["runs"]
        for suspect in run["suspect_platforms"]
    ]
    header = [
        "Platform",
        "Source",
        "Variable",
        "Run",
        "First named",
        "Difference then",
        "Cycles left out",
        "Last",
    ]
    return Table("Platforms that disagree with their neighbours", header, rows, 5)


def _fit(
    title: str,
    scores: Scores,
    group: list[dict[str, Score]],
    stages: Sequence[str],
    count: str | None = "Count",
) -> Table:
    changes, rows = any("resampled" in score for run in group for score in run.values()), []
    for variable in variables_of(group):
        found = [
            (run["name"], x[variable]) for run, x in zip(scores["runs"], group, strict=True) if variable in x
        ]
        for depths, (name, whole) in itertools.product(("", *RANGES), found):
            if score := whole.get("ranges", {}).get(depths) if depths else whole:
                counted = [str(score.get("count", whole["count"]))] if count else []
                reference = score.get("compared_with") or whole.get("compared_with")
                words = name if reference in (None, scores["baseline"]) else f"{name}, beside {reference}"
                rows.append([_label(variable, depths), words, *counted, *_cells(score, stages, changes)])
    return Table(title, ["Variable", "Run", *([count] if count else []), *_header(stages, changes)], rows)


def _has_changes(scores: Scores) -> bool:
    return len(scores["runs"]) > 1 and scores["common_observations"]


def _label(variable: str, depths: str = "") -> str:
    return " ".join(filter(None, (TITLES[variable], depths, f"({UNITS[variable]})")))


def _header(stages: Sequence[str], changes: bool) -> list[str]:
    words = [x for stage in stages for x in (f"{stage.capitalize()} RMS", "Change % [95%]")[: 1 + changes]]
    return words + ["Resampled"] * changes


def _cells(score: Score, stages: Sequence[str], changes: bool) -> list[str]:
    cells = [
        x for stage in stages for x in (_number(score[f"{stage}_rms"]), _change(score, stage))[: 1 + changes]
    ]
    return cells + [score.get("resampled") or _UNKNOWN] * changes


def _number(value: float | None) -> str:
    return _UNKNOWN if value is None else f"{value:#.4g}"


def _change(score: Score, stage: str) -> str:
    change, interval = score.get(f"{stage}_change_percent"), score.get(f"{stage}_interval_percent")
    if change is None:
        return _UNKNOWN
    return f"{change:+.1f}" + (f" [{interval[0]:+.1f}, {interval[1]:+.1f}]" if interval else "")
