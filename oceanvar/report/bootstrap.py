"""RMS errors, their change against a baseline, and its 95% interval by a paired block bootstrap."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from oceanvar.arrays import Array

SEED, SAMPLES = 1, 2000
LEAST_CYCLES = 12
"""With fewer, there are too few blocks of cycles, and regions are resampled instead."""
LEAST_REGIONS = 5

Score = dict[str, Any]


def compare(stages: Sequence[str], by_cycle: Array | None, by_region: Array | None) -> list[Score]:
    """Each run's RMS at each of the `stages`, and its change from the first run's, in percent.

    The arrays are the same sums split two ways, as (cycle or region, run, sum). The sums are the weight, and
    then the weighted squared error at each stage. Every run is resampled alike. What is unknown is NaN.
    """
    cycles, regions = (np.empty(0) if x is None else x[x[:, 0, 0] > 0] for x in (by_cycle, by_region))
    totals = (regions if by_cycle is None else cycles).sum(axis=0)
    rms = np.sqrt(_mean_squares(totals))
    margin, blocks = np.full(rms.shape, np.nan), None
    if len(rms) > 1 and len(cycles) >= LEAST_CYCLES:
        length = round(math.sqrt(len(cycles)))
        margin, blocks = _margin(cycles, length), f"{len(cycles)} cycles in blocks of {length}"
    elif len(rms) > 1 and len(regions) >= LEAST_REGIONS:
        margin, blocks = _margin(regions, 1), f"{len(regions)} regions"
    with np.errstate(all="ignore"):
        change, low, high = (100 * (rms / rms[0] * np.exp(shift) - 1) for shift in (0, -margin, margin))
    scores: list[Score] = [{} for _ in rms]
    for run, score in enumerate(scores):
        for n, stage in enumerate(stages):
            score[f"{stage}_rms"] = rms[run, n]
            if run:
                ends = [low[run, n], high[run, n]]
                score[f"{stage}_change_percent"] = change[run, n]
                score[f"{stage}_interval_percent"] = ends if np.isfinite(ends).all() else None
        if run:
            score["resampled"] = blocks
    return scores


def rms_intervals(by_unit: Array) -> Array:
    """The ends of the interval of each RMS itself, as (run, stage, end), from sums as `compare` takes them."""
    units = by_unit[by_unit[:, 0, 0] > 0]
    margin = _margin(units, 1, relative=False) if len(units) >= LEAST_REGIONS else np.full((1, 1), np.nan)
    return np.sqrt(_mean_squares(units.sum(axis=0)))[..., None] * np.exp(margin[..., None] * [-1, 1])


class Tally:
    """Running sums over layers at `depths`, by cycle and by region, so that no cycle's data need be kept.

    The sums are "weight", the squared error at each of the `stages`, and any `others`.
    """

    def __init__(
        self, shape: tuple[int, int, int], depths: Array, stages: Sequence[str], others: Sequence[str] = ()
    ) -> None:
        cycles, regions, runs = shape
        self.depths, self.stages, self.names = depths, stages, ("weight", *stages, *others)
        self.by_cycle = np.zeros((cycles, len(depths), runs, len(self.names)))
        self.by_region = np.zeros((regions, *self.by_cycle.shape[1:]))

    def add(
        self, cycle: int, run: int, region: Array, layer: Array | int, values: Mapping[str, Array]
    ) -> Array:
        """Add a run's `values` at some points, and return these sums as (region, sum)."""
        regions, layers = self.by_region.shape[:2]
        place = region * layers + layer
        sums = np.stack([np.bincount(place, values[name], regions * layers) for name in self.names], axis=-1)
        sums = sums.reshape(regions, layers, -1)
        self.by_region[:, :, run] += sums
        self.by_cycle[cycle, :, run] += sums.sum(axis=0)
        return sums.sum(axis=1)

    def total(self, name: str, layers: Array | slice = slice(None)) -> Array:
        """One sum, by run."""
        return self.by_cycle[:, layers, :, self.names.index(name)].sum(axis=(0, 1))

    def compare(self, layers: Array | slice = slice(None)) -> list[Score]:
        squares = 1 + len(self.stages)
        split = (sums[:, layers, :, :squares].sum(axis=1) for sums in (self.by_cycle, self.by_region))
        return compare(self.stages, *split)


def _mean_squares(sums: Array) -> Array:
    with np.errstate(all="ignore"):
        return sums[..., 1:] / sums[..., :1]


def _margin(sums: Array, length: int, relative: bool = True) -> Array:
    """Half the interval of the logarithm of each RMS, which if `relative` is over the baseline's, as (run, stage).

    Plain percentiles are too narrow with few blocks. So this is the bootstrap's standard error times Student's
    t, for the number of blocks that effectively carry the weight. That errs on the wide side for independent
    cycles, which makes up for some of the memory that outlasts a block.
    """
    resampled = (_multiplicities(len(sums), length) @ sums.reshape(len(sums), -1)).reshape(
        -1, *sums.shape[1:]
    )
    with np.errstate(all="ignore"):
        logarithm = 0.5 * np.log(_mean_squares(resampled))
        error = np.std(logarithm - logarithm[:, :1] if relative else logarithm, axis=0)
    weight = sums[:, 0, 0]
    blocks = max(weight.sum() ** 2 / np.square(weight).sum() / length, 2)
    return error * math.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, 0.975)


@functools.lru_cache(8)
def _multiplicities(count: int, length: int) -> Array:
    """How often each of `count` units is in each sample, made of runs of `length` that wrap round the end."""
    firsts = np.random.default_rng(SEED).integers(count, size=(SAMPLES, -(-count // length), 1))
    drawn = ((firsts + np.arange(length)) % count).reshape(SAMPLES, -1)[:, :count]
    places = drawn + count * np.arange(SAMPLES)[:, None]
    return np.bincount(places.ravel(), minlength=SAMPLES * count).reshape(SAMPLES, count).astype(float)
