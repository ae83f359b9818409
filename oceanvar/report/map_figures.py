"""Maps of the errors, of their change against the baseline, of the SST bias, and of the observations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.report.departures import Departures, Matched
from oceanvar.report.drawing import Plate, Scale, Sheet, short
from oceanvar.report.geography import Geography
from oceanvar.report.truth import TrueErrors
from oceanvar.report.variables import PROFILED, RANGES, TITLES, UNITS

_WIDTHS = (1, 2, 3, 4, 6, 8)
_LEAST_COUNT, _USUAL_COUNT, _USUAL_COUNT_IN_PROFILES = 5, 30, 100
_LEAST_COVER = 0.65  # of the area that boxes twice as wide cover
_NEGLIGIBLE = 2e-3
_LARGEST_CHANGE_PERCENT = 100


@dataclass
class _Errors:
    """Pictures of each run's mean error, as the model minus the reference, and of its size."""

    variable: str
    depths: str
    measure: str
    means: list[Array]
    sizes: list[Array]

    def changes(self) -> list[Array]:
        """In percent, but for where the baseline has next to no error, as for ice in the tropics."""
        least = _NEGLIGIBLE * np.nan_to_num(self.sizes[0]).max()
        baseline = np.where(self.sizes[0] > least, self.sizes[0], np.nan)
        return [100 * (size / baseline - 1) for size in self.sizes[1:]]

    def draw(self, sheet: Sheet, geography: Geography, picture: Array, scale: Scale) -> None:
        """A shelf that does not reach the range of depth is land."""
        top = RANGES[self.depths][0] if self.depths else 0
        level = int(np.searchsorted(geography.grid.gdept_1d, top))
        sheet.map(geography, f"{TITLES[self.variable]} {self.depths}", picture, scale, level)


def observed_maps(geography: Geography, names: Sequence[str], matched: Matched | None) -> Iterator[Plate]:
    if matched is None:
        return
    groups = {("observations", "the observations"): matched.assimilated}
    for number, (source, group) in enumerate(matched.passive.items(), bool(matched.assimilated)):
        groups[f"passive-{number}", f"passive observations ({source})"] = group
    for (stem, words), group in groups.items():
        errors = []
        for variable, departures in group.items():
            usual = _USUAL_COUNT_IN_PROFILES if variable in PROFILED else _USUAL_COUNT
            for depths, sums in departures.boxes.items():
                if sums[0, 0].any():
                    label, means, sizes = _moments(variable, _widened(geography, sums, usual), _LEAST_COUNT)
                    pictures = ([geography.picture_of_boxes(x) for x in each] for each in (-means, sizes))
                    errors.append(_Errors(variable, depths, label, *pictures))
        where = f"Of the background, in boxes. White ones hold fewer than {_LEAST_COUNT} observations."
        yield from _error_maps(geography, names, errors, stem, words, where)


def true_maps(geography: Geography, names: Sequence[str], found: dict[str, TrueErrors]) -> Iterator[Plate]:
    errors = []
    for variable, own in found.items():
        for depths, sums in own.columns.items():
            if sums[0, 2].any():
                label, *moments = _moments(variable, sums.astype(float), 1)
                pictures = ([geography.picture(x) for x in each] for each in moments)
                errors.append(_Errors(variable, depths, label, *pictures))
    where = "Of the control, at the ends of the windows whose states were kept."
    yield from _error_maps(geography, names, errors, "truth", "the truth", where)


def coverage_maps(geography: Geography, matched: Matched | None) -> Iterator[Plate]:
    if matched is None:
        return
    found: dict[str, Departures] = {TITLES[name]: each for name, each in matched.assimilated.items()}
    for source, group in matched.passive.items():
        found |= {f"{TITLES[name]}, passive ({short(source)})": each for name, each in group.items()}
    if not found:
        return
    sheet = Sheet.of_maps(geography, len(found), 2)
    for title, departures in found.items():
        counts = _widened(geography, departures.coverage[None, None], 2 * _LEAST_COUNT)[0, 0]
        picture = geography.picture_of_boxes(np.where(counts > 0, counts / len(matched.cycles), np.nan))
        width = (geography.east - geography.west) / counts.shape[1]
        height = (geography.north - geography.south) / counts.shape[0]
        scale = Scale.positive(f"Per cycle in {width:.2g}° × {height:.2g}°", [picture], "YlGnBu")
        sheet.map(geography, title, picture, scale)
    yield sheet.plate(
        "coverage", "Coverage", "Values that every run accepted, after thinning. White boxes have none."
    )


def _error_maps(
    geography: Geography, names: Sequence[str], errors: list[_Errors], stem: str, words: str, where: str
) -> Iterator[Plate]:
    if not errors:
        return
    sheet = Sheet.of_maps(geography, len(errors), 2, short(names[0]))
    for each in errors:
        scale = Scale.positive(f"{each.measure} ({UNITS[each.variable]})", each.sizes[:1])
        each.draw(sheet, geography, each.sizes[0], scale)
    yield sheet.plate(f"{stem}-error-map", f"Error of {names[0]} against {words}", where)

    if len(names) > 1:
        changes = [each.changes() for each in errors]
        # Each panel has one scale for all runs.
        scales = [
            Scale.centred(f"Change in {each.measure} (%)", pictures, _LARGEST_CHANGE_PERCENT)
            for each, pictures in zip(errors, changes, strict=True)
        ]
        for n, name in enumerate(names[1:]):
            sheet = Sheet.of_maps(geography, len(errors), 2, f"{short(name)} against {short(names[0])}")
            for each, pictures, scale in zip(errors, changes, scales, strict=True):
                each.draw(sheet, geography, pictures[n], scale)
            yield sheet.plate(
                f"{stem}-change-map-run-{n + 2}",
                f"Change in error against {words}: {name}",
                f"{where} Blue is better than {names[0]}, and red is worse.",
            )

    for each in errors:
        if each.variable == "sst":
            sheet, scale = Sheet.of_maps(geography, len(names), 2), Scale.centred("SST bias (K)", each.means)
            for name, picture in zip(names, each.means, strict=True):
                sheet.map(geography, short(name), picture, scale)
            yield sheet.plate(f"{stem}-sst-bias", f"SST bias against {words}", f"{where} Red is too warm.")


def _moments(variable: str, sums: Array, least: int) -> tuple[str, Array, Array]:
    """The name of the measure of size, and each run's mean and size.

    Sea level has the standard deviation (SD), as in the paper, unless it has a single value at each point.
    """
    count = np.where(sums[:, 0] >= least, sums[:, 0], np.nan)
    mean, square = sums[:, 1] / count, sums[:, 2] / count
    if variable in ("sla", "ssh") and sums[0, 0].max() > 1:
        return "SD", mean, np.sqrt(np.maximum(square - mean**2, 0))
    return "RMS", mean, np.sqrt(square)


def _widened(geography: Geography, sums: Array, usual: int) -> Array:
    """Sums at (run, sum, box), in the smallest boxes that mostly hold the `usual` count, and span a cell."""
    rows, columns = geography.boxes
    grid = geography.grid
    cell = np.degrees(np.median(grid.e1t[grid.wet] / np.cos(np.radians(grid.gphit[grid.wet]))) / EARTH_RADIUS)
    choices = [
        sums.reshape(*sums.shape[:2], rows // width, width, columns // width, width).sum(axis=(3, 5))
        for width in _WIDTHS
    ]
    covered = {width: np.mean(wide[0, 0] > 0) for width, wide in zip(_WIDTHS, choices, strict=True)}
    for width, wide in zip(_WIDTHS, choices, strict=True):
        count = wide[0, 0]
        resolved = width * (geography.east - geography.west) / columns >= cell
        # A gridded product has many data at each of its points, and none between them.
        joined = covered[width] >= _LEAST_COVER * covered.get(2 * width, 0)
        if resolved and joined and np.median(count[count > 0]) >= usual:
            break
    return wide
