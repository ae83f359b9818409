"""The table of the paper's experiments in results.md, from results/studies.json: `python docs/studies.py`.

Given the folders of studies, named after their twins, it first fills that file from their reports.
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path

FOLDER = Path(__file__).parent
CHANGES = FOLDER / "results/studies.json"
HEADER = "| Twin | B | Scored on | T | S | SST | Sea level |"
VARIABLES = {
    "observations": ("temperature", "salinity", "sst", "sla"),
    "truth": ("temperature", "salinity", "sst", "ssh"),
}
PAPER = "| The paper | `hybrid` | observations | about −10 | −5 to −10 | nearly −20 | nearly −20 |"
ROWS = (
    ("variances", "truth"),
    ("tensor", "truth"),
    ("hybrid", "truth"),
    ("rescaled", "truth"),
    ("rescaled-hybrid", "truth"),
    ("hybrid", "observations"),
    ("rescaled-hybrid", "observations"),
)


def collect(studies: list[Path]) -> None:
    """Keep each row's changes in percent, with half the widths of their intervals."""
    found = []
    for study in studies:
        runs = {run["name"]: run for run in json.loads((study / "report/scores.json").read_bytes())["runs"]}
        for name, reference in ROWS:
            changes = [change(runs[name][reference][variable]) for variable in VARIABLES[reference]]
            found.append([study.name, name, reference, changes])
    CHANGES.write_text("[\n" + ",\n".join(map(json.dumps, found)) + "\n]\n")


def change(score: dict) -> tuple[float, float]:
    low, high = score["background_interval_percent"]
    return round(score["background_change_percent"], 1), round((high - low) / 2, 1)


def rows() -> Iterator[str]:
    last_twin = None
    for twin, name, reference, changes in json.loads(CHANGES.read_bytes()):
        title = "" if twin == last_twin else twin.capitalize()
        cells = " | ".join(f"{size + 0:+.1f} ± {margin:.1f}" for size, margin in changes).replace("-", "−")
        yield f"| {title} | `{name}` | {reference} | {cells} |"
        last_twin = twin


def page() -> str:
    table = "\n".join([HEADER, "|---" * 7 + "|", PAPER, *rows(), ""])
    return re.sub(rf"{re.escape(HEADER)}\n(\|.*\n)*", table, (FOLDER / "results.md").read_text("utf-8"))


if __name__ == "__main__":
    if sys.argv[1:]:
        collect([Path(name) for name in sys.argv[1:]])
    (FOLDER / "results.md").write_text(page(), "utf-8")
