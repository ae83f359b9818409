"""Maps and sections of B's standard deviations and length-scales, from each run's latest `covariance.nc`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oceanvar.arrays import Array
from oceanvar.report.drawing import Plate, Scale, Sheet, latitude_text, short
from oceanvar.report.geography import Geography
from oceanvar.report.runs import Comparison, Run
from oceanvar.report.truth import open_fields, read_level
from oceanvar.report.variables import UNITS

_DEPTH_M = 100.0
_ORIGINS = {
    "sigma_climatological": "Climatological",
    "sigma_ensemble": "Of the day",
    "sigma_parameterised": "Parameterised",
    "sigma_hybrid": "Hybrid",
    "sigma": "Adaptive",
    "spread": "Spread",
}
_MAPPED = {"temperature": "T", "salinity": "Su", "ssh": "SSHu"}


@dataclass
class _Parameters:
    """Pictures of one file's fields: `maps` near 100 m or at the surface, and `sections` by latitude."""

    number: int
    name: str
    start: str
    geography: Geography
    level: int
    maps: dict[str, Array]
    sections: dict[str, dict[float, Array]]

    @property
    def depth(self) -> str:
        return f"{self.geography.grid.gdept_1d[self.level]:.0f} m"


def covariance_figures(comparison: Comparison, geography: Geography) -> Iterator[Plate]:
    found = []
    for number, run in enumerate(comparison.runs, 1):
        if not run.settings["assimilate"] and not run.settings["ensemble"]["members"]:
            continue
        if starts := [start for start in comparison.starts if run.path(start, "covariance.nc").exists()]:
            same = run.grid.fingerprint == geography.grid.fingerprint
            found.append(_read(run, number, starts[-1], geography if same else Geography(run.grid)))
        else:
            comparison.note(f"{run.name} kept no covariance.nc in these cycles, so its B is not shown.")
    for each in found:
        yield _sigma_maps(each, found)
        yield _sigma_sections(each, found)
    if found:
        yield _horizontal_lengths(found, "temperature", "temperature, at the surface")
        yield _horizontal_lengths(found, "ssh", "unbalanced sea level")
        yield _vertical_lengths(found)


def _read(run: Run, number: int, start: str, geography: Geography) -> _Parameters:
    grid, rows = geography.grid, geography.sections()
    levels = int(grid.bottom_level.max())
    level = int(np.abs(grid.gdept_1d[:levels] - _DEPTH_M).argmin())
    is_adaptive = run.settings["covariance"]["variances"] == "adaptive"
    origins = [key for key in _ORIGINS if is_adaptive or key != "sigma"]  # otherwise it repeats another
    maps, sections = {}, {}
    with open_fields(run.path(start, "covariance.nc"), grid) as file:
        sigmas = [f"{name}_{x}" for name in _MAPPED for x in origins if f"{name}_{x}" in file.variables]
        for name in (*sigmas, "temperature_length_k"):
            maps[name] = geography.picture(read_level(file, name, level))
            if name.startswith("temperature"):
                index = np.array(list(rows.values()))
                cut = [
                    np.where(index >= 0, read_level(file, name, k).flat[index], np.nan) for k in range(levels)
                ]
                sections[name] = dict(zip(rows, np.stack(cut, axis=1), strict=True))
        for name in (f"{variable}_length_{axis}" for variable in ("temperature", "ssh") for axis in "ij"):
            maps[name] = geography.picture(read_level(file, name, 0)) / 1e3
    return _Parameters(number, run.name, start, geography, level, maps, sections)


def _origins(own: _Parameters) -> dict[str, str]:
    return {key: words for key, words in _ORIGINS.items() if f"temperature_{key}" in own.maps}


def _sigma_maps(own: _Parameters, everyone: list[_Parameters]) -> Plate:
    origins = _origins(own)
    sheet = Sheet.of_maps(own.geography, len(origins) * len(_MAPPED), len(_MAPPED), short(own.name))
    for origin, words in origins.items():
        for name, symbol in _MAPPED.items():
            key, level = f"{name}_{origin}", 0 if name == "ssh" else own.level
            if key not in own.maps:
                sheet.skip()
                continue
            # One scale serves all runs and origins. The spread, being of the whole variable, has its own.
            kind = f"{name}_{origin.split('_')[0]}"
            alike = [x for each in everyone for other, x in each.maps.items() if other.startswith(kind)]
            title = f"{words}: {symbol.removesuffix('u') if origin == 'spread' else symbol}"
            scale = Scale.positive(f"σ ({UNITS[name]})", alike)
            sheet.map(
                own.geography, title + f" at {own.depth}" * (name != "ssh"), own.maps[key], scale, level
            )
    return sheet.plate(
        f"sigma-maps-run-{own.number}",
        f"Standard deviations: {own.name}",
        f"Of temperature (T), unbalanced salinity (Su) and unbalanced sea level (SSHu), on {own.start[:10]}. "
        "B uses the hybrid or the adaptive where there is one. "
        "A spread is the ensemble's, unfiltered, of the whole variable.",
    )


def _sigma_sections(own: _Parameters, everyone: list[_Parameters]) -> Plate:
    origins = _origins(own)
    alike = [
        x for each in everyone for key in _origins(each) for x in each.sections[f"temperature_{key}"].values()
    ]
    sheet, scale = (
        Sheet(2 * len(origins), 2, (4.6, 1.9), right=0.95, heading=short(own.name)),
        Scale.positive("σ (K)", alike),
    )
    for origin, words in origins.items():
        for latitude, values in own.sections[f"temperature_{origin}"].items():
            sheet.section(own.geography, f"{words}, along {latitude_text(latitude)}", values, scale)
    return sheet.plate(
        f"sigma-sections-run-{own.number}",
        f"Sections of the standard deviation of temperature: {own.name}",
        f"On {own.start[:10]}.",
    )


def _horizontal_lengths(found: list[_Parameters], name: str, words: str) -> Plate:
    sheet = Sheet.of_maps(found[0].geography, 2 * len(found), 2)
    alike = [each.maps[f"{name}_length_{axis}"] for each in found for axis in "ij"]
    scale = Scale.positive("Length-scale (km)", alike, "YlGnBu")
    for each in found:
        for axis, direction in (("i", "zonal"), ("j", "meridional")):
            picture = each.maps[f"{name}_length_{axis}"]
            sheet.map(each.geography, f"{short(each.name)}: {direction}", picture, scale)
    return sheet.plate(
        f"lengths-{name}",
        f"Horizontal length-scales of {words}",
        f"Daley length-scales along the grid's i and j axes, which turn in a tripolar grid's north. {_dates(found)}",
    )


def _vertical_lengths(found: list[_Parameters]) -> Plate:
    key, label = "temperature_length_k", "Length-scale (m)"
    sheet = Sheet.of_maps(found[0].geography, 3 * len(found), 3)
    at_level = Scale.positive(label, [each.maps[key] for each in found], "YlGnBu")
    in_depth = Scale.stretched(label, [x for each in found for x in each.sections[key].values()], "YlGnBu")
    for each in found:
        name = short(each.name)
        sheet.map(each.geography, f"{name}: at {each.depth}", each.maps[key], at_level, each.level)
        for latitude, values in each.sections[key].items():
            sheet.section(each.geography, f"{name}: along {latitude_text(latitude)}", values, in_depth)
    return sheet.plate("lengths-vertical", "Vertical length-scales of temperature", _dates(found))


def _dates(found: list[_Parameters]) -> str:
    return f"On {' and '.join(dict.fromkeys(each.start[:10] for each in found))}."
