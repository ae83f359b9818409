"""Sizes of gridded fields: the errors against a truth, and the ensemble's spread."""

from collections.abc import Mapping

import numpy as np

from oceanvar.arrays import Array
from oceanvar.covariance.balance import CONTROL
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import Fields, shape_of
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.sums import exact_sums


def field_sizes(domain: Domain, fields: Fields, centre_ssh: bool = False) -> dict[str, float]:
    """The area-weighted RMS of T, S, SST, sea level and ice. Each level counts by its area, not its thickness.

    A uniform sea level has no effect on the ocean, so `centre_ssh` takes the mean away. Collective.
    """
    sizes, counts, area = {}, domain.bottom_level(), domain.area * domain.unique()
    for name, field in {**{name: fields[name] for name in CONTROL}, "sst": fields["temperature"][0]}.items():
        total = np.zeros((3, *area.shape))
        for k, level in enumerate(field.reshape(-1, *area.shape)):
            total += (k < counts) * area * np.array([level * level, level, np.ones_like(level)])
        squares, plain, weight = exact_sums(domain.comm, list(total))
        sizes[name] = float(
            np.sqrt(max(squares / weight - (centre_ssh and name == "ssh") * (plain / weight) ** 2, 0))
        )
    return sizes


def truth_scores(
    domain: Domain, pairs: Mapping[str, tuple[Mapping[str, Array], Fields]]
) -> dict[str, dict[str, float]]:
    """By variable, the RMS difference of each named pair of states. Collective."""
    sizes = {
        key: field_sizes(domain, {name: ours[name] - true[name] for name in CONTROL}, True)
        for key, (ours, true) in pairs.items()
    }
    return {name: {key: size[name] for key, size in sizes.items()} for name in (*CONTROL, "sst")}


def ensemble_spread(layout: Layout, domain: Domain, backgrounds: dict[int, Fields]) -> Fields:
    """The perturbed members' standard deviation. Empty with fewer than two. Collective over all groups."""
    count, spread = layout.member_count - 1, {}
    for name in CONTROL if count > 1 else ():
        members, shape = (
            [fields[name] for number, fields in backgrounds.items() if number],
            shape_of(domain, name),
        )
        mean = layout.sum_members(members, shape) / count
        spread[name] = np.sqrt(
            layout.sum_members((np.square(member - mean) for member in members), shape) / (count - 1)
        )
    return spread
