"""`status`: what an output folder has done, and what comes next."""

from pathlib import Path
from typing import Any

from oceanvar.config.loading import load_settings
from oceanvar.config.settings import RunSettings
from oceanvar.errors import InputError
from oceanvar.store.checkpoints import checkpoint_names
from oceanvar.store.folder import record_of
from oceanvar.store.ledger import CycleRecord, Ledger, Step, read_ledger
from oceanvar.store.lock import holder_of
from oceanvar.store.paths import RunFolder, iso_date
from oceanvar.store.record import command_of
from oceanvar.store.summary import read_summary


def status(run: Path | str) -> dict[str, Any]:
    """The progress of the output folder `run`, from its ledger. It writes nothing, and is safe while a job runs.

    `next` holds the `command` to give, its window's `start`, and the `advice` in words.
    """
    folder = RunFolder(Path(run))
    command = command_of(record_of(folder))
    if command is None:
        raise InputError(f"{folder}: is not an output folder in which oceanvar has begun a cycle")
    settings = load_settings(record_of(folder))
    ledger = read_ledger(folder)
    warnings = {entry["start"]: entry.get("warnings", []) for entry in read_summary(folder)}
    cycles = [
        {
            "start": iso_date(record.start),
            "step": record.step.value,
            "safe_to_archive": record.step == Step.FINISHED,
            "updated": record.updated,
            "warnings": warnings.get(iso_date(record.start), []),
        }
        for record in ledger.cycles
    ]
    return {
        "format": 1,
        "command": command,
        "running": holder_of(folder),
        "cycles": cycles,
        "checkpoints": checkpoint_names(folder),
        "next": _after_run(ledger, settings) if command == "run" else _after_step(ledger, settings),
    }


def _after_run(ledger: Ledger, settings: RunSettings) -> dict[str, str | None]:
    done = len(ledger.cycles)
    if done >= settings.cycles:
        return _next(None, None, "Nothing: every cycle is done. Raise `cycles` to go on.")
    start = settings.first_window.shifted(done).start.isoformat()
    return _next(
        "run", start, f"`oceanvar run` goes on with cycle {done + 1} of {settings.cycles}, from {start}."
    )


def _after_step(ledger: Ledger, settings: RunSettings) -> dict[str, str | None]:
    analysed = [record for record in ledger.cycles if record.has_analysis]
    waiting = [record for record in ledger.cycles if not analysed or record.start > analysed[-1].start]
    if waiting:
        return _to_complete(waiting[0])
    if not analysed:
        return _command("analyse", settings.first_window.start.isoformat())
    last = analysed[-1]
    first = ""
    if last.step == Step.ANALYSED and last.updated:
        first = f"Run the model in the `update` folders of cycles/{last.start}, unless that is done. "
    return _command("prepare" if last.prepared else "analyse", iso_date(last.end), first)


def _to_complete(record: CycleRecord) -> dict[str, str | None]:
    start = iso_date(record.start)
    if record.step == Step.PREPARED:
        return _command(
            "analyse", start, f"Run the model's forecasts for cycles/{record.start}, unless that is done. "
        )
    return _command("prepare" if record.prepared else "analyse", start)


def _command(command: str, start: str, first: str = "") -> dict[str, str | None]:
    give = "Then give" if first else "Give"
    return _next(command, start, f"{first}{give} `oceanvar {command} CONFIG --set start={start}`.")


def _next(command: str | None, start: str | None, advice: str) -> dict[str, str | None]:
    return {"command": command, "start": start, "advice": advice}
