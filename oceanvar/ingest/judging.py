"""Judge the codes of one flag: by the source's rule, or else by its product's, or else by its scale."""

import operator
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.ingest.reading import advice
from oceanvar.ingest.scales import ARGO, Scale, Verdict, scale_of
from oceanvar.ingest.scenes import Scene
from oceanvar.ingest.settings import COMPARISON
from oceanvar.ingest.spellings import BLANKS, NUMBER
from oceanvar.ingest.variables import Variable, squeezed
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import pick

_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MOST_CODES = 8  # in one message
_MOST_NOTED = 100  # a rule may be on a quantity, such as the wind


class _Judgement(NamedTuple):
    basis: str
    """The rule or the scale, which is empty for a flag that says nothing."""
    good: set[str]
    bad: set[str]


def judge(scene: Scene, flag: Variable, present: Array, only_rejects: bool) -> tuple[Array, Array | None]:
    """Where a flag rejects a value, and where it calls one good, if it calls any good."""
    codes = scene.codes(flag)
    met = _labelled(pick(*np.broadcast_arrays(codes, present)))
    try:
        judgement = _judgement(scene, flag, list(met), only_rejects)
    except InputError:
        if not scene.bands:
            raise
        judgement = _Judgement("", set(), set())
    if scene.bands and not judgement.good:  # another band may show what the codes mean
        everywhere = scene.throughout(flag.name, lambda band, given: np.unique(pick(band.codes(flag), given)))
        judgement = _judgement(scene, flag, list(_labelled(everywhere)), only_rejects)
    basis, good, bad = judgement
    decides = bool(good) and not only_rejects
    for code in list(met)[:_MOST_NOTED] if basis else ():
        passes = code in good if decides else code not in bad
        scene.reading.notes.codes[scene.observed.name, f"{flag.name} ({basis})"][code or "unset"] = passes
    if met and not basis:
        scene.remark(f"flag {flag.name} is wholly unset, and says nothing against the data")
    return _where(codes, met, bad), _where(codes, met, good) if decides else None


def source_rule(scene: Scene, flag: Variable) -> list[str] | None:
    """What the source's `flags` let pass. An exact name wins over a wildcard."""
    rules, spellings = scene.reading.settings.flags, (squeezed(flag.name), squeezed(flag.title))
    keys = [key for key in rules if "*" not in key and squeezed(key) in spellings]
    keys += [key for key in rules if fnmatchcase(flag.name.lower(), key.lower())]
    scene.reading.notes.rules.update(keys)
    return rules[keys[0]] if keys else None


def refusal(scene: Scene, flag: Variable, cause: str, rule: str = "[the codes that pass]") -> InputError:
    mend = advice(f"flags.{flag.name}={rule}")
    return InputError(f"{scene.contents.path}: the flag {flag.name} {cause}. To go on, {mend}.")


def _judgement(scene: Scene, flag: Variable, met: list[str], only_rejects: bool) -> _Judgement:
    """Raises InputError if the codes that are `met` are not understood."""
    reading, name = scene.reading, flag.name.lower()
    tables = [each.flags for each in reading.fields(scene.observed.name)]
    tables += [product.flags for product in reading.products]
    rules = (
        rule for table in tables for key, rule in table.items() if fnmatchcase(name, key.format("*").lower())
    )
    declared = next(rules, None)
    meanings = {Verdict.good: "ice sea_ice"} if scene.observed == Observed.sic else {}
    own = {
        meaning: verdict
        for table in (meanings, *(product.meanings for product in reading.products))
        for verdict, text in table.items()
        for meaning in text.split()
    }
    scale = scale_of(flag.attributes, met, declared if isinstance(declared, Scale) else None, own)
    if terms := source_rule(scene, flag):
        allowed = {code for code in met if _allows(terms, code, scale)}
        return _Judgement(
            f"{', '.join(terms)}, as set", set() if terms == ["any"] else allowed, set(met) - allowed
        )
    if not isinstance(declared, str):
        return _by_scale(scene, flag, met, scale, only_rejects)
    allowed = {code for code in met if _allows(declared.split(", "), code, scale)}
    if "not unset" not in declared and not any(met):
        return _Judgement("", set(), set())
    if "not unset" not in declared and scene.is_table:  # people leave a good value's flag blank
        allowed.add("")
    return _Judgement(declared, set() if declared == "any" else allowed, set(met) - allowed)


def _by_scale(
    scene: Scene, flag: Variable, met: list[str], scale: Scale | None, only_rejects: bool
) -> _Judgement:
    verdicts = {code: (scale or ARGO).verdict(code) for code in met}
    if set(verdicts.values()) <= {Verdict.unchecked, Verdict.missing}:
        return _Judgement("", set(), set())
    if scale is None:
        raise refusal(
            scene, flag, f"is not understood: it has {', '.join(list(filter(None, met))[:_MOST_CODES])}"
        )
    if unknown := [code for code, verdict in verdicts.items() if verdict == Verdict.unknown]:
        entries = (entry for code in unknown for entry in scale.entries_of(code))
        shown = [f"{entry.code} for {entry.meaning}" for entry in entries if entry.verdict == Verdict.unknown]
        cause = f"is not understood: it has {', '.join(list(dict.fromkeys(shown or unknown))[:_MOST_CODES])}"
        if scale.has_bits:  # the advice lists only the bits that are known to be harmless
            raise refusal(scene, flag, cause, f"[{', '.join(['0', *scale.good_codes])}]")
        if not scale.good_codes or set(unknown) >= set(met) - {""}:
            raise refusal(scene, flag, cause)
        mend = advice(f"flags.{flag.name}=[the codes that pass]")
        scene.reading.notes.warn(
            f"a code of the flag {flag.name} {cause}. Its values are rejected. To choose, {mend}."
        )
    worst = Verdict.changed if only_rejects or scale.only_rejects else Verdict.unchecked
    good = {code for code, verdict in verdicts.items() if verdict == Verdict.good}
    if scale.only_rejects or scale.has_bits:
        good = set()
    elif good and scene.is_table:
        good.add("")
    return _Judgement(scale.name, good, {code for code, verdict in verdicts.items() if verdict > worst})


def _allows(terms: Sequence[str], code: str, scale: Scale | None) -> bool:
    """Whether a rule lets a code pass. It may name the code, its meaning, or those of each bit that is set."""
    terms = [(_label(term) or "unset").lower() for term in terms]
    barred = {term[4:].strip() for term in terms if term.startswith("not ")}
    listed = {term for term in terms if not term.startswith(("not ", "<", ">"))}
    limits = [
        (_COMPARE[match[1]], float(match[2])) for term in terms if (match := COMPARISON.fullmatch(term))
    ]
    entries = scale.entries_of(code) if scale and code else []
    conditions = [{code.lower() or "unset", *(entry.meaning.lower() for entry in entries)}]
    if scale and scale.has_bits and code:
        conditions = [{entry.code, entry.meaning.lower()} for entry in entries]
    elif scale and "49" in scale.good_codes and code.isdecimal() and 47 < int(code) < 128:
        conditions[0].add(chr(int(code)).lower())  # SeaDataNet stores characters as bytes
    if any(names & barred for names in conditions):
        return False
    if NUMBER.fullmatch(code) and not all(compare(float(code), limit) for compare, limit in limits):
        return False
    return (
        not listed or "any" in listed or code.lower() in listed or all(names & listed for names in conditions)
    )


def _labelled(codes: Array) -> dict[str, list[object]]:
    """The distinct codes, under one spelling of each."""
    labels: dict[str, list[object]] = {}
    for code in np.unique(codes).tolist():
        labels.setdefault(_label(code), []).append(code)
    return labels


def _where(codes: Array, met: dict[str, list[object]], chosen: set[str]) -> Array:
    labels = chosen & met.keys()
    if len(labels) in (0, len(met)):
        return np.array(bool(labels))
    found = np.isin(codes, np.array([code for label in labels for code in met[label]]))
    return found | np.isnan(codes) if "" in labels and codes.dtype.kind == "f" else found


def _label(code: bytes | str | float) -> str:
    """One spelling for each code, so that 1, 1.0 and the character 1 are the same."""
    text = (code.decode(errors="replace") if isinstance(code, bytes) else str(code)).strip("\0 ")
    if text.lower() in BLANKS:
        return ""
    return str(int(float(text))) if NUMBER.fullmatch(text) and float(text).is_integer() else text
