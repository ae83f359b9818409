"""The members, and how the groups of ranks share them."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from oceanvar.arrays import Array
from oceanvar.dates import Date, to_seconds
from oceanvar.eda.settings import EnsembleSettings
from oceanvar.grid.domain import Domain
from oceanvar.observations.operator.locator import Locator
from oceanvar.ocean.state import Fields, shape_of
from oceanvar.parallel.collective import collective
from oceanvar.parallel.failing import together
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.noise import CentredNoise, Noise
from oceanvar.parallel.waiting import sleeping_barrier
from oceanvar.timing import phase

Value = TypeVar("Value")


@dataclass(frozen=True)
class Ensemble:
    """This rank holds its `domain` of the members that `layout` gives to its group."""

    layout: Layout
    domain: Domain
    settings: EnsembleSettings
    shared_locator: Locator | None = None
    """Without one, this rank builds its own when it first needs it."""

    @cached_property
    def locator(self) -> Locator:
        return self.shared_locator or Locator(self.domain.grid)

    def noise(self, purpose: str, member: int, date: Date) -> Noise:
        """A stream keyed on the date, so that a branch or a separate `prepare` draws what an unbroken run would."""
        return Noise(self.settings.seed, purpose, member, int(to_seconds(date)))

    def added_noise(self, purpose: str, member: int, date: Date) -> Noise:
        """A stream of what is added to a member's state, observations or forcing. It may be centred over members."""
        noise = self.noise(purpose, member, date)
        if self.settings.centred_noise and self.has_mean:
            return CentredNoise(**vars(noise), members=self.settings.members)
        return noise

    @property
    def has_mean(self) -> bool:
        return self.settings.members > 1

    def mean(self, members: Mapping[int, Mapping[str, Array]], names: Iterable[str]) -> Fields:
        """The perturbed members' mean on every group, from each one's own `members`. Collective over all groups."""
        perturbed = [fields for number, fields in members.items() if number > 0]
        count = self.layout.across.allreduce(len(perturbed))
        return {
            name: self.layout.sum_members((fields[name] for fields in perturbed), shape_of(self.domain, name))
            / count
            for name in names
        }

    @contextlib.contextmanager
    def apart(self) -> Iterator[None]:
        """Let each group work on its own members, and then share any failure. Collective over all groups."""
        with together(self.layout.across):
            try:
                yield
            finally:
                with phase("waiting for other groups"):
                    sleeping_barrier(self.layout.across)

    @collective("layout.across")
    def gather(self, mine: dict[int, Value]) -> dict[int, Value]:
        """Every member's value, in their order, from those of each group's own. Collective over all groups."""
        shares = self.layout.across.allgather(mine)
        return {member: value for share in shares for member, value in share.items()}

    @collective("layout.across")
    def control_everywhere(self, control: Fields | None, names: tuple[str, ...]) -> Fields:
        """Some fields of the control, which only the first group has, on every group. Collective."""
        kinds = self.layout.across.bcast(
            control and {name: (control[name].shape, control[name].dtype) for name in names}
        )
        return {
            name: self.layout.from_control(
                np.ascontiguousarray(control[name]) if control else np.empty(*kinds[name])
            )
            for name in names
        }
