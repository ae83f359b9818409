"""The increment that NEMO is given, and the check that it gained it."""

import json
import logging
from pathlib import Path

from oceanvar.dates import Window
from oceanvar.errors import ModelError
from oceanvar.files.atomic import atomic
from oceanvar.files.increments import read_increments, write_increments
from oceanvar.files.layouts import NemoLayout
from oceanvar.grid.domain import Domain
from oceanvar.models.nemo import gains, ice, logs
from oceanvar.models.nemo.folders import FORECAST, GAINS, INCREMENTS
from oceanvar.models.nemo.namelists import Namelists
from oceanvar.models.nemo.restarts import Restart
from oceanvar.models.nemo.settings import NemoSettings
from oceanvar.ocean.state import Fields
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI

log = logging.getLogger(__name__)


class Updater:
    """Every method is collective on the group."""

    def __init__(self, domain: Domain, settings: NemoSettings) -> None:
        self._domain = domain
        self._settings = settings

    def applicable(self, increment: Fields, state: Restart, namelists: Namelists, window: Window) -> Fields:
        """The increment, without one of ice that is zero or that has no ice model to go to."""
        icy = self._has_ice(increment)
        if icy and (refusal := namelists.ice_refusal(window)):
            raise refusal
        return {name: field for name, field in increment.items() if name != "sic" or (icy and state.ice)}

    def write(self, run: Path, increment: Fields, state: Restart, window: Window, layout: NemoLayout) -> None:
        """Write the file from which NEMO, starting from `state` in the folder `run`, will gain the increment."""
        if "sic" in increment and state.ice:
            categories = ice.read_categories(state.ice, self._domain)
            given = ice.to_give(increment["sic"], categories, self._additions(state.ocean))
            increment = increment | {"sic": given}
        write_increments(run / INCREMENTS, self._domain, increment, window, layout)

    def verify(
        self, update: Path, first: Restart, second: Restart, namelists: Namelists, window: Window
    ) -> None:
        """Record the gains of the run in the folder `update`, which ended in `second` and the forecast in `first`.

        Gains that are plainly wrong raise ModelError.
        """
        domain, settings = self._domain, self._settings
        increment = self._added(update, namelists, window)
        # Both runs have the bias correction.
        if on_root(domain.comm, (update.with_name(FORECAST) / INCREMENTS).exists):
            for name, correction in self._added(update.with_name(FORECAST), namelists, window).items():
                increment[name] -= correction
        found = gains.measure(domain, increment, first.read(domain), second.read(domain))
        on_root(domain.comm, lambda: _record(update.with_name(GAINS), found))
        if wrong := gains.plainly_wrong(found, settings.least_gain, settings.most_gain):
            shares = " and ".join(f"{found[name].share:.2f} times the increment of {name}" for name in wrong)
            raise ModelError(
                f"NEMO gained {shares} in {update}. Was it built with key_asminc, and does nam_asminc hold "
                "increments back? If this is right for your ocean, change model.least_gain or model.most_gain."
            )

    def _added(self, run: Path, namelists: Namelists, window: Window) -> Fields:
        """The change that the file of increments in `run` was written to make."""
        increment = read_increments(run / INCREMENTS, self._domain)
        if self._has_ice(increment):
            additions = self._additions(run / "restart.nc")
            steps = namelists.iau_steps(window, ["sic"])
            counted = on_root(self._domain.comm, lambda: logs.ice_additions(run)) / steps
            if counted and counted != additions:
                raise ModelError(
                    f"NEMO added the ice increment {counted:g} time(s) a step in {run}, and it was written for "
                    f"{additions}. Set model.ice_additions to {counted:g}, and do the cycle again."
                )
            categories = ice.read_categories(run / "restart_ice.nc", self._domain)
            increment["sic"] = ice.as_gained(increment["sic"], categories, additions)
        return increment

    def _additions(self, restart: Path) -> int:
        return self._settings.ice_additions or on_root(
            self._domain.comm, lambda: ice.additions_per_step(restart)
        )

    def _has_ice(self, increment: Fields) -> bool:
        return "sic" in increment and bool(self._domain.comm.allreduce(bool(increment["sic"].any()), MPI.LOR))


def _record(path: Path, found: dict[str, gains.Gain]) -> None:
    with atomic(path) as temporary:
        temporary.write_text(json.dumps({name: gain._asdict() for name, gain in found.items()}, indent=1))
    shares = ", ".join(f"{name} {gain.share:.2f}" for name, gain in found.items())
    log.info("The gains of %s: %s.", path.parent.name, shares or "none")
