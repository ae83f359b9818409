"""Changes to the members' backgrounds that are added with their increments: inflation and recentring."""

import numpy as np

from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.covariance.balance import Balance
from oceanvar.eda.ensemble import Ensemble
from oceanvar.grid.seas import Seas
from oceanvar.ocean.state import Fields


class Shifts:
    """From this group's members' `states`. Building one is collective over all groups.

    `growth` is the fraction by which the perturbations of each control variable are to grow. It may be empty.
    """

    def __init__(
        self, ensemble: Ensemble, balance: Balance, states: dict[int, Fields], growth: Fields
    ) -> None:
        self._balance = balance
        self._states = states
        self._growth = growth
        self._recentre = ensemble.settings.recentre
        self._seas = Seas(ensemble.domain)
        self._control = ensemble.control_everywhere(states.get(0), CALIBRATED)
        self._mean = ensemble.mean(states, CALIBRATED)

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
