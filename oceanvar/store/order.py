"""Which steps a ledger allows. A step that would lose or spoil work is refused by name."""

from oceanvar.dates import Window
from oceanvar.errors import InputError
from oceanvar.store.ledger import CycleRecord, Ledger, Step
from oceanvar.store.paths import date_name


def predecessor(ledger: Ledger, window: Window, unbroken: bool, in_turn: bool) -> CycleRecord | None:
    """The analysed cycle that `window` follows from, or None if it is the first.

    With `unbroken`, no window may be left out. With `in_turn`, none may begin before the one before is analysed.
    """
    start = date_name(window.start)
    this, earlier = ledger.of(window), ledger.before(window)
    later = [record for record in ledger.after(window) if record.has_analysis]
    if later and not (this and this.has_analysis):
        raise InputError(
            f"the cycle of {start} comes before that of {later[0].start}, which was analysed without it. "
            "Cycles go in the order of their dates: use another output folder, or start again with --overwrite."
        )
    previous = next((record for record in reversed(earlier) if record.has_analysis), None)
    waiting = [record for record in earlier if previous is None or record.start > previous.start]
    if blocking := [record for record in waiting if in_turn or record.step != Step.PREPARED]:
        raise InputError(f"the cycle of {start} cannot begin: {_unfinished(blocking[0])}")
    if previous and previous.end > start:
        raise InputError(
            f"the window from {start} overlaps the one that was analysed from {previous.start} to {previous.end}"
        )
    if previous and previous.end < start and unbroken:
        raise InputError(
            f"the cycle of {start} cannot begin: the last analysis ended at {previous.end}, and the model has no "
            f"state for {start}. Do the cycle of {previous.end} first."
        )
    return previous


def _unfinished(record: CycleRecord) -> str:
    if record.step == Step.SET_ASIDE:
        return f"that of {record.start} was set aside, and must be done again first."
    if record.step == Step.PREPARED:
        return f"that of {record.start} is prepared, but not analysed. Analyse it, or start again with --overwrite."
    return f"that of {record.start} was cut short. Do it again first."
