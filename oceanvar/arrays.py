"""The names that annotations use for a numpy array and its kind of number."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Precision = type[np.floating]
