"""Write the table of the twin studies in results.md, from the scores in results/: `python docs/studies.py`."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

FOLDER = Path(__file__).parent
HEADER = "| Study | Run | Against | T | S | SST | Sea level |"
VARIABLES = {
    "observations": ("temperature", "salinity", "sst", "sla"),
    "truth": ("temperature", "salinity", "sst", "ssh"),
}
PAPER = (
    "| Paper | `variances` | observations | a modest gain | little change | a gain | a gain |",
    "| | `tensor` | observations | a gain | a marginal gain | a gain | a gain |",
    "| | `hybrid` | observations | about −10 | −5 to −10 | nearly −20 | nearly −20 |",
)


def page() -> str:
    table = [HEADER, "|---" * 7 + "|", *PAPER]
    for study in ("basin", "global"):
        table += [
            *rows(study, study.capitalize()),
            *rows(f"{study}-rescaled", f"{study.capitalize()}, rescaled"),
        ]
    text = (FOLDER / "results.md").read_text("utf-8")
    return re.sub(rf"{re.escape(HEADER)}\n(\|.*\n)*", "\n".join([*table, ""]), text)


def rows(name: str, title: str) -> Iterator[str]:
    for number, run in enumerate(json.loads((FOLDER / f"results/{name}.json").read_bytes())["runs"]):
        label = f"`{run['name']}`" + ", RMS" * (not number)
        for against, variables in VARIABLES.items():
            cells = [title, label, against, *(cell(run[against][variable]) for variable in variables)]
            yield "| " + " | ".join(cells) + " |"
            title = label = ""


def cell(score: dict) -> str:
    if "background_change_percent" not in score:
        return f"{score['background_rms']:#.3g}"
    change, (low, high) = score["background_change_percent"], score["background_interval_percent"]
    digits = int(abs(change) < 30)
    return f"{change:+.{digits}f} [{low:+.{digits}f}, {high:+.{digits}f}]".replace("-0.0 ", "+0.0 ").replace(
        "-", "−"
    )


if __name__ == "__main__":
    (FOLDER / "results.md").write_text(page(), "utf-8")
