"""B for users' own arrays, which it checks before it takes them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from oceanvar.arrays import Array
from oceanvar.covariance.covariance import Covariance
from oceanvar.errors import InputError
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import VARIABLES, Fields, mask_of, shape_of
from oceanvar.parallel.failing import together
from oceanvar.parallel.noise import Noise


def checked_fields(domain: Domain, fields: Mapping[str, ArrayLike]) -> Fields:
    """Copies of the `fields` with zero on land, where they may hold anything. Collective.

    Unknown names, wrong shapes, and values at sea that are masked or not finite are refused.
    """
    checked = {}
    with together(domain.comm):
        for name, field in fields.items():
            if name not in VARIABLES:
                raise InputError(f"`{name}` is not a field. The fields are {', '.join(VARIABLES)}.")
            values: Array = np.ma.filled(np.ma.asarray(field, float), np.nan)
            shape = shape_of(domain, name)
            if values.shape != shape:
                raise InputError(
                    f"{name} has the shape {values.shape}, and this rank's part of it is {shape}"
                )
            checked[name] = np.ascontiguousarray(np.where(mask_of(domain, name), values, 0.0))
            if spoilt := np.count_nonzero(~np.isfinite(checked[name])):
                raise InputError(f"{name} is masked or not finite at {spoilt} point(s) of the sea")
    return checked


class CheckedCovariance:
    """The background-error covariance B, as Python programs get it. Every method is collective."""

    def __init__(self, covariance: Covariance) -> None:
        self.covariance = covariance

    def apply(self, fields: Mapping[str, ArrayLike]) -> Fields:
        """B x. A field that x lacks is zero."""
        return self.covariance.apply(checked_fields(self.covariance.domain, fields))

    def draw(self, noise: Noise) -> Fields:
        """A random error whose covariance is B, the same on any layout."""
        return self.covariance.draw(noise)

    def standard_deviations(self) -> Fields:
        """The root of B's diagonal for T, S, sea level and ice, with the balanced parts included."""
        return self.covariance.standard_deviations()
