"""Settings as people write them, rewritten in full. Each one's type says what its text can mean."""

import datetime
import types
import typing
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel

from oceanvar.dates import from_seconds
from oceanvar.ingest.spellings import SpellingError, parse_numbers, parse_times

_LEADING_KEYS = ("file", "files", "path", "name")  # a group that begins with one may be given as its value
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False, "none": False}


def in_full(value: Any, annotation: Any, name: str = "") -> Any:
    """`value` as the type `annotation` spells it. What cannot be recognised is left for validation to refuse.

    Raises ValueError, with the setting's `name`, for what could mean two things.
    """
    kinds = list(alternatives(annotation))
    if value is None and types.NoneType in kinds:
        return None
    if groups := [kind for kind in kinds if _is_group(kind)]:
        return _group(value, groups, types.NoneType in kinds, name)
    words = [word for kind in kinds if typing.get_origin(kind) is Literal for word in typing.get_args(kind)]
    for word in words:
        if isinstance(value, str) and value.strip().lower() == str(word).lower():
            return word
    for kind in kinds:
        # One number among words, as in `keep.members: 3`, might be meant as a count.
        if typing.get_origin(kind) in (list, tuple) and (isinstance(value, list) or not words):
            return _items(value, kind, name)
    try:
        if isinstance(value, str) and (int in kinds or float in kinds):
            return _number(value)
        if isinstance(value, str) and datetime.datetime in kinds:
            return from_seconds(
                parse_times([value], "proleptic_gregorian")[0], "proleptic_gregorian"
            ).isoformat()
    except SpellingError as error:
        if not words:
            raise ValueError(f"{name}: {error}") from None
    return value


def alternatives(annotation: Any) -> Iterator[Any]:
    """The types in a union, without their constraints."""
    if typing.get_origin(annotation) is Annotated:
        yield from alternatives(typing.get_args(annotation)[0])
    elif typing.get_origin(annotation) in (typing.Union, types.UnionType):
        for part in typing.get_args(annotation):
            yield from alternatives(part)
    else:
        yield annotation


def groups_in(annotation: Any) -> list[type[BaseModel]]:
    """The groups of settings that a setting's type can hold."""
    if _is_group(annotation):
        return [annotation]
    return [group for part in typing.get_args(annotation) for group in groups_in(part)]


def _is_group(kind: Any) -> bool:
    return typing.get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def _group(value: Any, groups: list[type[BaseModel]], optional: bool, name: str) -> Any:
    fields = {key: field for group in reversed(groups) for key, field in group.model_fields.items()}
    leading = next(iter(groups[0].model_fields))
    if value is None:
        return {}
    if optional and isinstance(value, str) and value.lower() in _SWITCHES:
        return {} if _SWITCHES[value.lower()] else None
    if not isinstance(value, dict):
        if leading not in _LEADING_KEYS:
            return value
        value = {leading: value}
    full = {}
    for key, entry in value.items():
        known = key.strip().lower().replace("-", "_").replace(" ", "_")
        if known == "file" and known not in fields and leading in ("files", "path"):
            known = leading
        if known not in fields:
            full[key] = entry
            continue
        path = f"{name}.{known}".lstrip(".")
        if known in full:
            raise ValueError(f"{path} is given twice")
        full[known] = in_full(entry, fields[known].annotation, path)
    return full


def _items(value: Any, kind: Any, name: str) -> Any:
    parts = typing.get_args(kind)
    if typing.get_origin(kind) is list or parts[-1] is ...:
        value = value if isinstance(value, list) else [] if value is None else [value]
        parts = (parts[0],) * len(value)
    if not isinstance(value, list) or len(value) != len(parts):
        return value
    if blank := [n for n, item in enumerate(value) if item is None]:
        raise ValueError(f"{name}.{blank[0]} is empty")
    return [
        in_full(item, part, f"{name}.{n}") for n, (item, part) in enumerate(zip(value, parts, strict=True))
    ]


def _number(text: str) -> str:
    """A point is always a decimal mark, as in YAML. A comma is one unless it could mark thousands."""
    if text.replace("_", "").lstrip("+-").isdecimal():
        return text
    number = float(parse_numbers([text], set() if "," in text else {"."})[0])
    return text if np.isnan(number) else str(int(number)) if number.is_integer() else repr(number)
