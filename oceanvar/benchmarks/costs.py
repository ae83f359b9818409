"""What a piece of work costs a group of ranks, in counts and in projected seconds."""

from dataclasses import dataclass, fields

import numpy as np

from oceanvar.arrays import Array
from oceanvar.diffusion.schemes import Rates


@dataclass(frozen=True)
class Cost:
    """The cost of steps that follow each other. Each step takes as long as its slowest rank.

    The counts are those that a run tallies, with an entry for each rank: the messages and bytes that it receives,
    and the wet points that its sweeps update.
    """

    messages: Array | int = 0
    bytes: Array | int = 0
    sweeps: Array | int = 0
    useful_sweeps: int = 0
    """The sweeps of all ranks, without those that halos repeat."""
    useful_seconds: float = 0.0
    """Their time on one rank."""
    work_seconds: float = 0.0
    """The time if messages were free."""
    seconds: float = 0.0

    @classmethod
    def of_step(
        cls,
        rates: Rates,
        messages: Array | int = 0,
        size: Array | int = 0,
        sweeps: Array | int = 0,
        useful_sweeps: int = 0,
        other_sweeps: Array | float = 0.0,
    ) -> "Cost":
        """A step with messages of `size` bytes in all. Its other work takes as long as `other_sweeps` would."""
        work = (sweeps + other_sweeps) * rates.sweep_seconds
        whole = work + rates.traffic_seconds(messages, size)
        useful = useful_sweeps * rates.sweep_seconds
        return cls(messages, size, sweeps, useful_sweeps, useful, float(np.max(work)), float(np.max(whole)))

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))

    def __mul__(self, times: int) -> "Cost":
        return Cost(*(getattr(self, field.name) * times for field in fields(self)))

    @property
    def redundant_work(self) -> float:
        """The sweeps that are repeated, as a part of the useful ones."""
        return float(np.sum(self.sweeps) / self.useful_sweeps - 1) if self.useful_sweeps else 0.0

    def busiest(self) -> dict[str, int]:
        """The most messages, bytes and sweeps that any rank has."""
        return {name: int(np.max(getattr(self, name))) for name in ("messages", "bytes", "sweeps")}
