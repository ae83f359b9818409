"""Changes to the members' backgrounds that are added with their increments: recentring, inflation and model error."""

import numpy as np

from oceanvar.calibration.calibration import Calibration
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.calibration.lattice import Lattice
from oceanvar.covariance.components import Block, Component, Diffusion
from oceanvar.dates import Date
from oceanvar.eda.ensemble import Ensemble
from oceanvar.grid.seas import Seas
from oceanvar.ocean.state import Fields


class Shifts:
    """From this group's members' `states` of T, S, sea level and ice. Building one is collective over all groups."""

    def __init__(
        self,
        ensemble: Ensemble,
        calibration: Calibration,
        lattice: Lattice,
        states: dict[int, Fields],
        date: Date,
    ) -> None:
        settings, amplitudes = ensemble.settings, calibration.amplitudes
        self._ensemble = ensemble
        self._balance = calibration.covariance.balance
        self._states = states
        self._date = date
        self._seas = Seas(ensemble.domain)
        self._control = ensemble.control_everywhere(states.get(0), (*CALIBRATED, "sic"))
        self._mean = ensemble.mean(states, self._control)
        if not ensemble.domain.sum(self._mean["sic"] != self._control["sic"]):
            del self._control["sic"], self._mean["sic"]  # an ocean without ice gets no increment of it
        self._growth: Fields = {}
        self._bands: list[Component] = []
        self._error_size: Fields = {}
        if amplitudes is None or not amplitudes.evidence.any():
            return
        if settings.inflation:
            self._growth = lattice.fields(amplitudes.inflation(settings.inflation))
        if settings.model_error and (long_band := calibration.covariance.long_band):
            blocks = calibration.covariance.blocks
            short = {name: Block(sigma, blocks[name].correlation) for name, sigma in long_band.sigmas.items()}
            self._bands = [Diffusion(ensemble.domain, short), long_band]
            self._error_size = lattice.fields(settings.model_error * amplitudes.evidence)

    def of(self, member: int) -> Fields:
        """A member's shift, which is empty if it has none. Collective on the group."""
        recentre = self._ensemble.settings.recentre
        if member == 0:
            return self._between(self._control, self._mean) if recentre == "control" else {}
        shift = self._between(self._mean, self._control) if recentre == "members" else {}
        for name, field in self._perturbation(member).items():
            shift[name] = field + shift.get(name, 0.0)
        return shift

    def _perturbation(self, member: int) -> Fields:
        """What a member's departure from the mean gains. It is made in control space, to keep the balance."""
        gained: Fields = {}
        if self._growth:
            departure = self._balance.inverse(self._between(self._mean, self._states[member]))
            gained = {name: growth * departure[name] for name, growth in self._growth.items()}
        noise = self._ensemble.added_noise("model error", member, self._date)
        for band in self._bands:
            for name, draw in band.draw(noise).items():
                gained[name] = self._error_size[name] * draw + gained.get(name, 0.0)
        return self._balanced(gained)

    def _balanced(self, control: Fields) -> Fields:
        fields = {name: field.astype(self._balance.slope.dtype) for name, field in control.items()}
        self._balance.add_balanced(fields)
        return fields

    def _between(self, start: Fields, end: Fields) -> Fields:
        change = {name: np.subtract(end[name], start[name], dtype=float) for name in self._mean}
        return change | {"ssh": self._seas.centred(change["ssh"])}
