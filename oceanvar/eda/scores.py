"""Sizes of gridded fields: the errors against a truth, and the ensemble's spread."""

from collections.abc import Mapping

import numpy as np

from oceanvar.arrays import Array
from oceanvar.covariance.balance import CONTROL
from oceanvar.grid.domain import Domain
from oceanvar.grid.fold import Point
from oceanvar.grid.seas import Seas
from oceanvar.ocean.state import VARIABLES, Fields, shape_of
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.sums import exact_sums


def field_sizes(domain: Domain, fields: Fields, centre_ssh: bool = False) -> dict[str, float]:
    """The area-weighted RMS of T, S, SST, sea level and ice. Each level counts by its area, not its thickness.

    A uniform sea level has no effect on the ocean, so `centre_ssh` takes the mean away. Collective.
    """
    sizes = {name: _rms(domain, fields[name], centred=centre_ssh and name == "ssh") for name in CONTROL}
    return sizes | {"sst": _rms(domain, fields["temperature"][0])}


def truth_scores(
    domain: Domain, pairs: Mapping[str, tuple[Mapping[str, Array], Fields]]
) -> dict[str, dict[str, float]]:
    """By variable, the RMS difference of each named pair of states, with the currents if it has them. Collective."""
    scores: dict[str, dict[str, float]] = {}
    for key, (ours, true) in pairs.items():
        sizes = field_sizes(domain, {name: ours[name] - true[name] for name in CONTROL}, centre_ssh=True)
        for name in sorted({"u", "v"}.intersection(ours, true)):
            sizes[name] = _rms(domain, ours[name] - true[name], VARIABLES[name].point)
        for name, size in sizes.items():
            scores.setdefault(name, {})[key] = size
    return scores


def ensemble_spread(layout: Layout, domain: Domain, backgrounds: dict[int, Fields]) -> Fields:
    """The perturbed members' standard deviation, with each sea's mean level left out.

    It is empty with fewer than two. Collective over all groups.
    """
    count, spread = layout.across.allreduce(len(backgrounds)) - 1, {}
    for name in CONTROL if count > 1 else ():
        members = [fields[name] for number, fields in backgrounds.items() if number]
        if name == "ssh":
            seas = Seas(domain)
            members = [seas.centred(member) for member in members]
        shape = shape_of(domain, name)
        mean = layout.sum_members(members, shape) / count
        spread[name] = np.sqrt(
            layout.sum_members((np.square(member - mean) for member in members), shape) / (count - 1)
        )
    return spread


def _rms(domain: Domain, field: Array, point: Point = "T", centred: bool = False) -> float:
    area = domain.area_at(point) * domain.unique(point)
    counts = domain.bottom_level(point)
    total = np.zeros((3, *area.shape))
    for k, level in enumerate(field.reshape(-1, *area.shape)):
        total += (k < counts) * area * np.array([level * level, level, np.ones_like(level)])
    squares, plain, weight = exact_sums(domain.comm, list(total))
    if not weight:  # a channel one cell wide has no current across it
        return 0.0
    mean = plain / weight if centred else 0.0
    return float(np.sqrt(max(squares / weight - mean**2, 0)))
