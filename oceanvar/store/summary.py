"""The one reader of `summary.json`."""

import json
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from oceanvar.errors import InputError
from oceanvar.files.formats import check_version
from oceanvar.store.paths import RunFolder

SUMMARY_FORMAT = 1


class _Entry(BaseModel):
    """The parts of a cycle's entry that every reader relies on."""

    start: str = Field(pattern=r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d")
    observations: dict[str, dict[str, Any]]
    warnings: list[str] = Field(default_factory=list)


class _Summary(BaseModel):
    cycles: list[_Entry]


def read_summary(folder: RunFolder) -> list[dict[str, Any]]:
    """Each cycle's entry. There are none if no cycle has ended."""
    if not folder.summary.exists():
        return []
    try:
        summary = json.loads(folder.summary.read_bytes())
        check_version(folder.summary, summary["format"], SUMMARY_FORMAT)
        _Summary.model_validate(summary)
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = str(error)
    else:
        return list(summary["cycles"])
    raise InputError(
        f"{folder.summary}: is damaged, or is not oceanvar's ({cause}). "
        "The next `run` or `analyse` there writes it again from the checkpoint."
    )
