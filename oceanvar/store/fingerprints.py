"""Short digests that tell a checkpoint's files from those of another date, member or run."""

import hashlib
import json
import re
from pathlib import Path

from oceanvar.files.hdf5 import read_manifest

_OF_A_MEMBER = re.compile(r"(member-\d+|truth)\b")
_PIECE = re.compile(r"_\d+$")
_SAMPLES, _SAMPLE_BYTES = 64, 4096


def fingerprints(folder: Path) -> dict[str, str]:
    """Those of the members' files in a checkpoint, by name. A model's file in pieces has that of its first."""
    firsts: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        if _OF_A_MEMBER.match(path.name) and path.is_file():
            firsts.setdefault(_PIECE.sub("", path.stem) + path.suffix, path)
    return {path.name: fingerprint(path) for path in firsts.values()}


def fingerprint(path: Path) -> str:
    """oceanvar's own files hold their arrays' checksums. A model's may be huge, so they are only sampled."""
    digest = hashlib.blake2b(digest_size=8)
    if path.suffix == ".h5":
        digest.update(json.dumps(read_manifest(path)["arrays"], sort_keys=True).encode())
        return digest.hexdigest()
    size = path.stat().st_size
    with path.open("rb") as file:
        for offset in range(0, size, max(size // _SAMPLES, _SAMPLE_BYTES)):
            file.seek(offset)
            digest.update(file.read(_SAMPLE_BYTES))
    return digest.hexdigest()
