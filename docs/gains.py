"""The adaptive B's table in results.md and the README's figure, from results/gains.json: `python docs/gains.py`.

Given the folders of studies, named TWIN-SEED, it first fills that file with their true errors.
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from oceanvar.report.bootstrap import compare

FOLDER = Path(__file__).parent
ERRORS = FOLDER / "results/gains.json"
SKIP = 8
HEADER = "| Twin | B | Against | T | S | SST | Sea level |"
TWINS = {"basin": "Eddying basin", "global": "Global", "finer": "Finer truth"}
VARIABLES = {"temperature": "T", "salinity": "S", "sst": "SST", "ssh": "Sea level"}
SERIES = {
    "default": ("parameterised", "truth"),
    "learnt": ("learnt", "truth"),
    "control": ("adaptive", "truth"),
    "mean": ("adaptive", "truth_of_mean"),
}
LABELS = {
    "default": "Default",
    "learnt": "Learnt, no ensemble",
    "control": "Adaptive, control",
    "mean": "Adaptive, ensemble mean",
}
ROWS = (("control", "default"), ("mean", "default"), ("learnt", "default"), ("control", "learnt"))


def collect(studies: list[Path]) -> None:
    errors: dict = {}
    for study in studies:
        twin, seed = study.name.split("-")
        for series, (run, key) in SERIES.items():
            cycles = json.loads((study / run / "summary.json").read_bytes())["cycles"]
            errors.setdefault(twin, {}).setdefault(seed, {})[series] = {
                name: [float(f"{cycle[key][name]['background_rms']:.5g}") for cycle in cycles]
                for name in VARIABLES
            }
    ERRORS.write_text(json.dumps(errors).replace("], ", "],\n") + "\n")


def change(seeds: dict, series: str, baseline: str, variable: str) -> tuple[float, float]:
    """The mean of the seeds' changes in percent, and half its 95% interval. The seeds are independent."""
    changes, margins = [], []
    for runs in seeds.values():
        squares = np.square([runs[name][variable][SKIP:] for name in (baseline, series)]).T
        score = compare(["rms"], np.stack([np.ones_like(squares), squares], axis=-1), None)[1]
        changes.append(score["rms_change_percent"])
        margins.append(np.ptp(score["rms_interval_percent"]) / 2)
    return float(np.mean(changes)), float(np.linalg.norm(margins) / len(margins))


def rows() -> Iterator[str]:
    for twin, seeds in json.loads(ERRORS.read_bytes()).items():
        title = TWINS[twin]
        for series, baseline in ROWS:
            cells = ["{:+.1f} ± {:.1f}".format(*change(seeds, series, baseline, name)) for name in VARIABLES]
            yield f"| {title} | {LABELS[series]} | {baseline} | {' | '.join(cells).replace('-', '−')} |"
            title = ""


def page() -> str:
    table = "\n".join([HEADER, "|---" * 7 + "|", *rows(), ""])
    return re.sub(rf"{re.escape(HEADER)}\n(\|.*\n)*", table, (FOLDER / "results.md").read_text("utf-8"))


def draw() -> None:
    errors = json.loads(ERRORS.read_bytes())
    figure, panels = plt.subplots(1, len(errors), figsize=(10, 3.4), sharey=True, layout="constrained")
    colours = {"learnt": "#b0b0b0", "control": "#56b4e9", "mean": "#0072b2"}
    for panel, (twin, seeds) in zip(panels, errors.items(), strict=True):
        for n, (series, colour) in enumerate(colours.items()):
            changes, margins = np.transpose([change(seeds, series, "default", name) for name in VARIABLES])
            places = np.arange(len(VARIABLES)) + 0.27 * (n - 1)
            panel.bar(places, changes, 0.27, yerr=margins, color=colour, ecolor="0.3", label=LABELS[series])
        panel.axhline(0, color="black", linewidth=0.8)
        panel.set_xticks(range(len(VARIABLES)), VARIABLES.values())
        panel.set_title(TWINS[twin])
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Change in true background error, %")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(FOLDER / "results/gains.png", dpi=110)


if __name__ == "__main__":
    if sys.argv[1:]:
        collect([Path(name) for name in sys.argv[1:]])
    (FOLDER / "results.md").write_text(page(), "utf-8")
    draw()
