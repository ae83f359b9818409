"""The perturbed members that a cycle goes on without, as far as `ensemble.least_members` allows."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.state import name_of
from oceanvar.errors import ModelError

log = logging.getLogger(__name__)

Result = TypeVar("Result")


class Losses:
    """Why each member was lost in the present cycle. All groups agree on them after `share`."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble
        self.reasons: dict[int, str] = {}

    def attempt(self, member: int, job: Callable[[], Result], tries: int) -> Result | None:
        """The result of a member's `job`, or None if the member is lost. Collective on the group."""
        if member == 0 or self._ensemble.settings.least_members is None:
            return job()
        for left in reversed(range(tries)):
            try:
                return job()
            except ModelError as error:
                if left:
                    log.warning("Trying once more after this: %s", error)
                else:
                    self.reasons[member] = str(error)
        return None

    def share(self) -> None:
        """Tell all groups of each one's losses, and stop if they are too many. Collective over all groups."""
        settings = self._ensemble.settings
        self.reasons = dict(sorted(self._ensemble.gather(self.reasons).items()))
        survivors = settings.members - len(self.reasons)
        if self.reasons and survivors < (settings.least_members or settings.members):
            raise ModelError(
                f"{', '.join(map(name_of, self.reasons))} failed, which leaves {survivors} perturbed member(s), and "
                f"ensemble.least_members is {settings.least_members}. The first was {min(self.reasons.values())}"
            )

    def donors(self) -> dict[int, int]:
        """For each lost member, the survivor whose state it takes. No survivor gives twice before all have given."""
        members = range(1, self._ensemble.settings.members + 1)
        survivors = [member for member in members if member not in self.reasons]
        return {lost: survivors[turn % len(survivors)] for turn, lost in enumerate(self.reasons)}

    def record(self, entry: dict[str, Any], consequence: str) -> None:
        """Add the losses that a cycle's `entry` lacks to it, and to its warnings."""
        for member, reason in self.reasons.items():
            if name_of(member) not in entry.setdefault("lost_members", {}):
                entry["lost_members"][name_of(member)] = {"reason": reason}
                entry["warnings"].append(f"{name_of(member)} was lost. It {consequence}. The cause: {reason}")
                log.warning("%s", entry["warnings"][-1])

    def restore(self, entry: dict[str, Any]) -> None:
        """Take up the losses that an earlier step of the cycle recorded."""
        recorded = entry.get("lost_members", {})
        members = range(1, self._ensemble.settings.members + 1)
        self.reasons = {n: recorded[name_of(n)]["reason"] for n in members if name_of(n) in recorded}
