"""The model's equation of state: a least-squares fit to TEOS-10's expansion and contraction coefficients."""

from oceanvar.constants import GRAVITY, REFERENCE_DENSITY
from oceanvar.kernels import inner_kernel

_PER_DENSITY = GRAVITY / REFERENCE_DENSITY


@inner_kernel
def weight(temperature: float, salinity: float, depth: float) -> float:
    """g (ρ − ρ(0 °C, 35, depth)) / ρ0 in m/s², from potential temperature, practical salinity and m."""
    t, s, z = temperature, salinity - 35.0, 1e-3 * depth
    linear = -5.5187e-2 + z * (-3.0618e-2 + z * 4.9645e-4)
    thermal = t * (linear + t * (-6.2471e-3 + z * 3.8756e-4 + t * 3.3330e-5))
    haline = s * (8.0553e-1 - z * 7.8192e-3 + t * (-2.7040e-3 + t * 2.8005e-5))
    return _PER_DENSITY * (thermal + haline)
