"""The built-in model, as the cycling sees it."""

import math
from collections.abc import Callable

import numpy as np

from oceanvar.arrays import Array
from oceanvar.dates import Window, from_seconds, to_seconds
from oceanvar.grid.domain import Domain
from oceanvar.grid.regrid import i_axis_direction
from oceanvar.models.builtin import stability
from oceanvar.models.builtin.blowup import blow_up
from oceanvar.models.builtin.forecast import Forecast, Physics
from oceanvar.models.builtin.free_surface import FreeSurface
from oceanvar.models.builtin.ice import first_volume
from oceanvar.models.builtin.mesh import HALO, build_mesh, plane_of
from oceanvar.models.builtin.settings import BuiltinSettings
from oceanvar.models.builtin.surface import absorbed_sunlight
from oceanvar.models.forcing.air import Air
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from oceanvar.models.forcing.surface import Forcing
from oceanvar.models.physics_noise import Factors, PhysicsAnomaly
from oceanvar.ocean.freezing import freezing_point
from oceanvar.ocean.state import VARIABLES, Fields, mask_of
from oceanvar.parallel.mpi import MPI

Watcher = Callable[[int, int, Fields], None]
"""Takes the step, the number of steps, and views of the fields that last until it returns."""


class BuiltinModel:
    """One model serves any number of members in turn. Building it, and each method, is collective."""

    def __init__(self, domain: Domain, settings: BuiltinSettings, forcing: Forcing) -> None:
        self._domain, self._forcing = domain, forcing
        stable = stability.stable_step(domain.grid)
        self._longest_step = settings.time_step_seconds or stable
        # Friction follows the grid's own step, so that a shorter one leaves the physics as it was.
        step = max(stable, self._longest_step)
        cosine, sine = (domain.local(part, HALO, vector=True) for part in i_axis_direction(domain.grid))
        self._physics = Physics(
            domain,
            settings,
            build_mesh(domain),
            FreeSurface(domain),
            (
                stability.lateral_friction(domain, "u", settings.viscosity_factor, step),
                stability.lateral_friction(domain, "v", settings.viscosity_factor, step),
            ),
            stability.most_friction(step),
            stability.divergence_viscosity(domain, step),
            absorbed_sunlight(domain.grid),
            (plane_of(cosine), plane_of(sine)),
        )

    def steps(self, window: Window) -> int:
        """How many time steps `window` takes."""
        return max(1, math.ceil(window.seconds / self._longest_step - 1e-9))

    def start(self, fields: Fields) -> dict[str, Array]:
        """The model's state: `fields` with ice in [0, 1] and no water below freezing, and an ice volume."""
        state = {}
        for name, variable in VARIABLES.items():
            wet = np.where(mask_of(self._domain, name), fields[name], np.float64(0))
            state[name] = self._domain.pad(wet, 0, variable.point, vector=variable.point != "T") + 0.0
        state["temperature"] = np.maximum(state["temperature"], freezing_point(state["salinity"])) + 0.0
        state["sic"] = np.clip(state["sic"], 0, 1)
        state["ice_volume"] = first_volume(state["sic"], self._domain.metric("gphit"))
        return state

    def run(
        self,
        state: dict[str, Array],
        window: Window,
        anomaly: ForcingAnomaly | None = None,
        increment: Fields | None = None,
        watch: Watcher | None = None,
        physics: PhysicsAnomaly | None = None,
    ) -> dict[str, Array]:
        """The state at the window's end. An equal share of `increment` is added before each step (IAU).

        `watch` sees the start and the end of every step. A blow-up raises ModelError on every rank.
        """
        steps = self.steps(window)
        dt, start = window.seconds / steps, to_seconds(window.start)
        weather = self._forcing.over(window, HALO)
        first, last = (anomaly or ForcingAnomaly({}, {})).stacked(self._domain, HALO)
        forecast = Forecast(self._physics, state, increment or {})
        factors = plane_of(physics.stacked(self._domain, HALO)) if physics else None

        def check(when: str, step: int) -> None:
            if not self._domain.comm.allreduce(forecast.is_sound(), MPI.LAND):
                date = from_seconds(round(start + step * dt), window.calendar)
                raise blow_up(self._domain, forecast.fields(), f"{when} step {step} of {steps} ({date})")

        for step in range(steps + 1):
            if step:
                forecast.add_increment(1 / steps)
                if step == 1 and increment:  # before a step spreads a bad value far from its place
                    check("on adding the increment for", step)
                middle = (step - 0.5) / steps
                air = Air(*plane_of(weather.at(start + middle * window.seconds)))
                if factors is not None:
                    forecast.perturb(Factors(*(factors[0] + middle * (factors[1] - factors[0]))))
                forecast.step(air, self._forcing.coupled, plane_of(first + middle * (last - first)), dt)
            check("at", step)
            if watch:
                watch(step, steps, forecast.fields() | forecast.heating())
        # Adding zero copies the view, and drops the sign of zeros, which depends on the land that is skipped.
        return {name: field + 0.0 for name, field in forecast.fields().items()}
