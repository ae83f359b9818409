"""The localised ensemble covariance, Σₘ wₘ eₘ ∘ L (eₘ ∘ z), with the terms between variables.

L is a horizontal correlation by diffusion, times a vertical one V Vᵀ of a few modes. So each member and mode
costs the diffusion of one plane, however many levels there are.
"""

import copy

import numpy as np

from oceanvar.arrays import Array
from oceanvar.covariance.balance import Balance
from oceanvar.covariance.correlation import Correlation
from oceanvar.kernels import inner_kernel
from oceanvar.ocean.state import Fields
from oceanvar.ocean.vectors import white_noise
from oceanvar.parallel.noise import Noise
from oceanvar.timing import phase

RUN_COLUMNS = 512  # taken together: long enough to prefetch, while their planes stay in the cache


def vertical_modes(levels: int, count: int) -> Array:
    """V, as (levels, modes): the leading modes of a Gaussian of `levels / count` levels, with rows of length one."""
    index = np.arange(levels)
    values, vectors = np.linalg.eigh(np.exp(-0.5 * np.square((index[:, None] - index) * count / levels)))
    modes = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :count]
    modes *= np.where(modes[0] < 0, -1, 1)  # an eigenvector's sign is the library's choice, and draws feel it
    return modes / np.linalg.norm(modes, axis=1, keepdims=True)


def run_depths(bottom_level: Array) -> Array:
    """The most wet levels in each run of a subdomain's columns that the kernels take together."""
    return np.maximum.reduceat(bottom_level.reshape(-1), np.arange(0, bottom_level.size, RUN_COLUMNS))


class LocalisedEnsemble:
    """A `Component` from centred `perturbations` of T, Su and ηu, as (members, levels, ny, nx) arrays.

    `localisation` is a 2D correlation on the surface's mask, and `modes` is V for the wet levels.
    """

    name = "localised ensemble"

    def __init__(self, perturbations: Fields, localisation: Correlation, modes: Array) -> None:
        self.localisation = localisation
        self._perturbations = perturbations
        self._domain = localisation.horizontal.domain
        self._dtype = localisation.horizontal.settings.dtype
        self._count = len(perturbations["ssh"])
        self._weights = np.full(self._count, 1 / (self._count - 1))
        # Sea level belongs to no one level, so it takes the direction that is nearest to them all.
        column = modes.sum(axis=0, keepdims=True)
        self.modes = {name: modes.astype(self._dtype) for name in perturbations}
        self.modes["ssh"] = (column / np.linalg.norm(column)).astype(self._dtype)
        self._planes_shape = (self._count, modes.shape[1], *self._domain.box.shape)
        self._depths = run_depths(self._domain.bottom_level())

    def seen_by(self, member: int) -> "LocalisedEnsemble":
        """The other members' covariance about their own mean. With its own error in B, a member loses too much."""
        if member == 0:
            return self
        others = copy.copy(self)
        others._weights = np.full(self._count, 1 / (self._count - 2))
        others._weights[member - 1] *= -1 / (self._count - 1)
        return others

    @phase("localised ensemble")
    def apply(self, control: Fields) -> Fields:
        names = [name for name in self._perturbations if name in control]
        if not names:
            return {}
        planes = np.zeros(self._planes_shape, self._dtype)
        for name in names:
            field = control[name].reshape(self._perturbations[name].shape[1:])
            _project(
                _flat(self._perturbations[name]), _flat(field), self.modes[name], self._depths, _flat(planes)
            )
        self.localisation.correlate(planes)
        return self._combine(planes, self._weights)

    def draw(self, noise: Noise) -> Fields:
        """Of the control's covariance only, since a member's has a negative weight."""
        planes = white_noise(self._domain, noise.of(self.name), self._planes_shape, self._dtype)
        planes *= self._domain.bottom_level() > 0
        self.localisation.colour(planes)
        return self._combine(planes, np.sqrt(self._weights))

    def variances(self, balance: Balance) -> Fields:
        variances = {name: np.zeros(self._domain.shape, self._dtype) for name in ("temperature", "salinity")}
        variances["ssh"] = np.zeros(self._domain.box.shape)
        for member, weight in enumerate(self._weights.tolist()):
            own = {name: members[member] for name, members in self._perturbations.items()}
            variances["temperature"] += weight * np.square(own["temperature"])
            variances["salinity"] += weight * np.square(own["salinity"] + balance.slope * own["temperature"])
            heights = self.modes["ssh"][0][:, None, None] * own["ssh"]
            _project(
                _flat(own["temperature"][None]),
                _flat(balance.steric),
                self.modes["temperature"],
                self._depths,
                _flat(heights[None]),
            )
            for height in heights:
                variances["ssh"] += weight * np.square(height)
        return {name: np.maximum(variance, 0) for name, variance in variances.items()}

    def _combine(self, planes: Array, weights: Array) -> Fields:
        """Σₘ wₘ eₘ ∘ V aₘ, for each member's `planes` aₘ, which it overwrites."""
        planes *= weights.astype(self._dtype)[:, None, None, None]
        control, work = {}, np.empty(RUN_COLUMNS, self._dtype)
        for name, members in self._perturbations.items():
            control[name] = np.zeros(members.shape[1:], self._dtype)
            _expand(_flat(members), _flat(planes), self.modes[name], self._depths, work, _flat(control[name]))
        return control | {"ssh": control["ssh"][0]}


def _flat(field: Array) -> Array:
    return field.reshape((*field.shape[:-2], -1), copy=False)


@inner_kernel
def _project(members: Array, field: Array, modes: Array, depths: Array, planes: Array) -> None:
    """planes[m, j] += Σₖ V[k, j] e[m, k] z[k], down to the `depths` of each run of columns."""
    for run in range(depths.size):
        first, last = run * RUN_COLUMNS, (run + 1) * RUN_COLUMNS
        for m in range(len(members)):
            for k in range(min(len(modes), depths[run])):
                member, level = members[m, k, first:last], field[k, first:last]
                for j in range(modes.shape[1]):
                    plane, mode = planes[m, j, first:last], modes[k, j]
                    for n in range(level.size):
                        plane[n] += mode * member[n] * level[n]


@inner_kernel
def _expand(members: Array, planes: Array, modes: Array, depths: Array, work: Array, field: Array) -> None:
    """field[k] += Σₘ e[m, k] Σⱼ V[k, j] planes[m, j], down to the `depths` of each run of columns."""
    for run in range(depths.size):
        first, last = run * RUN_COLUMNS, (run + 1) * RUN_COLUMNS
        for m in range(len(members)):
            for k in range(min(len(modes), depths[run])):
                member, level = members[m, k, first:last], field[k, first:last]
                for n in range(level.size):
                    work[n] = 0
                for j in range(modes.shape[1]):
                    plane, mode = planes[m, j, first:last], modes[k, j]
                    for n in range(level.size):
                        work[n] += mode * plane[n]
                for n in range(level.size):
                    level[n] += member[n] * work[n]
