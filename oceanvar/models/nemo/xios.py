"""The files that XIOS will write, and what is in them, as the XML files of a run's folder say."""

import glob
import re
from collections.abc import Iterator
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
_DEEPEST = 20  # of inclusions and references, which may go round in a circle


class Field(NamedTuple):
    """A variable of an output file that is the time mean of one of NEMO's fields."""

    name: str
    source: str
    """The id under which NEMO sends the field, such as `toce`."""


class OutputFile(NamedTuple):
    """One `<file>` that XIOS writes."""

    stem: str
    """Wildcards for its name, without the dates of a split file, the rank of a piece or `.nc`."""
    enabled: bool
    frequency: str
    """Its `output_freq`."""
    means: list[Field]

    @property
    def patterns(self) -> list[str]:
        """Wildcards for all that is written for it."""
        return [f"{self.stem}.nc", f"{self.stem}_[0-9]*.nc"]


def output_files(folder: Path, experiment: str) -> list[OutputFile]:
    """What the XML files in `folder` define for a run whose `cn_exp` is `experiment`.

    They are iodef.xml and all that it includes or, if there is none, every XML file in the folder.
    """
    root = Element("folder")
    for path in [folder / _MAIN] if (folder / _MAIN).exists() else sorted(folder.glob("*.xml")):
        root.extend(_included(path, folder))
    fields = _Fields(root)
    files = []
    for element, attributes in _with_inherited(root, _OF_FILES, {}):
        if attributes.get("mode") != "read":
            name = attributes.get("name", attributes.get("id", "")) + attributes.get("name_suffix", "")
            # NEMO fills in @expname@. Its other fields, such as @freq@ and @startdate@, begin with a digit.
            stem = re.sub(r"@\w+@", "[0-9]*", glob.escape(name.replace("@expname@", experiment)))
            frequency, means = attributes.get("output_freq", ""), list(fields.means_in(element))
            files.append(OutputFile(stem.removeprefix("./"), _is_enabled(attributes), frequency, means))
    return files


def require_inside(files: list[OutputFile], folder: Path) -> None:
    """Refuse output that would leave a run's own folder."""
    for file in files:
        if file.enabled and (PurePath(file.stem).is_absolute() or ".." in PurePath(file.stem).parts):
            raise InputError(
                f"{folder}: its XML gives XIOS the path {file.stem}, which is outside the run's folder, so every "
                "member and window would write to one file. Make the name relative, and within the folder."
            )


class _Parser(HTMLParser):
    """XIOS reads files that are not well-formed XML, and NEMO ships some. This parser is as lenient."""

    def __init__(self) -> None:
        super().__init__()
        self.root = Element("document")
        self._open = [self.root]

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = {name: (value or "").strip() for name, value in attrs}
        self._open.append(SubElement(self._open[-1], tag, attributes))

    def handle_endtag(self, tag: str) -> None:
        if len(self._open) > 1:
            self._open.pop()

    def handle_data(self, data: str) -> None:
        self._open[-1].text = (self._open[-1].text or "") + data


def _included(path: Path, folder: Path, depth: int = 0) -> Element:
    """The file's elements, each with the attributes and children of any file that its `src` names."""
    parser = _Parser()
    if path.is_file() and depth < _DEEPEST:  # XIOS itself will name a file that it cannot read
        parser.feed(_COMMENT.sub("", path.read_text("latin-1")))
    for element in [each for each in parser.root.iter() if "src" in each.attrib]:
        for top in _included(folder / element.attrib["src"], folder, depth + 1):
            element.attrib = top.attrib | element.attrib
            element.extend(top)
    return parser.root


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

    def means_in(self, file: Element) -> Iterator[Field]:
        listed = list(_with_inherited(file, _OF_FIELDS, {}))
        for group in file.iter("field_group"):
            if (reference := group.get("group_ref")) in self._groups and reference:
                members = (field.get("id", "") for field in self._groups[reference].iter("field"))
                listed += [(Element("field"), group.attrib | {"field_ref": member}) for member in members]
        for element, attributes in listed:
            if field := self._as_mean(element, attributes):
                yield field

    def _as_mean(self, element: Element, attributes: dict[str, str]) -> Field | None:
        """The variable, unless it is another statistic of its field, or some expression of it."""
        own = attributes
        name = own.get("name", own.get("id"))
        source, expressions = own.get("id", ""), [own.get("expr") or element.text]
        for _ in range(_DEEPEST):
            if "field_ref" not in own:
                break
            source = own["field_ref"]
            element, own = self._by_id.get(source, (Element("field"), {}))
            name = name or own.get("name", source)
            attributes = own | attributes
            expressions.append(own.get("expr") or element.text)
        expression = "".join("".join(filter(None, expressions)).split())
        if expression:
            is_mean = bool(_THICKNESS_WEIGHTED.fullmatch(expression))
        else:
            is_mean = attributes.get("operation", "average") == "average"
        return Field(name, source) if name and is_mean and _is_enabled(attributes) else None
