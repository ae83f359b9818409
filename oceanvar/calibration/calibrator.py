"""Each cycle's B, from the control's background, the ensemble and the climatology."""

import logging
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration import parameterised
from oceanvar.calibration.amplitudes import FRONTAL, Amplitudes
from oceanvar.calibration.calibration import Calibration
from oceanvar.calibration.climatology import Climatology, SeasonalSums, season_of
from oceanvar.calibration.ensemble import (
    CALIBRATED,
    MEMBERS_FOR_TENSOR,
    MEMBERS_FOR_VARIANCES,
    Estimate,
    estimate,
    unbalanced_departures,
)
from oceanvar.calibration.hybrid import adaptive_sigma, blend
from oceanvar.calibration.lattice import Lattice
from oceanvar.calibration.lengths import estimated_lengths, shortened_near_land, vertical_length
from oceanvar.calibration.localisation import (
    MEMBERS_FOR_LOCALISATION,
    Localiser,
    gather_perturbations,
    objective_length,
    salinity_coupling,
)
from oceanvar.calibration.observation_errors import LearntErrors, change_across_cells
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.covariance.balance import CONTROL, Balance
from oceanvar.covariance.coarse import CoarseCorrelation
from oceanvar.covariance.components import Block, Diffusion
from oceanvar.covariance.correlation import Correlation, HorizontalPart
from oceanvar.covariance.covariance import Covariance, Term
from oceanvar.covariance.long_band import LongBand, vertical_root
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.dates import Date
from oceanvar.errors import InputError
from oceanvar.grid.domain import Domain
from oceanvar.observations.screening.settings import ErrorSettings
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import VARIABLES, Fields
from oceanvar.ocean.stratification import Stratification
from oceanvar.parallel.layout import Layout
from oceanvar.paths import expand
from oceanvar.timing import phase

log = logging.getLogger(__name__)

_DISPLACEMENT_CELLS = 0.15  # how far the adaptive short band's first guess takes a front to be out of place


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
        self._localiser = settings.localised and Localiser(layout, domain, settings, cache)

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(self._domain, self._settings.adaptive)

    @cached_property
    def _coarse(self) -> CoarseCorrelation:
        zonal, meridional = 1e3 * np.broadcast_to(self._settings.long_band.length_km, 2)
        return CoarseCorrelation(self._domain, (zonal, meridional))

    @phase("calibration")
    def calibrate(
        self,
        control: Fields,
        members: Sequence[Fields],
        date: Date,
        sums: SeasonalSums | None = None,
        amplitudes: Amplitudes | None = None,
    ) -> Calibration:
        """B about the `control`, which every group must pass, with this group's perturbed `members`.

        The ensemble's statistics are added to `sums`, if it is given and there is any spread. Adaptive variances
        are scaled by the `amplitudes`, which by default are the first ones.
        """
        domain, settings, season = self._domain, self._settings, season_of(date)
        background = Stratification(domain, control, self._seawater)
        balance = Balance(background, settings.balance, settings.dtype)
        count = self._layout.across.allreduce(len(members))
        estimates = {}
        if count >= MEMBERS_FOR_VARIANCES and (settings.uses_ensemble or sums is not None):
            estimates = estimate(self._layout, domain, balance, control, members, settings.estimation)
        if not any(found.has_spread for found in estimates.values()):
            estimates = {}
        self._tell_what_is_missing(count, bool(estimates))
        if sums is not None and estimates and count >= MEMBERS_FOR_TENSOR:  # members may have been lost
            sums.add(date, {name: found.statistics for name, found in estimates.items()})
        estimates = {name: found for name, found in estimates.items() if found.has_spread}
        if amplitudes and amplitudes.floor == 1:  # half a window of forcing noise is no sample of the errors
            estimates = {}
        for key in [key for key in self._parts if key[1] not in ("parameterised", season)]:
            self._parts.pop(key).close()

        formulas = parameterised.standard_deviations(background, settings.parameterised, settings.dtype)
        sigmas = {name: self._sigmas(name, formulas[name], season, estimates.get(name)) for name in CONTROL}
        if settings.variances == "adaptive":
            amplitudes = amplitudes or Amplitudes.first(self.lattice, settings.adaptive)
        short, long = self._band_sigmas(background, sigmas, amplitudes)
        tensors = estimates if settings.tensor != "parameterised" and count >= MEMBERS_FOR_TENSOR else {}
        blocks: dict[str, Block] = {}
        lengths = {}
        for name in CONTROL:
            of_the_day = tensors.get(name)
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
            blocks[name] = Block(short[name], correlation)
            lengths[name] = [*part.lengths[:2], *([] if vertical is None else [vertical])]
        others, cells = [], None
        weight = self._ensemble_weight(amplitudes) if estimates and count >= MEMBERS_FOR_LOCALISATION else 0.0
        if weight:
            perturbations = self._perturbations(balance, control, members, amplitudes)
            blocks["salinity"] = _decoupled(domain, perturbations, blocks["salinity"], weight)
            cells = self._localisation_cells(perturbations)
            assert self._localiser
            others.append(Term(weight, self._localiser.component(perturbations, cells)))
        if long:
            vertical = vertical_root(domain.shape[0], settings.long_band.vertical_cells)
            others.append(Term(1.0 if amplitudes else 1 - weight, LongBand(long, self._coarse, vertical)))
        covariance = Covariance(domain, balance, [Term(1 - weight, Diffusion(domain, blocks)), *others])
        return Calibration(covariance, control, sigmas, dict(lengths), cells, amplitudes)

    def observation_errors(self, calibration: Calibration, stated: ErrorSettings) -> LearntErrors | None:
        """The σo that go with the calibration's B, if it is adaptive."""
        if calibration.amplitudes is None:
            return None
        kinds = self._settings.adaptive.observation_errors
        changes: Fields = {
            name: change_across_cells(self._domain, calibration.control[name])
            for name in FRONTAL
            if name in kinds
        }
        return LearntErrors(self.lattice, calibration.amplitudes, kinds, stated, changes)

    def require_seasons(self, dates: Iterable[Date]) -> None:
        """Refuse now the dates that the climatology does not cover."""
        if self._climatology:
            self._climatology.require(dates)

    def close(self) -> None:
        """Free the solvers."""
        for part in self._parts.values():
            part.close()
        self._parts.clear()

    def _band_sigmas(
        self, background: Stratification, origins: dict[str, dict[str, Array]], amplitudes: Amplitudes | None
    ) -> tuple[Fields, Fields]:
        """Each control variable's σ in the short band and in any long one, from its σ by `origins`."""
        settings, dtype = self._settings, self._settings.dtype
        short = {name: each.get("hybrid", each["parameterised"]) for name, each in origins.items()}
        if amplitudes:
            short |= parameterised.adaptive_deviations(background, dtype)
        long = {}
        if settings.scales == 2:
            share = settings.long_band.share
            long = {name: share**0.5 * short[name] for name in CALIBRATED}
            short |= {name: (1 - share) ** 0.5 * short[name] for name in CALIBRATED}
        if amplitudes:
            for name in FRONTAL:
                displaced = _DISPLACEMENT_CELLS * change_across_cells(self._domain, background.state[name])
                short[name] = np.hypot(short[name], displaced)
            floors = self.lattice.fields(amplitudes.floor * amplitudes.background)
            for name, factor in self.lattice.fields(amplitudes.of_spread).items():
                short[name] = adaptive_sigma(origins[name], short[name], factor, floors[name]).astype(dtype)
        if amplitudes and long:
            long = {
                name: (factor * long[name]).astype(dtype)
                for name, factor in self.lattice.fields(amplitudes.long).items()
            }
        return short, long

    def _ensemble_weight(self, amplitudes: Amplitudes | None) -> float:
        """The localised term's share of B. It gives way to the formulas while they stand in for the spread."""
        localised = self._settings.localised
        if localised is None:
            return 0.0
        if amplitudes is None:
            return localised.weight or 0.5
        return (localised.weight or amplitudes.ensemble_weight) * (1 - amplitudes.floor)

    def _perturbations(
        self, balance: Balance, control: Fields, members: Sequence[Fields], amplitudes: Amplitudes | None
    ) -> Fields:
        """All groups' perturbations of the control variables, times any `amplitudes`."""
        dtype = self._settings.dtype
        departures = unbalanced_departures(self._domain, balance, control, members)
        perturbations = gather_perturbations(self._layout, self._domain, departures, dtype)
        if amplitudes:
            for name, factor in self.lattice.fields(amplitudes.of_spread).items():
                perturbations[name] *= factor.astype(dtype)
        return perturbations

    def _localisation_cells(self, perturbations: Fields) -> float:
        assert self._settings.localised
        given = self._settings.localised.length_cells
        return given or objective_length(self._layout, self._domain, perturbations["temperature"])

    def _tell_what_is_missing(self, members: int, spread: bool) -> None:
        settings = self._settings
        if settings.variances == "adaptive" and members < MEMBERS_FOR_VARIANCES:
            self._tell("There is no ensemble, so the learnt amplitudes scale a B that is not of the day.")
        elif settings.uses_ensemble and not spread:
            self._tell("The ensemble has no spread yet, so B's part of the day is parameterised.")
        if settings.localised and members < MEMBERS_FOR_LOCALISATION:
            self._tell(f"B has no localised term, which needs {MEMBERS_FOR_LOCALISATION} perturbed members.")
        if settings.full_tensor and not self._has_tensor(members):
            self._tell(
                "covariance.full_tensor tilts nothing, since the horizontal scales are the formulas'. It needs "
                f"a covariance.tensor that is estimated, from {MEMBERS_FOR_TENSOR} members or a climatology."
            )
        if "hybrid" in (settings.variances, settings.tensor) and not self._climatology:
            self._tell("No covariance.climatology is given, so B's climatological part is parameterised.")

    def _has_tensor(self, members: int) -> bool:
        if self._settings.horizontal_tensor == "ensemble":
            return members >= MEMBERS_FOR_TENSOR
        return self._settings.horizontal_tensor == "hybrid" and self._climatology is not None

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
        if settings.horizontal_tensor == "ensemble" and found:
            key, normaliser = (
                (name, "of the day"),
                Normaliser(self._layout, domain, settings),
            )  # not worth caching
            lengths = estimated_lengths(
                domain, list(found.tensor), lengths, settings.estimation, settings.full_tensor
            )
        elif settings.horizontal_tensor == "hybrid" and self._climatology and name in CALIBRATED:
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


def _decoupled(domain: Domain, perturbations: Fields, block: Block, weight: float) -> Block:
    """Damp the `perturbations` of Su in place, and return its `block` with the variance that they lose."""
    coupling = salinity_coupling(domain, perturbations)
    dtype = block.sigma.dtype
    perturbations["salinity"] *= coupling.astype(dtype)
    growth = np.sqrt((1 - weight * np.square(coupling)) / (1 - weight))
    return block._replace(sigma=block.sigma * growth.astype(dtype))


def open_climatology(settings: CovarianceSettings, domain: Domain) -> Climatology | None:
    """The climatology, if the settings name one and use it. Collective."""
    used = settings.variances != "parameterised" or settings.horizontal_tensor == "hybrid"
    return Climatology(expand(settings.climatology), domain) if used and settings.climatology else None


def require_members(settings: CovarianceSettings, members: int, setting: str = "ensemble.members") -> None:
    """Refuse an ensemble too small for the B that is asked for. With none, a hybrid B can rest on its climatology."""
    for key, least in (("tensor", MEMBERS_FOR_TENSOR), ("variances", MEMBERS_FOR_VARIANCES)):
        choice = getattr(settings, key)
        if (
            choice not in ("parameterised", "adaptive", "vertical")
            and members < least
            and (members or choice == "ensemble" or not settings.climatology)
        ):
            raise InputError(
                f"covariance.{key}: {choice} needs at least {least} perturbed members, "
                f"and {setting} is {members}"
            )
