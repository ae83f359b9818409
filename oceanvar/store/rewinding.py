"""Set aside the results that no longer follow once an earlier step is done again. Nothing is deleted."""

import itertools
import logging
import shutil
from collections.abc import Sequence
from pathlib import Path

from oceanvar.files.anchor import make_folder
from oceanvar.products.periods import FOLDERS, mean_files
from oceanvar.store.checkpoints import checkpoint_names
from oceanvar.store.ledger import CycleRecord, Ledger, Step
from oceanvar.store.paths import RunFolder

log = logging.getLogger(__name__)


def set_aside(folder: RunFolder, ledger: Ledger, records: Sequence[CycleRecord]) -> None:
    """Move the cycles of `records` and their checkpoints into a new folder in `set-aside`, with the totals' copies.

    The ledger is written first, so whatever a killed job leaves behind is moved by the next.
    """
    for record in records:
        record.step = Step.SET_ASIDE
    ledger.write(folder)
    void = [record for record in ledger.cycles if record.step == Step.SET_ASIDE]
    ends = {record.end for record in void}.intersection(checkpoint_names(folder))
    paths = [folder.checkpoints / name for name in sorted(ends)]
    paths += [path for record in void if (path := folder.cycles / record.start).exists()]
    if not paths:
        return
    paths[:0] = _means_from(folder, min(record.start for record in void))
    shelves = (folder.set_aside / str(number) for number in itertools.count(1))
    shelf = next(path for path in shelves if not path.exists())
    for path in filter(Path.exists, [folder.config, *folder.totals]):
        shutil.copyfile(path, _make_room(shelf, path.relative_to(folder.path)))
    for path in paths:
        shutil.move(path, _make_room(shelf, path.relative_to(folder.path)))
    log.warning(
        "The cycle(s) from %s on no longer follow, and must be done again. Their results are now in %s.",
        void[0].start,
        shelf,
    )


def _make_room(shelf: Path, relative: Path) -> Path:
    """A file's place on the shelf, which is laid out as the run's folder is."""
    make_folder(shelf / relative.parent)
    return shelf / relative


def _means_from(folder: RunFolder, start: str) -> list[Path]:
    """The products' means of the period that holds the cycle named `start`, and of those after it."""
    files = [path for period in FOLDERS for path in mean_files(folder.products.means(period))]
    return [path for path in files if (digits := path.stem.replace("-", "")) >= start[: len(digits)]]
