"""Changes to the members' backgrounds that are added with their increments: inflation and recentring."""

import numpy as np

from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.covariance.balance import Balance
from oceanvar.eda.settings import EnsembleSettings
from oceanvar.grid.domain import Domain
from oceanvar.grid.seas import Seas
from oceanvar.ocean.state import Fields, shape_of
from oceanvar.parallel.layout import Layout


class Shifts:
    """From this group's members' `states`, and the `control`'s. Building one is collective over all groups.

    `growth` is the fraction by which the perturbations of each control variable are to grow. It may be empty.
    """

    def __init__(
        self,
        layout: Layout,
        domain: Domain,
        settings: EnsembleSettings,
        balance: Balance,
        states: dict[int, Fields],
        control: Fields,
        growth: Fields,
    ) -> None:
        self._balance = balance
        self._states = states
        self._control = control
        self._growth = growth
        self._recentre = settings.recentre
        self._seas = Seas(domain)
        perturbed = [fields for member, fields in states.items() if member]
        self._mean = {
            name: layout.sum_members((fields[name] for fields in perturbed), shape_of(domain, name))
            / settings.members
            for name in CALIBRATED
        }

    def of(self, member: int) -> Fields:
        """A member's shift of T, S and sea level, which is empty if it has none. Collective on the group."""
        if member == 0:
            return self._between(self._control, self._mean) if self._recentre == "control" else {}
        shift = self._between(self._mean, self._control) if self._recentre == "members" else {}
        if self._growth:
            # Growth in control space keeps the balance, though it differs by variable and depth.
            grown = self._balance.inverse(self._between(self._mean, self._states[member]))
            for name, growth in self._growth.items():
                grown[name] *= growth
            self._balance.add_balanced(grown)
            shift = {name: field + shift.get(name, 0.0) for name, field in grown.items()}
        return shift

    def _between(self, start: Fields, end: Fields) -> Fields:
        change = {name: np.subtract(end[name], start[name], dtype=float) for name in CALIBRATED}
        return change | {"ssh": self._seas.centred(change["ssh"])}
