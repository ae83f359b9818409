"""The part of a cycle that needs no model: calibrate B, screen, and minimise."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from oceanvar.analysis.constraints import Constraints
from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.analysis.variational import Analysis, Variational
from oceanvar.arrays import Array
from oceanvar.calibration.amplitudes import Amplitudes
from oceanvar.calibration.calibrator import Calibration, Calibrator
from oceanvar.calibration.climatology import SeasonalSums
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.calibration.observation_errors import ErrorParts, LearntErrors
from oceanvar.covariance.currents import UnbalancedCurrents
from oceanvar.covariance.surface import SurfaceCorrelations
from oceanvar.dates import Date, Window
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.planning import Plan, Selection
from oceanvar.eda.screening import Screener
from oceanvar.eda.shifts import Shifts
from oceanvar.eda.treatment import Treatment
from oceanvar.observations.kinds import CURRENTS, KINDS, Observed, of_kind
from oceanvar.observations.screening.background import Background
from oceanvar.observations.screening.checks import without_ice_in_warm_water
from oceanvar.observations.table import Observations
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields
from oceanvar.timing import phase


@dataclass
class MemberAnalysis:
    """This rank's rows of a member's table with their last reasons and feedback entries, and any analysis."""

    table: Observations
    entries: dict[str, Array] = field(default_factory=dict)
    analysis: Analysis | None = None
    bias_changes: dict[str, Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error_parts: ErrorParts | None = None
    """If σo is learnt, its parts at the rows that were assimilated."""

    @property
    def increment(self) -> Fields:
        """It is empty in a free run, and where nothing was observed."""
        return self.analysis.increment if self.analysis else {}


@dataclass
class CycleResult:
    """A window's analyses, before the model is updated. The dictionaries hold this group's members."""

    window: Window
    number: int
    """How many cycles came before."""
    backgrounds: dict[int, Fields]
    calibration: Calibration
    analyser: "Analyser"
    analyses: dict[int, MemberAnalysis]
    entry: dict[str, Any]
    """The cycle's entry in the summary, the same on every rank. A learner may add to it."""


@dataclass
class Analyser:
    """What all of a cycle's analyses share."""

    window: Window
    variational: Variational
    checking: Variational | None
    """Gives σb to the background check, where B's own would feed back on the data that it is learnt from."""
    errors: LearntErrors | None
    shifts: Shifts | None
    members: list[int]
    """The control, and the members in the order in which B has their perturbations."""


@dataclass
class Assimilation:
    """With no `settings` it is a free run, which is only compared with the observations."""

    ensemble: Ensemble
    calibrator: Calibrator
    seawater: Seawater
    screener: Screener
    settings: AnalysisSettings | None
    constraints: Constraints
    passive: Sequence[int]
    """The numbers of the sources that are never assimilated."""
    topography: Array | None
    """The mean dynamic topography."""
    correlations: SurfaceCorrelations
    treatment: Treatment

    def calibrate(
        self,
        backgrounds: dict[int, Fields],
        date: Date,
        sums: SeasonalSums | None = None,
        amplitudes: Amplitudes | None = None,
    ) -> Calibration:
        """The cycle's B, from this group's `backgrounds`. Collective over all groups."""
        control = self.ensemble.control_everywhere(backgrounds.get(0), CALIBRATED)
        perturbed = [fields for member, fields in backgrounds.items() if member]
        return self.calibrator.calibrate(control, perturbed, date, sums, amplitudes)

    def analyser(self, calibration: Calibration, plan: Plan, members: dict[int, Fields]) -> Analyser:
        """The 3D-Var, ready for what the `members` that gave B observe. Collective over all groups."""
        unbalanced = None
        if self.settings:
            observed = self._observed(plan.selections.values())
            touched = {name for kind in observed for name in KINDS[kind].controls}
            with phase("calibration"):
                # To learn the amplitudes, the control's group alone applies B to what earlier windows observed.
                learnt = CALIBRATED if calibration.amplitudes else ()
                calibration.covariance.prepared(sorted({*touched, *learnt}))
                self.treatment.biases.prepare(observed)
                flow = self.settings.unbalanced_currents
                if flow.sigma_m_per_s and not observed.isdisjoint(CURRENTS):
                    unbalanced = UnbalancedCurrents(self.correlations.of_length(flow.length_km), flow)
        settings = self.settings or AnalysisSettings()
        amplitudes = calibration.amplitudes
        return Analyser(
            window=plan.window,
            variational=Variational(
                calibration.covariance, self.seawater, settings, self.constraints, unbalanced
            ),
            checking=Variational(calibration.parameterised(), self.seawater, settings)
            if amplitudes
            else None,
            errors=self.calibrator.observation_errors(calibration, self.screener.settings.errors),
            shifts=self._shifts(calibration, members, plan.window.start) if self.settings else None,
            members=sorted(self.ensemble.gather(dict.fromkeys(members))),
        )

    def analyse(
        self, analyser: Analyser, member: int, background: Fields, selection: Selection, equivalents: Array
    ) -> MemberAnalysis:
        """Screen a member's observations against the model's `equivalents`, and analyse those that pass.

        Collective on the group.
        """
        operator, widen = selection.operator, selection.widen
        with phase("screening"):
            sigma = widen(analyser.variational.background_error(operator))
            checked = widen(analyser.checking.background_error(operator)) if analyser.checking else sigma
            ice = widen(operator.interpolate(background["sic"]))
            topography = self._topography_at(selection)
            entries = dict(selection.entries)
            if fields := self.treatment.biases.of(member):
                bias = self.treatment.biases.sample(operator, fields)
                equivalents = equivalents + bias
                entries["bias"] = widen(bias)
            table, parts = self.with_errors(analyser, selection)
            at_rows = Background(widen(equivalents), checked, ice, topography)
            table, model = self.screener.screen(member, table, at_rows, background["ssh"])
            if Observed.sic in operator.counts:
                room = self.seawater.room_for_ice(background["temperature"][0], background["salinity"][0])
                table = without_ice_in_warm_water(
                    table, ice, widen(operator.interpolate(room)), self.screener.settings.ice_threshold
                )
        table = self._with_noise(table, selection, analyser, member)
        result = MemberAnalysis(table, {"Hx": model, "sigb": sigma, **entries})
        if self.settings:
            self._minimise(result, analyser, member, background, selection, parts)
        return result

    def with_errors(self, analyser: Analyser, selection: Selection) -> tuple[Observations, ErrorParts | None]:
        """The selection's table with the σo to assimilate it with, and their parts if they are learnt. Collective."""
        table = self.treatment.weighted(selection.table)
        if not analyser.errors:
            return table, None
        parts = analyser.errors.parts(selection.operator, table.error[table.used])
        return replace(table, error=np.where(table.used, selection.widen(parts.total), table.error)), parts

    def _minimise(
        self,
        result: MemberAnalysis,
        analyser: Analyser,
        member: int,
        background: Fields,
        selection: Selection,
        parts: ErrorParts | None,
    ) -> None:
        """Add the analysis of its table to a member's `result`."""
        table, model, biases = result.table, result.entries["Hx"], self.treatment.biases
        active = table.used & ~np.isin(table.source, self.passive)
        operator = selection.operator.subset(active[selection.table.used])
        if parts:
            result.error_parts = ErrorParts(*(part[active[selection.table.used]] for part in parts))
        white, correlated = self.treatment.correlated.split(operator, table.error[active])
        of_biases = biases.errors(operator)
        result.analysis = analyser.variational.seen_by(analyser.members.index(member)).analyse(
            background,
            operator,
            (table.value - model)[active],
            analyser.shifts.of(member) if analyser.shifts else None,
            white,
            [*correlated.values(), *of_biases.values()],
        )
        result.entries["Hxa"] = model + selection.sample(result.analysis.increment)
        result.warnings = list(biases.unanchored(operator))
        if of_biases:
            result.bias_changes = biases.changes(of_biases, result.analysis.minimum.weights)
            result.entries["Hxa"] += selection.widen(biases.sample(selection.operator, result.bias_changes))

    def _with_noise(
        self, table: Observations, selection: Selection, analyser: Analyser, member: int
    ) -> Observations:
        """The table with a perturbed member's noise in its values."""
        if member and (size := self.ensemble.settings.observation_noise):
            noise = self.ensemble.added_noise("observation noise", member, analyser.window.start)
            # Noise on a concentration of 0 could only add ice.
            noisy = table.used & ~of_kind("bounded", table.variable)
            draws = selection.widen(self.treatment.correlated.unit_noise(selection.operator, noise))
            value = table.value + size * table.error * draws
            table = replace(table, value=np.where(noisy, value, table.value))
        return table

    def _shifts(self, calibration: Calibration, members: dict[int, Fields], date: Date) -> Shifts | None:
        settings = self.ensemble.settings
        if not self.ensemble.has_mean or not (
            settings.inflation or settings.model_error or settings.recentre
        ):
            return None
        return Shifts(self.ensemble, calibration, self.calibrator.lattice, members, date)

    def _observed(self, selections: Iterable[Selection]) -> set[Observed]:
        """The kinds that any member has."""
        mine = {Observed(number) for each in selections for number in np.unique(each.table.variable).tolist()}
        return set().union(*self.ensemble.layout.world.allgather(mine))

    def _topography_at(self, selection: Selection) -> Array | None:
        """For each row, what to take off the model's sea level to make it an anomaly."""
        topography = None
        if self.topography is not None:
            topography = selection.widen(selection.operator.interpolate(self.topography))
        if selection.carried:
            # NEMO has already taken its own topography off the values that its files carry.
            carried = np.isfinite(selection.widen(selection.carried.values))
            topography = np.where(carried, 0.0, np.nan if topography is None else topography)
        return topography
