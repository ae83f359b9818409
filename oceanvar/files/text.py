"""The one place where the bytes of a user's text file become text."""

from pathlib import Path
from typing import NamedTuple

import chardet

from oceanvar.errors import InputError

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "cp1252")
# These say nothing of the encoding, and one of them would make a short file seem binary.
_CONTROLS = bytes(code for code in range(32) if code not in b"\t\n\r")
_SAMPLE = 4096  # bytes of ASCII, which tell as much as any more would


class Decoded(NamedTuple):
    text: str
    encoding: str


def encoding_of(data: bytes, path: Path) -> str:
    """The encoding of `data`, which is all or the start of the file `path`."""
    body = (data[:_SAMPLE] if data.isascii() else data).translate(None, _CONTROLS)
    encoding = chardet.detect(body, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)["encoding"]
    if encoding is None:
        raise InputError(f"{path}: is not text in UTF-8, UTF-16 or Windows-1252")
    return encoding


def decode(data: bytes, path: Path) -> Decoded:
    """`data` as text, without a byte-order or end-of-file mark."""
    encoding = encoding_of(data, path)
    return Decoded(data.decode(encoding, errors="replace").rstrip("\x1a"), encoding)
