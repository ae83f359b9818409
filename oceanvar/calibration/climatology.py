"""Seasonal climatologies of the filtered variances and tensor elements, averaged before anything is inverted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration.ensemble import CALIBRATED, Statistics
from oceanvar.calibration.lengths import estimated_lengths, shortened_near_land
from oceanvar.calibration.parameterised import horizontal_lengths
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.covariance.correlation import HorizontalPart
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.dates import Date
from oceanvar.errors import InputError
from oceanvar.files.formats import check_stamp
from oceanvar.files.reading import read_attributes, read_field
from oceanvar.files.writing import FieldWriter
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import VARIABLES, shape_of
from oceanvar.parallel.failing import together
from oceanvar.parallel.layout import Layout

SEASONS = ("DJF", "MAM", "JJA", "SON")
_SUMS_TITLE = "Seasonal sums of background-error statistics"
_CLIMATOLOGY_TITLE = "Seasonal climatology of background-error statistics"
_SUMMED = (*Statistics._fields, "known")  # `known` counts the cycles that gave a tensor


def season_of(date: Date) -> str:
    return SEASONS[date.month % 12 // 3]


@dataclass
class SeasonalSums:
    """`arrays` are named like `DJF_temperature_h11`, and `cycles` counts each season's terms."""

    arrays: dict[str, Array] = field(default_factory=dict)
    cycles: dict[str, int] = field(default_factory=dict)
    _reserved: dict[str, Array] = field(default_factory=dict, init=False)

    def add(self, date: Date, statistics: Mapping[str, Statistics]) -> None:
        """Count one cycle."""
        season = season_of(date)
        self.cycles[season] = self.cycles.get(season, 0) + 1
        for name, terms in statistics.items():
            for element, term in zip(_SUMMED, (*terms, terms.h11 > 0), strict=True):
                self._add(f"{season}_{name}_{element}", term)

    def reserve(self, dates: Iterable[Date]) -> None:
        """Take the memory of the seasons to come, so that a job too large fails now and not months into its run."""
        for season in set(map(season_of, dates)) - self.cycles.keys():
            for key, array in self.arrays.items():
                if (later := season + key[len(season) :]) not in self._reserved:
                    self._reserved[later] = np.full(array.shape, 0.0)  # np.zeros would take no pages yet

    def add_file(self, path: Path, domain: Domain) -> None:
        """Count the cycles of a run's `statistics.nc`. Collective."""
        cycles, _ = _seasons(path, domain, _SUMS_TITLE)
        for season, count in cycles.items():
            self.cycles[season] = self.cycles.get(season, 0) + count
            for key in (f"{season}_{name}_{element}" for name in CALIBRATED for element in _SUMMED):
                self._add(key, _read(path, domain, key))

    def mean(self, season: str, name: str) -> Statistics:
        """In the single precision in which a climatology stores it."""
        variance, *tensor, known = (self.arrays[f"{season}_{name}_{element}"] for element in _SUMMED)
        means = variance / self.cycles[season], *(element / np.maximum(known, 1) for element in tensor)
        return Statistics(*(mean.astype(np.float32).astype(float) for mean in means))

    def write(self, path: Path, domain: Domain) -> None:
        """Collective."""
        with FieldWriter(path, domain, _attributes(_SUMS_TITLE, self)) as out:
            for key, array in sorted(self.arrays.items()):
                _write(out, domain, key, array, np.float64)

    def _add(self, key: str, term: Array) -> None:
        if key not in self.arrays:
            self.arrays[key] = self._reserved.pop(key) if key in self._reserved else np.zeros(term.shape)
        self.arrays[key] += term


def climatological_part(
    domain: Domain, name: str, mean: Statistics, settings: CovarianceSettings, normaliser: Normaliser
) -> HorizontalPart:
    """The horizontal correlations of a season's mean tensor."""
    # Taken with no Rossby radius, so that the factors that are stored serve any first state.
    fallback = horizontal_lengths(domain, name, np.zeros(domain.box.shape), settings.parameterised)
    lengths = estimated_lengths(domain, mean[1:], fallback, settings.estimation, settings.full_tensor)
    return HorizontalPart(
        domain, shortened_near_land(domain, lengths, len(mean.h11), settings.dtype), settings, normaliser
    )


def write_climatology(
    path: Path, layout: Layout, domain: Domain, sums: SeasonalSums, settings: CovarianceSettings
) -> None:
    """The means of `sums`, and each season's horizontal normalisation. Collective over all groups."""
    normaliser, arrays, attributes = (
        Normaliser(layout, domain, settings),
        {},
        _attributes(_CLIMATOLOGY_TITLE, sums),
    )
    for season in sorted(sums.cycles):
        for name in CALIBRATED:
            mean = sums.mean(season, name)
            part = climatological_part(domain, name, mean, settings, normaliser)
            attributes[f"{season}_{name}_gamma_key"] = normaliser.key(part.lengths, part.interleaved)
            arrays[f"{season}_{name}_gamma"] = part.gamma
            arrays |= {
                f"{season}_{name}_{key}": value.astype(np.float32) for key, value in mean._asdict().items()
            }
    with together(layout.across):
        if layout.group == 0:
            with FieldWriter(path, domain, attributes) as out:
                for key, array in arrays.items():
                    _write(out, domain, key, array, array.dtype)


class Climatology:
    """A file that `write_climatology` made on this grid. Every method is collective."""

    def __init__(self, path: Path, domain: Domain) -> None:
        self._path, self._domain = path, domain
        self.cycles, self._attributes = _seasons(path, domain, _CLIMATOLOGY_TITLE)

    def require(self, dates: Iterable[Date]) -> None:
        """Refuse dates whose season is missing."""
        if missing := [
            season for season in dict.fromkeys(map(season_of, dates)) if season not in self.cycles
        ]:
            raise InputError(
                f"{self._path}: has no climatology for {', '.join(missing)}, which this run needs. "
                f"It has {', '.join(self.cycles)}: calibrate from runs that cover the rest."
            )

    def variance(self, season: str, name: str) -> Array:
        return _read(self._path, self._domain, f"{season}_{name}_variance")

    def mean(self, season: str, name: str) -> Statistics:
        keys = (f"{season}_{name}_{element}" for element in Statistics._fields)
        return Statistics(*(_read(self._path, self._domain, key) for key in keys))

    def horizontal_part(
        self, season: str, name: str, settings: CovarianceSettings, normaliser: Normaliser
    ) -> HorizontalPart:
        """It takes the stored factors, if they were made with the same settings."""
        prefix = f"{season}_{name}_"
        mean = self.mean(season, name)
        part = climatological_part(self._domain, name, mean, settings, normaliser)
        if normaliser.key(part.lengths, part.interleaved) == self._attributes[prefix + "gamma_key"]:
            part.gamma = _read(self._path, self._domain, prefix + "gamma").astype(settings.dtype)
        return part


def _attributes(title: str, sums: SeasonalSums) -> dict[str, Any]:
    counts = {f"{season}_cycles": sums.cycles[season] for season in SEASONS if season in sums.cycles}
    return {"title": title} | counts


def _seasons(path: Path, domain: Domain, title: str) -> tuple[dict[str, int], dict[str, Any]]:
    attributes = read_attributes(path, domain.comm)
    if attributes.get("title") != title:
        raise InputError(f"{path}: is not a file of oceanvar's with the title '{title}'")
    check_stamp(path, attributes, domain.grid)
    return {
        season: int(attributes[key]) for season in SEASONS if (key := f"{season}_cycles") in attributes
    }, attributes


def _read(path: Path, domain: Domain, key: str) -> Array:
    return read_field(path, domain, key).reshape(-1, *domain.box.shape)


def _write(out: FieldWriter, domain: Domain, key: str, array: Array, dtype: Any) -> None:
    _, name, *_, element = key.split("_")
    units = {"variance": f"({VARIABLES[name].units})2", "known": "1", "gamma": "1"}.get(element, "m-2")
    out.write(key, array.reshape(shape_of(domain, name)), dtype=dtype, units=units)
