"""An analytic seasonal climate: round figures for the air over the sea, by latitude. It is no data set."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.grid.grid import Grid
from oceanvar.models.forcing.air import KELVIN, STEFAN_BOLTZMANN, saturation_humidities

_SOLAR_CONSTANT = 1361.0  # W/m²
_TILT = np.radians(23.44)
_EQUINOX, _WARMEST = 0.218, 0.575  # in the north, as fractions of the year
_WIND_BELT_SHIFT = 4.0  # degrees north in the northern summer
_RELATIVE_HUMIDITY = 0.8
_GYRE_STRESS = 0.1  # N/m²

# Latitude; air temperature and its seasonal amplitude (°C); wind east and north, and gusts (m/s);
# the share of sunlight that reaches the surface; rain (mm/day).
_TABLE = np.array(
    [
        (-90, -22.0, 14.0, -2.0, 1.0, 6.0, 0.55, 0.5),
        (-75, -12.5, 12.5, -3.0, 1.5, 6.5, 0.56, 1.0),
        (-67, -7.0, 8.5, -1.5, 0.5, 7.5, 0.49, 1.8),
        (-60, -1.3, 3.8, 5.0, -0.5, 8.0, 0.40, 2.8),
        (-50, 6.0, 2.0, 7.5, -1.0, 8.0, 0.42, 3.2),
        (-40, 14.0, 2.5, 4.5, -0.5, 7.5, 0.49, 3.0),
        (-30, 20.0, 2.7, -1.0, 0.5, 6.5, 0.545, 2.4),
        (-20, 23.7, 2.0, -5.0, 1.8, 4.5, 0.565, 2.4),
        (-10, 26.0, 1.0, -5.3, 2.0, 4.0, 0.565, 3.8),
        (0, 26.6, 0.0, -3.5, 1.8, 4.0, 0.555, 4.2),
        (7, 27.0, 0.4, -2.5, 0.0, 5.0, 0.52, 6.5),
        (15, 26.2, 1.4, -5.3, -2.0, 4.0, 0.565, 3.0),
        (22, 24.3, 2.7, -4.3, -1.8, 5.0, 0.565, 2.2),
        (30, 20.5, 4.0, -0.5, -0.5, 6.5, 0.535, 2.8),
        (40, 14.0, 5.5, 3.8, 0.3, 7.5, 0.47, 3.8),
        (50, 7.0, 5.0, 4.2, 0.5, 8.0, 0.40, 3.6),
        (60, 1.5, 7.0, 1.0, 0.0, 8.0, 0.40, 3.0),
        (70, -8.5, 12.5, -1.2, -0.7, 6.5, 0.46, 1.8),
        (80, -15.0, 15.5, -0.8, -0.3, 5.5, 0.52, 1.2),
        (90, -16.5, 16.5, 0.0, 0.0, 5.5, 0.54, 1.0),
    ]
)
_COLUMNS = ("mean", "swing", "wind_east", "wind_north", "gusts", "clearness", "rain")
_PROFILES = {name: PchipInterpolator(_TABLE[:, 0], _TABLE[:, 1 + n]) for n, name in enumerate(_COLUMNS)}


class SeasonalClimate:
    """The climate at fixed points, given in degrees."""

    def __init__(self, longitude: Array, latitude: Array) -> None:
        self._latitude = latitude
        self._fixed = {name: _PROFILES[name](latitude) for name in ("mean", "swing", "gusts", "clearness")}
        # The one feature that is not zonal: mild winters keep the Nordic seas open.
        east = (longitude - 5 + 180) % 360 - 180
        mild = np.exp(-((east / 35) ** 2) - ((latitude - 70) / 11) ** 2)
        self._fixed["mean"] += 11 * mild
        self._fixed["swing"] *= np.sign(latitude) * (1 - 0.6 * mild)

    @property
    def gusts(self) -> Array:
        """The RMS speed in m/s of the weather that a mean wind leaves out."""
        return self._fixed["gusts"]

    def at(self, season: float) -> dict[str, Array]:
        """Winds, air temperature, short-wave radiation and rain at a fraction of the year."""
        summer = np.cos(2 * np.pi * (season - _WARMEST))
        belt = self._latitude - _WIND_BELT_SHIFT * summer * np.cos(np.radians(self._latitude))
        return {
            "wind_east": _PROFILES["wind_east"](belt),
            "wind_north": _PROFILES["wind_north"](belt),
            "air_temperature": self._fixed["mean"] + summer * self._fixed["swing"],
            "shortwave": self._fixed["clearness"] * insolation(self._latitude, season),
            "precipitation": _PROFILES["rain"](belt) / DAY,
        }


def insolation(latitude: Array, season: float) -> Array:
    """The day's mean sunlight at the top of the atmosphere in W/m², for a circular orbit."""
    declination = np.arcsin(np.sin(_TILT) * np.sin(2 * np.pi * (season - _EQUINOX)))
    phi = np.radians(latitude)
    sunset = np.arccos(np.clip(-np.tan(phi) * np.tan(declination), -1, 1))
    height = sunset * np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.sin(sunset)
    return _SOLAR_CONSTANT / np.pi * height


def marine_humidity(air_temperature: Array) -> Array:
    """The usual specific humidity over the sea, in kg/kg."""
    return _RELATIVE_HUMIDITY * saturation_humidities(air_temperature)


def sky_radiation(air_temperature: Array) -> Array:
    """The usual downward long-wave radiation under marine cloud, in W/m²."""
    return (0.86 + 0.0015 * air_temperature) * STEFAN_BOLTZMANN * (air_temperature + KELVIN) ** 4


def double_gyre_stress(grid: Grid, latitude: Array) -> Array:
    """Eastward stress in N/m²: westerlies over the middle of the sea, and easterlies at its two ends."""
    south, north = grid.gphit[grid.wet].min(), grid.gphit[grid.wet].max()
    return -_GYRE_STRESS * np.cos(2 * np.pi * (latitude - south) / (north - south))
