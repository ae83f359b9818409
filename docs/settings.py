"""Write settings.md from the settings' own classes: `python docs/settings.py`."""

import json
import typing
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from oceanvar.config.settings import RunSettings
from oceanvar.config.short_forms import groups_in

INTRODUCTION = """\
# Settings

This page is generated from the code by `python docs/settings.py`.

`grid`, `start` and `output` must be given. `--set a.b=value` overrides any setting, and `--set a.0.b=value`
one in a list. Relative paths start at the working directory. In paths, `~`, `${NAME}`, `{date:%Y%m%d}` and
`{member:02}` are expanded. A group whose default is `null` is switched on by giving it, as in `twin: {}`.

Only the defaults that say so are the paper's. The rest are oceanvar's own choices, and are not ECMWF's values.
"""
KINDS = {"NemoSettings": ", with `name: nemo`", "PluginSettings": ", with your own"}


def page() -> str:
    return INTRODUCTION + "".join(sections(RunSettings, "", {}))


def sections(
    group: type[BaseModel], path: str, seen: dict[type[BaseModel], str], kind: str = ""
) -> Iterator[str]:
    yield f"\n## {f'`{path}`' if path else 'Top level'}{kind}\n\n"
    if group in seen:
        yield f"The same keys as `{seen[group]}`.\n"
        return
    seen[group] = path
    yield "| Key | Default | Meaning |\n|---|---|---|\n"
    for name, field in group.model_fields.items():
        yield f"| `{name}` | {default(field)} | {meaning(field, f'{path}.{name}'.lstrip('.'))} |\n"
    for name, field in group.model_fields.items():
        for number, inner in enumerate(groups_in(field.annotation)):
            yield from sections(
                inner, f"{path}.{name}".lstrip("."), seen, KINDS[inner.__name__] if number else ""
            )


def default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return (
        "" if isinstance(value, BaseModel) else f"`{value if isinstance(value, str) else json.dumps(value)}`"
    )


def meaning(field: FieldInfo, path: str) -> str:
    words = " ".join((field.description or "").split()).replace("|", "\\|")
    if groups_in(field.annotation):
        return f"{words} See [`{path}`](#{path.replace('.', '')}).".lstrip()
    choices = (
        typing.get_args(field.annotation) if typing.get_origin(field.annotation) is typing.Literal else ()
    )
    return words + (f" One of {', '.join(f'`{choice}`' for choice in choices)}." if len(choices) > 1 else "")


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), "utf-8")
