"""Which files in a folder are a report's. The user may keep others beside them."""

import contextlib
from pathlib import Path

PAGE, SCORES = "report.html", "scores.json"
MAKER = "oceanvar report"
"""It is written into each figure, to tell it from the user's own."""


def report_files(folder: Path) -> list[Path]:
    """The page, the scores and the figures that a report has left in `folder`."""
    named = [folder / name for name in (PAGE, SCORES)]
    return [*filter(Path.is_file, named), *filter(_is_our_figure, folder.glob("*.png"))]


def _is_our_figure(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return f"Software\0{MAKER}".encode() in file.read(256)
    return False
