"""Which files a source's pattern names for a span of time."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from oceanvar import paths
from oceanvar.constants import DAY
from oceanvar.dates import Span, from_seconds, is_real

_SPILL = DAY / 2  # how far a dated file may reach beyond its day, as an orbit or a centred window does


@dataclass(frozen=True)
class Listing:
    """Files, and messages for those that should be there and are not."""

    files: list[Path]
    neighbours: list[Path]
    """Files of the days on either side. They may spill into the span, but nothing depends on them."""
    missing: list[str]


def list_files(template: str, span: Span) -> Listing:
    """The files of `template`. With a date in it, each real day whose noon is in `span` must have one."""
    if not paths.has_field(template, "date"):
        files = paths.find(template)
        return Listing(files, [], [] if files else [_no_match(paths.expand(template))])
    # A day's files are found together, whatever their hours.
    daily = re.sub(r"\{date:[^{}]*\}", lambda date: re.sub("%[HMS]", "[0-9][0-9]", date[0]), template)
    found: dict[Path, list[Path]] = {}
    inside, needed = set(), set()
    for day in range(math.floor((span.start - _SPILL) / DAY), math.ceil((span.end + _SPILL) / DAY)):
        start, noon = day * DAY, (day + 0.5) * DAY
        date = from_seconds(start, span.calendar)
        if (pattern := paths.expand(daily, date)) not in found:
            found[pattern] = paths.find(daily, date)
        if start < span.end and start + DAY > span.start:
            inside.add(pattern)
        if span.overlaps(noon, noon) and is_real(date):
            needed.add(pattern)
    return Listing(
        [path for pattern, files in found.items() if pattern in inside for path in files],
        [path for pattern, files in found.items() if pattern not in inside for path in files],
        [_no_match(pattern) for pattern, files in found.items() if pattern in needed and not files],
    )


def _no_match(pattern: Path) -> str:
    if pattern.is_dir():
        return f"{pattern}: this is a folder; name its files, as in {pattern / '*.nc'}"
    return f"{pattern}: {'no file matches' if re.search(r'[*?[]', str(pattern)) else 'no such file'}"
