"""The long band's parameters: its share of each variance, and its scales."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration import parameterised
from oceanvar.calibration.climatology import Climatology
from oceanvar.calibration.ensemble import Estimate, band_names
from oceanvar.calibration.lengths import estimated_lengths, shortened_near_land, vertical_length
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.covariance.correlation import Correlation, HorizontalPart
from oceanvar.covariance.long_band import Band, InterpolatedCorrelation
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.grid.domain import Domain
from oceanvar.grid.thinned import ThinnedDomain
from oceanvar.ocean.state import VARIABLES, shape_of
from oceanvar.ocean.stratification import Stratification
from oceanvar.parallel.layout import Layout

_TOLERANCE = 0.01  # its error lies at small scales, where the short band has far more variance
_SHARE_BOUNDS = (0.02, 0.98)  # so that innovations can still bring either band back
_OF_THE_DAY, _OF_FORMULAS = "of the day", "parameterised"


class LongBandCalibrator:
    """Makes each variable's `Band`, and keeps its diffusion for as long as it holds. Collective over all groups."""

    def __init__(
        self,
        layout: Layout,
        domain: Domain,
        settings: CovarianceSettings,
        rossby_radius: Array,
        climatology: Climatology | None,
        cache: Path | None,
    ) -> None:
        self._layout, self._domain, self._settings = layout, domain, settings
        self._rossby_radius = rossby_radius
        self._climatology = climatology if climatology and climatology.has_bands else None
        self._cache = cache
        self._thin = ThinnedDomain(domain, settings.long_band.every_levels)
        self._solver = settings.model_copy(
            update={"correlation": "nested", "one_polynomial": True, "tolerance": _TOLERANCE}
        )
        self._parts: dict[tuple[str, str], HorizontalPart] = {}

    def band(
        self,
        name: str,
        background: Stratification,
        season: str,
        estimates: Mapping[str, Estimate],
        tensor: Estimate | None,
        odds: Array | float,
    ) -> Band:
        """The band of the control variable `name`, with the learnt factor `odds` on its share.

        `tensor` is the long band's estimate, if its scales may be those of the day.
        """
        share = self._share(name, season, estimates)
        share = np.broadcast_to(odds * share / (odds * share + 1 - share), shape_of(self._domain, name))
        part = self._horizontal(name, season, tensor)
        if not VARIABLES[name].has_levels:
            return Band(share.astype(self._settings.dtype), Correlation(part))
        vertical = parameterised.vertical_length(self._domain, self._settings.parameterised)
        if tensor:
            vertical = vertical_length(background, tensor.h33, vertical)
        return Band(share.astype(self._settings.dtype), InterpolatedCorrelation(self._domain, part, vertical))

    def keep_only(self, season: str | None) -> None:
        """Free the solvers that hold neither for `season` nor for all. With no season, free every one."""
        kept = (season, _OF_FORMULAS) if season else ()
        for key in [key for key in self._parts if key[1] not in kept]:
            self._parts.pop(key).close()

    def _share(self, name: str, season: str, estimates: Mapping[str, Estimate]) -> Array | float:
        """The mean of the ensemble's and the climatology's shares. With neither, that of the settings."""
        given = self._settings.long_band.share
        pairs = []
        if all(band in estimates for band in band_names(name)):
            pairs.append([estimates[band].variance for band in band_names(name)])
        if self._climatology:
            pairs.append([self._climatology.variance(season, band) for band in band_names(name)])
        if not pairs or self._settings.variances == "parameterised":
            return given
        shares = [
            np.divide(long, short + long, out=np.full(long.shape, given), where=short + long > 0)
            for short, long in pairs
        ]
        return np.clip(np.add.reduce(shares) / len(shares), *_SHARE_BOUNDS).reshape(
            shape_of(self._domain, name)
        )

    def _horizontal(self, name: str, season: str, found: Estimate | None) -> HorizontalPart:
        settings, thin = self._settings, self._thin
        origin = _OF_FORMULAS
        if settings.horizontal_tensor == "ensemble" and found:
            origin = _OF_THE_DAY
        elif settings.horizontal_tensor == "hybrid" and self._climatology:
            origin = season
        key = ("temperature" if (name, origin) == ("salinity", _OF_FORMULAS) else name, origin)
        if key in self._parts:
            return self._parts[key]
        lengths = self._formulas(name)
        if origin == _OF_THE_DAY and found:
            lengths = self._estimated(list(found.tensor), lengths)
        elif origin == season and self._climatology:
            lengths = self._estimated(list(self._climatology.mean(season, band_names(name)[1])[1:]), lengths)
        levels = thin.shape[0] if VARIABLES[name].has_levels else 1
        normaliser = Normaliser(
            self._layout, thin, self._solver, None if origin == _OF_THE_DAY else self._cache
        )
        bounded = shortened_near_land(thin, lengths, levels, settings.dtype)
        self._parts[key] = HorizontalPart(thin, bounded, self._solver, normaliser)
        return self._parts[key]

    def _formulas(self, name: str) -> list[Array]:
        domain, band = self._domain, self._settings.long_band
        shorts = parameterised.horizontal_lengths(
            domain, name, self._rossby_radius, self._settings.parameterised
        )
        return [
            np.minimum(np.maximum(1e3 * band.length_km, band.least_ratio * short), band.most_cells * cell)
            for short, cell in zip(shorts, map(domain.metric, ("e1t", "e2t")), strict=True)
        ]

    def _estimated(self, tensor: list[Array], fallback: list[Array]) -> list[Array]:
        caps = {"longest_km": math.inf, "longest_cells": self._settings.long_band.most_cells}
        return estimated_lengths(
            self._thin,
            [element[:: self._thin.every] for element in tensor],
            fallback,
            self._settings.estimation.model_copy(update=caps),
            self._settings.full_tensor,
        )
