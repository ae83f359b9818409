"""The name that annotations use for a numpy array."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
