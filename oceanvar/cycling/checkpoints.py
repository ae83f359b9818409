"""Checkpoints: a folder for each date, which has its name only when all of it is on disk."""

import logging
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from oceanvar.calibration.climatology import SeasonalSums
from oceanvar.cycling.experiment import Experiment
from oceanvar.cycling.memory import TRUTH, Member, Memory, name_of
from oceanvar.dates import Date
from oceanvar.errors import InputError
from oceanvar.files.atomic import partial_name, publish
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
        experiment, final = self._experiment, self.folder / date_name(date)
        draft, first_group = partial_name(final), experiment.layout.group == 0
        on_root(experiment.world, lambda: shutil.rmtree(draft, ignore_errors=True))
        on_root(experiment.world, lambda: draft.mkdir(parents=True))
        with together(experiment.layout.across):
            for number, member in memory.members.items():
                if number != TRUTH or first_group:
                    write_arrays(
                        draft / f"{name_of(number)}-processes.h5", experiment.domain, member.processes, {}
                    )
                    if self._model:
                        self._model.save(member.state, draft / name_of(number))
            if first_group:
                write_arrays(draft / "run.h5", experiment.domain, *self._shared(memory))
        on_root(experiment.world, lambda: self._publish(draft, final, len(memory.cycles)))

    def describe(self, name: str) -> dict[str, Any]:
        """A checkpoint's record: how many `members` it has, whether a `truth`, and the name of its `model`."""
        return on_root(
            self._experiment.world, lambda: read_manifest(self.folder / name / "run.h5")["attributes"]
        )

    def load_members(self, name: str, numbers: Iterable[int]) -> dict[int, Member]:
        """Some of a checkpoint's members, on this group."""
        members, folder = {}, self.folder / name
        with together(self._experiment.layout.across):
            for number in numbers:
                processes = read_arrays(folder / f"{name_of(number)}-processes.h5", self._experiment.domain)[
                    0
                ]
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
            except InputError as error:
                if "Upgrade oceanvar" in str(error) or "another grid" in str(error):
                    raise
                if name == names[0] != date_name(first_end):
                    raise InputError(f"{error}, and no older checkpoint is left to go on from") from None
                log.warning("%s. Going back one checkpoint, and doing the cycles since again.", error)
        return None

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
        self._remove(final)  # one that was damaged, or that a retry replaces
        publish(draft, final)
        earlier = [name for name in self._list() if name <= final.name]
        for name in earlier[: -keep.checkpoints]:
            if not (self.folder / name / "kept").exists():
                self._remove(self.folder / name)

    def _remove(self, folder: Path) -> None:
        """Take its name away first, so that no half-removed checkpoint looks whole."""
        doomed = self.folder / ".removed"
        shutil.rmtree(doomed, ignore_errors=True)
        if folder.exists():
            shutil.rmtree(folder.replace(doomed))
