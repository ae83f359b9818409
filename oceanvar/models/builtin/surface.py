"""Fluxes through the sea surface, from bulk formulae and through the ice."""

import math
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import HEAT_CAPACITY, REFERENCE_DENSITY
from oceanvar.grid.grid import Grid
from oceanvar.kernels import inner_kernel
from oceanvar.models.builtin.ice import FUSION, SALT_REJECTED, conduct, grow_ice
from oceanvar.models.forcing.air import (
    AIR_DENSITY,
    DRAG,
    EMISSIVITY,
    KELVIN,
    STEFAN_BOLTZMANN,
    WATER_ALBEDO,
    Air,
    saturation_humidity,
)
from oceanvar.models.physics_noise import Factors
from oceanvar.ocean.freezing import freezing_point

_PER_KELVIN = REFERENCE_DENSITY * HEAT_CAPACITY  # J/(m³ K)
_AIR_HEAT_CAPACITY = 1005.0  # J/(kg K)
_EVAPORATION = 2.5e6  # J/kg
_TRANSFER = 1.4e-3  # of heat and moisture
_UNDER_ICE = 6e-5  # m/s, at which the water's heat reaches the ice
_COLD_ALBEDO, _MELTING_ALBEDO = 0.8, 0.62


class SurfaceFluxes(NamedTuple):
    """Into the ocean, at T points, and divided by its density and heat capacity."""

    stress_east: Array
    stress_north: Array
    heat: Array
    """All but sunlight, in K m/s."""
    solar: Array
    salt: Array
    """In psu m/s. It stands for fresh water, so the ocean's volume never changes."""
    stirring: Array
    """The power of the wind's turbulence, in m³/s³."""


def absorbed_sunlight(grid: Grid) -> Array:
    """The share of the sunlight that each level absorbs, in clear water (Jerlov's type I)."""
    reaching = 0.58 * np.exp(-grid.gdepw_1d / 0.35) + 0.42 * np.exp(-grid.gdepw_1d / 23.0)
    return -np.diff(np.where(reaching > 1e-9, reaching, 0.0), append=0.0)


@inner_kernel
def exchange_with_air(
    air: Air,
    coupled: bool,
    extra: Array,
    factors: Factors,
    top: Array,
    tracers: Array,
    wind_mixing: float,
    dt: float,
    ice: Array,
    out: SurfaceFluxes,
) -> None:
    """Find a step's fluxes, and grow or melt the `ice`. `top` is the thickness of the top cells.

    `extra` holds the anomalies of the two stresses, heat and fresh water, which act even if not `coupled`.
    """
    for n in range(top.size):
        if top[n] == 0:
            continue
        sst, salinity, cover = tracers[0, 0, n], tracers[1, 0, n], ice[0, n]
        freezing = freezing_point(salinity)
        heat, solar, into_ice, water = extra[2, n], 0.0, extra[2, n], extra[3, n]
        if coupled:
            transfer = _TRANSFER * factors.transfer[n]
            wind = AIR_DENSITY * transfer * air.wind_speed[n]
            evaporation = wind * (0.98 * saturation_humidity(sst) - air.humidity[n])
            heat += _dry_heating(air, n, transfer, sst) - _EVAPORATION * evaporation
            solar = (1 - WATER_ALBEDO) * air.shortwave[n]
            water += air.precipitation[n] - (1 - cover) * evaporation
            if cover > 0:
                into_ice = _heating_of_ice(air, n, transfer, extra[2, n], freezing, ice[1, n] / cover)
        from_water = cover * _PER_KELVIN * min(_UNDER_ICE, 0.5 * top[n] / dt) * (sst - freezing)
        growth = max(-dt * (cover * into_ice + from_water) / FUSION, -ice[1, n])
        grow_ice(ice, n, growth, 0.0)

        # Whatever heat the ice did not take up in melting goes to the water.
        out.heat[n] = ((1 - cover) * heat + cover * into_ice + growth * FUSION / dt) / _PER_KELVIN
        out.solar[n] = (1 - cover) * solar / _PER_KELVIN
        out.salt[n] = salinity * (SALT_REJECTED * growth / dt - water / REFERENCE_DENSITY)
        drag = factors.drag[n]
        mean_east, mean_north = drag * air.stress_east[n], drag * air.stress_north[n]
        east, north = mean_east + extra[0, n], mean_north + extra[1, n]
        out.stress_east[n], out.stress_north[n] = east / REFERENCE_DENSITY, north / REFERENCE_DENSITY
        # Gusts stir the water although they cancel in the mean stress.
        gusts = AIR_DENSITY * DRAG * drag * air.wind_speed[n] ** 2 - math.sqrt(mean_east**2 + mean_north**2)
        friction = (math.sqrt(east**2 + north**2) + max(gusts, 0.0)) / REFERENCE_DENSITY
        out.stirring[n] = (
            factors.wind_mixing[n] * wind_mixing * (1 - 0.75 * cover) * friction * math.sqrt(friction)
        )


@inner_kernel
def _dry_heating(air: Air, n: int, transfer: float, surface: float) -> float:
    """Sensible heat and long-wave radiation into a surface at `surface` °C, in W/m²."""
    sensible = AIR_DENSITY * _AIR_HEAT_CAPACITY * transfer * air.wind_speed[n]
    radiation = EMISSIVITY * (air.longwave[n] - STEFAN_BOLTZMANN * (surface + KELVIN) ** 4)
    return sensible * (air.air_temperature[n] - surface) + radiation


@inner_kernel
def _heating_of_ice(
    air: Air, n: int, transfer: float, extra: float, freezing: float, thickness: float
) -> float:
    """The heat in W/m² that enters the top of the ice, whose temperature balances it with conduction."""
    guess = min(air.air_temperature[n], 0.0)
    albedo = _MELTING_ALBEDO + (_COLD_ALBEDO - _MELTING_ALBEDO) * min(-guess / 5, 1.0)
    heating = _dry_heating(air, n, transfer, guess) + (1 - albedo) * air.shortwave[n] + extra
    per_kelvin = _dry_heating(air, n, transfer, guess - 0.5) - _dry_heating(air, n, transfer, guess + 0.5)
    conductance = conduct(thickness)
    warming = (heating + conductance * (freezing - guess)) / (per_kelvin + conductance)
    return heating - per_kelvin * min(warming, -guess)
