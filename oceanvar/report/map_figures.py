"""Maps of the errors, of their change against the baseline, of the SST bias, and of the observations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.eda.scores import RANGES
from oceanvar.report.departures import Group, Matched
from oceanvar.report.drawing import Plate, Scale, Sheet, short
from oceanvar.report.geography import Geography
from oceanvar.report.truth import TrueErrors
from oceanvar.report.variables import PROFILED, TITLES, UNITS, ranges_of

_WIDTHS = (1, 2, 3, 4, 6, 8)
_LEAST_COUNT, _USUAL_COUNT, _USUAL_COUNT_IN_PROFILES = 5, 30, 100
_LEAST_COVER = 0.65  # of the area that boxes twice as wide cover
_NEGLIGIBLE = 2e-3
_LARGEST_CHANGE_PERCENT = 100


@dataclass
class _Errors:
    """Pictures of the mean error, as the model minus the reference, and of its size, by the number of the run.

    `baselines` holds the size of the baseline's error in the same data, for the runs that are compared with it.
    """

    variable: str
    depths: str
    measure: str
    means: dict[int, Array]
    sizes: dict[int, Array]
    baselines: dict[int, Array]

    def changes(self) -> dict[int, Array]:
        """In percent, but for where the baseline has next to no error, as for ice in the tropics."""
        changes = {}
        for n, baseline in self.baselines.items():
            least = _NEGLIGIBLE * np.nan_to_num(baseline).max()
            changes[n] = 100 * (self.sizes[n] / np.where(baseline > least, baseline, np.nan) - 1)
        return changes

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
        errors = [*_observed_errors(geography, group)]
        where = f"Of the background, in boxes. White ones hold fewer than {_LEAST_COUNT} observations."
        yield from _error_maps(geography, names, errors, stem, words, where)


def _observed_errors(geography: Geography, group: Group) -> Iterator[_Errors]:
    for variable, by_run in group.items():
        usual = _USUAL_COUNT_IN_PROFILES if variable in PROFILED else _USUAL_COUNT
        for depths in ranges_of(variable):
            errors = _Errors(variable, depths, "RMS", {}, {}, {})
            for n, departures in by_run.items():
                if (sums := departures.boxes[depths])[0, 0].any():
                    errors.measure, means, sizes = _moments(
                        variable, _widened(geography, sums, usual), _LEAST_COUNT
                    )
                    errors.means[n] = geography.picture_of_boxes(-means[-1])
                    errors.sizes[n] = geography.picture_of_boxes(sizes[-1])
                    if n and departures.runs[0] == 0:
                        errors.baselines[n] = geography.picture_of_boxes(sizes[0])
            if errors.sizes:
                yield errors


def true_maps(geography: Geography, names: Sequence[str], found: dict[str, TrueErrors]) -> Iterator[Plate]:
    errors = []
    for variable, own in found.items():
        for depths, sums in own.columns.items():
            if sums[0, 2].any():
                label, *moments = _moments(variable, sums.astype(float), 1)
                means, sizes = (dict(zip(own.runs, map(geography.picture, x), strict=True)) for x in moments)
                baselines = dict.fromkeys(own.runs[1:], sizes[0]) if 0 in sizes else {}
                errors.append(_Errors(variable, depths, label, means, sizes, baselines))
    where = "Of the control, at the ends of the windows whose states were kept."
    yield from _error_maps(geography, names, errors, "truth", "the truth", where)


def coverage_maps(geography: Geography, matched: Matched | None) -> Iterator[Plate]:
    if matched is None:
        return
    found = {TITLES[name]: each for name, each in matched.assimilated.items()}
    for source, group in matched.passive.items():
        found |= {f"{TITLES[name]}, passive ({short(source)})": each for name, each in group.items()}
    if not found:
        return
    sheet = Sheet.of_maps(geography, len(found), 2)
    for title, by_run in found.items():
        departures = next(iter(by_run.values()))
        counts = _widened(geography, departures.coverage[None, None], 2 * _LEAST_COUNT)[0, 0]
        picture = geography.picture_of_boxes(np.where(counts > 0, counts / len(departures.cycles), np.nan))
        width = (geography.east - geography.west) / counts.shape[1]
        height = (geography.north - geography.south) / counts.shape[0]
        scale = Scale.positive(f"Per cycle in {width:.2g}° × {height:.2g}°", [picture], "YlGnBu")
        sheet.map(geography, title, picture, scale)
    yield sheet.plate(
        "coverage",
        "Coverage",
        "Values that score the first run that has any, after thinning. White boxes have none.",
    )


def _error_maps(
    geography: Geography, names: Sequence[str], errors: list[_Errors], stem: str, words: str, where: str
) -> Iterator[Plate]:
    if own := [each for each in errors if 0 in each.sizes]:
        sheet = Sheet.of_maps(geography, len(own), 2, short(names[0]))
        for each in own:
            scale = Scale.positive(f"{each.measure} ({UNITS[each.variable]})", [each.sizes[0]])
            each.draw(sheet, geography, each.sizes[0], scale)
        yield sheet.plate(f"{stem}-error-map", f"Error of {names[0]} against {words}", where)

    compared = [(each, each.changes()) for each in errors if each.baselines]
    for n, name in enumerate(names):
        if panels := [(each, changes) for each, changes in compared if n in changes]:
            sheet = Sheet.of_maps(geography, len(panels), 2, f"{short(name)} against {short(names[0])}")
            for each, changes in panels:
                # Each panel has one scale for all runs.
                label = f"Change in {each.measure} (%)"
                each.draw(
                    sheet,
                    geography,
                    changes[n],
                    Scale.centred(label, [*changes.values()], _LARGEST_CHANGE_PERCENT),
                )
            yield sheet.plate(
                f"{stem}-change-map-run-{n + 1}",
                f"Change in error against {words}: {name}",
                f"{where} Blue is better than {names[0]}, and red is worse.",
            )

    for each in errors:
        if each.variable == "sst":
            sheet = Sheet.of_maps(geography, len(each.means), 2)
            scale = Scale.centred("SST bias (K)", [*each.means.values()])
            for n, picture in each.means.items():
                sheet.map(geography, short(names[n]), picture, scale)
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
