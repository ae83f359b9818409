"""The months or days that means are over, and the names of their files."""

import datetime
from pathlib import Path

from oceanvar.dates import Date, Window
from oceanvar.products.settings import Period

FOLDERS: dict[Period, str] = {"month": "monthly", "day": "daily"}


def period_at(date: Date, period: Period) -> Window:
    """The month or day that holds the moment just after `date`."""
    start = date.replace(hour=0, minute=0, second=0, microsecond=0)
    if period == "day":
        return Window.of_days(start, 1)
    start = start.replace(day=1)
    return Window(start, (start + datetime.timedelta(days=32)).replace(day=1))


def parts_of(window: Window, period: Period) -> tuple[Window, ...]:
    """The window, cut wherever a period ends."""
    parts = []
    start = window.start
    while start < window.end:
        parts.append(Window(start, min(period_at(start, period).end, window.end)))
        start = parts[-1].end
    return tuple(parts)


def file_name(date: Date, period: Period) -> str:
    """The name of the file of the period that holds `date`. Names sort as their dates do."""
    month = f"{date.year:04}-{date.month:02}"
    return f"{month}.nc" if period == "month" else f"{month}-{date.day:02}.nc"


def mean_files(folder: Path) -> list[Path]:
    """The files of means in a folder, oldest first."""
    return sorted(folder.glob("[0-9][0-9][0-9][0-9]-[0-9][0-9]*.nc"))
