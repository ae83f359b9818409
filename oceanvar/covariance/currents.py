"""What B needs when currents are observed: their unbalanced part, and the size of their errors."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import GRAVITY
from oceanvar.covariance.correlation import Correlation
from oceanvar.covariance.covariance import Covariance
from oceanvar.covariance.settings import UnbalancedCurrentSettings
from oceanvar.covariance.waveguide import BETA
from oceanvar.grid.faces import STEPS, faces_at
from oceanvar.ocean.state import VARIABLES, Fields

CURRENTS = ("u", "v")
_INSIDE = np.s_[..., 1:-1, 1:-1]


class UnbalancedCurrents:
    """The covariance of the flow near the surface that no pressure gradient explains. Every method is collective.

    Its control variables are the x, y and z parts of a vector at T points. As scalars they cross the fold unsigned,
    and unlike east and north they are smooth at the poles.
    """

    def __init__(self, correlation: Correlation, settings: UnbalancedCurrentSettings) -> None:
        self._domain = domain = correlation.horizontal.domain
        self._correlation = correlation
        self._sigma = unbalanced_sigma(domain.grid.gdept_1d, settings)
        self._axes = {
            name: np.moveaxis(
                faces_at(domain.grid, *domain.box.indices(1), VARIABLES[name].point).axis, -1, 0
            )
            for name in CURRENTS
        }

    def apply(self, fields: Fields) -> Fields:
        """The product with u and v."""
        vector = self._to_cells(fields)
        self._correlation.correlate(vector)
        return self._to_faces(vector)

    adjoint = apply

    def _to_faces(self, vector: Array) -> Fields:
        around = self._domain.pad(vector, 1)
        flow = {}
        for name in CURRENTS:
            point = VARIABLES[name].point
            beyond = np.roll(around, np.negative(STEPS[point]), (1, 2))
            x, y, z = (0.5 * (around + beyond) * self._axes[name])[_INSIDE]
            flow[name] = self._sigma[:, None, None] * (x + y + z) * self._domain.mask(point)
        return flow

    def _to_cells(self, fields: Fields) -> Array:
        """The adjoint of `_to_faces`."""
        domain = self._domain
        vector = np.zeros((3, *domain.box.shape))
        for name in CURRENTS:
            point = VARIABLES[name].point
            levels = domain.bottom_level(point)
            total = np.zeros(domain.box.shape)
            for k in np.flatnonzero(self._sigma):
                total += np.where(k < levels, self._sigma[k] * fields[name][k], 0.0)
            along = domain.pad(total, 1, point, vector=True) * self._axes[name]
            vector += 0.5 * (along + np.roll(along, STEPS[point], (1, 2)))[_INSIDE]
        return vector


def unbalanced_sigma(depth: Array, settings: UnbalancedCurrentSettings) -> Array:
    """σ of each component at some depths. It is cut to 0 where it has fallen to a ten-thousandth."""
    ratio = depth / settings.depth_m
    return np.where(ratio < 3, settings.sigma_m_per_s * np.exp(-ratio * ratio), 0.0)


def current_sigma(covariance: Covariance, ssh_sigma: Array, settings: UnbalancedCurrentSettings) -> Array:
    """A rough σb of either component at T points, for the background check. It does not communicate.

    The slope of a field has its σ over its Daley length. The steric part of `ssh_sigma` fades downwards as the
    water that makes it is left above. At the Equator, the curvature over β stands for the slope over f.
    """
    domain = covariance.domain
    temperature, ssh = covariance.blocks["temperature"], covariance.blocks["ssh"]
    wet = domain.mask()
    rises = np.abs(covariance.balance.steric * temperature.sigma, dtype=float)
    below = np.cumsum(rises[::-1], axis=0)[::-1]
    steric = np.sqrt(np.maximum(np.square(ssh_sigma, dtype=float) - np.square(ssh.sigma, dtype=float), 0))
    steric = steric * below / np.where(below[0] > 0, below[0], 1)
    variance = np.square(unbalanced_sigma(domain.grid.gdept_1d, settings))[:, None, None]
    for block, head in ((temperature, steric), (ssh, ssh.sigma)):
        along_i, along_j = block.correlation.horizontal.lengths[:2]
        length = np.where(wet, np.sqrt(along_i * along_j, dtype=float), 1)
        rotation = np.square(domain.metric("ff_t")) + np.square(BETA * length) / 3
        variance = variance + np.square(GRAVITY * head / length) / rotation
    return np.sqrt(variance) * wet
