"""YAML as mappings, lists, None and text, within limits. Each setting reads its own text, so none is guessed at."""

import re
from pathlib import Path
from typing import Any

import yaml

from oceanvar.errors import InputError
from oceanvar.files.text import decode

MOST_BYTES = 1 << 20
MOST_DEPTH = 20
MOST_VALUES = 100_000
NULLS = ("", "~", "null", "Null", "NULL")
_LINE_START = re.compile(r"^[ \u00a0-]*(\w+:\u00a0)?", re.MULTILINE)
_HINTS = {
    "'\\t'": "Use spaces, not tabs.",
    "flow": "Inside {...} or [...], put quotes round a path that has braces.",
    "alias": "Put quotes round a path that begins with *.",
    "escape": "Use single quotes round a backslash.",
    "mapping values": "Check the indentation, and put quotes round text that has a colon and a space.",
    "block mapping": "Check the indentation, and put quotes round a path that begins with a brace.",
}


def read_yaml(path: Path) -> Any:
    """The one document in a file."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path}: is over {MOST_BYTES} bytes, the limit for a settings file")
    return parse_yaml(decode(data, path).text, str(path))


def parse_yaml(text: str, origin: str) -> Any:
    """`origin` names the text in messages."""
    text = _LINE_START.sub(lambda start: start[0].replace("\u00a0", " "), text)  # as pasted from a page
    try:
        _measure(text, origin)
        documents = [_Expansion(origin).plain(node) for node in yaml.compose_all(text, yaml.SafeLoader)]
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = next((hint for sign, hint in _HINTS.items() if sign in f"{error.context} {error.problem}"), "")
        raise InputError(f"{origin}: {line}not valid YAML: {error.problem}. {hint}".strip()) from None
    except yaml.reader.ReaderError as error:
        number = text.count("\n", 0, error.position) + 1
        raise InputError(f"{origin}: line {number}: is not YAML text: it has a control character") from None
    except (ValueError, OverflowError):
        raise InputError(f"{origin}: not valid YAML: a backslash escape names no character") from None
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise InputError(f"{origin}: has {len(documents)} documents. Remove the `---` between them.")
    return documents[0] if documents else None


def _measure(text: str, origin: str) -> None:
    """Refuse what is past a limit, before the recursive parser sees it."""
    depth = values = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        values += isinstance(event, yaml.NodeEvent)
        if depth > MOST_DEPTH:
            raise InputError(f"{origin}: is nested more than {MOST_DEPTH} deep")
        if values > MOST_VALUES:
            raise InputError(f"{origin}: has over {MOST_VALUES} values")


class _Expansion:
    """Writes out a document's aliases, under the limits of the file itself."""

    def __init__(self, origin: str) -> None:
        self._origin, self._values, self._characters = origin, 0, 0

    def plain(self, node: yaml.Node, depth: int = 0) -> Any:
        self._values += 1
        self._characters += len(node.value) if isinstance(node, yaml.ScalarNode) else 0
        if self._values > MOST_VALUES or self._characters > MOST_BYTES or depth > MOST_DEPTH:
            raise InputError(
                f"{self._origin}: with its aliases written out, it is over {MOST_VALUES} values, "
                f"{MOST_BYTES} characters or {MOST_DEPTH} deep"
            )
        if isinstance(node, yaml.SequenceNode):
            return [self.plain(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth + 1)
        assert isinstance(node, yaml.ScalarNode)
        if node.style is not None:
            return node.value
        text = node.value.strip()  # of the no-break spaces that pasting leaves
        return None if text in NULLS else text

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            where = f"{self._origin}: line {key_node.start_mark.line + 1}"
            key, value = self.plain(key_node, depth), self.plain(value_node, depth)
            if not isinstance(key, str):
                raise InputError(f"{where}: a key must be a word")
            parents = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(parent, dict) for parent in parents):
                for parent in parents:
                    merged = parent | merged
            elif key in own:
                raise InputError(f"{where}: `{key}` is given twice")
            else:
                own[key] = value
        return merged | own
