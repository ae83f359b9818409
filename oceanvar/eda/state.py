"""Everything that one cycle hands to the next."""

from dataclasses import dataclass, field
from typing import Any

from oceanvar.arrays import Array

TRUTH = -1
"""The number of a twin's truth, where a member's is asked for."""


MEAN = -2
"""The number of the perturbed members' mean."""


def name_of(member: int) -> str:
    """A member's name in folders and messages."""
    return {TRUTH: "truth", MEAN: "mean"}.get(member, f"member-{member:02}")


@dataclass
class Member:
    """`state` is the model's own. `processes` holds the noise of forcing and physics, and the learnt biases."""

    state: Any
    processes: dict[str, Array] = field(default_factory=dict)
    sums: dict[str, Array] = field(default_factory=dict)
    """The time integrals from which the products' open period will get its means."""


@dataclass
class Learnt:
    """What the learners hold, each under names of its own. A checkpoint stores the first group's."""

    arrays: dict[str, Array] = field(default_factory=dict)
    """This rank's parts of gridded fields."""
    facts: dict[str, Any] = field(default_factory=dict)
    """Anything that JSON holds."""
    by_parent: bool = False
    """Whether it was learnt by the run from which this one branches."""


@dataclass
class CycleState:
    """`members` are this group's, with a twin's truth in every group."""

    members: dict[int, Member]
    rossby_radius: Array | None = None
    """That of the run's first background, which sets B's parameterised scales. It is None until one is read."""
    cycles: list[dict[str, Any]] = field(default_factory=list)
    """The entries of `summary.json`."""
    learnt: Learnt = field(default_factory=Learnt)
    warnings: list[str] = field(default_factory=list)
    """What setting up found, for the next cycle's entry."""
    products: dict[str, Any] = field(default_factory=dict)
    """What the products remember besides the members' sums. It is anything that JSON holds."""
