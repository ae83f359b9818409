"""Checkpoints: a folder for each date, which has its name only when all of it is on disk."""

import logging
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from oceanvar.arrays import Array
from oceanvar.calibration.climatology import SeasonalSums
from oceanvar.commands.experiment import Experiment
from oceanvar.dates import Date
from oceanvar.eda.state import TRUTH, Member, Memory, name_of
from oceanvar.errors import IncompatibleError, InputError, OceanvarError
from oceanvar.files.atomic import partial_name, publish, remove, write_failure
from oceanvar.files.hdf5 import read_arrays, read_manifest, write_arrays
from oceanvar.models.protocol import Model
from oceanvar.parallel.failing import on_root, together
from oceanvar.timing import phase

log = logging.getLogger(__name__)

_NAME = re.compile(r"\d{8}T\d{4}(\d\d)?")


def date_name(date: Date) -> str:
    """A date as a folder's name. Seconds appear only if there are any."""
    return f"{date.year:04}{date.month:02}{date.day:02}T{date.hour:02}{date.minute:02}" + (
        f"{date.second:02}" if date.second else ""
    )


class Checkpoints:
    """Those of the run in `folder`. With no `model` they hold no states. Every method is collective."""

    def __init__(self, experiment: Experiment, model: Model | None, folder: Path) -> None:
        self._experiment, self._model, self.folder = experiment, model, folder / "checkpoint"

    def names(self) -> list[str]:
        """Oldest first."""
        return on_root(self._experiment.world, self._list)

    @phase("checkpoint")
    def save(self, memory: Memory, date: Date) -> None:
        """Store `memory`, and only then remove the checkpoints that are no longer kept."""
        world, final = self._experiment.world, self.folder / date_name(date)
        draft = partial_name(final)
        try:
            on_root(world, lambda: self._begin(draft))
            self._write(memory, draft)
            on_root(world, lambda: self._publish(draft, final, len(memory.cycles)))
        except (OceanvarError, OSError) as error:
            if world.rank == 0:
                shutil.rmtree(draft, ignore_errors=True)  # give a full disk its room back
            raise write_failure(final, error) if isinstance(error, OSError) else error from None

    def describe(self, name: str) -> dict[str, Any]:
        """A checkpoint's record: how many `members` it has, whether a `truth`, and the name of its `model`."""
        return on_root(
            self._experiment.world, lambda: read_manifest(self.folder / name / "run.h5")["attributes"]
        )

    def rossby_radius(self, name: str) -> Array:
        with together(self._experiment.layout.across):
            arrays, _ = read_arrays(self.folder / name / "run.h5", self._experiment.domain)
        return arrays["rossby_radius"]

    def load_members(self, name: str, numbers: Iterable[int]) -> dict[int, Member]:
        """Some of a checkpoint's members, on this group."""
        members, folder, domain = {}, self.folder / name, self._experiment.domain
        with together(self._experiment.layout.across):
            for number in numbers:
                processes, _ = read_arrays(folder / f"{name_of(number)}-processes.h5", domain)
                members[number] = Member(
                    self._model and self._model.load(folder / name_of(number)), processes
                )
        return members

    def load(self, name: str) -> Memory:
        """All that `save` stored. Damage to any of it raises InputError on every rank."""
        layout = self._experiment.layout
        with together(layout.across):
            arrays, record = read_arrays(self.folder / name / "run.h5", self._experiment.domain)
        members = self.load_members(name, [*layout.members, *[TRUTH] * record["truth"]])
        memory = Memory(members, arrays.pop("rossby_radius"), record["cycles"])
        if layout.group == 0:
            memory.ssh_sum, memory.ssh_count = arrays.pop("ssh_sum", None), record["ssh_count"]
            memory.sums = SeasonalSums(arrays, record["seasons"])
        return memory

    def newest(self, first_end: Date) -> Memory | None:
        """The newest checkpoint that is whole. None if the run must start from its beginning."""
        names = self.names()
        for name in reversed(names):
            try:
                return self.load(name)
            except IncompatibleError:
                raise
            except InputError as error:
                if name == names[0] != date_name(first_end):
                    raise InputError(f"{error}, and no older checkpoint is left to go on from") from None
                step = "to the run's start" if name == names[0] else "to the checkpoint before"
                log.warning("%s. Going back %s, and doing the cycles since again.", error, step)
        if not names and on_root(self._experiment.world, (self.folder.parent / "summary.json").exists):
            raise InputError(
                f"{self.folder}: has no checkpoint to go on from. To do the finished cycles again, give --overwrite."
            )
        return None

    def _begin(self, draft: Path) -> None:
        for left in self.folder.glob(partial_name(Path("*")).name):
            shutil.rmtree(left, ignore_errors=True)
        draft.mkdir(parents=True)

    def _write(self, memory: Memory, draft: Path) -> None:
        layout, domain = self._experiment.layout, self._experiment.domain
        with together(layout.across):
            for number, member in memory.members.items():
                if number != TRUTH or layout.group == 0:
                    write_arrays(draft / f"{name_of(number)}-processes.h5", domain, member.processes, {})
                    if self._model:
                        self._model.save(member.state, draft / name_of(number))
            if layout.group == 0:
                write_arrays(draft / "run.h5", domain, *self._shared(memory))

    def _shared(self, memory: Memory) -> tuple[dict[str, Any], dict[str, Any]]:
        settings = self._experiment.settings
        arrays = {"rossby_radius": memory.rossby_radius, **dict(sorted(memory.sums.arrays.items()))}
        if memory.ssh_sum is not None:
            arrays["ssh_sum"] = memory.ssh_sum
        record = {
            "members": settings.ensemble.members,
            "truth": TRUTH in memory.members,
            "model": settings.model.name if self._model else None,
            "cycles": memory.cycles,
            "seasons": memory.sums.cycles,
            "ssh_count": memory.ssh_count,
        }
        return arrays, record

    def _list(self) -> list[str]:
        return sorted(path.name for path in self.folder.glob("*") if _NAME.fullmatch(path.name))

    def _publish(self, draft: Path, final: Path, cycles: int) -> None:
        keep = self._experiment.settings.keep
        if keep.checkpoints_every and cycles % keep.checkpoints_every == 0:
            (draft / "kept").touch()
        remove(final)  # one that was damaged, or that a retry replaces
        publish(draft, final)
        earlier = [name for name in self._list() if name <= final.name]
        for name in earlier[: -keep.checkpoints]:
            if not (self.folder / name / "kept").exists():
                remove(self.folder / name)
