"""How each forcing quantity is recognised in a file, and brought to the model's units."""

from typing import NamedTuple

import netCDF4

from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe
from oceanvar.files.lonlat import find_variable
from oceanvar.files.units import Scaling, scaling
from oceanvar.models.forcing.periods import accumulation_seconds
from oceanvar.models.forcing.settings import ForcingFile

_WATER_DENSITY = 1000.0  # kg/m³


class Kind(NamedTuple):
    standard_name: str
    names: str
    units: str
    limits: tuple[float, float]
    """Values beyond these, in the model's units, betray wrong units or an undeclared fill value."""
    spare_names: str = ""
    """ECMWF's further names. Its downloads hold much that is not needed, so these yield to any other file."""


KINDS = {
    "wind_east": Kind("eastward_wind", "u10 u10m uas uwnd u_10 u_10_mod", "m/s", (-120, 120)),
    "wind_north": Kind("northward_wind", "v10 v10m vas vwnd v_10 v_10_mod", "m/s", (-120, 120)),
    "wind_speed": Kind("wind_speed", "wspd si10 sfcwind", "m/s", (0, 120)),
    "stress_east": Kind(
        "surface_downward_eastward_stress", "tauu taux utau", "N/m2", (-30, 30), "avg_iews metss ewss iews"
    ),
    "stress_north": Kind(
        "surface_downward_northward_stress", "tauv tauy vtau", "N/m2", (-30, 30), "avg_inss mntss nsss inss"
    ),
    "air_temperature": Kind("air_temperature", "t2m t2 tas airt tair air t_10 t_10_mod", "degC", (-100, 70)),
    "humidity": Kind("specific_humidity", "q2m q2 huss speh shum qair q_10 q_10_mod", "kg/kg", (-1e-3, 0.1)),
    "dew_point": Kind("dew_point_temperature", "", "degC", (-110, 50), "d2m d2"),
    "shortwave": Kind(
        "surface_downwelling_shortwave_flux_in_air",
        "rsds dswrf msdwswrf swdn swdn_mod",
        "W/m2",
        (-10, 1500),
        "avg_sdswrf ssrd",
    ),
    "net_shortwave": Kind(
        "surface_net_downward_shortwave_flux", "rsns msnswrf", "W/m2", (-10, 1500), "avg_snswrf ssr"
    ),
    "longwave": Kind(
        "surface_downwelling_longwave_flux_in_air",
        "rlds dlwrf msdwlwrf lwdn lwdn_mod",
        "W/m2",
        (0, 800),
        "avg_sdlwrf strd",
    ),
    # ECMWF's `str` counts downwards, though its standard name says upward.
    "net_longwave": Kind(
        "surface_net_downward_longwave_flux", "", "W/m2", (-400, 200), "avg_snlwrf msnlwrf str"
    ),
    "surface_temperature": Kind("surface_temperature", "", "degC", (-100, 90), "skt sst"),
    "precipitation": Kind(
        "precipitation_flux", "pr precip prate mtpr", "kg/m2/s", (-1e-5, 0.1), "avg_tprate tp"
    ),
}
_OTHER_STANDARD_NAMES = {"net_shortwave": ["net_downward_shortwave_flux_in_air"]}


def is_spare(quantity: str, name: str) -> bool:
    """Whether a recognised variable is left out when something better is at hand."""
    return name.lower() in KINDS[quantity].spare_names.split() or not KINDS[quantity].names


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
            if (
                variable := find_variable(dataset, standard_names, f"{kind.names} {kind.spare_names}".split())
            ) is not None:
                found[wanted] = variable
    if not found:
        raise InputError(
            f"{dataset.filepath()}: none of its variables is recognised as forcing. Name them under "
            f"forcing.files.variables, as any of {', '.join(KINDS)}"
        )
    return found


def conversion(quantity: str, variable: netCDF4.Variable, entry: ForcingFile | None = None) -> Scaling:
    """What gives the model's units. An accumulation becomes its mean rate."""
    given = next((units for key, units in (entry.units if entry else {}).items() if key == quantity), None)
    units, target = attribute(variable, "units") if given is None else given, KINDS[quantity].units
    # Rain may be a mass or a depth.
    rates = {target: 1.0, "m/s": _WATER_DENSITY} if quantity == "precipitation" else {target: 1.0}
    for rate, factor in rates.items():
        if (found := scaling(units, rate)) is not None:
            return found._replace(scale=found.scale * factor)
    for rate, factor in rates.items() if target in ("W/m2", "N/m2", "kg/m2/s") else ():
        if (found := scaling(units, f"({rate}).s")) is not None:
            seconds = accumulation_seconds(variable, entry)
            return Scaling(found.scale * factor / seconds)
    raise InputError(
        f"{describe(variable)} has the units '{units}', which are unknown for {quantity}. "
        f"To say them, give its entry of forcing.files `units: {{{quantity}: {target}}}` or the like."
    )
