"""What a job would cost on any number of ranks, counted from its real decomposition without running it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from oceanvar.benchmarks.costs import Cost
from oceanvar.benchmarks.load import Load
from oceanvar.benchmarks.phases import Cycle, products_of_b
from oceanvar.benchmarks.sizing import disk_bytes, subdomain_bytes
from oceanvar.benchmarks.solves import Solves
from oceanvar.benchmarks.workloads import diffusions
from oceanvar.config.settings import RunSettings
from oceanvar.diffusion.schemes import Rates
from oceanvar.grid.grid import Grid
from oceanvar.grid.partition import balanced_boxes, most_boxes
from oceanvar.parallel.layout import choose_groups

_NEARBY = 0.15  # of the ranks that were asked for


@dataclass
class Projection:
    """`sweeps`, `messages`, `message_bytes` and `redundant_work` are of T and Su, and the efficiencies of all B."""

    ranks: int
    groups: int
    subdomains: int
    smallest_side: int
    member_imbalance: float
    """The members of the busiest group, over the mean."""
    wet_imbalance: float
    """The wet points of the largest subdomain, over the mean."""
    memory_bytes: float
    cycle_disk_bytes: float
    checkpoint_bytes: float
    sweeps: int
    """Those of one solve at the surface."""
    messages: int
    message_bytes: int
    """These two are of one product, for the rank that receives most."""
    redundant_work: float
    """Sweeps over halo points, as a part of those over owned points."""
    efficiency: float
    """The time of the mean rank's useful sweeps, over that of the horizontal diffusion if messages were free."""
    efficiency_with_messages: float
    one_b: dict[str, int]
    """The most messages, bytes and sweeps that a rank has in one product with B."""
    phases: dict[str, dict[str, Any]]
    """The seconds of each phase of a cycle, and the most messages, bytes and sweeps that a rank has in it."""
    cycle_seconds: float


class Projector:
    """Projects one configuration, whose window holds the observations of `load`. It never communicates."""

    def __init__(
        self, settings: RunSettings, grid: Grid, load: Load | None = None, rates: Rates | None = None
    ) -> None:
        self._settings = settings
        self._grid = grid
        self._load = load or Load()
        self._rates = rates or Rates()
        self._members = settings.ensemble.members + 1
        self._diffusions = diffusions(settings, grid)

    def on(self, ranks: int) -> Projection:
        """The job on `ranks`."""
        settings, grid, load = self._settings, self._grid, self._load
        groups = choose_groups(ranks, self._members, settings.ensemble.groups)
        turns = math.ceil(self._members / groups)
        member_imbalance = turns * groups / self._members
        boxes = balanced_boxes(grid, ranks // groups)
        wet = np.array([grid.bottom_level[box.slices].sum() for box in boxes], float)
        solves = Solves(grid, boxes, self._rates)
        products = products_of_b(solves, self._diffusions, load)
        b = sum(products.values(), Cost())
        ideal = b.useful_seconds / len(boxes) / member_imbalance
        columns = sum((products[name] for name in ("temperature", "salinity") if name in products), Cost())
        phases = Cycle(settings, solves, products, load, groups, turns).phases()
        memory = subdomain_bytes(settings, grid, boxes, turns, settings.model.name != "nemo", load, ranks)
        cycle_disk_bytes, checkpoint_bytes = disk_bytes(settings, grid)
        return Projection(
            ranks=ranks,
            groups=groups,
            subdomains=len(boxes),
            smallest_side=min(min(box.shape) for box in boxes),
            member_imbalance=member_imbalance,
            wet_imbalance=float(wet.max() / wet.mean()),
            memory_bytes=float(max(memory)),
            cycle_disk_bytes=cycle_disk_bytes,
            checkpoint_bytes=checkpoint_bytes,
            sweeps=int(self._diffusions["temperature"].workload.sweeps[0]),
            messages=columns.busiest()["messages"],
            message_bytes=columns.busiest()["bytes"],
            redundant_work=columns.redundant_work,
            efficiency=ideal / b.work_seconds,
            efficiency_with_messages=ideal / b.seconds,
            one_b=b.busiest(),
            phases={name: {"seconds": cost.seconds, **cost.busiest()} for name, cost in phases.items()},
            cycle_seconds=sum(cost.seconds for cost in phases.values()),
        )

    def better_than(self, job: Projection) -> Projection | None:
        """A job on about as many ranks, whose groups share the members better and whose B is more efficient."""
        if self._settings.ensemble.groups:
            return None
        reach = max(1, int(_NEARBY * job.ranks))
        nearby = [
            ranks
            for ranks in range(max(1, job.ranks - reach), job.ranks + reach + 1)
            if ranks // choose_groups(ranks, self._members) <= most_boxes(self._grid)
        ]
        best = min(nearby, key=lambda ranks: (*self._sharing(ranks), abs(ranks - job.ranks)))
        if best == job.ranks:
            return None
        other = self.on(best)
        return other if other.efficiency_with_messages > job.efficiency_with_messages else None

    def _sharing(self, ranks: int) -> tuple[int, int]:
        """The turns that the members take, and the groups. Fewer of each leave less time idle."""
        groups = choose_groups(ranks, self._members)
        return math.ceil(self._members / groups), groups


def project(settings: RunSettings, grid: Grid, ranks: int, load: Load | None = None) -> Projection:
    """The job on `ranks`, with the parameterised length-scales. It never communicates."""
    return Projector(settings, grid, load).on(ranks)
