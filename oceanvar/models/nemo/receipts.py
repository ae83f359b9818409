"""Receipts, by which a retried step knows the runs of NEMO that it need not repeat."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from oceanvar.files.hdf5 import checksum
from oceanvar.files.pieces import survey
from oceanvar.grid.domain import Domain
from oceanvar.models.nemo.restarts import Restart
from oceanvar.models.protocol import Task
from oceanvar.observations.dealing import collected
from oceanvar.parallel.failing import on_root

TASK = ".task"
"""In a run's folder, once it is set up: the fingerprint of all that the run depends on."""
ENDED = ".ended"
"""In a run's folder, once `run` has seen NEMO exit with status 0."""


def fingerprint(domain: Domain, state: Restart, task: Task, own: Path, output: tuple[bool, int]) -> str:
    """The same for the same task, restart, folder `own` and choice of `output`, on any layout. Collective."""
    groups = {"change": state.change, "increment": task.increment or {}}
    if task.anomaly:
        groups |= {"anomaly at the start": task.anomaly.start, "anomaly at the end": task.anomaly.end}
    parts: list[object] = [str(task.window.start), str(task.window.end), output]
    parts += [
        (group, name, checksum(domain, each[name])) for group, each in groups.items() for name in sorted(each)
    ]
    parts += on_root(domain.comm, lambda: [*_restart_stamps(state), *_folder_stamps(own)])
    digest = hashlib.sha256(repr(parts).encode())
    if task.operator:
        table = collected(task.operator.holders, task.operator.observations)
        for column in (table.id, table.time, table.longitude, table.latitude, table.depth, table.value):
            digest.update(column.tobytes())
    return str(domain.comm.bcast(digest.hexdigest()))


def was_set_up(run: Path, mark: str) -> bool:
    """Whether the folder `run` was set up for the task whose fingerprint is `mark`."""
    return (run / TASK).exists() and (run / TASK).read_text() == mark


def _restart_stamps(state: Restart) -> Iterator[tuple[int, int]]:
    """Names are left out, since a checkpoint's hard link to a restart is the same restart."""
    for path in filter(None, (state.ocean, state.ice)):
        yield from (_stamp(piece.path) for piece in survey(path).pieces)


def _folder_stamps(own: Path) -> Iterator[tuple[str, tuple[int, int]]]:
    """The executable, the namelists and the inputs, down to those in a folder of forcing."""
    for path in sorted([*own.glob("*"), *own.glob("*/*")]):
        if path.is_file():
            yield path.name, _stamp(path)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
