"""Sizes of gridded fields: the errors against a truth, and the ensemble's spread."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from oceanvar.arrays import Array
from oceanvar.covariance.balance import CONTROL
from oceanvar.grid.domain import Domain
from oceanvar.grid.seas import Seas
from oceanvar.ocean.state import VARIABLES, Fields, shape_of
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.sums import exact_sums

RANGES = {
    "0-200 m": (0.0, 200.0),
    "200-1000 m": (200.0, 1000.0),
    "1000-3000 m": (1000.0, 3000.0),
    "below 3000 m": (3000.0, math.inf),
}
"""The ranges of depth that are scored apart. Each holds its top, and not its bottom."""

_BY_DEPTH = ("temperature", "salinity")


def field_sizes(domain: Domain, fields: Fields) -> dict[str, float]:
    """The area-weighted RMS of T, S, SST, sea level and ice. Collective."""
    sizes = {name: _rms(domain, name, fields[name])[0] for name in CONTROL}
    return sizes | {"sst": _rms(domain, "temperature", fields["temperature"][0])[0]}


def scored_areas(domain: Domain, name: str) -> Iterator[Array]:
    """Level by level, each point's weight in a score of a field: its area, and not its volume. Land has none."""
    point = VARIABLES[name].point
    area, levels = domain.area_at(point) * domain.unique(point), domain.bottom_level(point)
    return (area * (k < levels) for k in range(domain.shape[0]))


def true_error(domain: Domain, name: str, ours: Array, true: Array) -> Array:
    """A field, or one level of it, less the truth's. Collective.

    A uniform sea level has no effect on the ocean, so the error of sea level loses its mean.
    """
    error = ours - true
    if name != "ssh":
        return error
    area = next(scored_areas(domain, name))
    total, weight = exact_sums(domain.comm, [np.where(area > 0, area * error, 0.0), area])
    return error - total / weight


def truth_scores(
    domain: Domain, key: str, states: Mapping[str, Mapping[str, Array]], truth: Fields
) -> dict[str, Any]:
    """The RMS true error of each of the named `states`, as parts of a cycle's entry. Collective.

    `key` holds them by variable, with the currents if the states have them. `KEY_by_depth` holds those of
    temperature and salinity by range of depth.
    """
    whole: dict[str, dict[str, float]] = {}
    by_depth: dict[str, dict[str, dict[str, float]]] = {name: {} for name in _BY_DEPTH}
    for stage, ours in states.items():
        for name in (*CONTROL, *sorted({"u", "v"}.intersection(ours, truth))):
            error = true_error(domain, name, ours[name], truth[name])
            whole.setdefault(name, {})[stage], ranges = _rms(domain, name, error)
            for label, size in ranges.items() if name in _BY_DEPTH else ():
                by_depth[name].setdefault(label, {})[stage] = size
            if name == "temperature":
                whole.setdefault("sst", {})[stage] = _rms(domain, name, error[0])[0]
    return {key: whole, f"{key}_by_depth": by_depth}


def add_scores(entry: dict[str, Any], scores: dict[str, Any]) -> None:
    """Put nested `scores` into a cycle's `entry`, beside those that it has."""
    for key, score in scores.items():
        if isinstance(score, dict):
            add_scores(entry.setdefault(key, {}), score)
        else:
            entry[key] = score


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


def _rms(domain: Domain, name: str, field: Array) -> tuple[float, dict[str, float]]:
    """The RMS of a whole field, and that of each range of depth in which it has water. Collective."""
    tops = [top for top, _ in RANGES.values()]
    range_of_level = np.searchsorted(tops, domain.grid.gdept_1d, "right") - 1
    totals = np.zeros((2, len(RANGES), *field.shape[-2:]))
    levels = field.reshape(-1, *field.shape[-2:])
    for level, area, number in zip(levels, scored_areas(domain, name), range_of_level, strict=False):
        totals[0, number] += area * level * level
        totals[1, number] += area
    squares, areas = exact_sums(domain.comm, [*totals[0], *totals[1]]).reshape(2, -1)
    if not areas.any():  # a channel one cell wide has no current across it
        return 0.0, {}
    ranges = {label: math.sqrt(squares[n] / areas[n]) for n, label in enumerate(RANGES) if areas[n]}
    return math.sqrt(squares.sum() / areas.sum()), ranges
