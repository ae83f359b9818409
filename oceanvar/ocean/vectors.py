"""Sets of fields as vectors, and the contract that every linear operator on them keeps."""

from collections.abc import Iterable
from typing import Any, Protocol, TypeVar

import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import VARIABLES, Fields, mask_of, shape_of
from oceanvar.parallel.noise import Noise
from oceanvar.parallel.sums import exact_sum

Image = TypeVar("Image", Fields, Array)


class Operator(Protocol[Image]):
    """A linear map from fields to fields, or to this rank's observations. It leaves its argument alone."""

    def apply(self, fields: Fields, /) -> Image: ...

    def adjoint(self, image: Image, /) -> Fields: ...


def dot(domain: Domain, a: Image, b: Image) -> float:
    """The plain inner product, in which the fold's copies count once. Collective."""
    if isinstance(a, np.ndarray):
        return exact_sum(domain.comm, a * b)
    shared = sorted(a.keys() & b.keys())
    return sum(
        domain.sum(np.multiply(a[name], b[name], dtype=float), VARIABLES[name].point) for name in shared
    )


def white_noise(domain: Domain, noise: Noise, shape: tuple[int, ...], dtype: Precision = np.float64) -> Array:
    """A 2D or 3D field of standard normal values, the same on any layout. Land is not masked."""
    field = np.empty(shape, dtype)
    for k, level in enumerate(field.reshape(-1, *domain.box.shape)):
        level[:] = noise.normal(domain.index + k * domain.owner.size)
    return field


def random_fields(domain: Domain, names: Iterable[str], noise: Noise) -> Fields:
    """White noise at the wet points of each variable."""
    return {
        name: white_noise(domain, noise.of(name), shape_of(domain, name)) * mask_of(domain, name)
        for name in names
    }


def adjoint_error(domain: Domain, operator: Operator[Any], names: Iterable[str]) -> float:
    """|⟨A x, y⟩ − ⟨x, Aᵀ y⟩| / ‖A x‖, for random x in the variables `names` and random y. Collective.

    With y of unit variance, ‖A x‖ is the typical size of either product.
    """
    x, noise = random_fields(domain, names, Noise(0, "adjoint test")), Noise(1, "adjoint test")
    image = operator.apply(x)
    y: Any
    if isinstance(image, np.ndarray):
        y = noise.normal((domain.comm.exscan(image.size) or 0) + np.arange(image.size))
    else:
        y = random_fields(domain, image, noise)
    scale = dot(domain, image, image) ** 0.5
    return abs(dot(domain, image, y) - dot(domain, x, operator.adjoint(y))) / scale if scale else 0.0
