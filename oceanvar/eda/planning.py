"""A cycle's first step: each member's observations, forcing anomaly and bias correction."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from oceanvar.analysis.safeguards import TendencyLimits
from oceanvar.arrays import Array
from oceanvar.dates import Window
from oceanvar.eda.bias import correction
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.perturbations import ForcingNoise, PhysicsNoise
from oceanvar.eda.sources import ObservationSource, Offered
from oceanvar.eda.state import Member
from oceanvar.errors import InputError
from oceanvar.models.protocol import Model, Task
from oceanvar.observations.dealing import count
from oceanvar.observations.feedback.names import SALINITY
from oceanvar.observations.operator.instants import Instants, has_means
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.screening.conservative import conservative_values, salinity_at_temperatures
from oceanvar.observations.screening.selection import Selector
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations, Observed, Tally
from oceanvar.ocean.state import TemperatureKind
from oceanvar.parallel.collective import collective
from oceanvar.timing import phase


class Carried(NamedTuple):
    """The model values that came with some observations, for each row that a member uses."""

    values: Array
    """NaN where none came."""
    unmoved: ObservationOperator | None
    """H at the rows' true places, for a perturbed member."""


@dataclass
class Selection:
    """This rank's rows of a member's table, and H for those that it still uses."""

    table: Observations
    operator: ObservationOperator
    carried: Carried | None = None
    unlisted: Tally = field(default_factory=Counter)
    """All ranks' rows that were read but are not in the table, since dense data leave only their super-observations."""
    entries: dict[str, Array] = field(default_factory=dict)
    """Further columns for the feedback files."""
    instants: Instants | None = None
    """The times at which the model is sampled, if any row is a mean over time."""

    def widen(self, values: Array) -> Array:
        """A value for each row of the table, from one for each of the operator's."""
        wide = np.full(len(self.table), np.nan)
        wide[self.table.used] = values
        return wide

    def sample(self, fields: dict[str, Array]) -> Array:
        """H of `fields` at each row of the table, and NaN at those that are not used. Collective on the group."""
        return self.widen(self.operator.gather(self.operator.apply(fields)))


@dataclass
class Plan:
    """One window's work for this group's members."""

    window: Window
    selections: dict[int, Selection]
    tasks: dict[int, Task]
    skipped: Sequence[str]
    """A message for each of the first member's files that `missing: warn` let go."""
    warnings: Sequence[str] = ()
    left_out: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """These two are as in what the first member was offered."""


class Chooser:
    """Each member's own choice of observations, which needs no background. It is collective on a group.

    Dense rows are reduced by all the ranks that read them, when each group chooses for its first member.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        screening: ScreeningSettings,
        temperature: TemperatureKind,
        passive: Sequence[int],
        is_twin: bool = False,
        has_topography: bool = False,
    ) -> None:
        self._ensemble = ensemble
        self._selector = Selector(ensemble.domain, ensemble.locator, screening, passive)
        self._is_twin, self._has_topography = is_twin, has_topography
        self.temperature = temperature
        self._salinity: Array | None = None
        self._converted: tuple[Observations, Array, Array] | None = None

    def convert_with(self, salinity: Array) -> None:
        """Set the field of absolute salinity with which a conservative model converts observed temperatures."""
        self._salinity, self._converted = salinity, None

    @phase("selection")
    def select(self, offered: Offered, member: int, window: Window) -> Selection:
        """The control's choice of what is `offered`, or a perturbed member's own sample and displacement."""
        ensemble = self._ensemble
        table = control = self._selector.select(offered.table, dense=offered.dense)
        if member and ensemble.settings.perturb_observations:
            noise = ensemble.noise("observations", member, window.start)
            table = self._selector.select(
                offered.table, noise, ensemble.settings.displacement_km, offered.dense
            )
        carried = self._carried(offered, table, member)
        if not (self._is_twin or self._has_topography):
            self._refuse_anomalies(table[table.used], carried, window)
        entries = {}
        if self.temperature == "conservative":
            values, entries[SALINITY] = self._in_model_terms(control)
            table = replace(table, value=values)
        used, hours = table[table.used], self._selector.hours
        instants = None
        if ensemble.domain.comm.allreduce(has_means(used, hours)):
            instants = Instants(used, hours, window)
        return Selection(table, self.operator(used), carried, self._selector.unlisted, entries, instants)

    def operator(self, table: Observations) -> ObservationOperator:
        """H for this rank's rows."""
        return ObservationOperator(self._ensemble.domain, self._ensemble.locator, table, divided=True)

    def _in_model_terms(self, control: Observations) -> tuple[Array, Array]:
        """The values of the `control`'s table for a conservative model, and the salinity at its temperatures."""
        if self._converted is None or self._converted[0] is not control:
            domain, locator = self._ensemble.domain, self._ensemble.locator
            salinity = salinity_at_temperatures(domain, locator, control, self._salinity)
            # A twin observes the model's own variables.
            values = control.value if self._is_twin else conservative_values(control, salinity)
            self._converted = control, values, salinity
        return self._converted[1:]

    def _refuse_anomalies(self, table: Observations, carried: Carried | None, window: Window) -> None:
        """Refuse sea level anomalies, unless they bring the model's own values with them."""
        anomalies = (table.variable == Observed.sla) & ~table.absolute
        if carried:
            anomalies &= ~np.isfinite(carried.values)
        if found := count(self._ensemble.domain.comm, anomalies):
            raise InputError(
                f"the window from {window.start} has {found} sea level anomalies, and the model has no mean to "
                "add them to. Give mean_dynamic_topography, or leave `sla` out of their source's `variables`."
            )

    def _carried(self, offered: Offered, table: Observations, member: int) -> Carried | None:
        if offered.carried is None:
            return None
        values = self._selector.averaged(offered.carried)[table.used]
        if not count(self._ensemble.domain.comm, np.isfinite(values)):
            return None
        if member == 0:
            return Carried(values, None)
        true = self._selector.select(offered.table)
        unmoved = replace(table, longitude=true.longitude, latitude=true.latitude)
        return Carried(values, self.operator(unmoved[table.used]))


@dataclass
class Planner:
    """`forcing` is None if the members feel no anomalies, and `physics` if their parameters have no patterns."""

    ensemble: Ensemble
    model: Model
    source: ObservationSource
    chooser: Chooser
    forcing: ForcingNoise | None
    bias_limits: TendencyLimits | None
    """None if the model's bias is not corrected."""
    keeps_middle: bool
    vet: Callable[[Observations], None]
    """Refuses a window's observations, if they do not suit their sources' settings."""
    physics: PhysicsNoise | None = None

    @collective("ensemble.layout.world")
    def plan(self, window: Window, members: dict[int, Member]) -> Plan:
        """The same plan on every route. It moves the members' forcing noise on. Collective over all groups."""
        offered = self.source.observe(window)
        self._share_salinity(members)
        selections = {number: self.chooser.select(offered[number], number, window) for number in offered}
        self.vet(selections[min(selections)].table)
        tasks = {
            number: self._task(number, members[number], window, selection)
            for number, selection in selections.items()
        }
        first = offered[min(offered)]
        return Plan(window, selections, tasks, first.skipped, first.warnings, first.left_out)

    def _share_salinity(self, members: dict[int, Member]) -> None:
        # The user's own scripts write a background only after `prepare`, whose values NEMO does not need.
        if self.chooser.temperature == "conservative" and members[max(members)].state is not None:
            control = self.model.ocean(members[0].state) if 0 in members else None
            self.chooser.convert_with(self.ensemble.control_everywhere(control, ("salinity",))["salinity"])

    def _task(self, number: int, member: Member, window: Window, selection: Selection) -> Task:
        anomaly = None
        if number and self.forcing:
            with phase("forcing noise"):
                noise = self.ensemble.added_noise("forcing", number, window.start)
                anomaly = self.forcing.advance(member.processes, noise, window)
        physics = None
        if number and self.physics:
            with phase("model noise"):
                noise = self.ensemble.added_noise("physics", number, window.start)
                physics = self.physics.advance(member.processes, noise, window)
        tendency = None
        if self.bias_limits and (learnt := correction(member.processes)):
            tendency = self.bias_limits.limited(self.model.ocean(member.state), learnt)
        return Task(
            number,
            window,
            anomaly,
            tendency,
            self.chooser.operator(selection.instants.table) if selection.instants else selection.operator,
            keeps_middle=self.keeps_middle,
            physics=physics,
            instants=selection.instants,
        )
