"""K: the balance operator, from the control variables to the state."""

import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.covariance.geostrophy import Geostrophy
from oceanvar.covariance.settings import BalanceSettings
from oceanvar.kernels import kernel
from oceanvar.ocean.state import Fields
from oceanvar.ocean.stratification import Stratification
from oceanvar.timing import phase

CONTROL = ("temperature", "salinity", "ssh", "sic")
"""In a control vector, `salinity` and `ssh` hold the unbalanced parts, Su and ηu."""


class Balance:
    """K about a background: δS = k δT + δSu, δη = Σ s δT + δηu, and geostrophic δu and δv.

    `slope` is k in psu/K. `steric` is s = (α − β k) e3 in m/K, so only balanced salinity moves the sea surface.
    """

    def __init__(
        self, background: Stratification, settings: BalanceSettings, dtype: Precision = np.float64
    ) -> None:
        domain, reference = background.domain, settings.reference_depth_m or np.inf
        self.slope, self.steric = np.zeros((2, *domain.shape), dtype)
        for k, wet in background.levels():
            temperature, salinity = (background.gradient(name, k) for name in ("temperature", "salinity"))
            balanced = (
                ~background.in_mixed_layer(k)
                & (np.abs(temperature) >= settings.least_temperature_gradient_k_per_m)
                & (np.abs(salinity) <= settings.largest_slope_psu_per_k * np.abs(temperature))
            )
            self.slope[k][balanced] = salinity[balanced] / temperature[balanced]
            alpha, beta = background.seawater.expansion(*background.water(k, wet), domain.gdept(k)[wet])
            above = np.clip(reference - domain.grid.gdepw_1d[k], 0, domain.thickness(k)[wet])
            self.steric[k][wet] = (alpha - beta * self.slope[k][wet]) * above
        self.geostrophy = Geostrophy(
            domain, self.steric, settings.equatorial_width_degrees, settings.equatorial_wave_speed_m_per_s
        )

    def apply(self, control: Fields) -> Fields:
        """K x. Collective."""
        state = self._copy(control)
        self.add_balanced(state)
        return state | self.geostrophy.apply(state)

    def adjoint(self, state: Fields) -> Fields:
        """Kᵀ x. Collective."""
        control = self._copy(state)
        for name, field in self.geostrophy.adjoint(state).items():
            control[name] = (field + control.get(name, 0)).astype(field.dtype)
        self.add_balanced_adjoint(control)
        return control

    def inverse(self, state: Fields) -> Fields:
        """The control variables behind a change of temperature, salinity and sea level."""
        control = self._copy(state)
        self.add_balanced(control, sign=-1)
        return control

    @phase("balance")
    def add_balanced(self, fields: Fields, sign: int = 1) -> None:
        """K without the velocities, in place."""
        if "temperature" in fields:
            if "salinity" not in fields:
                fields["salinity"] = np.zeros_like(self.slope)
            height = _add_balanced(fields["temperature"], fields["salinity"], self.slope, self.steric, sign)
            fields["ssh"] = (height + fields.get("ssh", 0)).astype(self.slope.dtype)

    @phase("balance")
    def add_balanced_adjoint(self, fields: Fields) -> None:
        """The adjoint of `add_balanced`, in place."""
        for name, coefficient in (("salinity", self.slope), ("ssh", self.steric)):
            if name in fields:
                if "temperature" not in fields:
                    fields["temperature"] = np.zeros_like(self.slope)
                _add_product(
                    fields["temperature"], coefficient, fields[name].reshape(-1, *coefficient.shape[1:])
                )

    def _copy(self, fields: Fields) -> Fields:
        return {
            name: np.array(fields[name], self.slope.dtype, order="C") for name in CONTROL if name in fields
        }


@kernel
def _add_balanced(temperature: Array, salinity: Array, slope: Array, steric: Array, sign: int) -> Array:
    nk, ny, nx = temperature.shape
    height = np.zeros((ny, nx))
    for k in range(nk):
        for j in range(ny):
            for i in range(nx):
                change = float(temperature[k, j, i]) * sign
                salinity[k, j, i] += slope[k, j, i] * change
                height[j, i] += steric[k, j, i] * change
    return height


@kernel
def _add_product(total: Array, coefficient: Array, field: Array) -> None:
    """A `field` of one level serves for all."""
    nk, ny, nx = total.shape
    for k in range(nk):
        level = field[k % len(field)]
        for j in range(ny):
            for i in range(nx):
                total[k, j, i] += coefficient[k, j, i] * level[j, i]
