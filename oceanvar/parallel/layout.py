"""The world as groups × subdomains, with the members dealt over the groups."""

import math
from collections.abc import Iterable

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.parallel.collective import collective
from oceanvar.parallel.messages import broadcast, parts_of
from oceanvar.parallel.mpi import MPI, Comm

_POINTS_AT_ONCE = 2**18  # of each member, in a sum over the groups


def share(count: int, part: int, parts: int) -> range:
    """The items that `part` takes when `count` are dealt in order, as evenly as can be."""
    return range(count * part // parts, count * (part + 1) // parts)


def choose_groups(ranks: int, members: int, asked: int | None = None) -> int:
    """How many groups `ranks` form for `members`, the control included."""
    if asked is not None:
        if ranks % asked:
            raise InputError(f"ensemble.groups is {asked}, which does not divide the {ranks} rank(s)")
        if asked > members:
            raise InputError(
                f"ensemble.groups is {asked}, but there are {members} member(s) with the control"
            )
        return asked
    # Groups need no halos, so take the most that leave little time idle.
    divisors = [n for n in range(1, min(ranks, members) + 1) if ranks % n == 0]
    return max(n for n in divisors if members >= 0.85 * n * math.ceil(members / n))


class Layout:
    """Each group of ranks covers the whole grid, and runs some of the members. Member 0 is the control.

    `space` joins the subdomains of this rank's group, and `across` the same subdomain in every group.
    Building one, and each method that moves data, is collective.
    """

    def __init__(self, world: Comm, members: int = 1, groups: int | None = None) -> None:
        self.world = world
        self.member_count = members
        self.groups = choose_groups(world.size, members, groups)
        self.group, subdomain = divmod(world.rank, world.size // self.groups)
        self.space, self.across = world, MPI.COMM_SELF  # MPI allows few communicators, so make none in vain
        if self.groups > 1:
            self.space = Comm(world.Split(self.group, subdomain))
            self.across = Comm(world.Split(subdomain, self.group))
        self.members = share(members, self.group, self.groups)

    @collective("across")
    def from_control(self, array: Array) -> Array:
        """Overwrite `array` with the one that the control's group holds."""
        return broadcast(self.across, array)

    @collective("across")
    def sum_members(self, terms: Iterable[Array], shape: tuple[int, ...]) -> Array:
        """Add this group's `terms`, one a member, to those of the other groups.

        Each group adds up a share of the points, in the members' order, so the bits are those of a serial loop.
        """
        total = np.zeros(shape)
        if self.groups == 1:
            for term in terms:
                total += term
            return total
        flat = [np.broadcast_to(term, shape).reshape(-1) for term in terms]
        counts = self.across.allgather(len(flat))
        for start in range(0, total.size, _POINTS_AT_ONCE):
            points = slice(start, start + _POINTS_AT_ONCE)
            self._sum_in_shares([term[points] for term in flat], counts, total.reshape(-1)[points])
        return total

    def deal(self, count: int) -> range:
        """This group's turns among `count` independent jobs, such as levels."""
        return range(self.group, count, self.groups)

    @collective("across")
    def merge(self, array: Array) -> Array:
        """Complete, in place, an array that is zero but for the parts that `deal` gave this group."""
        for part in parts_of(array):
            self.across.Allreduce(MPI.IN_PLACE, part, MPI.SUM)
        return array

    def _sum_in_shares(self, terms: list[Array], counts: list[int], total: Array) -> None:
        """Set `total` to the sum of all groups' flat `terms`, of which they have `counts`."""
        shares = [share(total.size, group, self.groups) for group in range(self.groups)]
        lengths = [len(points) for points in shares]
        length = lengths[self.group]
        parts = [term[points.start : points.stop] for points in shares for term in terms]
        received = np.empty((sum(counts), length))
        self.across.Alltoallv(
            (np.concatenate([np.empty(0), *parts]), [len(terms) * each for each in lengths]),
            (received, [count * length for count in counts]),
        )
        own = np.zeros(length)
        for term in received:
            own += term
        self.across.Allgatherv(own, (total, lengths))
