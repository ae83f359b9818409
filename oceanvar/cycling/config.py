"""Read a configuration: a YAML file or a shipped one, and `--set` overrides."""

import codecs
import difflib
import typing
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from oceanvar.cycling.settings import RunSettings
from oceanvar.errors import InputError

MOST_BYTES = 1 << 20
MOST_DEPTH = 20
MOST_VALUES = 100_000  # with aliases expanded
_NULLS = ("", "~", "null", "Null", "NULL")


def shipped_configurations() -> dict[str, Path]:
    """By name. They are inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_settings(config: str | Path, overrides: Sequence[str] = ()) -> RunSettings:
    """The settings of a YAML file, or of a shipped configuration by name. Overrides are like `a.b=value`."""
    path = Path(config).expanduser()
    if not path.is_file():
        shipped = shipped_configurations()
        if str(config) not in shipped:
            raise InputError(
                f"{config}: is neither a file nor a shipped configuration ({', '.join(shipped)})"
            )
        path = shipped[str(config)]
    tree = parse_yaml(_read_text(path), str(path))
    if not isinstance(tree, dict):
        raise InputError(f"{path}: should hold settings as `key: value` lines")
    for record in ("command", "versions"):  # so that an output folder's config.yaml can be run again
        tree.pop(record, None)
    for override in overrides:
        _override(tree, override)
    try:
        return RunSettings.model_validate(tree)
    except ValidationError as error:
        raise InputError(f"{path}: " + "; ".join(dict.fromkeys(_explain(error, tree)))) from None


def parse_yaml(text: str, origin: str) -> Any:
    """Mappings, lists, None and text. Each setting reads its own text, so `010` and `no` are never guessed at."""
    try:
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):  # before the recursive parser sees it
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MOST_DEPTH:
                raise InputError(f"{origin}: is nested more than {MOST_DEPTH} deep")
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = (
            " Inside {...} or [...], put quotes round a path that has braces."
            if "flow" in str(error.context)
            else ""
        )
        raise InputError(f"{origin}: {line}not valid YAML: {error.problem}.{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{origin}: is not YAML text: {' '.join(str(error).split())}") from None
    return root and _plain(root, origin, iter(range(MOST_VALUES)), 0)


def _plain(node: yaml.Node, origin: str, budget: Iterator[int], depth: int) -> Any:
    if next(budget, None) is None or depth > MOST_DEPTH:
        raise InputError(
            f"{origin}: with its aliases, it has over {MOST_VALUES} values or is over {MOST_DEPTH} deep"
        )
    if isinstance(node, yaml.ScalarNode):
        return None if node.style is None and node.value in _NULLS else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, origin, budget, depth + 1) for item in node.value]
    own: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key_node, value_node in node.value:
        where, value = (
            f"{origin}: line {key_node.start_mark.line + 1}",
            _plain(value_node, origin, budget, depth + 1),
        )
        if not isinstance(key_node, yaml.ScalarNode):
            raise InputError(f"{where}: a key must be a word")
        if key_node.value == "<<" and isinstance(value, dict):
            merged |= value
        elif key_node.value in own:
            raise InputError(f"{where}: `{key_node.value}` is given twice")
        else:
            own[key_node.value] = value
    return merged | own


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path}: is over {MOST_BYTES} bytes, the limit for a settings file")
    try:
        return data.decode(
            "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text: save the file as UTF-8") from None


def _override(tree: dict[str, Any], override: str) -> None:
    name, equals, text = override.partition("=")
    if not equals or not all(keys := name.strip().split(".")):
        raise InputError(f"--set {override}: write it as --set key=value, or --set group.key=value")
    structured = text.strip()[:1] in ("[", "{", '"', "'") and not text.strip().startswith(
        ("{date", "{member")
    )
    value = parse_yaml(text, f"--set {name}") if structured or text.strip() in _NULLS else text.strip()
    branch: Any = tree
    for depth, key in enumerate(keys, 1):
        place: Any = key
        if isinstance(branch, list) and key.isdecimal() and int(key) < len(branch):
            place = int(key)
        elif not isinstance(branch, dict):
            raise InputError(f"--set {name}: {'.'.join(keys[: depth - 1])} has no entry {key}")
        if depth == len(keys):
            branch[place] = value
        elif isinstance(branch, dict) and branch.get(key) is None:
            branch[key] = {}
        branch = branch[place]


def _explain(error: ValidationError, tree: Any) -> Iterator[str]:
    for problem in error.errors():
        # pydantic also lists the members of unions, which users did not write.
        keys, branch = [], tree
        for key in problem["loc"]:
            if isinstance(branch, list | dict) and key in (
                range(len(branch)) if isinstance(branch, list) else branch
            ):
                keys.append(str(key))
                branch = branch[typing.cast(Any, key)]
        name = ".".join(keys)
        if problem["type"] == "missing":
            yield f"{'.'.join([*keys, str(problem['loc'][-1])])} must be given"
        elif problem["type"] == "extra_forbidden":
            known = sorted(
                _keys_at(RunSettings, [key for key in keys[:-1] if not key.isdecimal()]) - {keys[-1]}
            )
            nearest = difflib.get_close_matches(keys[-1].lower(), known, 1, cutoff=0.5)
            yield f"{name} is not a setting. " + (
                f"Did you mean {nearest[0]}?" if nearest else f"Here are {', '.join(known)}"
            )
        else:
            message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
            message = (
                message.partition(" or instance of")[0]
                .partition(", unable to parse")[0]
                .replace("valid tuple", "list")
            )
            given = (
                f", not {problem['input']!r}"
                if isinstance(problem["input"], str | None) and problem["type"] != "value_error"
                else ""
            )
            yield f"{name}: {message}{given}" if name else message


def groups_in(annotation: Any) -> list[type[BaseModel]]:
    """The groups of settings that a setting's type can hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [group for part in typing.get_args(annotation) for group in groups_in(part)]


def _keys_at(group: type[BaseModel], path: Sequence[str]) -> set[str]:
    if not path:
        return set(group.model_fields)
    inner = groups_in(group.model_fields[path[0]].annotation) if path[0] in group.model_fields else []
    return {key for each in inner for key in _keys_at(each, path[1:])}
