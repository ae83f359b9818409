"""One member's working arrays, and the order of a time step."""

from dataclasses import dataclass

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import HEAT_CAPACITY, REFERENCE_DENSITY
from oceanvar.grid.domain import Domain
from oceanvar.grid.fold import Point
from oceanvar.kernels import inner_kernel
from oceanvar.models.builtin import ice, mixing, momentum, tracers
from oceanvar.models.builtin.blowup import count_outside
from oceanvar.models.builtin.free_surface import FreeSurface
from oceanvar.models.builtin.mesh import HALO, Mesh, plane_of
from oceanvar.models.builtin.pressure import pressure_and_rising
from oceanvar.models.builtin.settings import BuiltinSettings
from oceanvar.models.builtin.stability import Friction
from oceanvar.models.builtin.surface import SurfaceFluxes, exchange_with_air
from oceanvar.models.forcing.air import Air
from oceanvar.models.physics_noise import Factors
from oceanvar.ocean.freezing import freezing_point
from oceanvar.ocean.limits import LIMITS
from oceanvar.ocean.state import VARIABLES, Fields, mask_of

_PER_KELVIN = REFERENCE_DENSITY * HEAT_CAPACITY  # J/(m³ K)
_TRACERS = ("temperature", "salinity")


@dataclass(frozen=True)
class Physics:
    """All that members share. Nothing in it changes."""

    domain: Domain
    settings: BuiltinSettings
    mesh: Mesh
    free_surface: FreeSurface
    friction: tuple[Friction, Friction]
    most_friction: float
    divergence_viscosity: Array
    sunlight: Array
    rotation: tuple[Array, Array]
    """The cosine and sine of the angle from east to the i axis."""


class Forecast:
    """A state on flat planes with halos. Building one, and stepping it, are collective."""

    def __init__(self, physics: Physics, state: dict[str, Array], increment: Fields) -> None:
        self._physics, self._domain = physics, physics.domain
        levels, points = physics.mesh.cells.e3.shape
        self._shape = (self._domain.shape[1] + 2 * HALO, self._domain.shape[2] + 2 * HALO)
        self._tracers, self._spare_tracers, self._velocity, self._spare_velocity = np.zeros(
            (4, 2, levels, points)
        )
        self._pressure, self._rising, self._ratio = np.zeros((3, levels, points))
        self._mixing = mixing.Mixing(*np.zeros((2, levels, points)))
        self._ssh, self._ice = np.zeros(points), np.zeros((2, points))
        self._fluxes = np.zeros((len(SurfaceFluxes._fields), points))
        self._planes = np.zeros((tracers.PLANES, points))
        self._factors = Factors(*np.ones((len(Factors._fields), points)))
        self._friction = list(physics.friction)
        self._surface_heat, self._withheld_cold = np.zeros((2, points))
        for name, planes in self._prognostic().items():
            planes[:] = self._with_halo(name, state[name])
        self._increment = {name: self._with_halo(name, field) for name, field in increment.items()}
        for name, other in (_TRACERS, _TRACERS[::-1]):
            if name in self._increment and other not in self._increment:
                self._increment[other] = np.zeros_like(self._increment[name])

    def fields(self) -> dict[str, Array]:
        """Views of the state, without its halo."""
        return self._without_halo(self._prognostic())

    def heating(self) -> dict[str, Array]:
        """Views of the heat in J/m² gained so far from the air and the ice, and by cooling that was withheld."""
        return self._without_halo(
            {"heat_from_surface": self._surface_heat, "heat_from_freezing_limit": self._withheld_cold}
        )

    def is_sound(self) -> bool:
        planes = self._prognostic()
        return not any(count_outside(planes[name].reshape(-1), *limits) for name, limits in LIMITS.items())

    def add_increment(self, share: float) -> None:
        """Add a `share` of the increment. The cells stretch with ssh, so that changes no tracer."""
        planes = self._prognostic()
        for name in VARIABLES.keys() & self._increment.keys() - {*_TRACERS, "sic"}:
            _add(self._increment[name].reshape(-1), share, planes[name].reshape(-1))
        if "temperature" in self._increment:
            thickness = self._physics.mesh.cells.e3
            warming, salting = (self._increment[name] for name in _TRACERS)
            _add_above_freezing(warming, salting, share, thickness, self._tracers, self._withheld_cold)
        if "sic" in self._increment:
            ice.add_concentration(self._increment["sic"], share, self._ice)

    def perturb(self, factors: Factors) -> None:
        """Take the next steps with these `factors` on the parameters. Friction stays within its stable bound."""
        physics = self._physics
        self._factors = factors
        for side, face in enumerate((physics.mesh.u, physics.mesh.v)):
            on_face = 0.5 * (factors.viscosity + np.roll(factors.viscosity, -int(face.along)))
            rates = (np.minimum(rate * on_face, physics.most_friction) for rate in physics.friction[side])
            self._friction[side] = Friction(*rates)

    def step(self, air: Air, coupled: bool, anomaly: Array, dt: float) -> None:
        """Advance by `dt`: surface fluxes and mixing, then velocity and the free surface, then the tracers."""
        physics, settings, mesh = self._physics, self._physics.settings, self._physics.mesh
        cells, planes, fluxes = mesh.cells, self._planes, SurfaceFluxes(*self._fluxes)
        exchange_with_air(
            air,
            coupled,
            anomaly,
            self._factors,
            cells.e3[0],
            self._tracers,
            settings.wind_mixing,
            dt,
            self._ice,
            fluxes,
        )
        u, v = self._velocity
        mixing.mixed_layer(
            cells, self._tracers, fluxes, physics.sunlight, dt, planes, self._mixing.diffusivity
        )
        background = settings.vertical_diffusivity_m2_s * self._factors.vertical_diffusivity
        mixing.add_interior_mixing(cells, self._tracers, u, v, background, self._mixing)
        pressure_and_rising(
            mesh,
            self._tracers,
            self._ssh,
            u,
            v,
            physics.divergence_viscosity,
            planes,
            self._pressure,
            self._rising,
        )
        old_ssh = self._ssh.copy()
        u_shift, v_shift = self._step_flow(fluxes, dt)
        u, v = self._velocity
        transport = tracers.Transport(
            u, v, u_shift, v_shift, old_ssh, self._ssh, self._mixing.diffusivity, settings.lateral_mixing_m_s
        )
        tracers.step_tracers(
            mesh,
            transport,
            fluxes,
            physics.sunlight,
            self._tracers,
            dt,
            planes,
            self._ratio,
            self._spare_tracers,
        )
        self._tracers, self._spare_tracers = self._spare_tracers, self._tracers
        ice.freeze(cells, self._ssh, self._tracers, planes[0], self._ice)
        self._surface_heat += _PER_KELVIN * dt * (fluxes.heat + fluxes.solar) + ice.FUSION * planes[0]
        self._exchange(self._tracers)
        self._exchange(self._ice)

    def _step_flow(self, fluxes: SurfaceFluxes, dt: float) -> list[Array]:
        """Step u, v and ssh. Returns the shifts that make the new u and v the flow that moved the surface."""
        physics, mesh, old, new = self._physics, self._physics.mesh, self._velocity, self._spare_velocity
        cosine, sine = physics.rotation
        stresses = (
            cosine * fluxes.stress_east + sine * fluxes.stress_north,
            cosine * fluxes.stress_north - sine * fluxes.stress_east,
        )
        forces = momentum.Forces(
            self._pressure, self._rising, self._mixing.viscosity, physics.settings.bottom_drag
        )
        faces, points = (mesh.u, mesh.v), (VARIABLES["u"].point, VARIABLES["v"].point)
        means = np.zeros((2, 2, self._ssh.size))  # of u and of v, before and after
        other, other_shift = old[1], np.zeros(self._ssh.size)
        for side, face in enumerate(faces):
            momentum.step_velocity(
                mesh,
                face,
                faces[1 - side],
                self._friction[side],
                forces,
                stresses[side],
                old[side],
                other,
                other_shift,
                dt,
                self._planes,
                self._ratio,
                new[side],
                means[side],
            )
            self._exchange(new[side], points[side])
            self._exchange(means[side], points[side])
            # v feels u's new shear but its old depth mean, whose change the free surface has yet to find.
            other, other_shift = new[side], means[side, 0] - means[side, 1]
        changes = means[:, 1] - means[:, 0]
        forcing = changes.copy()
        momentum.add_late_coriolis(mesh, old[1], new[1], other_shift, dt, self._planes[0], forcing[0])
        found = physics.free_surface.step(list(means[:, 0]), list(forcing), dt, self._ssh)
        self._exchange(self._ssh)
        for side, face in enumerate(faces):
            momentum.shift_velocity(face, found[side][0] - changes[side], new[side])
        self._velocity, self._spare_velocity = new, old
        return [carrying - change for change, carrying in found]

    def _prognostic(self) -> dict[str, Array]:
        return {
            "temperature": self._tracers[0, :-1],
            "salinity": self._tracers[1, :-1],
            "u": self._velocity[0, :-1],
            "v": self._velocity[1, :-1],
            "ssh": self._ssh,
            "sic": self._ice[0],
            "ice_volume": self._ice[1],
        }

    def _without_halo(self, fields: dict[str, Array]) -> dict[str, Array]:
        return {
            name: planes.reshape(*planes.shape[:-1], *self._shape)[..., HALO:-HALO, HALO:-HALO]
            for name, planes in fields.items()
        }

    def _with_halo(self, name: str, field: Array) -> Array:
        name = "sic" if name == "ice_volume" else name
        point = VARIABLES[name].point
        wet = np.where(mask_of(self._domain, name), field, np.float64(0))
        return plane_of(self._domain.pad(wet, HALO, point, vector=point != "T"))

    def _exchange(self, planes: Array, point: Point = "T") -> None:
        self._domain.halo(HALO, point).exchange(planes.reshape(-1, *self._shape), vector=point != "T")


@inner_kernel
def _add(increment: Array, share: float, values: Array) -> None:
    for n in range(values.size):
        values[n] += share * increment[n]


@inner_kernel
def _add_above_freezing(
    warming: Array, salting: Array, share: float, thickness: Array, tracers: Array, withheld: Array
) -> None:
    """Water stays at its freezing point or above, since beyond it an increment would make ice and brine."""
    for k in range(len(warming)):
        for n in range(warming.shape[1]):
            supercooling = max(freezing_point(tracers[1, k, n]) - tracers[0, k, n], 0.0)
            tracers[1, k, n] += share * salting[k, n]
            least = freezing_point(tracers[1, k, n]) - supercooling
            wanted = tracers[0, k, n] + share * warming[k, n]
            tracers[0, k, n] = least if wanted < least else wanted
            withheld[n] += _PER_KELVIN * thickness[k, n] * (tracers[0, k, n] - wanted)
