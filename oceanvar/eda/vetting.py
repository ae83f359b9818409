"""Refuse a member that is so unlike the others that it would spoil B for all."""

import statistics

from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.scores import field_sizes
from oceanvar.errors import InputError
from oceanvar.ocean.state import Fields

# Members of one ensemble differ by a hundredth of these in their RMS over the whole ocean.
_FURTHEST = {"temperature": 10.0, "salinity": 10.0}


def require_alike(ensemble: Ensemble, members: dict[int, Fields]) -> None:
    """Compare this group's `members` with the median of all. Collective over all groups."""
    if ensemble.layout.member_count == 1:
        return
    sizes = ensemble.gather(
        {number: field_sizes(ensemble.domain, fields) for number, fields in members.items()}
    )
    for name, furthest in _FURTHEST.items():
        usual = statistics.median_low(size[name] for size in sizes.values())
        for number, size in sizes.items():
            if abs(size[name] - usual) > furthest:
                raise InputError(
                    f"state: member {number} has an RMS {name} of {size[name]:.3g}, and the others of {usual:.3g}. "
                    "Is it in other units?"
                )
