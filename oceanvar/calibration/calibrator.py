"""Each cycle's B, from the control's background, the ensemble and the climatology."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration import parameterised
from oceanvar.calibration.climatology import Climatology, SeasonalSums, season_of
from oceanvar.calibration.ensemble import (
    CALIBRATED,
    MEMBERS_FOR_TENSOR,
    MEMBERS_FOR_VARIANCES,
    Estimate,
    estimate,
)
from oceanvar.calibration.hybrid import blend
from oceanvar.calibration.lengths import estimated_lengths, shortened_near_land, vertical_length
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.covariance.balance import CONTROL, Balance
from oceanvar.covariance.correlation import Correlation, HorizontalPart
from oceanvar.covariance.covariance import Block, Covariance
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.dates import Date
from oceanvar.errors import InputError
from oceanvar.files.writing import FieldWriter
from oceanvar.grid.domain import Domain
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import VARIABLES, Fields, shape_of
from oceanvar.ocean.stratification import Stratification
from oceanvar.parallel.layout import Layout
from oceanvar.paths import expand
from oceanvar.timing import phase

log = logging.getLogger(__name__)

_CONTROL_NAMES = {
    "temperature": "temperature",
    "salinity": "unbalanced salinity",
    "ssh": "unbalanced sea level",
    "sic": "ice concentration",
}


@dataclass
class Calibration:
    """B, and what it was made from: for each control variable, σ by origin and the lengths by direction."""

    covariance: Covariance
    sigmas: dict[str, dict[str, Array]]
    lengths: dict[str, Sequence[Array]]

    def write(self, path: Path, date: Date, spread: Fields) -> None:
        """Write `covariance.nc`, with the ensemble's raw `spread` of the whole variables. Collective."""
        domain = self.covariance.domain
        with FieldWriter(
            path, domain, {"title": "Background-error standard deviations and length-scales"}, date
        ) as out:
            for name, words in _CONTROL_NAMES.items():
                units = VARIABLES[name].units
                out.write(
                    f"{name}_sigma",
                    self.covariance.blocks[name].sigma,
                    units=units,
                    long_name=f"σ of {words}, in use",
                )
                for origin, sigma in self.sigmas[name].items():
                    out.write(
                        f"{name}_sigma_{origin}", sigma, units=units, long_name=f"{origin} σ of {words}"
                    )
                if name in spread:
                    out.write(
                        f"{name}_spread", spread[name], units=units, long_name=f"ensemble spread of {name}"
                    )
                for axis, length in zip("ijk", self.lengths[name], strict=False):
                    described = f"Daley length-scale of {words} along {axis}"
                    out.write(
                        f"{name}_length_{axis}",
                        length.reshape(shape_of(domain, name)),
                        units="m",
                        long_name=described,
                    )


class Calibrator:
    """Makes B on every group, and keeps its horizontal parts for as long as they hold.

    `rossby_radius` is that of the run's first state. Every method is collective over all groups.
    """

    def __init__(
        self,
        layout: Layout,
        domain: Domain,
        settings: CovarianceSettings,
        seawater: Seawater,
        rossby_radius: Array,
        cache: Path | None = None,
    ) -> None:
        self._layout, self._domain, self._settings = layout, domain, settings
        self._seawater, self._rossby_radius = seawater, rossby_radius
        self._normaliser = Normaliser(layout, domain, settings, cache)
        self._climatology = open_climatology(settings, domain)
        self._parts: dict[tuple[str, str], HorizontalPart] = {}
        self._told: set[str] = set()

    @phase("calibration")
    def calibrate(
        self, control: Fields, members: Sequence[Fields], date: Date, sums: SeasonalSums | None = None
    ) -> Calibration:
        """B about the `control`, which every group must pass, with this group's perturbed `members`.

        The ensemble's statistics are added to `sums`, if it is given and there is any spread.
        """
        domain, settings, season = self._domain, self._settings, season_of(date)
        background = Stratification(domain, control, self._seawater)
        balance = Balance(background, settings.balance, settings.dtype)
        hybrid = settings.variances != "parameterised" or settings.tensor != "parameterised"
        estimates = self._estimates(balance, control, members, hybrid) if hybrid or sums is not None else {}
        if sums is not None and estimates:
            sums.add(date, {name: estimates[name].statistics for name in CALIBRATED})
        estimates = {name: found for name, found in estimates.items() if found.has_spread}
        for key in [key for key in self._parts if key[1] not in ("parameterised", season)]:
            self._parts.pop(key).close()

        blocks: dict[str, Block] = {}
        sigmas, lengths = {}, {}
        formulas = parameterised.standard_deviations(background, settings.parameterised, settings.dtype)
        for name in CONTROL:
            sigmas[name] = self._sigmas(name, formulas[name], season, estimates.get(name))
            of_the_day = (
                estimates.get(name)
                if settings.tensor != "parameterised" and self._count >= MEMBERS_FOR_TENSOR
                else None
            )
            part, vertical = self._horizontal(name, season, of_the_day), None
            if VARIABLES[name].has_levels:
                vertical = parameterised.vertical_length(domain, settings.parameterised)
                if of_the_day:
                    vertical = vertical_length(background, of_the_day.h33, vertical).astype(
                        settings.dtype, copy=False
                    )
            shared = (
                name == "salinity" and not of_the_day and part is blocks["temperature"].correlation.horizontal
            )
            correlation = blocks["temperature"].correlation if shared else Correlation(part, vertical)
            blocks[name] = Block(sigmas[name].get("hybrid", formulas[name]), correlation)
            lengths[name] = [*part.lengths, *([] if vertical is None else [vertical])]
        return Calibration(Covariance(domain, balance, blocks), sigmas, dict(lengths))

    def require_seasons(self, dates: Iterable[Date]) -> None:
        """Refuse now the dates that the climatology does not cover."""
        if self._climatology:
            self._climatology.require(dates)

    def close(self) -> None:
        """Free the solvers."""
        for part in self._parts.values():
            part.close()
        self._parts.clear()

    @property
    def _count(self) -> int:
        return self._layout.member_count - 1

    def _estimates(
        self, balance: Balance, control: Fields, members: Sequence[Fields], hybrid: bool
    ) -> dict[str, Estimate]:
        estimates = {}
        if self._count >= MEMBERS_FOR_VARIANCES:
            estimates = estimate(
                self._layout, self._domain, balance, control, members, self._settings.estimation
            )
        spread = any(found.has_spread for found in estimates.values())
        if hybrid and not spread:
            self._tell("The ensemble has no spread yet, so B's part of the day is parameterised.")
        if (
            hybrid
            and not self._climatology
            and (self._settings.variances, self._settings.tensor) != ("parameterised", "ensemble")
        ):
            self._tell("No covariance.climatology is given, so B's climatological part is parameterised.")
        return estimates if spread else {}

    def _sigmas(self, name: str, formula: Array, season: str, found: Estimate | None) -> dict[str, Array]:
        def root(variance: Array) -> Array:
            return np.sqrt(variance).astype(formula.dtype, copy=False).reshape(formula.shape)

        sigmas = {"parameterised": formula}
        if self._climatology and name in CALIBRATED:
            sigmas["climatological"] = root(self._climatology.variance(season, name))
        if found:
            sigmas["ensemble"] = root(found.variance)
        if self._settings.variances == "hybrid" and name in CALIBRATED:
            weights = getattr(self._settings.hybrid, name)
            sigmas["hybrid"] = blend(formula, sigmas.get("climatological"), sigmas.get("ensemble"), weights)
        return sigmas

    def _horizontal(self, name: str, season: str, found: Estimate | None) -> HorizontalPart:
        domain, settings, normaliser = self._domain, self._settings, self._normaliser
        lengths = parameterised.horizontal_lengths(domain, name, self._rossby_radius, settings.parameterised)
        if settings.tensor == "ensemble" and found:
            key, normaliser = (
                (name, "of the day"),
                Normaliser(self._layout, domain, settings),
            )  # not worth caching
            lengths = estimated_lengths(domain, list(found.tensor), lengths, settings.estimation)
        elif settings.tensor == "hybrid" and self._climatology and name in CALIBRATED:
            if (key := (name, season)) not in self._parts:
                self._parts[key] = self._climatology.horizontal_part(season, name, settings, normaliser)
        else:
            key = ("temperature" if name == "salinity" else name, "parameterised")
        if key not in self._parts:
            levels = domain.shape[0] if VARIABLES[name].has_levels else 1
            bounded = shortened_near_land(domain, lengths, levels, settings.dtype)
            self._parts[key] = HorizontalPart(domain, bounded, settings, normaliser)
        return self._parts[key]

    def _tell(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            log.info(message)


def open_climatology(settings: CovarianceSettings, domain: Domain) -> Climatology | None:
    """The climatology, if the settings name one and use it. Collective."""
    used = "hybrid" in (settings.variances, settings.tensor)
    return Climatology(expand(settings.climatology), domain) if used and settings.climatology else None


def require_members(settings: CovarianceSettings, members: int) -> None:
    """Refuse an ensemble too small for the B that is asked for. With none, a hybrid B can rest on its climatology."""
    for key, least in (("tensor", MEMBERS_FOR_TENSOR), ("variances", MEMBERS_FOR_VARIANCES)):
        choice = getattr(settings, key)
        if (
            choice != "parameterised"
            and members < least
            and (members or choice == "ensemble" or not settings.climatology)
        ):
            raise InputError(
                f"covariance.{key}: {choice} needs at least {least} perturbed members, "
                f"and ensemble.members is {members}"
            )
