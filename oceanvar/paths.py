"""Paths as users write them: with `~`, `${NAME}`, `{date:%Y%m%d}`, `{member:02}` and wildcards."""

import glob
import os
import re
from pathlib import Path

from oceanvar.dates import Date
from oceanvar.errors import InputError

_FIELD = re.compile(r"\$\{(?P<variable>\w+)\}|\{(?P<field>date|member)(?::(?P<form>[^{}]*))?\}")


def has_field(template: str, field: str) -> bool:
    """Whether `template` depends on "date" or "member"."""
    return any(match["field"] == field for match in _FIELD.finditer(template))


def expand(template: str, date: Date | None = None, member: int | None = None) -> Path:
    """The one path that `template` names."""
    return Path(_substitute(template, date, member, escape=False)).expanduser()


def find(template: str, date: Date | None = None, member: int | None = None) -> list[Path]:
    """The existing files that `template` matches, sorted."""
    if (literal := expand(template, date, member)).is_file():
        return [literal]
    pattern = Path(_substitute(template, date, member, escape=True)).expanduser()
    matches = map(Path, glob.glob(str(pattern), recursive=True))  # noqa: PTH207 (absolute patterns)
    return sorted(path for path in matches if not path.is_dir())


def _substitute(template: str, date: Date | None, member: int | None, escape: bool) -> str:
    def replace(match: re.Match[str]) -> str:
        if name := match["variable"]:
            if name not in os.environ:
                raise InputError(f"{template}: the environment variable {name} is not set")
            return glob.escape(os.environ[name]) if escape else os.environ[name]
        if match["field"] == "date" and date is not None:
            return str(date.strftime(match["form"] or "%Y%m%d"))
        if match["field"] == "member" and member is not None:
            if not re.fullmatch(r"(0\d)?d?", match["form"] or ""):
                raise InputError(f"{template}: write {match[0]} as {{member}} or {{member:02}}")
            return format(member, match["form"] or "")
        raise InputError(f"{template}: {match[0]} has no value in this setting")

    return _FIELD.sub(replace, template)
