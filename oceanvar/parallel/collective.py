"""Collective calls that check, under test, that every rank has come to the same one."""

import functools
import operator
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

from oceanvar.parallel.mpi import Comm

Method = TypeVar("Method", bound=Callable[..., Any])

CHECKING = os.environ.get("OCEANVAR_CHECK_COLLECTIVES") == "1"
"""The tests set this. It costs a message a call."""


def require_in_step(comm: Comm, call: str) -> None:
    """Raise on every rank, instead of mixing up their messages, unless all have come to `call`."""
    calls = comm.allgather(call)
    if any(other != call for other in calls):
        raise RuntimeError(f"the ranks are out of step: by rank, they have come to {calls}")


def collective(comm: str) -> Callable[[Method], Method]:
    """Mark a method that all ranks of a communicator must call. `comm` is that attribute, as in "layout.world"."""

    def mark(method: Method) -> Method:
        @functools.wraps(method)
        def checked(self: object, *arguments: Any, **options: Any) -> Any:
            require_in_step(operator.attrgetter(comm)(self), method.__qualname__)
            return method(self, *arguments, **options)

        return cast(Method, checked) if CHECKING else method

    return mark
