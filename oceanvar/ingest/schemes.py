"""What the codes of a quality flag mean: as its file declares them, or in the usual scheme of its name."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple


class Verdict(IntEnum):
    """What a code says of a value. Of several bits, the highest verdict holds."""

    good = 0
    unchecked = 1
    neutral = 2
    """Changed or nominal: good enough for a depth or a position, but not for a measurement."""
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
class Scheme:
    name: str
    entries: tuple[Entry, ...]
    otherwise: Verdict = Verdict.unknown
    only_rejects: bool = False
    """True for a test or a condition, which need not call a value good for it to pass."""

    @property
    def has_bits(self) -> bool:
        return any(entry.mask for entry in self.entries)

    @property
    def is_scale(self) -> bool:
        """Whether it names its good codes, so that any code that is not understood is not one of them."""
        return not self.has_bits and any(entry.verdict == Verdict.good for entry in self.entries)

    def entries_of(self, code: str) -> list[Entry]:
        if self.has_bits and re.fullmatch(r"-?\d+", code):
            return [entry for entry in self.entries if int(code) & entry.mask == int(entry.code) & entry.mask]
        return [entry for entry in self.entries if entry.code == code]

    def verdict(self, code: str) -> Verdict:
        """An empty code is a flag that is not set."""
        if not code:
            return Verdict.unchecked
        otherwise = Verdict.good if self.has_bits else self.otherwise
        return max((entry.verdict for entry in self.entries_of(code)), default=otherwise)


def _scale(
    name: str, otherwise: Verdict = Verdict.unknown, only_rejects: bool = False, **codes: str
) -> Scheme:
    entries = (Entry(code, Verdict[verdict]) for verdict, listed in codes.items() for code in listed.split())
    return Scheme(name, tuple(entries), otherwise, only_rejects)


ARGO = _scale("Argo's scale", good="1 2", unchecked="0", neutral="5 7", missing="9", bad="3 4 6 8")
"""OceanSITES, Copernicus, GTSPP, IQuOD and IMOS's numbers share it."""
EN4 = _scale("EN4", good="1", unchecked="0", bad="4")
EN4_COORDINATE = _scale("EN4", Verdict.good, bad="4")
IODA = _scale("IODA", Verdict.bad, True, good="0")
_SEADATANET = _scale(  # its characters, and the same stored as bytes
    "SeaDataNet", Verdict.bad, good="1 2 49 50", unchecked="0 48", neutral="5 B 53 66", missing="9 57"
)
_QARTOD = _scale("QARTOD", only_rejects=True, good="1", unchecked="2", missing="9", bad="3 4")
_WOCE = _scale("WOCE", good="2", unchecked="0", missing="5 9", bad="1 3 4 6 7 8")
_WOCE_BOTTLE = _scale("WOCE", good="2 6", unchecked="0", missing="5 9", bad="1 3 4 7 8")  # 6 is a mean
_WOD = _scale("World Ocean Database", Verdict.bad, good="0")
_ODV = _scale("ODV", good="0", unchecked="1", bad="4 8")
_LETTERS = _scale("IMOS's letters", Verdict.bad, good="Z")
_GHRSST = _scale("GHRSST", Verdict.bad, good="5")
_CONFIDENCE = _scale("OSI SAF", Verdict.good, True, bad="1 2")
_CLEAR = _scale("0 is clear", Verdict.bad, True, good="0")
_RAIN = _scale("altimeter's rain", Verdict.bad, True, good="0 3", unchecked="5")  # 3 is probably none
_VALIDATED = _scale("0 is valid", Verdict.bad, good="0")

ALTIMETER_FLAGS = (
    r"(surface_type|surf_type|surface_classification_flag|(rain|ice|open_sea_ice)_flag)(_01|_01_ku)?"
)
# These schemes are fixed, whatever meanings a file gives their codes.
_BY_NAME = {
    r"quality_level": _GHRSST,
    r"confidence_level": _CONFIDENCE,
    r"validation_flag": _VALIDATED,
    r".*_wod(profile)?flag": _WOD,
    r"rain_flag(_01|_01_ku)?": _RAIN,
    ALTIMETER_FLAGS: _CLEAR,
}
# These are for a flag that declares no meanings, and are sought in its name and conventions.
_BY_HINT = {
    r"qartod|_qc_agg\b|aggregate_quality_flag|_test_quality_flag": _QARTOD,
    r"(salnty|bottle_salinity)_flag_w\b|wocesample": _WOCE_BOTTLE,
    r"woce|_flag_w\b": _WOCE,
    r"seadatanet": _SEADATANET,
    r"_odv\b": _ODV,
    r"table f\b": _LETTERS,
    r"_qc\b|_quality_control\b|_qparm\b|_iquodflag\b|\bq_(pos|date_time)\b|argo|oceansites|gtspp": ARGO,
}
# The first pattern to match the whole of a meaning gives its verdict.
_VOCABULARY = (
    (Verdict.unchecked, r"no_?(qc|quality|flag).*|not_?(evaluated|checked|assessed)|unknown|unchecked"),
    (Verdict.missing, r"(datum_|data_)?missing(_value|_data)?|not_(sampled|reported)|no_(input_)?data"),
    (Verdict.good, r"(no|not|non)_(problems?|errors?|spike|rain|cloud|land|(sea_)?ice|bad|suspect)(_noted)?"),
    (Verdict.bad, r"(.*[_+])?(bad|fail|suspect|question|doubt|erroneous|unreliable|reject).*"),
    (Verdict.good, r"((probabl[ey]|very)_?)?good(_?(data|date|value|quality|measurement|retrieval))?"),
    (
        Verdict.good,
        r"accepted|acceptable.*|pass(ed)?|.*passe[sd]_all_tests|ok|valid(_data)?|(appears_)?correct",
    ),
    (Verdict.good, r"(highest|high|best|default)_quality|adjusted_data|excellent|normal|nominal"),
    (Verdict.good, r"mean_of_replicate.*"),
    (Verdict.good, r"(open_)?(ocean|sea|water)|(passive_)?microwave|day(time)?|night(time)?"),
    # What ice products record of their own processing, with no fault in the result.
    (
        Verdict.good,
        r".*(filter(ed|_.*applied)|land_spill_?over|mask_applied|melt|exceeds_0|t2m|one_day_during).*",
    ),
    (Verdict.good, r"max_climo.*|.*ocean_climatology"),
    (Verdict.neutral, r"nominal_value|value_changed|changed(_value)?|modified"),
    (Verdict.bad, r"(.*[_+])?(error|spike|out_of|poor|worst|low(er)?_quality|degraded|invalid|uncertain).*"),
    (
        Verdict.bad,
        r"(.*[_+])?(interp|extrap|estimated|background|not_calibrated|not_used|below_|in_excess).*",
    ),
    (Verdict.bad, r"(.*[_+])?(leak|spill_?over|despiked|unclassified|missing|weather).*"),
    (Verdict.bad, r"(.*[_+])?(land|lake|river|coast|shore|pole_hole|rain|cloud|ice).*"),
)
_LISTED_IN_WORDS = re.compile(r"(\d+) *[:=] *([a-z][\w -]*?) *(?=[,;.]|$| \d+ *[:=])")


def scheme_of(
    name: str, attributes: Mapping[str, str], codes: Collection[str], of_ice: bool
) -> Scheme | None:
    """The scheme of a flag that holds `codes`, or None if nothing tells it. Ice is no fault in a flag `of_ice`."""
    for pattern, scheme in _BY_NAME.items():
        if re.fullmatch(pattern, name.lower()):
            return scheme
    if any(key.startswith("qual_flag_") for key in attributes):  # SMAP gives each bit an attribute
        return _CLEAR
    keys = ("standard_name", "conventions", "quality_control_conventions")
    hints = " ".join([name, *(attributes.get(key, "") for key in keys)]).lower()
    hinted = next((scheme for pattern, scheme in _BY_HINT.items() if re.search(pattern, hints)), None)
    entries = _declared(attributes, codes, of_ice)
    if any(entry.verdict in (Verdict.good, Verdict.bad) for entry in entries):
        is_test = attributes.get("standard_name", "").endswith("_quality_flag") or "qartod" in hints
        return Scheme("its own meanings", entries, only_rejects=is_test)
    words = tuple(Entry(code, _verdict(code, of_ice), code) for code in codes if code[:1].isalpha())
    if any(entry.verdict in (Verdict.good, Verdict.bad) for entry in words):
        return Scheme("words", words)
    if "Z" in codes and hinted in (ARGO, None):
        return _LETTERS
    # Every usual scale agrees on these, but with a 0, or without a 3 or 4, they might count faults.
    usual = set(codes) <= {"", "1", "2", "3", "4", "9"} and not {"3", "4"}.isdisjoint(codes)
    return hinted or (ARGO if usual else None)


def _declared(attributes: Mapping[str, str], codes: Collection[str], of_ice: bool) -> tuple[Entry, ...]:
    """The entries of CF's attributes, of IMOS's, or of a comment like `0: good, 8: weather`."""
    values, masks, text = (
        attributes.get(key) or attributes.get(f"quality_control_{key}", "")
        for key in ("flag_values", "flag_masks", "flag_meanings")
    )
    listed, bits = _listed_codes(values), _listed_codes(masks)
    listed = listed or bits
    splits = (text.replace(",", " ").split(), text.split(","))
    meanings = next((split for split in splits if len(split) == len(listed)), [])
    if not meanings:
        comment = f"{attributes.get('comment', '')}; {attributes.get('long_name', '')}".lower()
        pairs = _LISTED_IN_WORDS.findall(comment)
        return tuple(Entry(code, _verdict(meaning, of_ice), meaning) for code, meaning in pairs)
    if "49" in listed and "1" not in listed and "1" in codes:  # the bytes of characters
        listed = [chr(int(code)) for code in listed]
    if len(bits) != len(listed) or not all(re.fullmatch(r"-?\d+", code) for code in (*bits, *listed)):
        bits = ["0"] * len(listed)
    return tuple(
        Entry(code, _verdict(meaning, of_ice), meaning.strip(), int(mask))
        for code, meaning, mask in zip(listed, meanings, bits, strict=True)
    )


def _listed_codes(text: str) -> list[str]:
    """From `0 1 2`, `B, C, Z` or CDL's `0b, 1b`."""
    return [re.sub(r"(?<=\d)(\.0*|u?[bsl])$", "", code) for code in re.findall(r"[-\w.]+", text)]


def _verdict(meaning: str, of_ice: bool) -> Verdict:
    word = re.sub(r"[\s-]+", "_", meaning.strip().lower())
    if of_ice:
        word = re.sub(r"(^|_)(sea_?)?ice(?=_|$)", "", word).strip("_") or "good"
    found = (verdict for verdict, pattern in _VOCABULARY if re.fullmatch(pattern, word))
    return next(found, Verdict.unknown)
