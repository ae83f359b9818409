"""What NEMO's own files say of a run. Nothing here communicates."""

import contextlib
import re
from pathlib import Path

from oceanvar.errors import ModelError

CONSOLE = "nemo.log"
"""What the command printed."""

_ERROR = "E R R O R"
_FIRST_STEP = "stp_ctl"  # each of these is a routine that prints its name
_ASSIMILATION = "asm_inc_init"
_OF_XIOS = re.compile(r'In file ".{0,600}?line \d+ *->\s*([^\n]{1,300})', re.DOTALL)
_ICE_ADDED = "sic_asm_inc : sea ice conc IAU"


def complaint(folder: Path) -> str:
    """What NEMO's files in `folder` say has gone wrong, if anything."""
    words = ""
    for path in sorted(folder.glob("ocean.output*")):
        if (after := path.read_text("latin-1").partition(_ERROR))[1]:
            lines = [" ".join(line.split()) for line in after[2].splitlines() if line.strip(" =")]
            words = f'reported an error in {path}: "{" / ".join(lines[:3])}"'
            break
    if dump := min(folder.glob("output.abort*"), default=None):
        return f"blew up at step {step(folder)}, left its state in {dump}, and {words or 'gave no reason'}"
    return words


def require_no_complaint(folder: Path) -> None:
    if words := complaint(folder):
        raise ModelError(f"NEMO {words}. {see(folder)}")


def require_assimilation(folder: Path) -> None:
    """Refuse a NEMO that took its first step without starting its assimilation."""
    text = _ocean_output(folder)
    if _FIRST_STEP in text and _ASSIMILATION not in text:
        raise ModelError(
            f"NEMO was built without key_asminc, so it would ignore every increment: {folder / 'ocean.output'} "
            f"has no {_ASSIMILATION}. Build it again with `--add_key key_asminc`."
        )


def ice_additions(folder: Path) -> int:
    """How many times NEMO says that it added a step's share of the ice increment."""
    return _ocean_output(folder).count(_ICE_ADDED)


def step(folder: Path) -> str:
    """The last step that NEMO has finished."""
    with contextlib.suppress(OSError, IndexError):
        return (folder / "time.step").read_text("latin-1").split()[0]
    return "0"


def see(folder: Path) -> str:
    """The sentences that name a failed run's logs, and quote XIOS's reason if it gave one."""
    found = [str(folder / name) for name in ("ocean.output", CONSOLE) if (folder / name).exists()]
    words = f"See {' and '.join(found)}" if found else f"It has left no log in {folder}"
    for path in (folder / CONSOLE, *sorted(folder.glob("xios_*.err"))):
        with contextlib.suppress(OSError):
            if reason := _OF_XIOS.search(path.read_text("latin-1")):
                return f'XIOS said "{" ".join(reason[1].split())}". {words}'
    return words


def _ocean_output(folder: Path) -> str:
    with contextlib.suppress(FileNotFoundError):
        return (folder / "ocean.output").read_text("latin-1")
    return ""
