"""Where `analyse` gets the model's value for each observation: from NEMO's feedback files, or from H."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oceanvar import paths
from oceanvar.arrays import Array
from oceanvar.commands.workflow import Step, naming
from oceanvar.eda.assimilation import Chooser, Selection
from oceanvar.eda.state import name_of
from oceanvar.errors import InputError
from oceanvar.models.nemo.exchange import FEEDBACK, given_files, read_equivalents
from oceanvar.models.nemo.folders import FORECAST, INPUTS
from oceanvar.observations.feedback.listed import for_member, is_per_member, listed_values
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.sources import WindowObservations, check_sources, read_window
from oceanvar.observations.table import Observations, Observed
from oceanvar.ocean.state import Fields
from oceanvar.parallel.failing import on_root, together

log = logging.getLogger(__name__)

_OBSERVED = ("temperature", "salinity", "ssh", "sic")


class Compared(NamedTuple):
    """A member's observations, and the model's value at each row of their operator."""

    selection: Selection
    equivalents: Array
    anomalies: Array | None = None
    """True at the table's rows of SLA whose equivalents are anomalies already, against NEMO's own topography."""


class _Listed(NamedTuple):
    """What the sources hold, and for each row the model value that its file carries, or NaN."""

    observed: WindowObservations
    values: Array


class Innovations:
    """Building one, and `share`, are collective over all groups. `compare` is collective on one."""

    def __init__(self, step: Step) -> None:
        self._step, experiment = step, step.experiment
        self._sources, members = experiment.settings.observations, experiment.layout.members
        self._own = [number for number, source in enumerate(self._sources) if is_per_member(source)]
        with together(experiment.layout.across):
            self._output = {member: self._feedback_files(member) for member in members}
        has_output = experiment.layout.across.allgather({n: bool(files) for n, files in self._output.items()})
        having = {member: has for share in has_output for member, has in share.items()}
        self._prepared = any(having.values()) or step.nemo is not None
        if self._prepared and (self._own or not (step.nemo or all(having.values()))):
            raise InputError(
                "observations: `{member}` is for NEMO's feedback files, and not for the sources of `prepare`"
                if self._own
                else f"{name_of(min(having, key=having.__getitem__))} has no feedback files from NEMO, as others have"
            )
        with together(experiment.layout.across):
            self._listed = {member: self._read(member) for member in (members if self._own else [0])}
        self._control: Fields = {}

    def observed(self, member: int) -> WindowObservations:
        return self._listed[member if self._own else 0].observed

    def kinds(self) -> Observations:
        """A row for each variable that any member observes. Collective over all groups."""
        tables = [listed.observed.observations for listed in self._listed.values()]
        mine = Observations.concatenate([table[np.unique(table.variable, True)[1]] for table in tables])
        return Observations.concatenate(self._step.experiment.layout.across.allgather(mine))

    def share(self, control: Fields | None) -> None:
        """Keep the control's background, if the members must measure their distance from it."""
        experiment = self._step.experiment
        needed = any(
            np.isfinite(values[~np.isin(observed.observations.source, self._own)]).any()
            for observed, values in self._listed.values()
        )
        if experiment.world.allreduce(needed):
            self._control = experiment.control_everywhere(control, _OBSERVED)

    def compare(self, chooser: Chooser, member: int, background: Fields) -> Compared:
        step, window = self._step, self._step.window
        observed, values = self._listed[member if self._own else 0]
        selection = chooser.select(observed.observations, member, window)
        operator, table = selection.operator, selection.operator.observations
        if self._prepared:
            self._tell(member, "are from NEMO's feedback files, at each observation's time.")
            if step.nemo:
                with naming(member):
                    step.nemo.end_of(
                        step.folder(member) / FORECAST, window
                    )  # a failed run can leave feedback
                    return Compared(
                        selection, step.nemo.equivalents(step.folder(member) / FORECAST, table, window)
                    )
            inputs, output = step.folder(member) / INPUTS, self._output[member]
            return Compared(
                selection,
                on_root(
                    operator.domain.comm, lambda: read_equivalents(inputs, output, table, window.calendar)
                ),
            )
        equivalents = operator.gather(operator.apply(background))
        used, values = selection.table.used, chooser.selector.averaged(values)
        if not (known := np.isfinite(values[used])).any():
            self._tell(member, "are from H of the background, at the window's start.")
            return Compared(selection, equivalents)
        rest = f", and {np.count_nonzero(~known)} from H of the background" * (not known.all())
        self._tell(
            member, f"are from the model values in the feedback files for {known.sum()} observations{rest}."
        )
        if member:
            # NEMO's value is for the row's true place, and for the control unless the file is the member's own.
            true = chooser.selector.select(observed.observations)
            unmoved = replace(table, longitude=true.longitude[used], latitude=true.latitude[used])
            there = ObservationOperator(operator.domain, step.experiment.locator, unmoved)
            own, control = (there.gather(there.apply(fields)) for fields in (background, self._control))
            values[used] += equivalents - np.where(np.isin(table.source, self._own), own, control)
        anomalies = np.isfinite(values) & (selection.table.variable == Observed.sla)
        return Compared(selection, np.where(known, values[used], equivalents), anomalies)

    def _feedback_files(self, member: int) -> list[Path]:
        """NEMO's output for the observations that `prepare` gave it."""
        step = self._step
        template, folder = step.experiment.settings.state.feedback, step.folder(member)

        def find() -> list[Path]:
            if (template or step.nemo) and not (folder / INPUTS).exists():
                raise InputError(
                    f"{folder / INPUTS}: does not exist. Run `prepare` for this window first, then NEMO."
                )
            if not template:
                return sorted((folder / FORECAST).glob(FEEDBACK))
            if not (found := paths.find(template, step.window.start, member)) and given_files(
                folder / INPUTS
            ):
                raise InputError(
                    f"state.feedback: no file matches {paths.expand(template, step.window.start, member)}"
                )
            return found

        return on_root(step.experiment.domain.comm, find)

    def _read(self, member: int) -> _Listed:
        window, experiment = self._step.window, self._step.experiment
        sources, comm = [for_member(source, member) for source in self._sources], experiment.domain.comm
        check_sources(sources, [window], comm)
        observed = read_window(sources, window, comm)
        table = observed.observations
        if self._prepared:
            return _Listed(observed, np.full(len(table), np.nan))
        values, reason = on_root(comm, lambda: listed_values(sources, table, window))
        return _Listed(replace(observed, observations=replace(table, reason=reason)), values)

    def _tell(self, member: int, words: str) -> None:
        if member == 0:
            log.info("The innovations %s", words)
