"""The state of the air that forces the ocean."""

import math
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.kernels import inner_kernel, kernel

AIR_DENSITY = 1.22  # kg/m³
DRAG = 1.4e-3
EMISSIVITY = 0.97
KELVIN = 273.15
STEFAN_BOLTZMANN = 5.670374e-8  # W/(m² K⁴)
WATER_ALBEDO = 0.066


class Air(NamedTuple):
    """Fields at T points."""

    stress_east: Array
    """N/m²"""
    stress_north: Array
    wind_speed: Array
    """m/s, gusts included"""
    air_temperature: Array
    """°C"""
    humidity: Array
    """kg/kg"""
    shortwave: Array
    """W/m², downward"""
    longwave: Array
    """W/m², downward"""
    precipitation: Array
    """kg/(m² s)"""


@inner_kernel
def saturation_humidity(temperature: float) -> float:
    """The specific humidity in kg/kg of saturated air at sea level, from °C (Magnus's formula)."""
    return 3.78e-3 * math.exp(17.62 * temperature / (243.12 + temperature))


@kernel
def saturation_humidities(temperature: Array) -> Array:
    """`saturation_humidity` of a 2D field."""
    humidity = np.empty(temperature.shape)
    for n in range(temperature.size):
        humidity.flat[n] = saturation_humidity(temperature.flat[n])
    return humidity


@kernel
def dew_points(humidity: Array) -> Array:
    """The inverse of `saturation_humidities`."""
    temperature = np.empty(humidity.shape)
    for n in range(humidity.size):
        exponent = math.log(humidity.flat[n] / 3.78e-3)
        temperature.flat[n] = 243.12 * exponent / (17.62 - exponent)
    return temperature
