"""The half of a cycle that needs no model: choose observations, calibrate B, screen, and minimise."""

import logging
from dataclasses import dataclass, field

import numpy as np

from oceanvar.analysis.variational import Analysis, Variational
from oceanvar.arrays import Array
from oceanvar.calibration.calibrator import Calibration, require_members
from oceanvar.calibration.climatology import SeasonalSums
from oceanvar.calibration.ensemble import CALIBRATED, MEMBERS_FOR_TENSOR
from oceanvar.commands.experiment import Experiment
from oceanvar.dates import Window
from oceanvar.eda.state import Memory
from oceanvar.files.topography import read_topography
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.screening.background import screen
from oceanvar.observations.screening.selection import Selector
from oceanvar.observations.table import Observations, Observed, Reason
from oceanvar.ocean.state import Fields
from oceanvar.timing import phase

log = logging.getLogger(__name__)

_CONTROL_OF = {Observed.salinity: "salinity", Observed.sla: "ssh", Observed.sic: "sic"}


@dataclass
class Selection:
    """A member's table, and H for the rows that it still uses."""

    table: Observations
    operator: ObservationOperator

    def widen(self, values: Array) -> Array:
        """A value for each row of the table, from one for each of the operator's."""
        wide = np.full(len(self.table), np.nan)
        wide[self.table.used] = values
        return wide


@dataclass
class Outcome:
    """A member's table with its last reasons, its feedback entries by row, and its analysis if one was made."""

    table: Observations
    entries: dict[str, Array] = field(default_factory=dict)
    analysis: Analysis | None = None


class Chooser:
    """Each member's observations, for which no background is needed. It is collective on a group."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, settings = experiment, experiment.settings
        self.passive = [number for number, source in enumerate(settings.observations) if source.passive]
        self.selector = self._new_selector()

    def _new_selector(self, surface_salinity: Array | None = None) -> Selector:
        experiment, settings = self._experiment, self._experiment.settings
        return Selector(
            experiment.domain,
            experiment.locator,
            settings.screening,
            settings.temperature,
            self.passive,
            surface_salinity,
        )

    @phase("selection")
    def select(self, observations: Observations, member: int, window: Window) -> Selection:
        """The control's choice of `observations`, or a perturbed member's own."""
        experiment, ensemble = self._experiment, self._experiment.settings.ensemble
        if member and ensemble.perturb_observations:
            noise = experiment.noise("observations", member, window.start)
            table = self.selector.select(observations, noise, ensemble.displacement_km)
        else:
            table = self.selector.select(observations)
        return Selection(table, ObservationOperator(experiment.domain, experiment.locator, table[table.used]))


class Assimilation(Chooser):
    """Building one and `calibrate` are collective over all groups. The rest is collective on one."""

    def __init__(self, experiment: Experiment, rossby_radius: Array) -> None:
        super().__init__(experiment)
        settings, domain = experiment.settings, experiment.domain
        if settings.assimilate:
            require_members(settings.covariance, settings.ensemble.members)
        self.calibrator = experiment.calibrator(rossby_radius)
        self._windows = settings.windows
        self.calibrator.require_seasons(window.start for window in self._windows)
        self.topography = np.zeros(domain.box.shape) if settings.twin else None
        if settings.mean_dynamic_topography:
            self.topography = read_topography(settings.mean_dynamic_topography, domain)

    def calibrate(
        self, backgrounds: dict[int, Fields], observations: Observations, window: Window, memory: Memory
    ) -> Calibration:
        """The cycle's B, from this group's `backgrounds`, ready for the variables that `observations` touch."""
        experiment, settings = self._experiment, self._experiment.settings
        sums = None
        if settings.ensemble.members >= MEMBERS_FOR_TENSOR and len(memory.cycles) >= settings.spin_up_cycles:
            sums = memory.sums if experiment.layout.group == 0 else SeasonalSums()
        control = experiment.control_everywhere(backgrounds.get(0), CALIBRATED)
        if settings.temperature == "conservative":  # to convert the temperatures that come with no salinity
            self.selector = self._new_selector(control["salinity"][0])
        perturbed = [fields for member, fields in backgrounds.items() if member]
        calibration = self.calibrator.calibrate(control, perturbed, window.start, sums)
        memory.sums.reserve(later.start for later in self._windows[len(memory.cycles) :])
        if settings.assimilate:
            observed = [Observed(number) for number in np.unique(observations.variable)]
            names = {_CONTROL_OF.get(kind, "temperature") for kind in observed}
            with phase("calibration"):
                calibration.covariance.prepared(
                    sorted(names | ({"temperature"} if names - {"sic"} else set()))
                )
        return calibration

    def analyse(
        self,
        variational: Variational,
        background: Fields,
        selection: Selection,
        equivalents: Array,
        anomalies: Array | None = None,
    ) -> Outcome:
        """Screen a member's observations against the model's `equivalents`, and analyse those that pass.

        `anomalies` marks the table's rows of SLA whose equivalents have had a topography taken off already.
        """
        settings, operator, widen = self._experiment.settings, selection.operator, selection.widen
        with phase("screening"):
            sigma, ice = (
                widen(variational.background_error(operator)),
                widen(operator.interpolate(background["sic"])),
            )
            topography = None if self.topography is None else widen(operator.interpolate(self.topography))
            if anomalies is not None and anomalies.any():
                topography = np.where(anomalies, 0.0, np.nan if topography is None else topography)
            table, model = screen(
                selection.table, widen(equivalents), sigma, ice, topography, settings.screening
            )
        if topography is None and (table.reason == Reason.no_mdt).any():
            log.warning("SLA observations are left out, because no mean_dynamic_topography is given.")
        outcome = Outcome(table, {"Hx": model, "sigb": sigma})
        if settings.assimilate:
            active = table.used & ~np.isin(table.source, self.passive)
            outcome.analysis = variational.analyse(
                background, operator.subset(active[selection.table.used]), (table.value - model)[active]
            )
            outcome.entries["Hxa"] = model + widen(
                operator.gather(operator.apply(outcome.analysis.increment))
            )
        return outcome
