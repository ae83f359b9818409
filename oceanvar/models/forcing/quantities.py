"""How each forcing quantity is recognised in a file, and brought to the model's units."""

import re
from typing import NamedTuple

import netCDF4

from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe, units_of
from oceanvar.files.lonlat import find_variable
from oceanvar.models.forcing.air import KELVIN
from oceanvar.models.forcing.settings import ForcingFile

# A pattern for each spelling of the units, with its scale and offset. The first is the model's.
_Units = dict[str, tuple[float, float]]
_SPEED: _Units = {"m/s|ms-1|m/sec|met(er|re)s?(/|per)second": (1, 0)}
_STRESS: _Units = {"n/m2|nm-2|pa": (1, 0), "dynes?/cm2": (0.1, 0)}
_POWER: _Units = {"w/m2|wm-2|watts?/m2": (1, 0)}
_TEMPERATURE: _Units = {"degc|(degrees?|°)?c(elsius)?": (1, 0), "(deg|degrees?)?k(elvin)?": (1, -KELVIN)}
_HUMIDITY: _Units = {"kg/kg|kgkg-1|1": (1, 0), "g/kg|gkg-1": (1e-3, 0)}
_RAIN: _Units = {
    "kg/m2/s|kgm-2s-1|mm/s|mms-1": (1, 0),
    "mm/d(ay)?|mmd(ay)?-1": (1 / 86400, 0),
    "m/s|ms-1": (1e3, 0),
}


class Kind(NamedTuple):
    standard_name: str
    names: str
    units: _Units
    limits: tuple[float, float]
    """Values beyond these, in the model's units, betray wrong units or an undeclared fill value."""


KINDS = {
    "wind_east": Kind("eastward_wind", "u10 u10m uas uwnd u_10 u_10_mod", _SPEED, (-120, 120)),
    "wind_north": Kind("northward_wind", "v10 v10m vas vwnd v_10 v_10_mod", _SPEED, (-120, 120)),
    "wind_speed": Kind("wind_speed", "wspd si10 sfcwind", _SPEED, (0, 120)),
    "stress_east": Kind("surface_downward_eastward_stress", "tauu taux utau", _STRESS, (-30, 30)),
    "stress_north": Kind("surface_downward_northward_stress", "tauv tauy vtau", _STRESS, (-30, 30)),
    "air_temperature": Kind(
        "air_temperature", "t2m t2 tas airt tair air t_10 t_10_mod", _TEMPERATURE, (-100, 70)
    ),
    "humidity": Kind(
        "specific_humidity", "q2m q2 huss speh shum qair q_10 q_10_mod", _HUMIDITY, (-1e-3, 0.1)
    ),
    "shortwave": Kind(
        "surface_downwelling_shortwave_flux_in_air", "rsds dswrf msdwswrf swdn swdn_mod", _POWER, (-10, 1500)
    ),
    "net_shortwave": Kind("surface_net_downward_shortwave_flux", "rsns msnswrf", _POWER, (-10, 1500)),
    "longwave": Kind(
        "surface_downwelling_longwave_flux_in_air", "rlds dlwrf msdwlwrf lwdn lwdn_mod", _POWER, (0, 800)
    ),
    "precipitation": Kind("precipitation_flux", "pr precip prate mtpr", _RAIN, (-1e-5, 0.1)),
}
_OTHER_STANDARD_NAMES = {"net_shortwave": ["net_downward_shortwave_flux_in_air"]}


def find_quantities(dataset: netCDF4.Dataset, entry: ForcingFile) -> dict[str, netCDF4.Variable]:
    """The variables that `entry` names, or else all that are recognised."""
    found: dict[str, netCDF4.Variable] = {}
    for quantity, name in (entry.variables or {}).items():
        if name not in dataset.variables:
            raise InputError(f"{dataset.filepath()}: has no variable {name}, given for {quantity}")
        found[quantity] = dataset[name]
    if not entry.variables:
        for wanted, kind in KINDS.items():
            standard_names = [kind.standard_name, *_OTHER_STANDARD_NAMES.get(wanted, [])]
            if (variable := find_variable(dataset, standard_names, kind.names.split())) is not None:
                found[wanted] = variable
    if not found:
        raise InputError(
            f"{dataset.filepath()}: none of its variables is recognised as forcing. Name them under "
            f"forcing.files.variables, as any of {', '.join(KINDS)}"
        )
    return found


def conversion(quantity: str, variable: netCDF4.Variable) -> tuple[float, float]:
    """The scale and offset that give the model's units."""
    units = re.sub(r"[*^.]", "", units_of(variable)).replace("²", "2")
    for pattern, scaling in KINDS[quantity].units.items():
        if re.fullmatch(pattern, units):
            return scaling
    known = next(iter(KINDS[quantity].units)).split("|")[0]
    raise InputError(
        f"{describe(variable)} has the units '{attribute(variable, 'units')}', which are unknown "
        f"for {quantity}. Give it in {known}"
    )
