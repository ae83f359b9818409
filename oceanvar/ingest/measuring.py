"""Turn scenes into measurements, with their best values, flags, units, depths and errors. Every format ends here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.units import Scaling, scaling
from oceanvar.ingest import ice, places
from oceanvar.ingest.flags import Flags
from oceanvar.ingest.products import PRODUCTS
from oceanvar.ingest.quantities import UNITS, Label
from oceanvar.ingest.reading import advice
from oceanvar.ingest.scenes import Scene
from oceanvar.ingest.variables import Variable, squeezed
from oceanvar.observations.grouping import Groups
from oceanvar.observations.kinds import CURRENTS, PROFILED, Observed
from oceanvar.observations.measurements import Measurements, pick
from oceanvar.ocean import conversions

_DEEPEST_HULL = 20.0  # m: no intake or drogue lies deeper
_WATCH_CIRCLE = 0.2  # degrees that a mooring may swing through
_FLOATING_TYPES = (b"DB", b"DC", b"FB", b"SD", b"TS")  # Copernicus's types of drifter and ship
_ADT = PRODUCTS["cf"].fields["adt"]
_ABSOLUTE = frozenset(map(squeezed, f"{_ADT.names} {_ADT.standard_names}".split()))
_USUAL_WIND = 8.5  # m/s, at which the cool skin has its usual 0.17 K


def measure_together(scenes: Iterable[Scene]) -> Iterator[Measurements]:
    """The measurements of some variables of one file. Salinity comes first, since it serves to convert temperature."""
    salinity: tuple[Scene, Array] | None = None
    for scene in sorted(scenes, key=lambda scene: scene.observed != Observed.salinity):
        block = measure(scene)
        if scene.observed == Observed.salinity:
            if scene.variable.attributes["standard_name"] == "sea_water_absolute_salinity":
                block = _converted(block, conversions.practical_salinity)
            salinity = scene, np.where(block.good, block.value, np.nan)
        elif scene.observed == Observed.temperature:
            beside = np.array(np.nan)
            if salinity and not (salinity[0].steps or scene.steps) and scene.fits(salinity[0].variable):
                beside = scene.aligned(salinity[1], salinity[0].variable)
            block = _as_potential(scene, block, beside)
        yield block


def measure(scene: Scene) -> Measurements:
    observed, variable, notes, flags = scene.observed, scene.variable, scene.reading.notes, Flags(scene)
    block = Measurements(observed, np.nan, places.times(scene), *places.position(scene))
    stored, good = _best_values(scene, variable, block, flags.of_value)
    values = stored
    if observed == Observed.sic:
        coded = ice.is_code(scene, stored)
        notes.leave_out("sic", "a code for land, coast or no data", coded)
        values = np.where(coded, np.nan, stored)
    to_table = _scaling(scene, values[np.isfinite(values) & good])
    block = replace(block, value=to_table.apply(values), error=_errors(scene, to_table.scale))
    if (
        observed == Observed.sic
        and (implied := np.isnan(stored) & ice.open_water(scene, np.asarray(block.value))).any()
    ):
        block = replace(block, value=np.where(implied, 0.0, block.value), measured=np.asarray(block.value))
        good = flags.of_value(variable, np.isfinite(block.value))
    present = np.isfinite(block.value)
    for axis in ("time", "longitude", "latitude"):
        if (coordinate := scene.find(axis)) is not None:
            good = good & flags.of_coordinate(coordinate, present, axis)
    if observed in PROFILED:
        depth, passes = _depths(scene, block, flags)
        block, good = replace(block, depth=depth), good & passes
    elif observed == Observed.sst:
        block = _below_the_skin(scene, block)
    absolute = observed == Observed.sla and not _ABSOLUTE.isdisjoint(_descriptions(variable))
    good = good & flags.of_the_rest(present)
    return replace(
        block, good=good, platform=places.platforms(scene), absolute=absolute, duration=scene.duration
    )


def _descriptions(variable: Variable) -> tuple[str, str]:
    return squeezed(variable.attributes["standard_name"]), squeezed(variable.name)


def _best_values(
    scene: Scene, source: Variable, place: Measurements, passes: Callable[[Variable, Array], Array]
) -> tuple[Array, Array]:
    """Values and whether they pass. A profile that has been adjusted gives only its adjusted values."""
    values, by_mode = scene.numbers(source), scene.reading.products[0].by_data_mode
    adjusted = scene.named(f"{source.name}_ADJUSTED") if scene.observed in PROFILED else None
    modes = _data_modes(scene, source) if adjusted or by_mode else None
    chosen = np.array(False) if modes is None else np.isin(modes, [b"A", b"D"])
    has_mode = chosen | (modes == b"R") if by_mode and modes is not None else True
    if adjusted is None:
        if by_mode and chosen.any() and not source.name.endswith("_ADJUSTED"):
            raise InputError(f"{scene.contents.path}: the variable {source.name}_ADJUSTED is missing")
        return values, passes(source, np.isfinite(values)) & has_mode
    better = scene.numbers(adjusted)
    if not by_mode:
        is_adjusted = np.isfinite(better)
        if flag := scene.named(f"{adjusted.name}_QC"):  # a value that was beyond saving is left blank
            is_adjusted = is_adjusted | np.isin(scene.codes(flag).astype("S1"), [b"3", b"4"])
        if is_adjusted.ndim == 2:
            is_adjusted = np.asarray(is_adjusted.any(axis=1, keepdims=True))
        elif is_adjusted.ndim == 1 and modes is None:
            casts = _casts(place, np.ones(is_adjusted.shape, bool))
            is_adjusted = (casts.sum(is_adjusted) > 0)[casts.label]
        chosen = chosen | is_adjusted
    if source is scene.variable:
        scene.remark(f"from {adjusted.name} in profiles that have been adjusted")
        lost = np.isfinite(values) & chosen & np.isnan(better)
        scene.reading.notes.leave_out(scene.observed.name, "no adjusted value", lost)
    good = np.where(
        chosen, passes(adjusted, np.isfinite(better) & chosen), passes(source, np.isfinite(values) & ~chosen)
    )
    return np.where(chosen, better, values), good & has_mode


def _data_modes(scene: Scene, source: Variable) -> Array | None:
    """Argo's R for raw, or A or D for adjusted. A synthetic profile has a mode for each parameter."""
    modes, parameters = scene.named("PARAMETER_DATA_MODE"), scene.named("STATION_PARAMETERS")
    if modes and parameters and len(modes.shape) == 2:
        listed = parameters.texts() == source.name.removesuffix("_ADJUSTED").encode()
        own = modes.codes()[np.arange(len(listed)), listed.argmax(axis=1)]
        return scene.aligned(np.where(listed.any(axis=1), own, b" "), modes)
    modes = scene.named(f"{source.name}_DATA_MODE", "DATA_MODE")
    return np.char.upper(scene.codes(modes).astype("S1")) if modes and scene.fits(modes) else None


def _casts(block: Measurements, chosen: Array) -> Groups:
    return Groups(
        *(pick(field, chosen).astype(float) for field in (block.time, block.longitude, block.latitude))
    )


def _scaling(scene: Scene, good_values: Array) -> Scaling:
    def sample(band: Scene, present: Array) -> Array:
        return band.numbers(band.variable)[present][:: len(band.bands)].copy()

    label = Label.of(scene, scene.variable, scene.observed.name)
    try:
        return label.borne_out(good_values)
    except InputError:
        if not scene.bands:
            raise
        return label.borne_out(scene.throughout("units", sample))


def _errors(scene: Scene, scale: float) -> Array:
    """An error is in its value's units, unless it has others of its own."""
    name, given = scene.observed.name, scene.find("error")
    usual = [error for field in scene.reading.fields(name) for error in field.errors.split()]
    if scene.variable.name.lower() == "adjusted_sea_surface_temperature":
        usual.insert(0, "adjusted_standard_deviation_error")
    if (error := given or scene.named(*usual)) is None:
        return np.array(np.nan)
    units = error.attributes["units"]
    if units and units != scene.variable.attributes["units"] and UNITS[name] != "psu":
        if not given and scene.observed == Observed.sic:  # some products give a percentage the units "1"
            return np.array(np.nan)
        if (own := scaling(units, UNITS[name])) is not None:
            scale = own.scale
        elif given:
            raise InputError(
                f"{error.where} has the units '{units}', which are not those of an error of {name}"
            )
    scene.remark(f"errors from {error.title}")
    return scene.numbers(error) * scale


def _below_the_skin(scene: Scene, block: Measurements) -> Measurements:
    """SST less its product's bias. A skin temperature also gains the cool skin of Donlon et al. (2002)."""
    variable, value = scene.variable, block.value
    if variable.name.lower() != "adjusted_sea_surface_temperature" and (bias := scene.named("sses_bias")):
        scene.remark("sses_bias is subtracted")
        value = value - np.nan_to_num(scene.numbers(bias))
    said = squeezed(variable.attributes["standard_name"]).replace("seasurfacetemperature", "")
    said = said or squeezed(variable.name + variable.attributes["long_name"])
    if "skin" in said and "subskin" not in said:
        wind = scene.named("wind_speed")
        speed = scene.numbers(wind) if wind and scene.fits(wind) else np.array(np.nan)
        scene.remark("is a skin temperature, and the cool skin is added")
        value = value + 0.14 + 0.30 * np.exp(-np.where(speed >= 0, speed, _USUAL_WIND) / 3.7)
    return block if value is block.value else replace(block, value=value, measured=np.asarray(block.value))


def _depths(scene: Scene, block: Measurements, flags: Flags) -> tuple[Array, Array]:
    """Depth in m and whether it passes: the file's own, or from pressure, or the default, or the surface."""
    settings, present = scene.reading.settings, np.isfinite(block.value)

    def read(source: Variable, role: str) -> tuple[Array, Array]:
        return _best_values(scene, source, block, lambda each, given: flags.of_coordinate(each, given, role))

    by_pressure = "pressure" in settings.names and "depth" not in settings.names
    vertical, pressure = None if by_pressure else scene.find("depth"), None
    depth, good = np.array(np.nan), np.array(True)
    if vertical is not None:
        values, good = read(vertical, "depth")
        values = np.where(present, values, np.nan)
        code = scene.named("d_p_code")  # GTSPP's depths may be pressures
        if code and (code.texts() == b"P").all():
            depth = conversions.depth_from_pressure(values, block.latitude)
        else:
            usual = "up" if vertical.attributes["standard_name"] in ("altitude", "height") else "down"
            positive = settings.positive or vertical.attributes["positive"].lower() or usual
            depth = Label.of(scene, vertical, "depth").downward(values, positive)
    if (np.isnan(depth) & present).any() and (pressure := scene.find("pressure")) is not None:
        values, passes = read(pressure, "pressure")
        decibars = values * Label.of(scene, pressure, "pressure").scaling().scale
        good = np.where(np.isnan(depth), passes, good)
        depth = np.where(np.isnan(depth), conversions.depth_from_pressure(decibars, block.latitude), depth)
    if not (lacking := np.isnan(depth) & present).any():
        return depth, good
    if settings.defaults.depth is not None:
        return np.where(lacking, settings.defaults.depth, depth), good | lacking
    if scene.observed in CURRENTS and not (vertical or pressure or scene.is_table) and _has_one_level(scene):
        scene.remark("has no depth, and is taken at the surface. `defaults.depth` gives a drogue's")
        return np.array(0.0), good
    floating = _at_the_surface(scene, replace(block, depth=depth))
    if floating.any():
        scene.remark("a drifter's or ship's value with no depth is taken at the surface")
    elif not (vertical or pressure):
        mend = advice("names.depth=NAME") + ", `names.pressure=NAME` or `defaults.depth=METRES`"
        raise InputError(f"{scene.variable.where} has no depth or pressure. To say it, {mend}.")
    return np.where(floating, 0.0, depth), good | floating


def _has_one_level(scene: Scene) -> bool:
    """Whether there is one value for each time and place, as from a radar or a drifter, and no profile."""
    axes = filter(None, map(scene.find, ("time", "longitude", "latitude")))
    placed = {name for axis in axes for name in axis.dimensions}
    sizes = zip(scene.variable.dimensions, scene.variable.shape, strict=True)
    return all(name in placed or size == 1 for name, size in sizes)


def _at_the_surface(scene: Scene, block: Measurements) -> Array:
    """Which values with no depth are a drifter's or a ship's.

    Each is alone at its time and place. A platform that its file does not describe must move, and never be deep.
    """
    placed = replace(block, depth=0.0).present()
    found = np.zeros(placed.shape, bool)
    if scene.is_table and (kinds := scene.named("platform_type")):
        found = np.isnan(block.depth) & np.isin(scene.texts(kinds), _FLOATING_TYPES)
    depth = pick(block.depth, placed)
    if scene.floats is False or not placed.any() or (depth > _DEEPEST_HULL).any():
        return found
    if (
        scene.floats
        or max(np.ptp(pick(each, placed)) for each in (block.longitude, block.latitude)) > _WATCH_CIRCLE
    ):
        casts = _casts(block, placed)
        found[placed] |= np.isnan(depth) & (casts.sizes[casts.label] == 1)
    return found


def _as_potential(scene: Scene, block: Measurements, salinity: Array) -> Measurements:
    said = next(filter(None, _descriptions(scene.variable)), "")
    kind: conversions.MeasuredTemperature = "conservative" if "conservative" in said else "in_situ"
    if any(word in said for word in ("potential", "theta", "potm")):
        kind = "potential"
    kind = scene.reading.settings.temperature or kind
    scene.remark(f"taken as {kind.replace('_', ' ')} temperature")
    if kind == "potential":
        return block
    salinity = pick(salinity, block.present())
    return _converted(
        block, lambda values, place: conversions.potential_temperature(values, kind, salinity, place)
    )


def _converted(block: Measurements, convert: Callable[[Array, conversions.Place], Array]) -> Measurements:
    chosen = block.present()
    place = conversions.Place(
        *(pick(field, chosen) for field in (block.longitude, block.latitude, block.depth))
    )
    values = np.array(np.broadcast_to(block.value, chosen.shape), float)
    values[chosen] = convert(values[chosen], place)
    return replace(block, value=values, measured=np.asarray(block.value))
