"""Which column of a table is which, from its title or the source's `names`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from oceanvar.files.units import is_practical_salinity, scaling
from oceanvar.ingest.quantities import TABLE_UNITS
from oceanvar.ingest.reading import Reading

# For each role, its usual names from the best to the worst. Two columns of one rank are ambiguous.
_RANKS = {
    "variable": ["variable"],
    "time": ["time datetime", "date_time timestamp time_iso8601 yyyy_mm_ddthh:mm:ss_sss"],
    "date": ["date"],
    "longitude": ["longitude lon long", "lng"],
    "latitude": ["latitude lat"],
    "value": ["value"],
    "depth": ["depth", "deph"],
    "pressure": ["pressure pres ctdprs sea_water_pressure"],
    "error": ["error"],
    "platform": [
        "platform",
        "platform_id",
        "platform_code",
        "platform_number",
        "wmo_platform_code",
        "expocode",
    ],
    "temperature": [
        "ctdtmp ctd_temperature",
        "temperature temp sea_water_temperature water_temperature",
        "theta potential_temperature sea_water_potential_temperature",
    ],
    "salinity": [
        "ctdsal ctd_salinity",
        "salinity psal sal sea_water_salinity sea_water_practical_salinity",
        "salnty",
    ],
    "sst": ["sst sea_surface_temperature analysed_sst"],
    "sla": ["sla_filtered", "sla sea_level_anomaly ssha sla_unfiltered", "adt absolute_dynamic_topography"],
    "sic": ["sic ice_conc ice_concentration sea_ice_concentration sea_ice_fraction sea_ice_area_fraction"],
    "sss": ["sss sea_surface_salinity"],
    "u": ["u ewct ucur eastward_sea_water_velocity", "ve"],
    "v": ["v nsct vcur northward_sea_water_velocity", "vn"],
}
ROLES = tuple(_RANKS)
_DEGREES = {"longitude": "e|east", "latitude": "n|north"}
_BRACKETED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")


class Heading(NamedTuple):
    number: int
    title: str
    name: str
    """The title in lower case, with underscores, and without its units."""
    units: str = ""

    @classmethod
    def of(cls, number: int, title: str) -> "Heading":
        title = title.strip().lstrip("\ufeff")
        name, units = match.groups() if (match := _BRACKETED.fullmatch(title)) else (title, "")
        return cls(number, title, plain(name), units.strip())


def plain(name: str) -> str:
    return re.sub(r"[\s.-]+", "_", name.strip().lower())


def headings_for(role: str, headings: Sequence[Heading], reading: Reading) -> list[list[Heading]]:
    """The headings that could have `role`, by rank. A title's end, as in `depth_m`, may give its units."""
    if (given := reading.name_of(role)) is not None:
        found = [heading for heading in headings if heading.title == given]
        found = found or [
            heading for heading in headings if plain(given) in (heading.name, plain(heading.title))
        ]
        return [found] if found else []
    taken = {plain(name) for name in reading.settings.names.values()}
    headings = [heading for heading in headings if taken.isdisjoint((heading.name, plain(heading.title)))]
    ranked: dict[tuple[int, bool], list[Heading]] = {}
    for rank, names in enumerate((*_RANKS[role], *map(plain, reading.usual_names(role)))):
        for heading in headings:
            if (match := _as_one_of(names.split(), heading, role)) is not None:
                ranked.setdefault((rank, not _is_usual(role, match.units)), []).append(match)
    return [ranked[rank] for rank in sorted(ranked)]


def variable_called(name: str, reading: Reading) -> str | None:
    """Which variable a cell of the `variable` column names."""
    for role in TABLE_UNITS:
        given = reading.name_of(role)
        if plain(name) in (" ".join(_RANKS[role]).split() if given is None else [plain(given)]):
            return role
    return None


def can_be_units(role: str, units: str) -> bool:
    """Whether a column with `role` can be read in `units`."""
    if not units:
        return True
    if role in _DEGREES:
        return bool(re.fullmatch(rf"(°|deg|degrees?)[ _]?({_DEGREES[role]})?", units.lower()))
    if role in ("time", "date"):
        return bool(re.fullmatch(r"utc|gmt|.+ since .+", units.lower()))
    if role in ("value", "error"):
        return any(can_be_units(variable, units) for variable in TABLE_UNITS)
    if TABLE_UNITS.get(role) == "psu":
        return is_practical_salinity(units) or units.lower() == "kg/kg"
    if role == "pressure":  # one in hPa is the air's
        return _is_usual(role, units)
    target = "m" if role == "depth" else TABLE_UNITS.get(role)
    return target is not None and scaling(units, target) is not None


def _as_one_of(names: list[str], heading: Heading, role: str) -> Heading | None:
    """The heading with its name and units told apart, if it has one of `names`."""
    if heading.name in names:
        # A measurement in unknown units is refused later, by name.
        return heading if role in TABLE_UNITS or can_be_units(role, heading.units) else None
    for name in names:
        units = heading.name.removeprefix(f"{name}_")
        if units != heading.name and not units.isdecimal() and can_be_units(role, units):
            return heading._replace(name=name, units=heading.units or units)
    return None


def _is_usual(role: str, units: str) -> bool:
    target = {"depth": "m", "pressure": "dbar"}.get(role)
    if target is None:
        return not units or role not in ("value", "error")
    return not units or scaling(units, target) == (1, 0)
