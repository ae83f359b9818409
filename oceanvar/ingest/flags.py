"""Which values pass their flags. One rule and one setting hold in every format."""

import operator
import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.ingest.reading import advice
from oceanvar.ingest.scales import ARGO, Scale, Verdict, scale_of
from oceanvar.ingest.scenes import Scene
from oceanvar.ingest.settings import COMPARISON
from oceanvar.ingest.variables import Variable, squeezed
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import pick

_GENERAL = re.compile(r"(qc_?|qa_|quality_|status_)?flags?|qc|quality(_code)?")
_FLAG_LIKE = re.compile(r"flag|qc|qual|(^|_)qa(_|$)")
# These tell how a value was made, or have meanings that differ from one cast to the next.
_NO_VERDICT = re.compile(
    r"mask|.*(_dm|data_mode|_origflag|_qc_tests|interpolation_flag|comments?|notes?|remarks?)"
)
_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MOST_CODES = 8  # in one message


class Flags:
    """The flags that bear on a scene. Only their codes at the values that are `present` count."""

    def __init__(self, scene: Scene) -> None:
        self._scene, reading = scene, scene.reading
        self._own = {
            name: rule for each in reading.fields(scene.observed.name) for name, rule in each.flags.items()
        }
        self._common = [item for product in reading.products for item in product.flags.items()]
        self._meanings = dict.fromkeys(
            ("ice", "sea_ice") if scene.observed == Observed.sic else (), Verdict.good
        )
        for verdict, text in (item for product in reading.products for item in product.meanings.items()):
            self._meanings |= dict.fromkeys(text.split(), verdict)
        self._seen: set[Variable] = set()

    def of_value(self, variable: Variable, present: Array) -> Array:
        """Where the flags of a measurement pass it: its own, its product's, and those of all measurements."""
        found = [
            *self._linked(variable, present),
            *self._declared(self._own),
            *filter(self._is_general, self._scene.beside),
        ]
        if self._scene.named("quality_level") in found:  # GHRSST's level sums up its bits
            found = [flag for flag in found if flag.name.lower() != "l2p_flags"]
        return self._passing(found, present, only_reject=False)

    def of_coordinate(self, coordinate: Variable, present: Array, role: str = "") -> Array:
        """Where no flag rejects a coordinate. Moorings' nominal depths and positions pass."""
        found = self._linked(
            coordinate,
            present,
            role if self._scene.is_table else "",
            "position" if role == "longitude" else "",
        )
        return self._passing(found, present)

    def of_the_rest(self, present: Array) -> Array:
        """Where the flags that no earlier call has found pass a value: its product's, and those that are asked for."""
        scene, asked = self._scene, set(map(squeezed, self._scene.reading.settings.flags))
        rivals = tuple(f"{name}_".lower() for name in scene.rivals if name != scene.variable.name)
        fields = (each for product in scene.reading.products for each in product.fields.values())
        others = {name.lower() for each in fields for name in each.flags if rivals and name not in self._own}
        rest = [
            flag
            for flag in scene.beside
            if flag not in self._seen
            and flag.name.lower() not in others
            and not flag.name.lower().startswith(rivals)
        ]
        found = self._declared(name for name, _ in self._common if "{}" not in name)
        found += [
            flag for flag in rest if asked & {squeezed(flag.name), squeezed(flag.title)} and scene.fits(flag)
        ]
        passes = self._passing([flag for flag in found if flag not in self._seen], present)
        for flag in rest if not scene.reading.is_strict else ():
            if flag not in self._seen and self._is_unclaimed(flag):
                if not scene.is_table:
                    scene.remark(f"flag {flag.name} is of no measurement, and is not applied")
                elif not self._passing([flag], present).all():
                    raise self._refusal(flag, f"may or may not be about {scene.observed.name}")
        return passes

    def _declared(self, names: Iterable[str], required: bool = True) -> list[Variable]:
        scene, found = self._scene, []
        for name in names:
            if "*" in name:
                found += [flag for flag in scene.beside if fnmatchcase(flag.name.lower(), name.lower())]
            elif (flag := scene.named(name)) is not None:
                found.append(flag)
            elif required and scene.reading.is_strict and name != "PreQC":
                raise InputError(f"{scene.contents.path}: the variable {name} is missing")
        return found

    def _linked(self, variable: Variable, present: Array, *stems: str) -> list[Variable]:
        """The flags that are named after `variable` or its other `stems`, and those that it lists."""
        scene, patterns = self._scene, [name for name, _ in self._common if "{}" in name]
        has_own = variable not in (scene.roles.get("longitude"), scene.roles.get("latitude"))
        found = self._declared(
            (pattern.format(variable.name) for pattern in patterns), has_own and bool(present.any())
        )
        names = (pattern.format(stem) for stem in (variable.title, *stems) if stem for pattern in patterns)
        found += self._declared(names, required=False)
        for name in variable.attributes["ancillary_variables"].replace(",", " ").split():
            flag = scene.named(name)
            if flag is None or flag in found or _NO_VERDICT.fullmatch(name.lower()):
                continue
            declares = any("flag_" in key and text for key, text in flag.attributes.items())
            if declares or _FLAG_LIKE.search(f"{name} {flag.attributes['standard_name']}".lower()):
                if scene.fits(flag):
                    found.append(flag)
                elif (key := self._key(flag)) is not None and scene.reading.settings.flags[key] == ["any"]:
                    scene.reading.notes.rules[key] += 1
                elif not found:
                    raise self._refusal(flag, f"does not have the dimensions of {variable.name}", "any")
        return found

    def _is_general(self, flag: Variable) -> bool:
        """Whether a flag has a general name or this measurement's standard name, and belongs to no other."""
        scene = self._scene
        about, _, modifier = flag.attributes["standard_name"].partition(" ")
        own = scene.variable.attributes["standard_name"]
        if not (_GENERAL.fullmatch(flag.name.lower()) or (about, modifier) == (own, "status_flag")):
            return False
        owners = [
            each for each in scene.beside if flag.name in each.attributes["ancillary_variables"].split()
        ]
        is_anothers = (modifier and own not in ("", about)) or (owners and scene.variable not in owners)
        return not is_anothers and not scene.reading.is_strict and scene.fits(flag)

    def _is_unclaimed(self, flag: Variable) -> bool:
        """Whether it looks like a flag, and shares no word with a variable that it could be about instead."""
        scene, name = self._scene, flag.name.lower()
        if (
            not _FLAG_LIKE.search(name)
            or _NO_VERDICT.fullmatch(name)
            or not flag.shape
            or not scene.fits(flag)
        ):
            return False
        others = [each.name.lower() for each in scene.beside if not _FLAG_LIKE.search(each.name.lower())]
        words = {word for other in (*others, *scene.rivals) for word in other.split("_")}
        return (words - {*scene.variable.name.lower().split("_"), "value", "data"}).isdisjoint(
            name.split("_")
        )

    def _key(self, flag: Variable) -> str | None:
        """The key of the source's `flags` that is for this flag. An exact one wins over a wildcard."""
        keys = self._scene.reading.settings.flags
        exact = (
            key for key in keys if "*" not in key and squeezed(key) in map(squeezed, (flag.name, flag.title))
        )
        wild = (key for key in keys if fnmatchcase(flag.name.lower(), key.lower()))
        return next(exact, None) or next(wild, None)

    def _passing(self, flags: Iterable[Variable], present: Array, only_reject: bool = True) -> Array:
        """Where no flag rejects a value, and one calls it good if any flag calls some values good."""
        scene, notes = self._scene, self._scene.reading.notes
        rejected, approved, needs_approval = np.array(False), np.array(False), False
        for flag in dict.fromkeys(flags):
            self._seen.add(flag)
            codes = scene.codes(flag)
            met = _labelled(
                pick(codes, np.broadcast_to(present, np.broadcast_shapes(codes.shape, present.shape)))
            )
            basis, good, bad = self._judge(flag, list(met), only_reject)
            if scene.bands and not good:  # another band may show what the codes mean
                basis, good, bad = self._judge(flag, self._codes_of_the_field(flag), only_reject)
            decides = bool(good) and not only_reject
            if basis is None:
                raise self._not_understood(flag, bad)
            if basis:
                shown = {
                    code or "unset": code in good if decides else code not in bad for code in list(met)[:100]
                }
                notes.codes[scene.observed.name, f"{flag.name} ({basis})"] |= shown
            elif met:
                scene.remark(f"flag {flag.name} is wholly unset, and says nothing against the data")
            rejected = rejected | _where(codes, met, bad)
            if decides:
                approved, needs_approval = approved | _where(codes, met, good), True
        return ~rejected & approved if needs_approval else ~rejected

    def _codes_of_the_field(self, flag: Variable) -> list[str]:
        codes = self._scene.throughout(
            flag.name, lambda band, present: np.unique(pick(band.codes(flag), present))
        )
        return list(_labelled(codes))

    def _rule_and_scale(self, flag: Variable, met: Sequence[str]) -> tuple[str | None, Scale | None]:
        name = flag.name.lower()
        rules = (*self._own.items(), *self._common)
        rule = next((rule for pattern, rule in rules if fnmatchcase(name, pattern.format("*").lower())), None)
        scale = scale_of(flag.attributes, met, None if isinstance(rule, str) else rule, self._meanings)
        return (rule if isinstance(rule, str) else None), scale

    def _judge(
        self, flag: Variable, met: list[str], only_reject: bool
    ) -> tuple[str | None, set[str], set[str]]:
        """By what the codes that are `met` are judged, those that call a value good, and those that reject it.

        The first is empty for a flag that says nothing, and None for one whose last codes are not understood.
        """
        reading = self._scene.reading
        rule, scale = self._rule_and_scale(flag, met)
        terms = rule.split(", ") if rule else []
        if (key := self._key(flag)) is not None:
            reading.notes.rules[key] += 1
            terms = reading.settings.flags[key]
        elif rule and not any(met) and "not unset" not in terms:
            return "", set(), set()
        if terms:
            allowed = {code for code in met if _allows(terms, code, scale)}
            if self._scene.is_table and not key and "not unset" not in terms:
                allowed |= {""} & set(met)
            basis = ", ".join(terms) + (", as set" if key else "")
            return basis, set() if terms == ["any"] else allowed, set(met) - allowed
        verdicts = {code: (scale or ARGO).verdict(code) for code in met}
        if set(verdicts.values()) <= {Verdict.unchecked, Verdict.missing}:
            return "", set(), set()
        unknown = {code for code, verdict in verdicts.items() if scale is None or verdict == Verdict.unknown}
        if scale is None or (
            unknown and (scale.has_bits or not scale.good_codes or unknown >= set(met) - {""})
        ):
            return None, set(), unknown
        if unknown:
            listed = ", ".join(sorted(unknown)[:_MOST_CODES])
            mend = advice(f"flags.{flag.name}=[the codes that pass]")
            outcome = f"has codes that are not understood ({listed}), and their values are rejected"
            reading.notes.warnings[f"the flag {flag.name} {outcome}. To choose, {mend}."] = None
        worst = Verdict.changed if only_reject or scale.only_rejects else Verdict.unchecked
        good = {code for code, verdict in verdicts.items() if verdict == Verdict.good}
        if scale.only_rejects or scale.has_bits:
            good = set()
        elif good and self._scene.is_table:  # people leave a good value's flag blank
            good.add("")
        return scale.name, good, {code for code, verdict in verdicts.items() if verdict > worst}

    def _not_understood(self, flag: Variable, codes: set[str]) -> InputError:
        """Its advice lists only codes that are known to be good."""
        _, scale = self._rule_and_scale(flag, sorted(codes))
        entries = [entry for code in sorted(codes) for entry in (scale.entries_of(code) if scale else ())]
        shown = [f"{entry.code} for {entry.meaning}" for entry in entries if entry.verdict == Verdict.unknown]
        listed = ", ".join(list(dict.fromkeys(shown or sorted(filter(None, codes))))[:_MOST_CODES])
        known = ", ".join(["0", *scale.good_codes]) if scale and scale.has_bits else "the codes that pass"
        return self._refusal(flag, f"is not understood: it has {listed}", f"[{known}]")

    def _refusal(self, flag: Variable, cause: str, rule: str = "[the codes that pass]") -> InputError:
        mend = advice(f"flags.{flag.name}={rule}")
        return InputError(f"{self._scene.contents.path}: the flag {flag.name} {cause}. To go on, {mend}.")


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
    if _is_number(code) and not all(compare(float(code), limit) for compare, limit in limits):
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
    if text.lower() in ("nan", "na", "n/a", "null", "none", "-"):
        return ""
    return str(int(float(text))) if _is_number(text) and float(text).is_integer() else text


def _is_number(text: str) -> bool:
    return bool(COMPARISON.fullmatch(f"<{text}"))
