"""Read a configuration: a YAML file or a shipped one, and `--set` overrides."""

import difflib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from oceanvar import paths
from oceanvar.config.idle import idle_settings
from oceanvar.config.migration import RECORD_VERSION, migrate
from oceanvar.config.settings import RunSettings
from oceanvar.config.short_forms import groups_in, in_full
from oceanvar.config.yaml_text import NULLS, parse_yaml, read_yaml
from oceanvar.errors import InputError
from oceanvar.files.formats import check_version

Group = TypeVar("Group", bound=BaseModel)

_MOST_PROBLEMS = 10  # in one message


def shipped_folder() -> Path:
    """It is inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def shipped_configurations() -> dict[str, Path]:
    """The shipped configurations, by name."""
    return {path.stem: path for path in sorted(shipped_folder().glob("*.yaml"))}


class SettingsFile(NamedTuple):
    settings: RunSettings
    is_record: bool
    """Whether it is the `config.yaml` of an output folder."""
    corrected: list[str]
    """The settings that a record leaves open, because the default that it was made with was wrong."""


def load_settings(config: str | Path, overrides: Sequence[str] = ()) -> RunSettings:
    """The settings of a YAML file, or of a shipped configuration by name. Overrides are like `a.b=value`.

    A setting that would have no effect is refused.
    """
    settings, is_record, _ = read_settings(config, overrides)
    overridden = [override.partition("=")[0].strip() for override in overrides]
    idle = list(idle_settings(settings, overridden))
    if is_record:  # it lists every setting, whether or not its run had a use for it
        idle = [words for words in idle if words.startswith(tuple(overridden))]
    if idle:
        raise InputError(f"{config}: {'; '.join(idle)}. Give that too, or remove the setting.")
    return settings


def read_settings(config: str | Path, overrides: Sequence[str] = ()) -> SettingsFile:
    """As `load_settings`, but a setting may have no effect."""
    path = paths.at_home(str(config))
    if path.is_dir() or not path.exists():
        shipped = shipped_configurations()
        if str(config) not in shipped:
            raise InputError(
                f"{config}: is neither a file nor a shipped configuration ({', '.join(shipped)})"
            )
        path = shipped[str(config)]
    tree = read_yaml(path)
    if not isinstance(tree, dict):
        raise InputError(f"{path}: " + ("should hold settings as `key: value` lines" if tree else "is empty"))
    # An output folder's config.yaml has these three keys too, and can be run again.
    command, version = tree.pop("command", None), str(tree.pop("format_version", 1))
    tree.pop("versions", None)
    check_version(path, int(version) if version.isdecimal() else version, RECORD_VERSION)
    if command and any(override.partition("=")[0].strip() == "preset" for override in overrides):
        raise InputError(
            f"{path}: a run's record gives every setting, so a preset would change none. "
            "Set it on the configuration that the run was made from."
        )
    corrected = migrate(tree, int(version)) if command else []
    return SettingsFile(settings_of(tree, str(path), overrides), bool(command), corrected)


def settings_of(tree: dict[str, Any], origin: str, overrides: Sequence[str] = ()) -> RunSettings:
    """The settings that parsed YAML holds. `origin` names it in messages."""
    return group_of(RunSettings, tree, origin, overrides)


def group_of(group: type[Group], tree: dict[str, Any], origin: str, overrides: Sequence[str] = ()) -> Group:
    """As `settings_of`, for any group of settings."""
    try:
        tree = in_full(tree, group)
        origin += " with --set" * bool(overrides)
        for override in overrides:
            _override(tree, override)
            tree = in_full(tree, group)
        return group.model_validate(tree)
    except ValidationError as error:
        problems = list(dict.fromkeys(_explain(error, tree, group)))
        more = f"; and {len(problems) - _MOST_PROBLEMS} more" * (len(problems) > _MOST_PROBLEMS)
        raise InputError(f"{origin}: {'; '.join(problems[:_MOST_PROBLEMS])}{more}") from None
    except ValueError as error:
        raise InputError(f"{origin}: {error}") from None


def _override(tree: dict[str, Any], override: str) -> None:
    name, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not all(keys := name.split(".")):
        raise InputError(f"--set {override}: write it as --set key=value, or --set group.key=value")
    structured = text[:1] in ("[", "{", '"', "'") and not paths.begins_with_field(text)
    value = parse_yaml(text, f"--set {name}") if structured or text in NULLS else text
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


def _explain(error: ValidationError, tree: Any, group: type[BaseModel]) -> Iterator[str]:
    for problem in error.errors():
        # pydantic also lists the members of unions, which users did not write.
        keys: list[str] = []
        branch: Any = tree
        for key in problem["loc"]:
            if key in (
                range(len(branch)) if isinstance(branch, list) else branch if isinstance(branch, dict) else ()
            ):
                keys.append(str(key))
                branch = branch[key]
        if problem["type"] == "missing":
            last = problem["loc"][-1]
            short = f"{'.'.join(keys)} has too few values"
            yield short if isinstance(last, int) else f"{'.'.join([*keys, last])} must be given"
        elif problem["type"] == "extra_forbidden":
            yield f"{'.'.join(keys)} is not a setting. {_advice(keys, group)}"
        else:
            message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
            message = message.partition(" or instance of")[0].partition(", unable to parse")[0]
            message = message.replace("valid tuple", "list").replace("Tuple should", "should")
            if isinstance(problem["input"], str | None) and problem["type"] != "value_error":
                message += ", not " + ("empty" if problem["input"] is None else repr(problem["input"]))
            yield f"{'.'.join(keys)}: {message}" if keys else message


def _advice(keys: list[str], group: type[BaseModel]) -> str:
    """What to write instead of the unknown setting that `keys` lead to."""
    *parents, key = keys
    if key.isdecimal():
        return "Inside {...} a comma ends a value, so write decimals with a point"
    if ":" in key:
        return "Put a space after its colon"
    if "." in key:
        return "A file gives each group its own indented lines, and only --set takes dots"
    known = _keys_at(group, [parent for parent in parents if not parent.isdecimal()]) - {key}
    if homes := [name for name in _names(group) if name.rpartition(".")[2] == key]:
        return f"Did you mean {min(homes, key=lambda name: name.count('.'))}?"
    nearest = difflib.get_close_matches(key.lower(), known, 1, cutoff=0.5)
    return f"Did you mean {nearest[0]}?" if nearest else f"Here are {', '.join(sorted(known))}"


def _names(group: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for key, field in group.model_fields.items():
        yield prefix + key
        for inner in groups_in(field.annotation):
            yield from _names(inner, f"{prefix}{key}.")


def _keys_at(group: type[BaseModel], path: Sequence[str]) -> set[str]:
    return {name.rpartition(".")[2] for name in _names(group) if name.split(".")[:-1] == list(path)}
