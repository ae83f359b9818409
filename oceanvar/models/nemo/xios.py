"""The files that XIOS will write, as the XML files of a run's folder name them."""

import contextlib
import glob
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

_DEFINITIONS = ("file_definition", "file_group", "file")


def output_patterns(folder: Path, experiment: str) -> list[str]:
    """Wildcards for those files, relative to the folder unless the user's names are absolute."""
    stems: set[str] = set()
    for path in folder.glob("*.xml"):
        with contextlib.suppress(OSError, ElementTree.ParseError):  # XIOS will say so, if it reads the file
            stems.update(_stems(ElementTree.parse(path).getroot(), {}))
    # NEMO fills in @expname@. Its other fields, such as @freq@ and @startdate@, begin with a digit.
    named = [glob.escape(stem.replace("@expname@", experiment)).removeprefix("./") for stem in sorted(stems)]
    return [re.sub(r"@\w+@", "[0-9]*", stem) + end for stem in named for end in (".nc", "_[0-9]*.nc")]


def _stems(element: ElementTree.Element, inherited: dict[str, str]) -> Iterator[str]:
    """A file has the attributes of the groups around it, unless it gives its own."""
    attributes = inherited | element.attrib if element.tag in _DEFINITIONS else {}
    if element.tag == "file" and attributes.get("mode") != "read":
        yield attributes.get("name", attributes.get("id", "")) + attributes.get("name_suffix", "")
    for child in element:
        yield from _stems(child, attributes)
