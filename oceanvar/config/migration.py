"""Bring the settings that an earlier release recorded in a run's `config.yaml` up to this release's."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from oceanvar.config.settings import RunSettings
from oceanvar.config.yaml_text import parse_yaml

RECORD_VERSION = 2
"""The `format_version` of the records that this release writes."""


class _Default(NamedTuple):
    """The `value` that version 1 gave a setting under these `presets`."""

    key: str
    value: Any
    presets: tuple[str | None, ...] = (None, "oras5", "oras6", "adaptive")


# The settings of version 1 that no longer exist. A * stands for every item of a list.
_REMOVED: tuple[str, ...] = (
    "covariance.long_band.least_ratio",
    "covariance.long_band.most_cells",
    "covariance.long_band.split_cells",
    "covariance.long_band.every_levels",
)

# Defaults of version 1 that gave wrong results. A run that had one goes on with today's.
_CORRECTED: tuple[_Default, ...] = (
    _Default("covariance.long_band.length_km", 400.0),
    _Default("covariance.adaptive.observation_errors", []),
    _Default("covariance.scales", 1, ("adaptive",)),
    _Default("bias_correction", None, ("adaptive",)),
)

# Defaults that have changed, but which a run keeps as it began with them.
_KEPT = ("covariance.balance.reference_depth_m", "state.wrong_date")


def migrate(record: dict[str, Any], version: int) -> list[str]:
    """Rewrite in place the parsed settings of a record of this `version`.

    A record lists every setting, so a run keeps its meaning when a default changes. The exceptions are taken out of
    the record, and their names are returned: the run's configuration decides them afresh.
    """
    if version == RECORD_VERSION:
        return []
    covariance = record.get("covariance") or {}
    if record.get("preset") == "oras6" and not covariance.get("climatology"):
        record["preset"] = None  # its hybrid B goes on, but is not ORAS6's
    if covariance.get("solver") == "fused":
        covariance["petsc_options"] = {}  # they were ignored
    errors = (record.get("screening") or {}).get("errors") or {}
    if "sss" not in errors and errors.get("from_file") == ["temperature", "salinity", "sst", "sla", "sic"]:
        del errors["from_file"]  # the first release meant all variables by listing those that it had
    for source in record.get("observations") or ():
        if not source.get("withhold"):
            source.pop("withhold_seed", None)  # it was ignored
        if source.get("reader"):
            for key in ("names", "units", "flags", "positive", "temperature", "projection"):
                source.pop(key, None)  # they were ignored
    record.setdefault("state", {}).setdefault("wrong_date", "warn")  # the first release had no such setting
    for name in _REMOVED:
        for group, key in _places(record, name.split(".")):
            del group[key]
    corrected = []
    for default in _CORRECTED:
        for group, key in _places(record, default.key.split(".")):
            as_recorded = parse_yaml(yaml.safe_dump(default.value), default.key)
            if group[key] == as_recorded and record.get("preset") in default.presets:
                del group[key]
                corrected.append(default.key)
    return corrected


def with_kept_defaults(settings: RunSettings, recorded: RunSettings) -> RunSettings:
    """The `settings` with which a `recorded` run goes on. Where they leave a changed default, it keeps its own."""
    for name in _KEPT:
        settings = _keeping(settings, recorded, name.split("."))
    return settings


def _keeping(group: Any, recorded: Any, keys: list[str]) -> Any:
    first, *rest = keys
    if rest:
        return group.model_copy(
            update={first: _keeping(getattr(group, first), getattr(recorded, first), rest)}
        )
    return (
        group
        if first in group.model_fields_set
        else group.model_copy(update={first: getattr(recorded, first)})
    )


def _places(tree: Any, keys: list[str]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each group in `tree` that holds the setting which `keys` lead to, and the setting's key in it."""
    first, *rest = keys
    if first == "*":
        for item in tree or ():
            yield from _places(item, rest)
    elif isinstance(tree, dict) and first in tree:
        yield from _places(tree[first], rest) if rest else [(tree, first)]
