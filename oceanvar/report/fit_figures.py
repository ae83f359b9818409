"""Figures of the errors by variable, depth and time. They are drawn from the scores."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from oceanvar.arrays import Array
from oceanvar.report.bootstrap import Score
from oceanvar.report.departures import STAGES
from oceanvar.report.drawing import Plate, Sheet, colour, depth_axis
from oceanvar.report.tables import Scores, groups, kept_states, variables_of
from oceanvar.report.variables import TITLES, UNITS

Group = list[dict[str, Score]]
"""Each run's scores, by variable."""

_RELATIVE = "RMS (% of the baseline's)"
_BANDS = " The baseline, or else the first run with the variable, marks 100%. Any bands are 95% intervals."
_MOST_MARKERS = 40


def observed_figures(scores: Scores, days: dict[str, float]) -> Iterator[Plate]:
    for number, (words, group) in enumerate(groups(scores)):
        passive = words != "the observations"
        stem = f"passive-{number}" if passive else "observations"
        # An analysis's closer fit to what it assimilated is no gain.
        yield from _changes(scores, group, STAGES if passive else STAGES[:1], stem, words)
        yield from _profiles(scores, group, STAGES, stem, words)
        yield _series(scores, group, days, stem, words)


def true_figures(scores: Scores, days: dict[str, float]) -> Iterator[Plate]:
    group = [run["truth"] for run in scores["runs"]]
    if variables := variables_of(group):
        yield from _changes(scores, group, STAGES, "truth", "the truth")
        yield from _profiles(scores, kept_states(scores), ["end"], "truth", "the truth")
        sheet = Sheet(len(variables), 3, runs=names_of(scores))
        for variable in variables:
            axes = time_panel(sheet, days, TITLES[variable], f"RMS error ({UNITS[variable]})")
            _draw_stages(axes, group, variable, days)
        yield sheet.plate(
            "truth-series",
            "Error against the truth, by cycle",
            "Area-weighted RMS error at each window's start. Solid: the background. Dashed: the analysis.",
        )


def names_of(scores: Scores) -> list[str]:
    return [run["name"] for run in scores["runs"]]


def column(entries: Sequence[Score], key: str) -> Array:
    """One figure of each entry, with NaN where it is unknown."""
    return np.array([entry.get(key) for entry in entries], float)


def time_panel(sheet: Sheet, days: dict[str, float], title: str, label: str) -> Axes:
    return sheet.panel(title, f"Days from {next(iter(days))[:10]}", label)


def draw_series(
    axes: Axes, days: dict[str, float], cycles: Sequence[Score], key: str, run: int, line: str = "-"
) -> None:
    values = column(cycles, key)
    # A value between two gaps has no line.
    marker = "o" if len(cycles) <= _MOST_MARKERS or np.isnan(values).any() else ""
    times, fill = [days[cycle["start"]] for cycle in cycles], "full" if line == "-" else "none"
    axes.plot(times, values, line + marker, color=colour(run), fillstyle=fill, markersize=4.5)


def _draw_stages(axes: Axes, group: Group, variable: str, days: dict[str, float]) -> None:
    for n, run in enumerate(group):
        for stage, line in zip(STAGES, ("-", "--"), strict=True):
            draw_series(axes, days, run.get(variable, {}).get("cycles", []), f"{stage}_rms", n, line)


def _relative(entries: Sequence[Score], stage: str) -> tuple[Array, Array, Array]:
    """In percent of the baseline's RMS: each value, and the ends of its interval."""
    ends = np.array([entry.get(f"{stage}_interval_percent") or [np.nan] * 2 for entry in entries])
    ends = ends.reshape(-1, 2)
    return 100 + column(entries, f"{stage}_change_percent"), 100 + ends[:, 0], 100 + ends[:, 1]


def _compared(group: Group, stages: Sequence[str]) -> list[str]:
    """The stages at which some run has a change. A free run has no analysis to compare with."""
    scores = [score for run in group for score in run.values()]
    return [stage for stage in stages if np.isfinite(column(scores, f"{stage}_change_percent")).any()]


def _rivals(scores: Scores) -> list[int]:
    """The runs that are drawn relative to the baseline. Beside others, a free one would flatten their changes."""
    runs = scores["runs"]
    assimilating = [n for n, run in enumerate(runs) if n and run["assimilate"]]
    return assimilating if runs[0]["assimilate"] and assimilating else list(range(1, len(runs)))


def _bands(scores: Scores) -> str:
    return _BANDS + " Relative panels leave out free runs." * (len(_rivals(scores)) < len(scores["runs"]) - 1)


def _changes(scores: Scores, group: Group, stages: Sequence[str], stem: str, words: str) -> Iterator[Plate]:
    if not (stages := _compared(group, stages)):
        return
    variables, rivals = variables_of(group), _rivals(scores)
    sheet = Sheet(len(stages), 2, (4.6, 2.6), names_of(scores))
    for stage in stages:
        axes = sheet.panel(stage.capitalize(), "", _RELATIVE)
        axes.use_sticky_edges = False
        axes.axhline(100, color=colour(0))
        for place, n in enumerate(rivals):
            value, low, high = _relative([group[n].get(name, {}) for name in variables], stage)
            places = np.arange(len(variables)) + 0.7 * ((place + 0.5) / len(rivals) - 0.5)
            axes.bar(places, value - 100, 0.63 / len(rivals), 100, color=colour(n), zorder=2)
            axes.vlines(places, low, high, color="#444444", zorder=3)
        axes.set_xticks(range(len(variables)), [TITLES[name] for name in variables])
    yield sheet.plate(
        f"{stem}-relative", f"Relative RMS error against {words}", "Over all cycles." + _bands(scores)
    )


def _profiles(scores: Scores, group: Group, stages: Sequence[str], stem: str, words: str) -> Iterator[Plate]:
    profiled = [
        {name: score["profile"] for name, score in run.items() if "profile" in score} for run in group
    ]
    if not (variables := variables_of(profiled)):
        return
    compared = _compared(group, stages[:1] if stem == "observations" else stages)
    sheet = Sheet(len(variables) * (1 + len(compared)), max(1 + len(compared), 2), (3, 3.2), names_of(scores))
    for variable in variables:
        profiles = [run.get(variable, []) for run in profiled]
        depths = [column(profile, "depth_m") for profile in profiles]
        deepest = 1.1 * np.concatenate(depths).max()
        axes = sheet.panel(TITLES[variable], f"RMS ({UNITS[variable]})", "")
        for n, profile in enumerate(profiles):
            for stage, line in zip(stages, ("-o", "--o"), strict=False):
                axes.plot(column(profile, f"{stage}_rms"), depths[n], line, color=colour(n))
        axes.set_xlim(left=0)
        depth_axis(axes, deepest)
        for stage in compared:
            axes = sheet.panel(f"{TITLES[variable]}, {stage.replace('end', 'end of window')}", _RELATIVE, "")
            axes.axvline(100, color=colour(0))
            for n in _rivals(scores):
                value, low, high = _relative(profiles[n], stage)
                axes.plot(value, depths[n], "-o", color=colour(n))
                axes.fill_betweenx(depths[n], low, high, color=colour(n), alpha=0.15, linewidth=0)
            depth_axis(axes, deepest)
    lines = "Solid: the background. Dashed: the analysis." if len(stages) > 1 else "At the windows' ends."
    yield sheet.plate(
        f"{stem}-profiles", f"RMS error against {words}, by depth", lines + _bands(scores) * bool(compared)
    )


def _series(scores: Scores, group: Group, days: dict[str, float], stem: str, words: str) -> Plate:
    variables, compared = variables_of(group), _compared(group, STAGES[:1])
    sheet = Sheet(3 * len(variables), 3, (3, 1.5), names_of(scores))
    for variable in variables:
        title, units = TITLES[variable], UNITS[variable]
        cycles = [run.get(variable, {}).get("cycles", []) for run in group]
        _draw_stages(time_panel(sheet, days, title, f"RMS ({units})"), group, variable, days)
        axes = time_panel(sheet, days, f"{title}, mean departure", f"Mean ({units})")
        axes.axhline(0, color="#888888", linewidth=0.8)
        for n, own in enumerate(cycles):
            draw_series(axes, days, own, "background_mean", n)
        # The mean of SLA is removed, and its rounding errors should not fill the panel.
        least = 0.02 * max(run[variable]["background_rms"] for run in group if variable in run)
        axes.update_datalim([(0, -least), (0, least)])
        if compared:
            axes = time_panel(sheet, days, f"{title}, background", "RMS (% of baseline)")
            axes.axhline(100, color=colour(0))
            for n in _rivals(scores):
                own = cycles[n]
                times, (value, low, high) = [days[x["start"]] for x in own], _relative(own, "background")
                axes.plot(times, value, color=colour(n))
                if len(own) <= _MOST_MARKERS or np.isnan(value).any():
                    axes.plot(times, value, "o", color=colour(n))
                    axes.vlines(times, low, high, color=colour(n), linewidth=0.7)
                axes.fill_between(times, low, high, color=colour(n), alpha=0.15, linewidth=0)
        else:
            axes = time_panel(sheet, days, f"{title}, observations", "Count")
            for n, own in enumerate(cycles):
                draw_series(axes, days, own, "count", n)
            axes.update_datalim([(0, 0)])
    caption = (
        "Solid: the background. Dashed and hollow: the analysis. A departure is observed minus modelled."
    )
    return sheet.plate(
        f"{stem}-series", f"Fit to {words}, by cycle", caption + _bands(scores) * bool(compared)
    )
