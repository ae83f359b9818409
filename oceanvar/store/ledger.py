"""The ledger: how far each cycle of an output folder has got. Progress is read here, and never guessed."""

import json
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from pathlib import Path

import cftime
import yaml
from pydantic import TypeAdapter

from oceanvar.dates import Window
from oceanvar.errors import InputError
from oceanvar.files.formats import check_version
from oceanvar.store.folder import record_of
from oceanvar.store.output import write_json
from oceanvar.store.paths import RunFolder, date_name, iso_date
from oceanvar.store.record import command_of
from oceanvar.store.summary import read_summary

LEDGER_FORMAT = 1


class Step(StrEnum):
    """The last step that a cycle has completed."""

    BEGUN = "begun"
    """None has: a command is writing its files, or was cut short."""
    PREPARED = "prepared"
    ANALYSED = "analysed"
    """Its checkpoint still lacks the model's states, which are in the cycle's own folder."""
    FINISHED = "finished"
    """Nothing needs its folder any more."""
    SET_ASIDE = "set aside"
    """An earlier cycle was done again, so this one's results no longer follow from it."""


@dataclass
class CycleRecord:
    """`start` and `end` are the names of the cycle's folder and of its checkpoint."""

    start: str
    end: str
    step: Step
    prepared: bool = False
    """Whether `prepare` gave the model its observations, so that the analysis depends on what the model left."""
    updated: list[int] = field(default_factory=list)
    """The members that a workflow must run again, with an increment."""

    @property
    def has_analysis(self) -> bool:
        return self.step in (Step.ANALYSED, Step.FINISHED)


@dataclass
class Ledger:
    """The records are in the order of their dates."""

    cycles: list[CycleRecord] = field(default_factory=list)

    def of(self, window: Window) -> CycleRecord | None:
        return next((record for record in self.cycles if record.start == date_name(window.start)), None)

    def before(self, window: Window) -> list[CycleRecord]:
        return [record for record in self.cycles if record.start < date_name(window.start)]

    def after(self, window: Window) -> list[CycleRecord]:
        return [record for record in self.cycles if record.start > date_name(window.start)]

    def mark(self, window: Window, step: Step) -> CycleRecord:
        """Set the step of a window's record, which is added if it is new."""
        record = self.of(window)
        if record is None:
            record = CycleRecord(date_name(window.start), date_name(window.end), step)
            self.cycles.insert(len(self.before(window)), record)
        record.step = step
        return record

    def write(self, folder: RunFolder) -> None:
        write_json(folder.ledger, {"format": LEDGER_FORMAT, "cycles": list(map(asdict, self.cycles))})


def finished(windows: list[Window]) -> Ledger:
    """The ledger of a `run`, whose cycles are all or nothing."""
    return Ledger(
        [CycleRecord(date_name(each.start), date_name(each.end), Step.FINISHED) for each in windows]
    )


def read_ledger(folder: RunFolder) -> Ledger:
    """The ledger of `folder`, which is empty if nothing was done there."""
    try:
        if not folder.ledger.exists():
            return _reconstruct(folder)
        stored = json.loads(folder.ledger.read_bytes())
        check_version(folder.ledger, stored["format"], LEDGER_FORMAT)
        return TypeAdapter(Ledger).validate_python({"cycles": stored["cycles"]})
    except (ValueError, KeyError, TypeError, yaml.YAMLError) as error:
        cause = " ".join(str(error).splitlines()[:2])
        raise InputError(
            f"{folder.ledger}: is damaged, or cannot be made from the summary ({cause}). "
            "Without it, the next command makes it again from summary.json and the cycles' folders."
        ) from None


def _reconstruct(folder: RunFolder) -> Ledger:
    """The first release kept no ledger, so its folders are asked, this once."""
    ledger = Ledger()
    if command_of(record_of(folder)) is None:
        return ledger
    settings = yaml.safe_load(record_of(folder).read_bytes())

    def window_from(text: str) -> Window:
        date = cftime.datetime.strptime(text, "%Y-%m-%dT%H:%M:%S", calendar=settings["calendar"])
        return Window.of_days(date, settings["window_days"])

    for entry in read_summary(folder):
        ledger.mark(window_from(entry["start"]), Step.FINISHED)
    if settings["command"] == "run":
        return ledger
    for inputs in sorted(folder.cycles.glob("*/member-00/inputs")):
        window = window_from(iso_date(inputs.parents[1].name))
        (ledger.of(window) or ledger.mark(window, Step.PREPARED)).prepared = True
    for record in ledger.cycles:
        record.updated = _members_with(folder.cycles / record.start, "update")
        if record.has_analysis and _members_with(folder.cycles / record.start, "*/restarts"):
            record.step = Step.ANALYSED
    return ledger


def _members_with(cycle: Path, pattern: str) -> list[int]:
    members = (member for member in cycle.glob("member-*") if any(member.glob(pattern)))
    return sorted(int(member.name.removeprefix("member-")) for member in members)
