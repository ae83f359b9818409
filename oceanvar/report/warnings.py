"""The cycles' warnings, gathered by kind for the top of the page."""

import re
from typing import Any

from oceanvar.report.runs import Comparison

# A figure that stands alone, or a list of them, but not one in a file's name.
_FIGURES = re.compile(r"(?<= )\d[-\d.,:%eT ]*(?= |$)")


def warnings_of(comparison: Comparison) -> list[dict[str, Any]]:
    """Each run's warnings, from all its cycles, skipped ones too. Those that differ only in figures count as one."""
    kinds: dict[tuple[str, str], dict[str, Any]] = {}
    for run in comparison.runs:
        for start, entry in run.cycles.items():
            for text in entry.get("warnings", ()):
                first = {"run": run.name, "text": text, "cycles": []}
                cycles = kinds.setdefault((run.name, _FIGURES.sub("", text)), first)["cycles"]
                if start not in cycles:
                    cycles.append(start)
    return list(kinds.values())
