"""Which values pass their flags. Every reader asks here, so one rule and one setting hold in all formats."""

import operator
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from fnmatch import fnmatchcase

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.ingest.options import COMPARISON, advice
from oceanvar.ingest.reading import Request
from oceanvar.ingest.schemes import ARGO, Scheme, Verdict, scheme_of
from oceanvar.observations.kinds import Observed

GENERAL_FLAGS = re.compile(r"(qc_?|qa_|quality_|status_)?flags?|qc|quality(_level|_code)?|confidence_level")
"""The names of flags that are about all of a file's measurements."""
_FLAG_WORD = (
    r"(seadatanet_|odv_)?(qc(_flag|_agg)?|quality(_control|_flag)?|qual|qa_flag|qparm|flags?(_w)?|odv)|"
    r"(wod|wodprofile|iquod)flag|status_flag"
)
_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MOST_CODES = 8  # in one message


class Role(Enum):
    veto = "can only reject, as the flag of a depth or a position"
    verdict = "must call a value good, unless it is wholly unset"
    column = "is a verdict that may be left blank"
    strict = "must call a value good"


@dataclass(frozen=True, eq=False)
class Flag:
    name: str
    codes: Array
    """Numbers, with NaN where unset, or texts, empty where unset. They broadcast with the values."""
    role: Role = Role.verdict
    attributes: Mapping[str, str] = field(default_factory=dict)
    scheme: Scheme | None = None
    """By default, the one that its attributes, name and codes tell."""
    met: Array | None = None
    """The codes at all the values of a field, if `codes` are those of only a band of it."""


def is_flag_of(flag: str, variable: str) -> bool:
    """Whether a name, such as TEMP_QC or qartod_temp_flag, makes something a flag of `variable`."""
    stem = re.escape(variable.lower())
    pattern = rf"{stem}_({_FLAG_WORD})|(qc|flag|qa_of)_{stem}|qartod_{stem}_\w*flag"
    return bool(re.fullmatch(pattern, flag.lower()))


def rule_for(name: str, request: Request) -> str | None:
    """The key of the source's `flags` that is for the flag `name`. An exact one wins over a wildcard."""
    keys = sorted(request.reading.flags, key=lambda key: key.lower() != name.lower())
    return next((key for key in keys if key.lower() == name.lower() or _matches(name, key)), None)


def passing(flags: Iterable[Flag], present: Array, observed: Observed, request: Request, where: str) -> Array:
    """Where no flag rejects a value, and one calls it good if any is there to do so.

    Only the codes at the values that are `present` count. `where` starts a refusal.
    """
    rejected, praised, needs_praise = np.array(False), np.array(False), False
    for flag in flags:
        codes = _Codes(flag, present, observed)
        if (key := rule_for(flag.name, request)) is not None:
            request.notes.rules_used.add(key)
            terms = request.reading.flags[key]
            request.notes.remark(observed.name, f"flag {flag.name}: passes {', '.join(terms)}, as set")
            allowed = codes.allowed_by(terms)
            rejected = rejected | ~allowed
            if flag.role != Role.veto and terms != ["any"]:
                praised = praised | allowed
        elif judgement := _judge(codes, observed, request, where):
            rejected = rejected | codes.where(judgement.rejected)
            if judgement.decides:
                praised, needs_praise = praised | codes.where(judgement.good), True
    return ~rejected & praised if needs_praise else ~rejected


class _Codes:
    """The distinct codes of a flag, as texts."""

    def __init__(self, flag: Flag, present: Array, observed: Observed) -> None:
        self.flag = flag
        met = flag.met
        if met is None:
            shape = np.broadcast_shapes(flag.codes.shape, present.shape)
            met = np.broadcast_to(flag.codes, shape)[np.broadcast_to(present, shape)]
        self._stored: dict[str, list[object]] = {}
        for code in np.unique(met).tolist():
            self._stored.setdefault(_label(code), []).append(code)
        self.labels = list(self._stored)
        self.scheme = flag.scheme or scheme_of(
            flag.name, flag.attributes, self.labels, observed == Observed.sic
        )

    def where(self, labels: Iterable[str]) -> Array:
        labels = list(labels)
        if not labels or len(labels) == len(self.labels):
            return np.array(bool(labels))
        found = np.isin(self.flag.codes, np.array([code for label in labels for code in self._stored[label]]))
        if "" in labels and self.flag.codes.dtype.kind == "f":
            return found | np.isnan(self.flag.codes)
        return found

    def allowed_by(self, terms: list[str]) -> Array:
        """Where a rule of the source's `flags` lets values pass."""
        terms = [(_label(term) or "unset").lower() for term in terms]
        barred = {term[4:].strip() for term in terms if term.startswith("not ")}
        limits = [(_COMPARE[m[1]], float(m[2])) for term in terms if (m := COMPARISON.fullmatch(term))]
        listed = {term for term in terms if not term.startswith(("not ", "<", ">"))}

        def allows(label: str) -> bool:
            conditions = self._conditions(label)
            if any(names & barred for names in conditions):
                return False
            if _is_number(label) and not all(compare(float(label), limit) for compare, limit in limits):
                return False
            if not listed or "any" in listed or label.lower() in listed:
                return True
            return all(names & listed for names in conditions)

        return self.where(filter(allows, self.labels))

    def _conditions(self, label: str) -> list[set[str]]:
        """The names that a rule may use for a code, or for each of its bits that is set."""
        entries = self.scheme.entries_of(label) if self.scheme and label else []
        if self.scheme and self.scheme.has_bits and label:
            return [{entry.code, entry.meaning.lower()} for entry in entries]
        names = {label.lower() or "unset", *(entry.meaning.lower() for entry in entries)}
        if (
            self.scheme
            and self.scheme.verdict("49") == Verdict.good
            and label.isdecimal()
            and int(label) > 47
        ):
            names.add(chr(int(label)).lower())  # SeaDataNet stores characters as bytes
        return [names]


@dataclass(frozen=True)
class _Judgement:
    good: list[str]
    rejected: list[str]
    decides: bool
    """Whether a value needs a good code, of this flag or another."""


def _judge(codes: _Codes, observed: Observed, request: Request, where: str) -> _Judgement | None:
    """What a flag's scheme makes of its codes, or None if it says nothing. Either way it is noted."""
    flag, scheme, notes = codes.flag, codes.scheme, request.notes
    if not codes.labels:
        return None
    mend = advice(f"flags.{flag.name}=[the codes that pass]")
    verdicts = {label: (scheme or ARGO).verdict(label) for label in codes.labels}
    if flag.role != Role.strict and set(verdicts.values()) <= {Verdict.unchecked, Verdict.missing}:
        notes.remark(observed.name, f"flag {flag.name} is wholly unset, and says nothing against the data")
        return None
    if scheme is None:
        notes.warn(f"the flag {flag.name} is not understood, and is not applied. To apply it, {mend}.")
        return None
    unknown = [label for label, verdict in verdicts.items() if verdict == Verdict.unknown]
    decides = flag.role == Role.strict or (
        flag.role != Role.veto and scheme.is_scale and not scheme.only_rejects
    )
    if decides and flag.role == Role.verdict and len(unknown) == len(verdicts):
        raise InputError(
            f"{where}: no code of its flag {flag.name} is understood: it has {_shown(unknown, scheme)}. "
            f"To say which pass, {mend}."
        )
    if unknown:
        outcome = "rejected" if scheme.is_scale else "taken"
        notes.warn(
            f"the flag {flag.name} has codes that are not understood ({_shown(unknown, scheme)}), "
            f"and their values are {outcome}. To choose, {mend}."
        )
    if scheme is ARGO and not flag.scheme and decides and set(codes.labels) - {""} == {"0", "1"}:
        notes.warn(f"the flag {flag.name} is taken to mean unchecked by 0 and good by 1. If not, {mend}.")
    worst = Verdict.neutral if scheme.is_scale else Verdict.unknown
    rejected = [label for label, verdict in verdicts.items() if verdict > worst]
    good = [label for label, verdict in verdicts.items() if verdict == Verdict.good]
    if flag.role == Role.column and "" in verdicts:
        good.append("")
    notes.codes[observed.name, f"{flag.name} ({scheme.name})"] |= {
        label or "unset": label in good if decides else label not in rejected for label in codes.labels
    }
    return _Judgement(good, rejected, decides)


def _shown(labels: list[str], scheme: Scheme) -> str:
    names = dict.fromkeys(
        " ".join(entry.meaning for entry in scheme.entries_of(label) if entry.verdict == Verdict.unknown)
        or label
        for label in labels
    )
    return ", ".join(list(names)[:_MOST_CODES]) + (", ..." if len(names) > _MOST_CODES else "")


def _label(code: bytes | str | float) -> str:
    """One spelling for each code, so that 1, 1.0 and the character 1 are the same."""
    text = (code.decode("ascii", "replace") if isinstance(code, bytes) else str(code)).strip("\0 ")
    if text.lower() in ("nan", "na", "n/a", "null", "none", "-"):
        return ""
    return str(int(float(text))) if _is_number(text) and float(text).is_integer() else text


def _is_number(text: str) -> bool:
    return bool(COMPARISON.fullmatch(f"<{text}"))


def _matches(name: str, pattern: str) -> bool:
    return fnmatchcase(name.lower(), pattern.lower())
