"""The learner of the altimeters' offsets and of the platforms' standings, which screens every member with them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from oceanvar.arrays import Array
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.state import Learnt
from oceanvar.observations.screening.background import Background, BackgroundScreening, Memory
from oceanvar.observations.screening.offsets import Estimate, Offsets
from oceanvar.observations.screening.platforms import Sensor, Standing
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations

if TYPE_CHECKING:
    from oceanvar.eda.assimilation import CycleResult


class Screener:
    """Learns from the control alone, and every rank holds the same memory. Building one is collective on the group.

    `names` holds the sources' names, by number.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        settings: ScreeningSettings,
        names: Sequence[str | None],
        passive: Sequence[int],
        window_days: float,
    ) -> None:
        self._ensemble, self.settings, self._days = ensemble, settings, window_days
        domain = ensemble.domain
        self._sources = [name or str(number) for number, name in enumerate(names)]
        self._screening = BackgroundScreening(settings, self._sources, passive, domain.comm)
        self._area = domain.area * (domain.bottom_level() > 0)
        self._sea_area = domain.sum(self._area)
        self._memory = Memory()
        self._level = 0.0
        self._of_control: tuple[Memory, float] | None = None

    def screen(
        self, member: int, table: Observations, model: Background, ssh: Array
    ) -> tuple[Observations, Array]:
        """A member's table with its last reasons, and each row's background. Collective on the group.

        The mean of its `ssh` is set against the mean with which the offsets were learnt, since members drift apart.
        """
        level = self._ensemble.domain.sum(self._area * ssh) / self._sea_area
        offsets = {
            pool: each.drifted(self._days, self._sea_area, level - self._level)
            for pool, each in self._memory.offsets.items()
        }
        screened = self._screening.screen(table, model, replace(self._memory, offsets=offsets))
        if member == 0:
            memory = screened.memory
            if self.settings.checks_platforms:
                memory = self._screening.judge_platforms(screened, self._days)
            self._of_control = memory, level
        return screened.table, screened.background

    def update(self, result: "CycleResult") -> None:
        self._memory, self._level = self._ensemble.layout.across.bcast(self._of_control)
        if offsets := self._offsets():
            result.entry["sla_offsets"] = offsets
        if suspects := self._suspects():
            result.entry["suspect_platforms"] = suspects

    def state(self) -> Learnt:
        memory = self._memory
        record = {
            "mean_sea_level": self._level,
            "offsets": {pool: each.terms for pool, each in memory.offsets.items()},
            "standings": [[*sensor, *standing] for sensor, standing in memory.standings.items()],
        }
        return Learnt(facts={"screening": record})

    def restore(self, learnt: Learnt) -> None:
        """A branch keeps what its parent learnt of the sources that have the same names."""
        if not (record := learnt.facts.get("screening")):
            return
        offsets = {
            pool: Offsets({name: Estimate(*term) for name, term in terms.items()})
            for pool, terms in record["offsets"].items()
        }
        standings = {Sensor(*row[:3]): Standing(*row[3:]) for row in record["standings"]}
        self._level = record["mean_sea_level"]
        self._memory = Memory(
            offsets if self.settings.sla_offset else {}, standings if self.settings.checks_platforms else {}
        )

    def write(self, folder: Path) -> None:
        """What it learns is in each cycle's entry."""

    def _offsets(self) -> dict[str, float]:
        """Each mission's offset. A passive source's pool has the assimilated missions too, so theirs come last."""
        found: dict[str, float] = {}
        for _, offsets in sorted(self._memory.offsets.items(), reverse=True):
            found |= offsets.by_mission()
        return dict(sorted(found.items()))

    def _suspects(self) -> list[dict[str, Any]]:
        return [
            sensor._asdict() | {"difference": standing.difference, "left_out": standing.left_out}
            for sensor, standing in self._memory.standings.items()
            if standing.is_suspect and sensor.source in self._sources
        ]
