"""Checkpoints: a folder for each date, which has its name only when all of it is on disk."""

import logging
import re
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oceanvar.arrays import Array
from oceanvar.config.settings import KeepSettings
from oceanvar.dates import Date
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.state import TRUTH, CycleState, Learnt, Member, name_of
from oceanvar.errors import IncompatibleError, InputError, OceanvarError
from oceanvar.files.anchor import make_folder
from oceanvar.files.atomic import discard, partial_name, publish, remove, write_failure
from oceanvar.files.hdf5 import read_arrays, read_manifest, write_arrays
from oceanvar.models.protocol import Model
from oceanvar.parallel.collective import collective
from oceanvar.parallel.failing import on_root, together
from oceanvar.store.fingerprints import fingerprint, fingerprints
from oceanvar.store.paths import RunFolder, date_name
from oceanvar.timing import phase

log = logging.getLogger(__name__)

_NAME = re.compile(r"\d{8}T\d{4}(\d\d)?")
_SHARED = "run.h5"
# The rest of its record is the learners'.
_OWN_KEYS = ("members", "truth", "model", "cycles", "products", "date", "files")


def checkpoint_names(folder: RunFolder) -> list[str]:
    """The names of a run's checkpoints, oldest first."""
    return sorted(path.name for path in folder.checkpoints.glob("*") if _NAME.fullmatch(path.name))


@dataclass
class Checkpoints:
    """The checkpoints of the run in `folder`. Every method is collective over all groups."""

    folder: RunFolder
    ensemble: Ensemble
    model: Model
    model_name: str
    keep: KeepSettings

    def names(self) -> list[str]:
        """Oldest first."""
        return on_root(self.ensemble.layout.world, lambda: checkpoint_names(self.folder))

    @phase("checkpoint")
    @collective("ensemble.layout.world")
    def save(self, state: CycleState, date: Date, with_states: bool = True) -> None:
        """Store `state`, and only then remove the checkpoints that are no longer kept."""
        world = self.ensemble.layout.world
        final = self.folder.checkpoints / date_name(date)
        draft = partial_name(final)
        try:
            on_root(world, lambda: self._begin(draft))
            with together(self.ensemble.layout.across):
                for number, member in self._ours_to_write(state).items():
                    write_arrays(_processes(draft, number), self.ensemble.domain, member.processes, {})
            self._write_rest(state, draft, date, with_states)
            on_root(world, lambda: self._publish(draft, final, len(state.cycles)))
        except (OceanvarError, OSError) as error:
            if world.rank == 0:
                shutil.rmtree(draft, ignore_errors=True)  # give a full disk its room back
            raise write_failure(final, error) if isinstance(error, OSError) else error from None
        if with_states:
            self._depend_on(state, final)

    @phase("checkpoint")
    @collective("ensemble.layout.world")
    def add_states(self, state: CycleState, date: Date) -> None:
        """Complete a checkpoint that was saved before the model had ended its window."""
        folder = self.folder.checkpoints / date_name(date)
        self._write_rest(state, folder, date, with_states=True)
        self._depend_on(state, folder)
        if self.ensemble.layout.world.rank == 0:
            for number in range(self.ensemble.layout.member_count):
                discard(_sums(folder, number, ended=False))

    def describe(self, name: str) -> dict[str, Any]:
        """How many `members` a checkpoint has, whether a `truth`, and the name of any `model` whose states it holds."""
        path = self.folder.checkpoints / name / _SHARED
        return on_root(self.ensemble.layout.world, lambda: read_manifest(path)["attributes"])

    @collective("ensemble.layout.world")
    def load(self, name: str, numbers: Iterable[int] | None = None) -> CycleState:
        """What `save` stored, with this group's members or with the `numbers`. Damage raises InputError."""
        folder = self.folder.checkpoints / name
        layout, domain = self.ensemble.layout, self.ensemble.domain
        with together(layout.across):
            arrays, record = read_arrays(folder / _SHARED, domain)
        on_root(layout.world, lambda: _require_own_files(folder, record))
        if numbers is None:
            numbers = [*layout.members, TRUTH] if record["truth"] else layout.members
        members = {}
        with together(layout.across):
            for number in numbers:
                processes, _ = read_arrays(_processes(folder, number), domain)
                model_state = self.model.load(folder / name_of(number)) if record["model"] else None
                members[number] = Member(model_state, processes)
                if "summed" in record.get("products", ()) and number != TRUTH:
                    members[number].sums, _ = read_arrays(
                        _sums(folder, number, bool(record["model"])), domain
                    )
        radius = arrays.pop("rossby_radius")
        return CycleState(
            members, radius, record["cycles"], _learnt(arrays, record), products=record.get("products", {})
        )

    def newest(self, first_end: Date) -> CycleState | None:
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
        if not names and on_root(self.ensemble.layout.world, self.folder.summary.exists):
            raise InputError(
                f"{self.folder.checkpoints}: has no checkpoint to go on from. "
                "To do the finished cycles again, give --overwrite."
            )
        return None

    def _begin(self, draft: Path) -> None:
        for left in draft.parent.glob(partial_name(Path("*")).name):
            shutil.rmtree(left, ignore_errors=True)
        make_folder(draft)

    def _ours_to_write(self, state: CycleState) -> dict[int, Member]:
        first = self.ensemble.layout.group == 0
        return {number: member for number, member in state.members.items() if number != TRUTH or first}

    def _write_rest(self, state: CycleState, folder: Path, date: Date, with_states: bool) -> None:
        """Write the model's states, and then the record that says whether they are there."""
        layout = self.ensemble.layout
        with together(layout.across):
            for number, member in self._ours_to_write(state).items() if with_states else ():
                self.model.save(member.state, folder / name_of(number))
            for number, member in state.members.items():
                if member.sums:
                    write_arrays(_sums(folder, number, with_states), self.ensemble.domain, member.sums, {})
        record: dict[str, Any] = {
            "members": layout.member_count - 1,
            "truth": TRUTH in state.members,
            "model": self.model_name if with_states else None,
            "cycles": state.cycles,
            "date": date_name(date),
            "files": on_root(layout.world, lambda: fingerprints(folder)),
        }
        if state.products:
            record["products"] = state.products
        assert state.rossby_radius is not None
        arrays = {"rossby_radius": state.rossby_radius} | state.learnt.arrays
        with together(layout.across):
            if layout.group == 0:
                write_arrays(folder / _SHARED, self.ensemble.domain, arrays, record | state.learnt.facts)

    def _depend_on(self, state: CycleState, folder: Path) -> None:
        """Let the members' states rest on the checkpoint alone, so that the cycle's folder may be archived."""
        with together(self.ensemble.layout.across):
            for number, member in state.members.items():
                member.state = self.model.saved(member.state, folder / name_of(number))

    def _publish(self, draft: Path, final: Path, cycles: int) -> None:
        if self.keep.checkpoints_every and cycles % self.keep.checkpoints_every == 0:
            (draft / "kept").touch()
        remove(final)  # one that was damaged, or that a retry replaces
        publish(draft, final)
        earlier = [final.with_name(name) for name in checkpoint_names(self.folder) if name <= final.name]
        for folder in earlier[: -self.keep.checkpoints]:
            if not (folder / "kept").exists():
                remove(folder)


def _require_own_files(folder: Path, record: dict[str, Any]) -> None:
    """A file of another date, member or run is damage, though it is whole. Older records cannot tell."""
    if record.get("date", folder.name) != folder.name:
        raise InputError(f"{folder / _SHARED}: is damaged: it is of the checkpoint {record['date']}")
    for name, written in record.get("files", {}).items():
        if (folder / name).exists() and fingerprint(folder / name) != written:
            raise InputError(
                f"{folder / name}: is damaged: it is not the file that this checkpoint was given"
            )


def _processes(folder: Path, member: int) -> Path:
    return folder / f"{name_of(member)}-processes.h5"


def _sums(folder: Path, member: int, ended: bool) -> Path:
    """Those from before the window's end have another name, so that a killed `finish` adds nothing twice."""
    return folder / f"{name_of(member)}-{'sums' if ended else 'earlier-sums'}.h5"


def _learnt(arrays: dict[str, Array], record: dict[str, Any]) -> Learnt:
    facts = {key: value for key, value in record.items() if key not in _OWN_KEYS}
    # The first release's `run` summed each cycle's end, so the coming background is in its sum already.
    ahead = 1 if record["model"] else 0
    facts.setdefault("ssh_next_cycle", len(record["cycles"]) + ahead)
    return Learnt(arrays, facts)
