"""Figures of the system's health: spread against error, Desroziers statistics, convergence and rejections."""

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import MaxNLocator

from oceanvar.arrays import Array
from oceanvar.report.departures import Matched
from oceanvar.report.drawing import Plate, Sheet, colour, depth_axis, logarithmic
from oceanvar.report.fit_figures import column, draw_series, names_of, time_panel
from oceanvar.report.runs import Comparison
from oceanvar.report.tables import Scores, variables_of
from oceanvar.report.variables import PROFILED, TITLES, UNITS

_LEAST_IN_CLASS = 30
_GUIDE = "#888888"


def spread_series(scores: Scores, days: dict[str, float]) -> Iterator[Plate]:
    """Against the truth for twins, and else against the departures."""
    key = "truth" if scores["runs"][0]["truth"] else "observations"
    runs = {
        n: run[key] for n, run in enumerate(scores["runs"]) if any(x.get("spread") for x in run[key].values())
    }
    if not runs:
        return
    variables = variables_of(
        [{name: x for name, x in run.items() if x.get("spread") is not None} for run in runs.values()]
    )
    sheet = Sheet(len(variables), 3, runs=names_of(scores))
    for variable in variables:
        axes = time_panel(sheet, days, TITLES[variable], f"RMS ({UNITS[variable]})")
        for n, run in runs.items():
            cycles = run.get(variable, {}).get("cycles", [])
            draw_series(axes, days, cycles, "background_rms", n)
            draw_series(axes, days, cycles, "spread", n, ":")
        axes.update_datalim([(0, 0)])
    error = {
        "truth": "the control's background error against the truth",
        "observations": "the control's background departure, which also holds the observations' errors",
    }
    caption = f"Dotted: the ensemble's spread. Solid: {error[key]}."
    yield sheet.plate("spread-series", "Spread and error, by cycle", caption)


def spread_reliability(scores: Scores, matched: Matched | None) -> Iterator[Plate]:
    found = {
        name: {n: each.by_spread[-1] for n, each in by_run.items()}
        for name, by_run in (matched.assimilated if matched else {}).items()
        if any((each.by_spread[-1, 0] >= _LEAST_IN_CLASS).any() for each in by_run.values())
    }
    if not found:
        return
    sheet = Sheet(len(found), 3, (3, 2.4), names_of(scores))
    for variable, runs in found.items():
        units = UNITS[variable]
        axes = sheet.panel(TITLES[variable], f"Spread ({units})", f"Implied background error ({units})")
        for n, sums in runs.items():
            count, spread, excess = sums[:, sums[0] >= _LEAST_IN_CLASS]
            axes.plot(np.sqrt(spread / count), np.sqrt(np.maximum(excess, 0) / count), "-o", color=colour(n))
        most = 1.05 * max(axes.dataLim.x1, axes.dataLim.y1)
        axes.plot([0, most], [0, most], color=_GUIDE, linewidth=0.8)
        axes.set(xlim=(0, most), ylim=(0, most))
    yield sheet.plate(
        "spread-error",
        "Spread against error",
        "Observations are sorted into classes by the ensemble's spread at them. The implied error is the root of "
        "the mean squared departure less the specified observation-error variance, or 0. A reliable ensemble "
        "lies on the diagonal, and one with too little spread above it.",
    )


def rank_histograms(comparison: Comparison) -> Iterator[Plate]:
    found: dict[str, dict[int, Array]] = {}
    for n, run in enumerate(comparison.runs):
        classes = run.settings["ensemble"]["members"] + 1
        for start in comparison.starts:
            for variable, counts in run.cycles[start].get("ranks", {}).items():
                if len(counts) == classes:  # a cycle that lost a member has fewer
                    by_run = found.setdefault(variable, {})
                    by_run[n] = by_run.get(n, 0) + np.array(counts)
    if not found:
        return
    sheet = Sheet(len(found), 3, (3, 1.7), [run.name for run in comparison.runs])
    for variable, by_run in found.items():
        axes = sheet.panel(
            TITLES[variable], "Share of the members below the observation", "Count / mean count"
        )
        axes.axhline(1, color=_GUIDE, linewidth=0.8)
        for n, counts in by_run.items():
            axes.stairs(
                counts / counts.mean(),
                np.linspace(0, 1, len(counts) + 1),
                baseline=None,
                color=colour(n),
                linewidth=1.5,
            )
        axes.set(xlim=(0, 1), ylim=(0, max(2, 1.1 * axes.dataLim.y1)))
    yield sheet.plate(
        "ranks",
        "Rank histograms",
        "Where the observations fall among the members' backgrounds, each with noise of the observation's error. "
        "Flat is reliable. A U is too little spread or too small a σo, a dome too much, and a slope a bias.",
    )


def desroziers(scores: Scores) -> Iterator[Plate]:
    runs = {
        n: run["observations"]
        for n, run in enumerate(scores["runs"])
        if any(x.get("desroziers_sigma_o") for x in run["observations"].values())
    }
    if not runs:
        return
    variables = variables_of(list(runs.values()))
    deep, surface = [x for x in variables if x in PROFILED], [x for x in variables if x not in PROFILED]
    columns = len(deep) + bool(surface)
    sheet = Sheet(2 * columns, max(columns, 2), (3, 2.6), names_of(scores))
    for key, symbol in (("sigma_o", "σo"), ("sigma_b", "σb")):
        for variable in deep:
            axes = sheet.panel(f"{TITLES[variable]}: {symbol}", f"{symbol} ({UNITS[variable]})", "")
            profiles = {n: run[variable]["profile"] for n, run in runs.items() if variable in run}
            for n, profile in profiles.items():
                depth = column(profile, "depth_m")
                axes.plot(column(profile, f"desroziers_{key}"), depth, "-o", color=colour(n))
                axes.plot(column(profile, key), depth, ":", color=colour(n))
            axes.set_xlim(left=0)
            depth_axis(axes, 1.1 * max(profile[-1]["depth_m"] for profile in profiles.values()))
        if surface:
            axes = sheet.panel(f"Surface: {symbol}", "", "Diagnosed / specified")
            axes.axhline(1, color=_GUIDE, linewidth=0.8)
            for place, (n, run) in enumerate(runs.items()):
                entries = [run.get(name, {}) for name in surface]
                with np.errstate(all="ignore"):
                    ratio = column(entries, f"desroziers_{key}") / column(entries, key)
                places = np.arange(len(surface)) + 0.7 * ((place + 0.5) / len(runs) - 0.5)
                axes.bar(places, ratio, 0.63 / len(runs), color=colour(n), zorder=2)
            axes.set_xticks(range(len(surface)), [TITLES[name] for name in surface])
    yield sheet.plate(
        "desroziers",
        "Desroziers statistics",
        "Solid: diagnosed from the departures before and after the analysis. Dotted: specified. They agree when "
        "B and R are right and the minimiser has converged. A gap is a negative variance.",
    )


def convergence(comparison: Comparison) -> Iterator[Plate]:
    minima = [
        [x for start in comparison.starts if (x := run.cycles[start].get("minimiser")) and x["iterations"]]
        for run in comparison.runs
    ]
    if not any(minima):
        return
    sheet = Sheet(2, 2, (4.6, 2.6), [run.name for run in comparison.runs])
    cost = sheet.panel("Cost function", "Iteration", "J / first J")
    gradient = sheet.panel("Gradient", "Iteration", "Norm / first norm")
    for n, cycles in enumerate(minima):
        if not cycles:
            continue
        longest = max(x["iterations"] for x in cycles)
        costs = [np.add(x["background_cost"], x["observation_cost"]) for x in cycles]
        for axes, curves in ((cost, costs), (gradient, [np.array(x["gradient"]) for x in cycles])):
            padded = [np.pad(x / x[0], (0, longest + 1 - len(x)), "edge") for x in curves]
            low, middle, high = np.quantile(padded, [0, 0.5, 1], axis=0)
            axes.plot(middle, color=colour(n))
            axes.fill_between(range(longest + 1), low, high, color=colour(n), alpha=0.15, linewidth=0)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    logarithmic(gradient, "y")
    yield sheet.plate(
        "convergence",
        "Convergence",
        "The control's minimisations: the median over the cycles, and their range. One that stopped early keeps "
        "its last value.",
    )


def rejections(scores: Scores) -> Iterator[Plate]:
    runs = [run["screening"] for run in scores["runs"]]
    reasons = {
        name: found
        for name in TITLES
        if (found := sorted({reason for run in runs for reason in run.get(name, ())} - {"used"}))
    }
    if not reasons:
        return
    sheet = Sheet(len(reasons), 3, (3, 2.1), names_of(scores))
    for variable, found in reasons.items():
        axes = sheet.panel(TITLES[variable], "Share of all values (%)", "")
        least = 1.0
        for n, run in enumerate(runs):
            counts = run.get(variable, {})
            shares = [100 * counts.get(reason, 0) / max(sum(counts.values()), 1) for reason in found]
            least = min([least, *filter(None, shares)])
            places = np.arange(len(found)) + 0.7 * ((n + 0.5) / len(runs) - 0.5)
            axes.barh(places, shares, 0.63 / len(runs), color=colour(n), zorder=2)
        axes.set_xlim(least / 3, 100)
        logarithmic(axes, "x")
        axes.set_yticks(
            range(len(found)), [x.replace("_", "\n", 1).replace("_", " ") for x in found], size=7.5
        )
        axes.set_ylim(max(len(found), 3) - 0.5, -0.5)
    yield sheet.plate(
        "rejections",
        "Values left out, by reason",
        "Each run's own screening, of all sources. Thinned and merged values are not faulty: others stand for them.",
    )
