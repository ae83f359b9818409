"""When and where a scene's values are, and on which platform."""

from typing import Any

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import in_calendar
from oceanvar.errors import InputError
from oceanvar.files.cf import convert_times
from oceanvar.ingest.reading import advice
from oceanvar.ingest.scenes import Scene
from oceanvar.observations.kinds import PROFILED

_PLATFORMS = ("PLATFORM_NUMBER", "platform_code", "WMO_ID", "Platform")
_CRUISES = ("gtspp_platform_code", "cruise_id", "expocode", "SDN_CRUISE")
_DEFINITIONS = (
    "crs_wkt",
    "spatial_ref",
    "proj4text",
    "proj4_string",
    "proj4string",
    "proj4",
    "proj_crs_code",
)
_CODES = ("srid", "epsg_code", "crs", "projection")


def times(scene: Scene) -> Array:
    """The time of each value, with GHRSST's offset for each pixel."""
    if scene.time is not None:
        time = scene.time
    elif (when := scene.find("time")) is not None:
        time = scene.aligned(when.times(scene.reading, scene.index(when)), when)
    else:
        time = _default(scene, "time")
    if (offset := scene.named("sst_dtime")) is not None:
        time = time + np.nan_to_num(scene.numbers_in("s", offset, unsaid="s"))
    return time


def orbit_times(scene: Scene) -> Array | None:
    """The times of a swath of JPL's SMAP, which counts seconds from the midnight before its orbit, or from 2015."""
    year, day = (scene.contents.attributes[f"rev_start_{key}"] for key in ("year", "day_of_year"))
    if not year or not day or (when := scene.named("row_time")) is None:
        return None
    seconds, units = scene.numbers(when), "seconds since 2015-01-01"
    if (last := np.nanmax(seconds, initial=0)) < 2 * DAY:
        # The count starts again if the orbit passes midnight.
        seconds = (float(day) - 1) * DAY + np.where(seconds < last - DAY / 2, seconds + DAY, seconds)
        units = f"seconds since {float(year):.0f}-01-01"
    return convert_times(seconds, units, "standard", scene.reading.calendar, when.where)


def position(scene: Scene) -> tuple[Array, Array]:
    """Longitudes and latitudes: the file's own, the source's defaults, or those of the grid's projection."""
    east, north = scene.find("longitude"), scene.find("latitude")
    is_map = scene.observed not in PROFILED and not scene.is_table
    if is_map and not (east or north) and scene.reading.settings.defaults.longitude is None:
        if "position" not in scene.memo:
            scene.memo["position"] = _projected(scene)
        return tuple(scene.memo["position"])
    return (
        scene.numbers(east) if east else _default(scene, "longitude"),
        scene.numbers(north) if north else _default(scene, "latitude"),
    )


def platforms(scene: Scene) -> Array:
    """The float, ship, mooring or mission of each value."""
    if (given := scene.find("platform")) is not None:
        return scene.texts(given)
    attributes, names = scene.contents.attributes, np.array(b"")
    if scene.is_table:
        return names
    identities = [
        each for each in scene.beside if each.attributes["cf_role"] in ("trajectory_id", "timeseries_id")
    ]
    missions = () if scene.observed in PROFILED else ("platform_name", "mission_name")
    cruise = scene.named(*_CRUISES)
    for source in (
        attributes["platform_code"],
        *map(scene.named, _PLATFORMS),
        *identities,
        *(attributes[key] for key in ("platform", *missions)),
        cruise if cruise and cruise.is_text else None,
    ):
        if isinstance(source, str):
            names = np.where(names == b"", source.encode(), names) if source else names
        elif source is not None and source.size and scene.fits(source) and (names == b"").any():
            texts = scene.texts(source)
            # The World Ocean Database follows a ship's name with its history.
            if source.name.lower() == "platform":
                texts = np.char.partition(texts, b" (")[..., 0]
            names = np.where(names == b"", texts, names)
    return names


def _default(scene: Scene, axis: str) -> Array:
    if (value := getattr(scene.reading.settings.defaults, axis)) is None:
        mend = advice(f"names.{axis}=NAME") + f" or `defaults.{axis}=VALUE`"
        raise InputError(f"{scene.variable.where} has no {axis}. To say it, {mend}.")
    return np.array(in_calendar(value, scene.reading.calendar) if axis == "time" else value, float)


def _projected(scene: Scene) -> tuple[Array, Array]:
    import pyproj  # here, since PROJ is slow to load and few products need it

    axes = []
    for axis in "xy":
        standard = (
            each
            for each in scene.beside
            if each.attributes["standard_name"] == f"projection_{axis}_coordinate"
        )
        axes.append(next(standard, None) or scene.named(axis, f"{axis}c", f"{axis}grid"))
    mend = advice("projection=EPSG:3411") + " or the like"
    try:
        definition = scene.reading.settings.projection or _definition(scene)
        system = (
            pyproj.CRS.from_cf(definition)
            if isinstance(definition, dict)
            else definition and pyproj.CRS(definition)
        )
    except (pyproj.exceptions.ProjError, KeyError, ValueError) as error:
        raise InputError(
            f"{scene.variable.where} has a projection that cannot be used ({error}). To replace it, {mend}."
        ) from None
    if not system or not system.is_projected or not all(axes):
        raise InputError(
            f"{scene.variable.where} has no longitude and latitude, and no projection with x and y. "
            f"To say them, {mend}, or `names.longitude=NAME` and `names.latitude=NAME`."
        )
    metres = system.axis_info[0].unit_conversion_factor
    lengths = [scene.numbers_in("m", source) / metres for source in filter(None, axes)]
    east, north = (np.array(values) for values in np.broadcast_arrays(*lengths))
    return pyproj.Transformer.from_crs(system, system.geodetic_crs, always_xy=True).transform(east, north)


def _definition(scene: Scene) -> Any:
    """A whole definition comes before CF's parameters, in which NSIDC's central longitude is 180° off."""
    mapping = scene.named(scene.variable.attributes["grid_mapping"])
    attributes = (mapping or scene.contents).attributes
    said = {key.removeprefix("grid_mapping_"): text for key, text in attributes.items() if text}
    whole = [said[key] for key in _DEFINITIONS if key in said]
    whole += [said[key] for key in _CODES if key in said and "epsg" in f"{key} {said[key]}".lower()]
    if whole or not attributes["grid_mapping_name"]:
        return next(iter(whole), None)

    def parameter(text: str) -> Any:
        try:
            return np.array(text.split(), float).squeeze().tolist()
        except ValueError:
            return text

    return {key: parameter(text) for key, text in said.items()} | {
        "grid_mapping_name": attributes["grid_mapping_name"]
    }
