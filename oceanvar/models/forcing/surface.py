"""The air over a subdomain through a window: the user's files, blended into the analytic climate."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import Window, from_seconds, to_seconds, year_fraction
from oceanvar.errors import InputError
from oceanvar.grid.domain import Domain
from oceanvar.models.forcing import climate
from oceanvar.models.forcing.air import (
    AIR_DENSITY,
    DRAG,
    EMISSIVITY,
    KELVIN,
    STEFAN_BOLTZMANN,
    WATER_ALBEDO,
    Air,
    dew_points,
    saturation_humidities,
)
from oceanvar.models.forcing.series import ForcingFiles
from oceanvar.models.forcing.settings import ForcingSettings

log = logging.getLogger(__name__)

_LEAST_GUSTS = 1.0  # m/s, with winds that resolve the weather
_NOTABLE_SHARE = 0.01  # of the sea
_FIELDS = {  # what the model needs, and the quantities that can give each
    "wind": ("wind_east", "wind_speed"),
    "wind stress": ("wind_east", "stress_east"),
    "air temperature": ("air_temperature",),
    "humidity": ("humidity", "dew_point"),
    "short-wave radiation": ("shortwave", "net_shortwave"),
    "long-wave radiation": ("longwave", "net_longwave"),
    "precipitation": ("precipitation",),
}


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
        """Raise InputError if the files cannot force all of `whole_run`, unless a climate is named for their gaps."""
        beyond = self._files.check(whole_run)
        gaps = "; ".join(_gaps(beyond)) if beyond else ""
        if gaps and "climate" not in self._settings.model_fields_set:
            raise InputError(
                f"forcing.files: {gaps}. Add files, name their variables in forcing.files.variables, "
                "or set forcing.climate: seasonal to let the analytic climate stand in."
            )
        if gaps:
            log.info("forcing: the analytic climate stands in, since %s.", gaps)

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
        humidity, longwave = climate.marine_humidity(temperature), climate.sky_radiation(temperature)
        if "dew_point" in self._files.quantities:
            humidity = saturation_humidities(blend("dew_point", dew_points(humidity)))
        if "net_longwave" in self._files.quantities:
            emitted = STEFAN_BOLTZMANN * np.square(
                np.square(blend("surface_temperature", temperature) + KELVIN)
            )
            longwave = blend("net_longwave", EMISSIVITY * (longwave - emitted)) / EMISSIVITY + emitted
        return Air(
            self._settings.stress_factor * blend("stress_east", stress[0]),
            self._settings.stress_factor * blend("stress_north", stress[1]),
            speed,
            temperature,
            blend("humidity", humidity),
            blend("net_shortwave", (1 - WATER_ALBEDO) * shortwave) / (1 - WATER_ALBEDO),
            blend("longwave", longwave),
            rain,
        )


def _gaps(beyond: dict[str, float]) -> Iterator[str]:
    """`beyond` has each quantity that the files give, with the share of the sea that it does not reach."""
    if absent := [field for field, quantities in _FIELDS.items() if beyond.keys().isdisjoint(quantities)]:
        yield f"no file gives {', '.join(absent)}"
    if partial := [f"{name} over {share:.0%}" for name, share in beyond.items() if share > _NOTABLE_SHARE]:
        yield f"the files lack {', '.join(partial)} of the sea"
    if "net_longwave" in beyond and beyond.keys().isdisjoint(("longwave", "surface_temperature")):
        yield "no file gives the surface_temperature, such as ERA5's skt, that makes net long-wave radiation downward"
