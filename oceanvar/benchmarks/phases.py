"""The projected cost of each phase of a cycle, on the group that ends it last. The model's runs are left out.

B's horizontal diffusion is counted exactly. Other work is estimated from the sizes of the subdomains and of the
observations. Its constants are processor times on small grids, in units of a sweep of 0.5 ns, and scale with the
time of a sweep.
"""

import math

import numpy as np

from oceanvar.analysis.innovations import HALF_ITERATIONS
from oceanvar.benchmarks.costs import Cost
from oceanvar.benchmarks.load import Load
from oceanvar.benchmarks.sizing import disk_bytes
from oceanvar.benchmarks.solves import Solves
from oceanvar.benchmarks.workloads import Diffusion
from oceanvar.calibration.ensemble import MEMBERS_FOR_TENSOR, MEMBERS_FOR_VARIANCES
from oceanvar.config.settings import RunSettings
from oceanvar.covariance.balance import CONTROL
from oceanvar.covariance.localised import run_depths
from oceanvar.diffusion.schemes import Scheme, Workload
from oceanvar.diffusion.smoothing import HALO
from oceanvar.grid.partition import Box
from oceanvar.observations.kinds import KINDS

# For each observation.
_READING = 100_000  # of a CSV file
_SCREENING = 4600
_INTERPOLATION = 220
_PRODUCT = 21
# For each point of a subdomain, wet or dry.
_BALANCE = 44
_VERTICAL_STEP = 1.7
_LOCALISED_PLANE = 2
_FORMULAS = 6000
_STATISTICS = 26000
_INCREMENT = 1500
# For each byte that is written.
_COMPRESSED_BYTE = 300
_CHECKPOINT_BYTE = 4

_CORNERS = 4
_SUM_BYTES = 552  # of one exact dot product in a message
_FILTER_PASSES = 37  # on each level of a variable: the search for a length, the variance and the tensors
_SHARED_FIELDS = 14  # of each variable, summed or merged over the groups


def products_of_b(solves: Solves, diffusions: dict[str, Diffusion], load: Load) -> dict[str, Cost]:
    """The horizontal part of one product with each correlation that the observations reach."""
    reached = {name for kind in +load.listed for name in KINDS[kind].controls} or set(CONTROL)
    if "temperature" in reached:
        reached.add("localisation")
    costs: dict[str, Cost] = {}
    for name, (workload, solver, calls) in diffusions.items():
        if name == "salinity" and name in reached:
            costs[name] = costs["temperature"]
        elif name in reached:
            call = solves.fused(workload) if solver == "fused" else solves.petsc(workload)
            costs[name] = call * calls + solves.fold(len(workload.levels), workload.itemsize)
    return costs


class Cycle:
    """A cycle on so many `groups`, whose busiest takes so many `turns` of members.

    `products` are from `products_of_b`. Every analysis is taken to use all its iterations.
    """

    def __init__(
        self,
        settings: RunSettings,
        solves: Solves,
        products: dict[str, Cost],
        load: Load,
        groups: int,
        turns: int,
    ) -> None:
        self._settings = settings
        self._solves = solves
        self._products = products
        self._load = load
        self._groups = groups
        self._turns = turns
        self._rates = solves.rates
        self._ranks = len(solves.boxes)
        self._points = solves.grid.shape[0] * max(math.prod(box.shape) for box in solves.boxes)

    def phases(self) -> dict[str, Cost]:
        """The cost of each phase, in the order of the cycle."""
        settings, load = self._settings, self._load
        iterations = settings.analysis.iterations
        analyses = self._turns if settings.assimilate else 0
        # The first residual and the increment each take one more product.
        products = iterations + 2
        b, h, reductions = self._b(), self._h(), self._reductions()
        phases = {
            "reading": self._work(
                (_READING * load.listed.total() + _SCREENING * load.streamed) / self._ranks
            ),
            "screening": self._work(_SCREENING * load.listed.total() / self._ranks) * self._turns,
            "calibration": self._calibration(),
            "H": h * (analyses * products),
            "B": b * (analyses * products),
            "reductions": reductions * (analyses * (iterations + 1)),
            "increments": self._work(_INCREMENT * self._points) * analyses,
        }
        if analyses and settings.covariance.variances == "adaptive" and settings.covariance.adaptive.rate:
            # The control's group analyses each half roughly, and makes about four more products, while the others wait.
            rough = 2 * (min(iterations, HALF_ITERATIONS) + 1)
            phases["learning"] = (b + h) * (rough + 4) + reductions * rough
        return phases | {"output": self._output()}

    def _b(self) -> Cost:
        covariance = self._settings.covariance
        columns = len(self._products.keys() & {"temperature", "salinity"})
        per_point = columns * covariance.steps * _VERTICAL_STEP
        if covariance.localised and "localisation" in self._products:
            planes = self._settings.ensemble.members * covariance.localised.vertical_modes
            per_point += planes * _LOCALISED_PLANE
        work = max(self._pointwise(box, per_point) for box in self._solves.boxes)
        return sum(self._products.values(), self._work(work))

    def _pointwise(self, box: Box, per_point: float) -> float:
        """B's balance on all of a subdomain, and the work `per_point` down to the floor of each run of columns."""
        grid = self._solves.grid
        depths = run_depths(grid.bottom_level[box.slices])
        return math.prod(box.shape) * (_BALANCE * grid.shape[0] + per_point * float(depths.mean()))

    def _h(self) -> Cost:
        """H and its adjoint. At worst, a rank has terms of every other rank's observations."""
        grid, used = self._solves.grid, self._load.used
        sea = np.array([np.count_nonzero(grid.wet[box.slices]) for box in self._solves.boxes])
        rows = math.ceil(used * sea.max() / sea.sum())
        messages = min(self._ranks - 1, _CORNERS * rows)
        size = 8 * _CORNERS * rows * (self._ranks - 1) // self._ranks
        return Cost.of_step(self._rates, 2 * messages, 2 * size, other_sweeps=_INTERPOLATION * rows)

    def _reductions(self) -> Cost:
        """An iteration's two sets of dot products, and the four sums that keep the seas' volumes, each by a tree."""
        analysis, steps = self._settings.analysis, math.ceil(math.log2(self._ranks))
        products = 9 + analysis.iterations
        count = 2 if analysis.keep_volume is False else 6
        work = _PRODUCT * products * self._load.used / self._ranks
        return Cost.of_step(self._rates, count * steps, _SUM_BYTES * products * steps, other_sweeps=work)

    def _calibration(self) -> Cost:
        """The formulas, and for T and Su the ensemble's statistics, with levels dealt over the groups."""
        settings, members = self._settings, self._settings.ensemble.members
        cost = self._work(_FORMULAS * self._points)
        least = MEMBERS_FOR_VARIANCES if settings.covariance.uses_ensemble else MEMBERS_FOR_TENSOR
        if members < least:
            return cost
        levels = int(self._solves.grid.bottom_level.max())
        plane = Workload(np.array([levels // 2]), np.array([HALO]), 1, 8)
        filters = 2 * _FILTER_PASSES * math.ceil(levels / self._groups)
        cost += self._solves.fused(plane, Scheme(HALO)) * filters
        cost += self._work(_STATISTICS * self._points / self._groups)
        fields = _SHARED_FIELDS + (members if settings.covariance.localised else 0)
        others = self._groups - 1
        size = 2 * fields * 8 * self._points * others // self._groups
        return cost + Cost.of_step(self._rates, 2 * _SHARED_FIELDS * levels * others, size)

    def _output(self) -> Cost:
        """The gridded files and the checkpoint, as fast as the ranks can prepare them or the disks take them."""
        gridded, checkpoint = disk_bytes(self._settings, self._solves.grid)
        work = self._work(
            (_COMPRESSED_BYTE * gridded + _CHECKPOINT_BYTE * checkpoint / self._groups) / self._ranks
        )
        seconds = max(work.seconds, (gridded + checkpoint) / self._rates.disk_bytes_per_second)
        return Cost(work_seconds=work.seconds, seconds=seconds)

    def _work(self, sweeps: float) -> Cost:
        return Cost.of_step(self._rates, other_sweeps=sweeps)
