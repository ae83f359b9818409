"""What a run of NEMO is let write: nothing, the means that the products need, or all that the user asks for."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path, PurePath
from typing import NamedTuple

from oceanvar.constants import DAY
from oceanvar.dates import Window
from oceanvar.models.nemo.means import SOURCES, variable_of
from oceanvar.models.nemo.namelists import Namelists
from oceanvar.models.nemo.vetting import Fault
from oceanvar.models.nemo.xios import OutputFile
from oceanvar.ocean.state import VARIABLES, TemperatureKind

_OWN = "oceanvar_means"
_SECONDS = {"d": DAY, "h": 3600.0, "mi": 60.0, "s": 1.0}
_ENABLED = re.compile(r"""\senabled\s*=\s*("[^"]*"|'[^']*')""")
_NEVER = -1


class Output(NamedTuple):
    """How a run's output differs from what the user's folder asks for."""

    xml: dict[PurePath, bytes]
    """The XML files that are changed, by their paths in the folder."""
    history_steps: int | None
    """`nn_write`, by which a NEMO without XIOS writes, or None to leave it."""
    transient: list[str]
    """Wildcards for the output that is removed once the products have summed it."""


def writes_any(namelists: Namelists) -> bool:
    """Whether the user's folder asks for any output."""
    return bool(_written(namelists)) or namelists.ocean.get("namrun", "nn_write", _NEVER) != _NEVER


def unwritten_faults(namelists: Namelists, window: Window) -> Iterator[Fault]:
    """XIOS writes a record only at the end of its period, and begins anew in each window."""
    late = [file for file in _written(namelists) if not _divides(file, namelists, window, [window])]
    if late:
        files = ", ".join(f"{file.label} ({file.frequency})" for file in late)
        yield Fault(
            "output_freq",
            f"XIOS begins anew in each window, so it would never write these files, or would leave days out: {files}. "
            f"Give them an output_freq that divides {window.seconds / DAY:g} days, or switch them off."
            " A NEMO without XIOS needs neither.",
        )


def plan_output(
    namelists: Namelists, window: Window, is_kept: bool, parts: Sequence[Window], kind: TemperatureKind
) -> Output:
    """The output of a run whose own files are wanted if it `is_kept`, and whose `parts` the products average."""
    written = _written(namelists)
    serving = _serving(namelists, window, parts) if parts else {}
    needed = [file for file in written if file in serving.values()]
    edits: dict[Path, list[tuple[int, int, str]]] = defaultdict(list)
    for file in written:
        if not is_kept and file not in needed:
            tag = _ENABLED.sub("", file.tag).replace("<file", '<file enabled=".FALSE."', 1)
            edits[file.path].append((file.offset, len(file.tag), tag))
    seconds = math.gcd(*(round(part.seconds) for part in parts))
    if parts and (anchor := next(iter(needed or written or namelists.xios.files), None)):
        lacking = [
            name for name in VARIABLES if name not in serving and (name != "sic" or namelists.needs_ice)
        ]
        edits[anchor.path].append((anchor.offset, 0, _own_files(namelists, lacking, seconds, kind)))

    own_steps = namelists.ocean.get("namrun", "nn_write", _NEVER) or namelists.steps(window)
    steps = round(seconds * namelists.steps(window) / window.seconds)
    keeps_history = is_kept and own_steps > 0
    history_steps = None if is_kept else _NEVER
    if parts and not (keeps_history and steps % own_steps == 0):
        history_steps = steps

    transient = []
    if parts:
        transient = [
            f"{_OWN}_*.nc",
            *(pattern for file in needed if not is_kept for pattern in file.patterns),
        ]
        if not is_kept or not (keeps_history or written):
            transient.append("*_grid_[TUVW]*.nc")
    folder = namelists.folder
    xml: dict[PurePath, bytes] = {
        path.relative_to(folder): _edited(path, changes)
        for path, changes in edits.items()
        if path.is_relative_to(folder) and ".." not in path.parts[len(folder.parts) :]
    }
    return Output(xml, history_steps, transient)


def _written(namelists: Namelists) -> list[OutputFile]:
    return [file for file in namelists.xios.files if file.enabled]


def _divides(file: OutputFile, namelists: Namelists, window: Window, parts: Collection[Window]) -> bool:
    """Whether each of the `parts` of a window is a whole number of the file's records."""
    month = 30 * DAY if window.calendar == "360_day" else math.inf
    units = _SECONDS | {"ts": window.seconds / namelists.steps(window), "mo": month, "y": 12 * month}
    terms = re.findall(r"(\d+\.?\d*)\s*(y|mo|d|h|mi|s|ts)", file.frequency)
    period = sum(float(number) * units[unit] for number, unit in terms if float(number))
    return not period or all(part.seconds % period == 0 for part in parts)


def _serving(namelists: Namelists, window: Window, parts: Sequence[Window]) -> dict[str, OutputFile]:
    """For each variable, the first of the user's files whose means over the whole grid the products can use."""
    serving: dict[str, OutputFile] = {}
    for file in _written(namelists):
        if _divides(file, namelists, window, parts):
            for field in file.means:
                if found := variable_of(field):
                    serving.setdefault(found[0], file)
    return serving


def _own_files(namelists: Namelists, variables: list[str], seconds: int, kind: TemperatureKind) -> str:
    """XML for means of the `variables` over so many `seconds`, of those that the field definitions have."""
    in_use = {source for file in namelists.xios.files for field in file.means for source in field.sources}
    frequency = f"{seconds}s" if seconds % DAY else f"{round(seconds / DAY)}d"
    fields = defaultdict(list)
    for variable in variables:
        sources = [source for source, own in SOURCES[variable].items() if own in (None, kind)]
        # Versions differ in the ids under which they send a field, and the user's own files show which.
        known = [each for each in sources if each in in_use] + [
            each for each in sources if each in namelists.xios.field_ids
        ]
        if known:
            field = f'<field field_ref="{known[0]}" name="{known[0]}" operation="average" enabled=".TRUE."/>'
            fields[VARIABLES[variable].point].append(field)
    return "".join(
        f'<file id="{_OWN}_{point}" name="{_OWN}_{point}" name_suffix="" output_freq="{frequency}" enabled=".TRUE.">'
        f"{''.join(listed)}</file>\n"
        for point, listed in fields.items()
    )


def _edited(path: Path, changes: list[tuple[int, int, str]]) -> bytes:
    """The file with each of the `changes`: an offset, a length, and the text that replaces it."""
    content = path.read_bytes()
    for offset, length, text in sorted(set(changes), reverse=True):
        content = content[:offset] + text.encode("latin-1") + content[offset + length :]
    return content
