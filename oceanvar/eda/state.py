"""Everything that one cycle hands to the next."""

from dataclasses import dataclass, field
from typing import Any

from oceanvar.arrays import Array
from oceanvar.calibration.climatology import SeasonalSums

TRUTH = -1
"""The number of a twin's truth, where a member's is asked for."""


def name_of(member: int) -> str:
    """A member's name in folders and messages."""
    return "truth" if member == TRUTH else f"member-{member:02}"


@dataclass
class Member:
    """`state` is the model's own. `processes` holds the forcing noise and the bias correction."""

    state: Any
    processes: dict[str, Array] = field(default_factory=dict)


@dataclass
class Memory:
    """`members` are this group's, with a twin's truth in every group. Only the first group keeps the sums."""

    members: dict[int, Member]
    rossby_radius: Array
    cycles: list[dict[str, Any]] = field(default_factory=list)
    """The entries of `summary.json`."""
    sums: SeasonalSums = field(default_factory=SeasonalSums)
    ssh_sum: Array | None = None
    ssh_count: int = 0

    def add_sea_level(self, ssh: Array, spin_up_cycles: int) -> None:
        """Count the control's sea level in the run's mean, once the spin-up is over."""
        if len(self.cycles) >= spin_up_cycles:
            self.ssh_sum = ssh.astype(float) + (0.0 if self.ssh_sum is None else self.ssh_sum)
            self.ssh_count += 1
