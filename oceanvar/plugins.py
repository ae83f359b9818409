"""A user's own model or reader, named as `package.module:function`."""

import pkgutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from oceanvar.errors import InputError


def import_plugin(name: str, setting: str) -> Callable[..., Any]:
    """The function that `setting` names. Its module may be installed, or lie in the working directory."""
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)  # last, so that a stray file there hides no library
    try:
        function = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{setting}: {name} cannot be imported ({error})") from None
    if not callable(function):
        raise InputError(f"{setting}: {name} is not a function")
    return function
