"""What learns from cycle to cycle. Each learner owns its sums, its part of a checkpoint, and its files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration.amplitudes import Amplitudes
from oceanvar.calibration.climatology import SEASONS, SeasonalSums
from oceanvar.calibration.ensemble import MEMBERS_FOR_TENSOR
from oceanvar.dates import Window
from oceanvar.eda.adaptation import Adaptation
from oceanvar.eda.assimilation import CycleResult
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.observation_bias import ObservationBiases
from oceanvar.eda.state import Learnt
from oceanvar.files.topography import MEAN_SSH_FILE
from oceanvar.files.writing import FieldWriter
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import Fields

STATISTICS_FILE = "statistics.nc"


class Learner(Protocol):
    """Every group calls every method."""

    def update(self, result: CycleResult) -> None:
        """Learn from one cycle. It may be collective over all groups."""

    def state(self) -> Learnt:
        """What a checkpoint must hold."""

    def restore(self, learnt: Learnt) -> None:
        """Go on from what all the learners stored, which may lack this one's names."""

    def write(self, folder: Path) -> None:
        """Write any file of the whole run. It may be collective on the group."""


class SeasonalStatistics:
    """The sums from which `calibrate` makes a climatology of B. Only the first group keeps them."""

    def __init__(self, ensemble: Ensemble, windows: Sequence[Window], spin_up_cycles: int) -> None:
        self._ensemble = ensemble
        self._windows = windows
        self._spin_up_cycles = spin_up_cycles
        self._sums = SeasonalSums()

    def sums_for(self, number: int) -> SeasonalSums | None:
        """The sums that cycle `number` adds to as it calibrates B, so that its own terms need not be held."""
        if self._ensemble.settings.members < MEMBERS_FOR_TENSOR or number < self._spin_up_cycles:
            return None
        return self._sums if self._ensemble.layout.group == 0 else SeasonalSums()

    def update(self, result: CycleResult) -> None:
        self._sums.reserve(window.start for window in self._windows[result.number :])

    def state(self) -> Learnt:
        return Learnt(dict(sorted(self._sums.arrays.items())), {"seasons": self._sums.cycles})

    def restore(self, learnt: Learnt) -> None:
        if self._ensemble.layout.group == 0 and not learnt.by_parent:
            arrays = {name: array for name, array in learnt.arrays.items() if name.startswith(SEASONS)}
            self._sums = SeasonalSums(arrays, learnt.facts.get("seasons", {}))

    def write(self, folder: Path) -> None:
        if self._sums.cycles:
            self._sums.write(folder / STATISTICS_FILE, self._ensemble.domain)


class MeanSeaLevel:
    """The mean of the control's backgrounds after the spin-up. Only the control's group keeps it."""

    def __init__(self, domain: Domain, has_control: bool, spin_up_cycles: int) -> None:
        self._domain = domain
        self._has_control = has_control
        self._next_cycle = spin_up_cycles
        self._sum: Array | None = None
        self._count = 0

    def update(self, result: CycleResult) -> None:
        if self._has_control and result.number >= self._next_cycle:
            ssh = result.backgrounds[0]["ssh"].astype(float)
            self._sum = ssh if self._sum is None else ssh + self._sum
            self._count += 1
            self._next_cycle = result.number + 1

    def state(self) -> Learnt:
        arrays = {} if self._sum is None else {"ssh_sum": self._sum}
        return Learnt(arrays, {"ssh_count": self._count, "ssh_next_cycle": self._next_cycle})

    def restore(self, learnt: Learnt) -> None:
        if self._has_control and "ssh_sum" in learnt.arrays and not learnt.by_parent:
            self._sum = learnt.arrays["ssh_sum"]
            self._count = learnt.facts["ssh_count"]
            self._next_cycle = learnt.facts["ssh_next_cycle"]

    def write(self, folder: Path) -> None:
        if self._sum is not None:
            with FieldWriter(folder / MEAN_SSH_FILE, self._domain, {"cycles": self._count}) as out:
                mean = self._sum / self._count
                out.write("ssh", mean, dtype=np.float64, units="m", long_name="mean sea surface height")


class BiasLearner:
    """Moves on each member's biases of the observations. They are checkpointed with the member."""

    def __init__(self, biases: ObservationBiases) -> None:
        self._biases = biases

    def update(self, result: CycleResult) -> None:
        for member, analysed in result.analyses.items():
            if analysed.analysis:
                self._biases.learn(member, analysed.bias_changes)
        if sizes := self._biases.summary():
            result.entry["observation_bias"] = sizes

    def state(self) -> Learnt:
        return Learnt()

    def restore(self, learnt: Learnt) -> None:
        """The members bring their own."""

    def write(self, folder: Path) -> None:
        self._biases.write(folder)


class Learners:
    """All of a run's learners, as one. The statistics and amplitudes also take part in the calibration."""

    def __init__(
        self, statistics: SeasonalStatistics, adaptation: Adaptation | None, others: Sequence[Learner]
    ) -> None:
        self.statistics = statistics
        self._all: list[Learner] = [statistics, *others]
        self._adaptation = adaptation
        if adaptation:
            self._all.append(adaptation)

    def amplitudes_for(self, spread: Fields) -> Amplitudes | None:
        """The amplitudes of an adaptive B, for a cycle whose members start with this `spread`. Collective."""
        return self._adaptation.amplitudes_for(spread) if self._adaptation else None

    def update(self, result: CycleResult) -> None:
        for learner in self._all:
            learner.update(result)

    def state(self) -> Learnt:
        learnt = Learnt()
        for own in (learner.state() for learner in self._all):
            learnt.arrays |= own.arrays
            learnt.facts |= own.facts
        return learnt

    def restore(self, learnt: Learnt) -> None:
        for learner in self._all:
            learner.restore(learnt)

    def write(self, folder: Path) -> None:
        for learner in self._all:
            learner.write(folder)
