"""One of NEMO's namelist files, read as NEMO reads it."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import f90nml

from oceanvar.errors import InputError
from oceanvar.files.text import decode

# f90nml takes `sn_tracer(1) = 'DIC', 'carbon', ...` for one element of an array, and keeps only its first value.
# So it is given such a record under a plain name.
_INDEXED_RECORD = re.compile(r"\b(sn_\w+)\( *(\d+) *\)(?= *=)", re.IGNORECASE)
_PLAIN_RECORD = re.compile(r"\b(sn_\w+)__(\d+)(?= *=)")


class Namelist:
    """NEMO's `NAME_cfg`, over the defaults in `NAME_ref`. Only the first is ever changed."""

    def __init__(self, folder: Path, name: str) -> None:
        self.path = folder / f"{name}_cfg"
        self.reference, _ = _read(folder / f"{name}_ref")
        self.own, encoding = _read(self.path)
        # A path keeps its bytes, and Fortran reads neither UTF-16 nor a byte-order mark.
        self._encoding = "utf-8" if encoding.lower().startswith("utf") else encoding

    def require_movable(self) -> None:
        """Refuse a path that holds only in the user's own folder."""
        for group, key, text in _texts(self.own):
            if text.startswith("../"):
                raise InputError(
                    f"{self.path}: {key} in &{group} is '{text}', but NEMO will run in another folder. "
                    "Give the whole path, or link it into this folder."
                )

    def knows(self, group: str, key: str) -> bool:
        """Whether this version of NEMO has the key."""
        return key in _first(self.reference, group)

    def keys(self, group: str) -> list[str]:
        """All the keys that this version has in the group."""
        return list(_first(self.reference, group))

    def chosen(self, group: str, key: str) -> bool:
        """Whether the user has given the key a value."""
        return key in _first(self.own, group)

    def get(self, group: str, key: str, default: Any = None) -> Any:
        return _first(self.own, group).get(key, _first(self.reference, group).get(key, default))

    def text(self, group: str, key: str) -> str:
        return str(self.get(group, key, "")).strip()

    def number(self, group: str, key: str) -> float:
        value = self.get(group, key)
        if type(value) not in (int, float) or value <= 0:
            raise InputError(f"{self.path}: {key} in &{group} should be a positive number, not {value!r}")
        return float(value)

    def set(self, group: str, **values: Any) -> None:
        """Set those of `values` that this version has, since NEMO stops at a key that it does not know."""
        known = {key: values[key] for key in values if self.knows(group, key)}
        if known and group not in self.own:
            self.own[group] = {}
        _first(self.own, group).update(known)

    def replace_all(self, group: str, repeats: list[dict[str, Any]]) -> None:
        """Put the `repeats` of a group in place of however many the user has."""
        if group in self.own:
            del self.own[group]  # `pop` would leave repeated groups behind
        for values in repeats:
            self.own.add_cogroup(group, values)

    def write(self, folder: Path) -> None:
        text = io.StringIO()
        self.own.write(text)
        # Creating it anew cannot write through a link to the user's own.
        with (folder / self.path.name).open("x", encoding=self._encoding, errors="replace") as file:
            file.write(_PLAIN_RECORD.sub(r"\1(\2)", text.getvalue()))


def _read(path: Path) -> tuple[Any, str]:
    """The namelist, and its file's encoding."""
    try:
        text, encoding = decode(path.read_bytes(), path)
        text = _INDEXED_RECORD.sub(r"\1__\2", io.StringIO(text, newline=None).read())
        return f90nml.reads(text), encoding
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. model.folder must hold NEMO's namelists.") from None
    except (ValueError, AssertionError, LookupError, TypeError, StopIteration):  # all ways of f90nml's
        raise InputError(f"{path}: is not a Fortran namelist: look for an open quote or a lost /") from None


def _first(namelist: Any, group: str) -> Any:
    """NEMO reads the first of a group that is repeated."""
    found = namelist.get(group, {})
    return found[0] if isinstance(found, list) else found


def _texts(namelist: Any) -> Iterator[tuple[str, str, str]]:
    for group, values in namelist.items():
        for key, value in values.items():
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, str):
                    yield group, key, item
