"""B's parameters from formulas in the background state, of the kind that ORAS5 uses."""

import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.calibration.settings import ParameterisedSettings
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import Fields
from oceanvar.ocean.stratification import Stratification

_SSH_TROPICS_DEGREES = 20.0
_EQUATORIAL_DEGREES = 15.0
_ADAPTIVE_SURFACE_K = 0.5
_ADAPTIVE_SURFACE_PSU = 0.1
_ADAPTIVE_DISPLACEMENT_M = 7.0
_HALVING_DEPTH_M = 400.0


def standard_deviations(
    background: Stratification, settings: ParameterisedSettings, dtype: Precision
) -> Fields:
    """σ of each control variable."""
    domain = background.domain
    temperature, salinity = np.zeros(domain.shape, dtype), np.zeros(domain.shape, dtype)
    for k, wet in background.levels():
        mixed = background.in_mixed_layer(k)
        displaced = np.abs(background.gradient("temperature", k)) * settings.displacement_m
        least = np.where(mixed, settings.temperature_mixed_layer_k, settings.temperature_deep_k)
        temperature[k] = wet * np.maximum(np.minimum(displaced, settings.temperature_most_k), least)
        # 1 - tanh(2 ln x) = 2 / (1 + x⁴)
        ratio = np.square(domain.gdept(k) / np.where(wet, background.mixed_layer_depth, 1))
        salinity[k] = wet * settings.salinity_psu * np.where(mixed, 1, 0.1 + 0.9 / (1 + ratio * ratio))
    _soften(background, temperature)
    sea, extratropical = domain.bottom_level() > 0, 1 - _bell(domain, _SSH_TROPICS_DEGREES)
    ssh, sic = sea * settings.ssh_m * np.maximum(extratropical, 0.01), sea * settings.sic
    return {
        "temperature": temperature,
        "salinity": salinity,
        "ssh": ssh.astype(dtype),
        "sic": sic.astype(dtype),
    }


def adaptive_deviations(background: Stratification, dtype: Precision) -> Fields:
    """The σ of T and Su from which an adaptive B starts. They fall more slowly with depth than the formulas above."""
    domain = background.domain
    temperature, salinity = np.zeros((2, *domain.shape), dtype)
    for k, wet in background.levels():
        fading = wet / (1 + domain.gdept(k) / _HALVING_DEPTH_M)
        displaced = _ADAPTIVE_DISPLACEMENT_M * background.gradient("temperature", k)
        temperature[k] = np.hypot(_ADAPTIVE_SURFACE_K * fading, displaced)
        salinity[k] = _ADAPTIVE_SURFACE_PSU * fading
    return {"temperature": temperature, "salinity": salinity}


def horizontal_lengths(
    domain: Domain, name: str, rossby_radius: Array, settings: ParameterisedSettings
) -> list[Array]:
    """A control variable's Daley lengths in m along i and j, the same on all levels until coasts shorten them."""
    if name in ("ssh", "sic"):
        lengths = [
            np.full(domain.box.shape, 1e3 * (settings.ssh_km if name == "ssh" else settings.sic_km))
        ] * 2
    else:
        radius = np.clip(
            rossby_radius, 1e3 * min(settings.rossby_radius_km), 1e3 * max(settings.rossby_radius_km)
        )
        equatorial = _bell(domain, _EQUATORIAL_DEGREES)
        lengths = [(1 - equatorial) * radius + equatorial * 1e3 * km for km in settings.equator_km]
    cells = domain.metric("e1t"), domain.metric("e2t")
    return [
        np.clip(length, settings.least_cells * cell, settings.most_cells * cell)
        for length, cell in zip(lengths, cells, strict=True)
    ]


def vertical_length(domain: Domain, settings: ParameterisedSettings) -> Array:
    """The Daley length in m at W points."""
    return np.broadcast_to(settings.vertical_cells * domain.grid.e3w_1d[:, None, None], domain.shape)


def _bell(domain: Domain, degrees: float) -> Array:
    """1 at the Equator, falling smoothly to 0 at a latitude of `degrees`."""
    return 0.5 + 0.5 * np.cos(np.pi * np.minimum(np.abs(domain.metric("gphit")) / degrees, 1))


def _soften(background: Stratification, field: Array) -> None:
    """A thickness-weighted three-point mean, in place, for the step at the mixed layer's base."""
    domain = background.domain
    above = e3_above = np.zeros(domain.box.shape)
    e3 = domain.thickness(0)
    for k, wet in background.levels():
        e3_below = domain.thickness(k + 1) if k + 1 < len(field) else 0 * e3
        here, below = field[k] * e3, field[min(k + 1, len(field) - 1)] * e3_below
        field[k][wet] = (above + 2 * here + below)[wet] / (e3_above + 2 * e3 + e3_below)[wet]
        above, e3_above, e3 = here, e3, e3_below
