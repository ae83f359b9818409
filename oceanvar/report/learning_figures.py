"""What an adaptive B has learnt, cycle by cycle."""

from collections.abc import Iterator
from itertools import product

import matplotlib
import numpy as np

from oceanvar.report.drawing import Plate, Sheet, colour, logarithmic, short
from oceanvar.report.fit_figures import time_panel
from oceanvar.report.runs import Comparison
from oceanvar.report.variables import TITLES

_CONTROLS = {"temperature": "Temperature", "salinity": "Unbalanced salinity", "ssh": "Unbalanced sea level"}
_BANDS = {"amplitudes": "factor of σb", "long_amplitudes": "long band"}
_MOST_MARKERS = 12
_LEGEND_ROOM = 0.25  # above the curves, as a share of their height


def amplitude_figures(comparison: Comparison) -> Iterator[Plate]:
    days = comparison.days
    for number, run in enumerate(comparison.runs, 1):
        learnt = {days[start]: x for start in comparison.starts if (x := run.cycles[start].get("learnt"))}
        if not (learnt and run.settings["assimilate"]):
            continue
        entries, depths = list(learnt.values()), run.settings["covariance"]["adaptive"]["depths_m"]
        shades = matplotlib.colormaps["viridis_r"](np.linspace(0.15, 1, len(depths)))
        panels = {}
        for (key, words), (name, title) in product(_BANDS.items(), _CONTROLS.items()):
            if (last := entries[-1].get(key, {}).get(name)) is None:
                continue
            curves = np.array([x.get(key, {}).get(name, np.full(np.shape(last), np.nan)) for x in entries]).T
            lines = [("", curves, colour(0))]
            if curves.ndim > 1:
                lines = list(zip([f"{depth:g} m" for depth in depths], curves, shades, strict=True))
            panels[f"{title}: {words}"] = lines
        if observed := list(entries[-1]["observation_errors"]):
            panels["Factor of σo"] = [
                (TITLES[name], np.array([x["observation_errors"].get(name, 1.0) for x in entries]), colour(n))
                for n, name in enumerate(observed)
            ]
        sheet = Sheet(len(panels) + 1, 3, heading=short(run.name))
        style = "-o" if len(entries) <= _MOST_MARKERS else "-"
        for title, lines in panels.items():
            axes = time_panel(sheet, days, title, "")
            axes.axhline(1, color="#888888", linewidth=0.8)
            for label, curve, shade in lines:
                axes.plot(list(learnt), curve, style, color=shade, label=label)
            low, high = min(0.5, 0.9 * axes.dataLim.y0), max(2, 1.1 * axes.dataLim.y1)
            axes.set_ylim(low, high * (high / low) ** _LEGEND_ROOM)
            logarithmic(axes, "y")
            if len(lines) > 1:
                axes.legend(loc="upper center", fontsize=7, ncols=3, columnspacing=0.8, handlelength=1.2)
        axes = time_panel(sheet, days, "The ensemble's weight", "")
        axes.plot(
            list(learnt), np.array([x["ensemble_weight"] for x in entries], float), style, color=colour(0)
        )
        axes.set_ylim(-0.03, 1.03)
        caption = (
            "What each cycle leaves for the next, averaged over the regions that have data. "
            "They may overshoot at first, and should then settle."
        )
        yield sheet.plate(f"amplitudes-run-{number}", f"Learnt amplitudes: {run.name}", caption)
