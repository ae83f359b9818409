"""Paths as users write them: with `~`, `${NAME}`, `{date:%Y%m%d}`, `{member:02}` and wildcards."""

import glob
import os
import re
from pathlib import Path

from oceanvar.dates import Date
from oceanvar.errors import InputError

_FIELD = re.compile(
    r"\$\{(?P<variable>\w+)\}"
    r"|(?<![^/])\$(?P<folder>[A-Za-z_]\w*)(?![^/])"  # $NAME, as a whole part of the path
    r"|\{(?P<field>date|member)(?::(?P<form>[^{}]*))?\}"
)


def has_field(template: str, field: str) -> bool:
    """Whether `template` depends on "date" or "member"."""
    return any(match["field"] == field for match in _FIELD.finditer(template))


def begins_with_field(template: str) -> bool:
    return _FIELD.match(template) is not None


def at_home(text: str) -> Path:
    """A path with its `~` expanded."""
    try:
        return Path(text).expanduser()
    except RuntimeError:
        raise InputError(f"{text}: there is no home folder for {Path(text).parts[0]}") from None


def expand(template: str, date: Date | None = None, member: int | None = None) -> Path:
    """The one path that `template` names."""
    return at_home(_substitute(template, date, member, escape=False))


def find(template: str, date: Date | None = None, member: int | None = None) -> list[Path]:
    """The existing files that `template` matches, sorted."""
    if (literal := expand(template, date, member)).is_file():
        return [literal]
    # Brackets that match nothing as a wildcard are part of a name, as in `argo [2025]/*.nc`.
    spellings = dict.fromkeys((template, template.replace("[", "[[]")))
    found = (_glob(_substitute(each, date, member, escape=True)) for each in spellings)
    return next(filter(None, found), [])


def _glob(pattern: str) -> list[Path]:
    matches = map(Path, glob.glob(str(at_home(pattern)), recursive=True))  # noqa: PTH207 (absolute patterns)
    return sorted(path for path in matches if not path.is_dir())


def _substitute(template: str, date: Date | None, member: int | None, escape: bool) -> str:
    def replace(match: re.Match[str]) -> str:
        if name := match["variable"] or match["folder"]:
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
