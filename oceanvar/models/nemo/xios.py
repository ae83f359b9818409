"""The files that XIOS will write, and what is in them, as the XML files of a run's folder say."""

import glob
import re
from collections import ChainMap
from collections.abc import Collection, Iterator
from html.parser import HTMLParser
from pathlib import Path, PurePath
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from oceanvar.errors import InputError

_MAIN = "iodef.xml"
_COMMENT = re.compile(r"<!--.*?-->", re.DOTALL)
_OF_FILES = ("file_definition", "file_group", "file")
_OF_FIELDS = ("field_definition", "field_group", "field")
_THICKNESS_WEIGHTED = re.compile(r"@\w+_e3[tuv]/@e3[tuv]")
_WHOLE_GRID = re.compile(r"grid_[TUV](_[23]D)?(_inner)?")  # NEMO's zooms and moorings have other ids
_PATH, _OFFSET, _TAG = "@path", "@offset", "@tag"  # what the parser adds to a file's own attributes
_DEEPEST = 20  # of inclusions and references, which may go round in a circle


class Field(NamedTuple):
    """A variable of an output file that is the time mean of one of NEMO's fields, over the whole grid."""

    name: str
    sources: tuple[str, ...]
    """The ids that it refers to, in turn. NEMO sends the field under one of them, such as `toce`."""


class OutputFile(NamedTuple):
    """One `<file>` that XIOS writes."""

    label: str
    """Its id, or else its name."""
    stem: str
    """Wildcards for its name, without the dates of a split file, the rank of a piece or `.nc`."""
    enabled: bool
    frequency: str
    """Its `output_freq`."""
    means: list[Field]
    path: Path
    offset: int
    tag: str
    """Its start tag, which is at `offset` in the XML file `path`."""

    @property
    def patterns(self) -> list[str]:
        """Wildcards for all that is written for it."""
        return [f"{self.stem}.nc", f"{self.stem}_[0-9]*.nc"]

    @property
    def is_inside(self) -> bool:
        """Whether it is written within the run's folder."""
        return not PurePath(self.stem).is_absolute() and ".." not in PurePath(self.stem).parts


class Definitions(NamedTuple):
    """What a folder's XML defines."""

    files: list[OutputFile]
    field_ids: Collection[str]


def read_definitions(folder: Path, experiment: str | None = None) -> Definitions:
    """Those for a run whose `cn_exp` is `experiment`, or is any if that is None.

    They are in iodef.xml and all that it includes or, if there is none, in every XML file of the folder.
    """
    root = Element("folder")
    for path in [folder / _MAIN] if (folder / _MAIN).exists() else sorted(folder.glob("*.xml")):
        root.extend(_included(path, folder))
    fields = _Fields(root)
    files = []
    for element, own in _with_inherited(root, _OF_FILES, {}):
        if own.get("mode") != "read":
            label, frequency = own.get("id", own.get("name", "")), own.get("output_freq", "")
            stem = _stem(own.get("name", label) + own.get("name_suffix", ""), experiment, frequency)
            place = Path(own[_PATH]), int(own[_OFFSET]), own[_TAG]
            files.append(
                OutputFile(label, stem, _is_enabled(own), frequency, list(fields.means_in(element)), *place)
            )
    return Definitions(files, fields.ids)


def require_inside(files: list[OutputFile]) -> None:
    """Refuse output that would leave a run's own folder."""
    for file in files:
        if file.enabled and not file.is_inside:
            raise InputError(
                f"{file.path}: gives XIOS the path {file.stem}, which is outside the run's folder, so every "
                "member and window would write to one file. Make the name relative, and within the folder."
            )


def _stem(name: str, experiment: str | None, frequency: str) -> str:
    """Wildcards for a name whose fields NEMO fills in. Its dates begin with a digit."""
    stem = glob.escape(name).removeprefix("./")
    stem = stem.replace("@expname@", "*" if experiment is None else glob.escape(experiment))
    if re.fullmatch(r"[1-9]\d*[dhy]", frequency):  # NEMO spells these as XIOS does
        stem = stem.replace("@freq@", frequency)
    return re.sub(r"@\w+@", "[0-9]*", stem)


class _Parser(HTMLParser):
    """XIOS reads files that are not well-formed XML, and NEMO ships some. This parser is as lenient."""

    def __init__(self, path: Path, text: str) -> None:
        super().__init__()
        self.root = Element("document")
        self._path, self._open = path, [self.root]
        self._line_starts = [0, *(newline.end() for newline in re.finditer("\n", text))]
        # Comments are blanked and not cut, so that offsets hold.
        self.feed(_COMMENT.sub(lambda comment: re.sub(".", " ", comment[0]), text))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = {name: (value or "").strip() for name, value in attrs}
        if tag == "file":
            line, column = self.getpos()
            offset = self._line_starts[line - 1] + column
            attributes |= {_PATH: str(self._path), _OFFSET: str(offset), _TAG: self.get_starttag_text() or ""}
        self._open.append(SubElement(self._open[-1], tag, attributes))

    def handle_endtag(self, tag: str) -> None:
        if len(self._open) > 1:
            self._open.pop()

    def handle_data(self, data: str) -> None:
        self._open[-1].text = (self._open[-1].text or "") + data


def _included(path: Path, folder: Path, depth: int = 0) -> Element:
    """The file's elements, each with the attributes and children of any file that its `src` names."""
    is_read = path.is_file() and depth < _DEEPEST  # XIOS itself will name a file that it cannot read
    root = _Parser(path, path.read_bytes().decode("latin-1") if is_read else "").root
    for element in [each for each in root.iter() if "src" in each.attrib]:
        for top in _included(folder / element.attrib["src"], folder, depth + 1):
            element.attrib = top.attrib | element.attrib
            element.extend(top)
    return root


def _with_inherited(
    element: Element, tags: tuple[str, ...], inherited: dict[str, str]
) -> Iterator[tuple[Element, dict[str, str]]]:
    """Each element of the last of `tags`, with the attributes of the groups around it, unless it gives its own."""
    attributes = inherited | element.attrib if element.tag in tags else {}
    if element.tag == tags[-1]:
        yield element, attributes
    else:
        attributes.pop("id", None)
        for child in element:
            yield from _with_inherited(child, tags, attributes)


def _is_enabled(attributes: dict[str, str]) -> bool:
    return "false" not in attributes.get("enabled", "").lower()


class _Fields:
    """Follows a variable's references back to the field that NEMO sends."""

    def __init__(self, root: Element) -> None:
        found = _with_inherited(root, _OF_FIELDS, {})
        self._by_id = {own["id"]: (element, own) for element, own in found if "id" in own}
        self._groups = {group.get("id"): group for group in root.iter("field_group")}

    @property
    def ids(self) -> set[str]:
        return set(self._by_id)

    def means_in(self, file: Element) -> Iterator[Field]:
        listed = list(_with_inherited(file, _OF_FIELDS, {}))
        for group in file.iter("field_group"):
            if (reference := group.get("group_ref")) and reference in self._groups:
                given = {key: value for key, value in group.attrib.items() if key != "id"}
                for member in self._groups[reference].iter("field"):
                    if "id" in member.attrib:
                        listed.append((Element("field"), given | {"field_ref": member.attrib["id"]}))
                    else:
                        listed.append((member, given | member.attrib))
        for element, attributes in listed:
            if field := self._as_mean(element, attributes):
                yield field

    def _as_mean(self, element: Element, attributes: dict[str, str]) -> Field | None:
        """The variable, unless it is another statistic of its field, an expression of it, or a part of the grid."""
        chain = [(element, attributes)]
        while (source := chain[-1][1].get("field_ref")) and len(chain) < _DEEPEST:
            chain.append(self._by_id.get(source, (Element("field"), {"id": source})))
        inherited = ChainMap(*(own for _, own in chain))
        expression = "".join("".join(own.get("expr") or each.text or "" for each, own in chain).split())
        if expression:
            is_mean = bool(_THICKNESS_WEIGHTED.fullmatch(expression))
        else:
            is_mean = inherited.get("operation", "average") == "average"
        grids = {own[key] for _, own in chain[:-1] for key in ("grid_ref", "domain_ref") if key in own}
        is_whole = all(_WHOLE_GRID.fullmatch(grid) for grid in grids)
        if not (is_mean and is_whole and _is_enabled(dict(inherited))):
            return None
        name = inherited.get("name") or inherited.get("id", "")
        return Field(name, tuple(own["id"] for _, own in chain if "id" in own))
