"""The air over a subdomain through a window: the user's files, blended into the analytic climate."""

from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import Window, from_seconds, to_seconds, year_fraction
from oceanvar.grid.domain import Domain
from oceanvar.models.forcing import climate
from oceanvar.models.forcing.air import AIR_DENSITY, DRAG, WATER_ALBEDO, Air
from oceanvar.models.forcing.series import ForcingFiles
from oceanvar.models.forcing.settings import ForcingSettings

_LEAST_GUSTS = 1.0  # m/s, with winds that resolve the weather


class Weather(NamedTuple):
    """Snapshots of the fields of `Air`, at `times` in dates.TIME_UNITS."""

    times: Array
    snapshots: Array

    def at(self, time: float) -> Array:
        """The fields at a time between the first and the last."""
        n = int(np.searchsorted(self.times[1:-1], time))
        share = (time - self.times[n]) / (self.times[n + 1] - self.times[n])
        return (1 - share) * self.snapshots[n] + share * self.snapshots[n + 1]


class Forcing:
    """The forcing of one subdomain. Each method is collective."""

    def __init__(self, domain: Domain, settings: ForcingSettings, calendar: str) -> None:
        self._domain, self._settings, self._calendar = domain, settings, calendar
        self._latitude = domain.metric("gphit")
        self._climate = climate.SeasonalClimate(domain.metric("glamt"), self._latitude)
        self._files = ForcingFiles(domain, settings.files)
        self._latest: dict[tuple[Window, int], Weather] = {}
        self.coupled = settings.climate != "none"
        """Whether the sea exchanges anything with the air."""

    def check(self, whole_run: Window) -> None:
        """Raise InputError if the files cannot force all of `whole_run`."""
        self._files.check(whole_run)

    def over(self, window: Window, width: int = 0) -> Weather:
        """The air, with a halo, at the window's ends, each midnight and each record. The latest is kept."""
        if (window, width) not in self._latest:
            start, end = to_seconds(window.start), to_seconds(window.end)
            midnights = DAY * np.arange(np.ceil(start / DAY), end / DAY)
            times = np.unique(np.concatenate([[start, end], midnights, self._files.open(window)]))
            snapshots = self._domain.pad(np.array([self._snapshot(time) for time in times]), width)
            self._latest = {(window, width): Weather(times, snapshots)}
        return self._latest[window, width]

    def _snapshot(self, time: float) -> Air:
        if not self.coupled:
            return Air(*np.zeros((len(Air._fields), *self._latitude.shape)))

        def blend(quantity: str, otherwise: Array) -> Array:
            return self._files.blend(quantity, time, otherwise)

        usual = self._climate.at(year_fraction(from_seconds(time, self._calendar)))
        east, north, temperature, shortwave, rain = (
            blend(quantity, usual[quantity])
            for quantity in ("wind_east", "wind_north", "air_temperature", "shortwave", "precipitation")
        )
        gusts = _LEAST_GUSTS if self._files.resolves_weather("wind_east") else self._climate.gusts
        speed = blend("wind_speed", np.sqrt(east**2 + north**2 + gusts**2))
        stress = [AIR_DENSITY * DRAG * speed * wind for wind in (east, north)]
        if self._settings.climate == "double_gyre" and "wind_east" not in self._files.quantities:
            stress = [climate.double_gyre_stress(self._domain.grid, self._latitude), np.zeros(speed.shape)]
        return Air(
            self._settings.stress_factor * blend("stress_east", stress[0]),
            self._settings.stress_factor * blend("stress_north", stress[1]),
            speed,
            temperature,
            blend("humidity", climate.marine_humidity(temperature)),
            blend("net_shortwave", (1 - WATER_ALBEDO) * shortwave) / (1 - WATER_ALBEDO),
            blend("longwave", climate.sky_radiation(temperature)),
            rain,
        )
