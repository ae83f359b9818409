"""What in the user's namelists would spoil a reanalysis, though NEMO runs with it."""

import calendar
import logging
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

from oceanvar.dates import Window
from oceanvar.errors import InputError
from oceanvar.models.nemo.namelist_file import Namelist
from oceanvar.models.nemo.namelists import LEAP_YEARS, Namelists, temperature_in
from oceanvar.ocean.state import TemperatureKind

log = logging.getLogger(__name__)

_BOUNDARY_FIELDS = ("dyn2d", "dyn3d", "tra", "ice")
_FROM_FIRST_STATE = (0, 2)  # nn_*_dta: without tides and with them
_CALENDARS = {1: "standard", 0: "noleap", 30: "360_day"}


class Fault(NamedTuple):
    """A `key` of the namelist that will not do in a cycle what it does in one long run, with the reason and remedy."""

    key: str
    words: str


def refuse(ocean: Namelist, faults: Iterable[Fault], accepted: Collection[str]) -> None:
    """Name at once all the `faults` whose keys the user has not `accepted`."""
    refused = []
    for fault in faults:
        if fault.key in accepted:
            log.info("model.accept has %s: %s", *fault)
        else:
            refused.append(fault)
    if refused:
        keys = ", ".join(dict.fromkeys([*accepted, *(fault.key for fault in refused)]))
        raise InputError(
            f"{ocean.path}: {' '.join(fault.words for fault in refused)} "
            f"To run it as it is, set model.accept: [{keys}]."
        )


def require_temperature(ocean: Namelist, kind: TemperatureKind) -> None:
    """Refuse a NEMO that carries another kind of temperature and salinity than the observations are given as."""
    if (own := temperature_in(ocean)) not in (None, kind):
        key = "ln_teos10" if own == "conservative" else "ln_eos80"
        raise InputError(
            f"temperature: is {kind}, but {key} in {ocean.path} makes NEMO's {own}. "
            f"Salinities would be compared 0.17 apart. Set `temperature: {own}`."
        )


def leap_years(ocean: Namelist, run: Window, is_chosen: bool) -> int:
    """`nn_leapy` for a `run`, whose calendar the user may have `chosen`.

    NEMO counts the records of its forcing in its own calendar, so that is never changed unless the user says so.
    """
    if run.calendar not in LEAP_YEARS:
        raise InputError(f"calendar: NEMO has no {run.calendar}, only {', '.join(LEAP_YEARS)}")
    wanted = LEAP_YEARS[run.calendar]
    own = ocean.get("namrun", "nn_leapy", wanted)
    if own == wanted or (is_chosen and not ocean.chosen("namrun", "nn_leapy")):
        return wanted
    if {own, wanted} == {0, 1} and not _follows_a_leap_day(run):
        return int(own)  # the two calendars count these days alike
    raise InputError(
        f"{ocean.path}: NEMO has nn_leapy = {own}, but `calendar` is {run.calendar}, so its forcing would be read on "
        f"the wrong days. If the forcing is in NEMO's calendar, set `calendar: {_CALENDARS.get(own, 'noleap')}`. "
        f"If not, set nn_leapy = {wanted} in &namrun."
    )


def sea_level_faults(ocean: Namelist) -> list[Fault]:
    """The switches that put into NEMO's sea level what altimetry products have had removed."""
    switches = (("nam_tide", "ln_tide", "tides"), ("namsbc", "ln_apr_dyn", "the response to air pressure"))
    return [
        Fault(
            key,
            f"With {key}, NEMO's sea level holds {signal}, which SLA products have had removed. Unless yours has "
            "that put back, the analysis would take it for an error: make the SLA passive.",
        )
        for group, key, signal in switches
        if ocean.get(group, key)
    ]


def cycling_faults(namelists: Namelists, tapers_rim: bool) -> list[Fault]:
    """The settings that cutting a run into windows spoils."""
    ocean = namelists.ocean
    return [*_reset_counter(namelists), *_open_boundaries(ocean, tapers_rim), *_lost_restarts(ocean)]


def _follows_a_leap_day(run: Window) -> bool:
    """Whether any of the run lies between a 29 February and the end of its year."""
    end = run.end
    years = range(run.start.year, end.year + ((end.month, end.day) > (2, 28)))
    return any(map(calendar.isleap, years))


def _reset_counter(namelists: Namelists) -> Iterator[Fault]:
    """Each window counts its steps from 1."""
    ocean = namelists.ocean
    if ocean.get("namsbc", "nn_fwb") == 2:
        when = "never be updated" if namelists.version == "4.0" else "be updated in every window"
        yield Fault(
            "nn_fwb",
            f"nn_fwb = 2 should correct the freshwater budget once a year, but it would {when}, because each "
            "window counts its steps from 1. Use nn_fwb = 1, or 0.",
        )
    if ocean.get("namsbc", "ln_usr"):
        yield Fault(
            "ln_usr",
            "With ln_usr, forcing that follows the step counter, as GYRE's seasons do, is the same in every "
            "window, because each counts its steps from 1.",
        )
    if ocean.get("nam_tide", "ln_tide") and ocean.get("nam_tide", "ln_tide_ramp"):
        yield Fault(
            "ln_tide_ramp", "ln_tide_ramp starts the tides from nothing in every window. Switch it off."
        )


def _open_boundaries(ocean: Namelist, tapers_rim: bool) -> Iterator[Fault]:
    if not ocean.get("nambdy", "ln_bdy"):
        return
    if not tapers_rim:
        yield Fault(
            "ln_bdy",
            "With ln_bdy, NEMO relaxes the rim of its open boundaries to their data, so increments there are lost. "
            "Name the open sides in analysis.open_boundaries.",
        )
    for field in _BOUNDARY_FIELDS:
        schemes = _listed(ocean.get("nambdy", f"cn_{field}", "none"))
        sources = _listed(ocean.get("nambdy", f"nn_{field}_dta", 0))
        if any(
            scheme.strip() not in ("none", "zero", "neumann", "zerograd") and source in _FROM_FIRST_STATE
            for scheme, source in zip(schemes, sources, strict=False)
            if scheme
        ):
            yield Fault(
                f"nn_{field}_dta",
                f"nn_{field}_dta takes the open boundary's data from the first state, which is another in every "
                "window, so the boundary would drift. Give it files.",
            )


def _lost_restarts(ocean: Namelist) -> Iterator[Fault]:
    if ocean.get("namsbc", "ln_abl"):
        yield Fault(
            "ln_abl", "With ln_abl, the boundary layer's restart is not carried from window to window."
        )
    if switches := [
        key for key in ocean.keys("namsto") if key.startswith("ln_sto_") and ocean.get("namsto", key)
    ]:
        yield Fault(
            "ln_sto", f"With {switches[0]}, NEMO's random numbers are not carried from window to window."
        )


def _listed(value: Any) -> list[Any]:
    """A key has a value for each set of boundaries."""
    return value if isinstance(value, list) else [value]
