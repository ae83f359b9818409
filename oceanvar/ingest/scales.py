"""What the codes of a quality flag mean: by a published scale, or by the meanings that its file declares."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple


class Verdict(IntEnum):
    """What a code says of a value. Of several bits, the highest verdict holds."""

    good = 0
    unchecked = 1
    changed = 2
    """Good enough for a depth or a position, but not for a measurement."""
    unknown = 3
    missing = 4
    bad = 5


class Entry(NamedTuple):
    code: str
    verdict: Verdict
    meaning: str = ""
    mask: int = 0
    """If not 0, the entry holds wherever these bits of the flag equal `code`."""


@dataclass(frozen=True)
class Scale:
    name: str
    entries: tuple[Entry, ...]
    otherwise: Verdict = Verdict.unknown
    only_rejects: bool = False
    """True for a test, which need not call a value good for it to pass."""

    @classmethod
    def of(cls, name: str, otherwise: Verdict = Verdict.unknown, **codes: str) -> "Scale":
        entries = (Entry(code, Verdict[verdict]) for verdict, text in codes.items() for code in text.split())
        return cls(name, tuple(entries), otherwise)

    @property
    def has_bits(self) -> bool:
        return any(entry.mask for entry in self.entries)

    @property
    def good_codes(self) -> list[str]:
        return [entry.code for entry in self.entries if entry.verdict == Verdict.good]

    def entries_of(self, code: str) -> list[Entry]:
        if self.has_bits and re.fullmatch(r"-?\d+", code):
            return [entry for entry in self.entries if int(code) & entry.mask == int(entry.code) & entry.mask]
        return [entry for entry in self.entries if entry.code == code]

    def verdict(self, code: str) -> Verdict:
        """An empty code is a flag that is not set."""
        otherwise = Verdict.good if self.has_bits else self.otherwise
        found = max((entry.verdict for entry in self.entries_of(code)), default=otherwise)
        return found if code else Verdict.unchecked


ARGO = Scale.of("Argo's scale", good="1 2", unchecked="0", changed="5 7", missing="9", bad="3 4 6 8")
USUAL = replace(ARGO)
"""Argo's scale, for a flag that does not name its own."""
SEADATANET = Scale.of(  # its characters, and the same stored as bytes
    "SeaDataNet", Verdict.bad, good="1 2 49 50", unchecked="0 48", changed="5 B 53 66", missing="9 57"
)
QARTOD = replace(Scale.of("QARTOD", good="1", unchecked="2", missing="9", bad="3 4"), only_rejects=True)
WOCE = Scale.of("WOCE", good="2", unchecked="0", missing="5 9", bad="1 3 4 6 7 8")
WOCE_BOTTLE = Scale.of("WOCE", good="2 6", unchecked="0", missing="5 9", bad="1 3 4 7 8")
WOD = Scale.of("World Ocean Database", Verdict.bad, good="0")
ODV = Scale.of("ODV", good="0", unchecked="1", bad="4 8")
_LETTERS = Scale.of("IMOS's letters", Verdict.bad, good="Z")

# A flag names its scale in its `conventions` or its standard name. Ocean Data View writes QV:NAME.
_CONVENTIONS = {
    r"(?<!qv:)qartod|iode|aggregate_quality_flag|_test_quality_flag": QARTOD,
    r"wocesample|wocebottle": WOCE_BOTTLE,
    r"woce": WOCE,
    r"seadatanet": SEADATANET,
    r"qv:odv": ODV,
    r"qv:wod": WOD,
    r"table f\b": _LETTERS,
    r"argo|oceansites|gtspp|imos": ARGO,
    r"qv:": None,
}
# The meanings in those scales' own tables, and the plain words for the same things. Only a whole meaning counts.
_MEANINGS = {
    Verdict.good: """good probably_good probable_good very_good pass passed passed_all_tests ok valid accepted
        acceptable correct appears_correct excellent normal nominal highest_quality high_quality best_quality
        default_quality adjusted_data no_problems_noted mean_of_replicate_measurements
        ocean open_ocean sea water open_water clear clear_sky microwave passive_microwave
        day daytime night nighttime appears_to_be_correct appears_to_be_probably_good valid_data_over_ocean""",
    Verdict.unchecked: """no_qc no_qc_performed no_qc_was_performed no_quality_control no_flag no_flag_assigned
        not_evaluated not_checked not_assessed unknown unchecked no_quality_control_has_been_assigned""",
    Verdict.changed: "nominal_value changed has_been_changed modified",
    Verdict.missing: "missing not_sampled not_reported no_data no_input_data",
    Verdict.bad: """error errors problem problems spike despiked poor worst_quality low_quality lower_quality invalid
        out_of_range out_of_bounds below_detection in_excess phenomenon_uncertain not_calibrated not_used estimated
        extrapolated interpolated interpolated_over_2_dbar interpolated_over_a_pressure_interval_larger_than_2_dbar
        land lake river coast coastal ice sea_ice rain cloud cloudy sunglint weather spillover land_spillover""",
}
_VERDICTS = {meaning: verdict for verdict, text in _MEANINGS.items() for meaning in text.split()}
_CONDEMNING = {
    "bad",
    "fail",
    "failed",
    "suspect",
    "questionable",
    "doubtful",
    "erroneous",
    "degraded",
    "rejected",
}
_NEGATING = {"no", "not", "non", "free", "without"}
_FILLER = re.compile(r"^(\d+_)?(value_|data_|datum_)?|_(data|values?|quality|measurement|retrieval)$")
_LISTED_IN_WORDS = re.compile(r"(\d+) *[:=] *([a-z][\w -]*?) *(?=[,;.]|$| \d+ *[:=])")


def scale_of(
    attributes: Mapping[str, str], codes: Collection[str], usual: Scale | None, own: Mapping[str, Verdict]
) -> Scale | None:
    """The scale of a flag that holds `codes`, or None if nothing tells it.

    Its product may give a `usual` scale, and meanings of its `own`.
    """
    keys = ("standard_name", "conventions", "quality_control_conventions")
    said = " ".join(attributes[key] for key in keys).lower()
    named = next((scale for pattern, scale in _CONVENTIONS.items() if re.search(pattern, said)), usual)
    if entries := _declared(attributes, codes, own):
        is_test = named is QARTOD or attributes["standard_name"].endswith("_quality_flag")
        return Scale("its own meanings", entries, only_rejects=is_test)
    words = tuple(Entry(code, _verdict(code, own), code) for code in codes if code[:1].isalpha())
    if any(entry.verdict != Verdict.unknown for entry in words):
        return Scale("words", words)
    if "Z" in codes and named in (ARGO, USUAL, None):
        return _LETTERS
    given = set(codes) - {""}
    if named is None and not attributes["conventions"]:
        # Every usual scale agrees on these. With a 0, or with 1 and 2 alone, they might count faults.
        return USUAL if given <= set("12349") and given - {"9"} not in ({"2"}, {"1", "2"}) else None
    return None if named is USUAL and given == {"0", "1"} else named


def _declared(
    attributes: Mapping[str, str], codes: Collection[str], own: Mapping[str, Verdict]
) -> tuple[Entry, ...]:
    """The entries of CF's attributes, of IMOS's, or of a comment like `0: good, 8: weather`."""
    values, masks, text = (
        attributes[key] or attributes[f"quality_control_{key}"]
        for key in ("flag_values", "flag_masks", "flag_meanings")
    )
    bits = _listed_codes(masks)
    listed = _listed_codes(values) or bits
    splits = (text.replace(",", " ").split(), text.split(","))
    meanings = next((split for split in splits if len(split) == len(listed)), [])
    if not meanings:
        pairs = _LISTED_IN_WORDS.findall(f"{attributes['comment']}; {attributes['long_name']}".lower())
        entries = tuple(Entry(code, _verdict(meaning, own), meaning) for code, meaning in pairs)
        return entries if any(entry.verdict == Verdict.good for entry in entries) else ()
    if "49" in listed and "1" not in listed and set(codes) & set("0123456789"):  # the bytes of characters
        listed = [chr(int(code)) for code in listed]
    if len(bits) != len(listed) or not all(re.fullmatch(r"-?\d+", code) for code in (*bits, *listed)):
        bits = ["0"] * len(listed)
    return tuple(
        Entry(code, _verdict(meaning, own), meaning.strip(), int(mask))
        for code, meaning, mask in zip(listed, meanings, bits, strict=True)
    )


def _listed_codes(text: str) -> list[str]:
    """From `0 1 2`, `B, C, Z` or CDL's `0b, 1b`."""
    return [re.sub(r"(?<=\d)(\.0*|u?[bsl])$", "", code) for code in re.findall(r"[-\w.]+", text)]


def _verdict(meaning: str, own: Mapping[str, Verdict]) -> Verdict:
    words = re.findall(r"[^\W_]+", meaning.lower())
    whole = "_".join(words)
    for spelling in (whole, _FILLER.sub("", whole)):
        if (found := own.get(spelling, _VERDICTS.get(spelling))) is not None:
            return found
    if _NEGATING.isdisjoint(words):
        return Verdict.unknown if _CONDEMNING.isdisjoint(words) else Verdict.bad
    denied = "_".join(word for word in words if word not in _NEGATING)  # as in `no_rain` and `cloud_free`
    return Verdict.good if denied in _CONDEMNING or _VERDICTS.get(denied) == Verdict.bad else Verdict.unknown
