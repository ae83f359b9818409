"""What in the user's namelists would spoil a reanalysis, though NEMO runs with it."""

from collections.abc import Iterator
from typing import Any

from oceanvar.errors import InputError
from oceanvar.models.nemo import xios
from oceanvar.models.nemo.namelist_file import Namelist
from oceanvar.models.nemo.namelists import LEAP_YEARS, Namelists
from oceanvar.ocean.state import TemperatureKind

_BOUNDARY_FIELDS = ("dyn2d", "dyn3d", "tra", "ice")
_FROM_FIRST_STATE = (0, 2)  # nn_*_dta: without tides and with them


def require_temperature(namelists: Namelists, kind: TemperatureKind) -> None:
    """Refuse a NEMO that carries another kind of temperature and salinity than the observations are given as."""
    if namelists.temperature not in (None, kind):
        key = "ln_teos10" if namelists.temperature == "conservative" else "ln_eos80"
        raise InputError(
            f"temperature: is {kind}, but {key} in {namelists.ocean.path} makes NEMO's {namelists.temperature}. "
            "Salinities would be compared 0.17 apart. Leave `temperature` out, and it is taken from the namelist."
        )


def sea_level_signals(namelists: Namelists) -> list[str]:
    """The switches that put into NEMO's sea level what altimetry products have had removed."""
    switches = (("nam_tide", "ln_tide"), ("namsbc", "ln_apr_dyn"))
    return [key for group, key in switches if namelists.ocean.get(group, key)]


def doubts(namelists: Namelists, calendar: str, assimilates_sla: bool) -> list[str]:
    """A sentence or two on each setting that will not do in a cycle what it does in one long run."""
    ocean = namelists.ocean
    found = [*_reset_counter(namelists), *_open_boundaries(ocean), *_lost_restarts(ocean)]
    patterns = xios.output_patterns(namelists.folder, namelists.experiment)
    if shared := [pattern for pattern in patterns if pattern.startswith("/")]:
        found.append(
            f"XIOS is given the whole path {shared[0]}, so every member will write to that one file."
        )
    if assimilates_sla and (signals := sea_level_signals(namelists)):
        found.append(
            f"with {' and '.join(signals)}, NEMO's sea level holds tides or the response to air pressure, which "
            "SLA products have had removed. Unless yours has them put back, the analysis will take them for "
            "errors: make the SLA passive."
        )
    leap_years = ocean.get("namrun", "nn_leapy")
    if ocean.chosen("namrun", "nn_leapy") and leap_years != LEAP_YEARS.get(calendar, leap_years):
        found.append(
            f"nn_leapy = {leap_years} is replaced by {LEAP_YEARS[calendar]}, because `calendar` is {calendar}. "
            "If the forcing files are in NEMO's own calendar, set `calendar` to that."
        )
    return [f"{ocean.path}: {text}" for text in found]


def _reset_counter(namelists: Namelists) -> Iterator[str]:
    """Each window counts its steps from 1."""
    ocean = namelists.ocean
    if ocean.get("namsbc", "nn_fwb") == 2:
        when = "never be updated" if namelists.version == "4.0" else "be updated in every window"
        yield (
            f"nn_fwb = 2 should correct the freshwater budget once a year, but it will {when}, because each "
            "window counts its steps from 1. Use nn_fwb = 1, or 0."
        )
    if ocean.get("namsbc", "ln_usr"):
        yield (
            "with ln_usr, forcing that follows the step counter, as GYRE's seasons do, is the same in every "
            "window, because each counts its steps from 1."
        )
    if ocean.get("nam_tide", "ln_tide") and ocean.get("nam_tide", "ln_tide_ramp"):
        yield "ln_tide_ramp starts the tides from nothing again in every window. Switch it off."


def _open_boundaries(ocean: Namelist) -> Iterator[str]:
    if not ocean.get("nambdy", "ln_bdy"):
        return
    yield (
        "with ln_bdy, NEMO relaxes the rim of its open boundaries to their data, so increments there are lost. "
        "analysis.open_boundaries tapers them towards the sides that it names."
    )
    for field in _BOUNDARY_FIELDS:
        schemes = _listed(ocean.get("nambdy", f"cn_{field}", "none"))
        sources = _listed(ocean.get("nambdy", f"nn_{field}_dta", 0))
        if any(
            scheme.strip() not in ("none", "zero", "neumann", "zerograd") and source in _FROM_FIRST_STATE
            for scheme, source in zip(schemes, sources, strict=False)
            if scheme
        ):
            yield (
                f"nn_{field}_dta takes the open boundary's data from the first state, which is another in every "
                "window, so the boundary will drift. Give it files."
            )


def _lost_restarts(ocean: Namelist) -> Iterator[str]:
    if ocean.get("namsbc", "ln_abl"):
        yield "with ln_abl, the boundary layer's restart is not carried from window to window."
    if switches := [
        key for key in ocean.keys("namsto") if key.startswith("ln_sto_") and ocean.get("namsto", key)
    ]:
        yield f"with {switches[0]}, NEMO's random numbers are not carried from window to window."


def _listed(value: Any) -> list[Any]:
    """A key has a value for each set of boundaries."""
    return value if isinstance(value, list) else [value]
