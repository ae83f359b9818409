"""The one cycle of the Ensemble of Data Assimilations: plan, forecast, assimilate, update.

`run` takes all four steps. `prepare` takes the first and `analyse` the third, and a workflow manager runs the model.
"""

from dataclasses import dataclass, replace
from typing import Protocol

from oceanvar.calibration.calibrator import Calibration
from oceanvar.dates import Window
from oceanvar.eda import bias
from oceanvar.eda.assimilation import Assimilation, CycleResult, MemberAnalysis
from oceanvar.eda.ending import Diagnostics, Ending, StateOutput
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.entry import Entry, Scribe, add_errors
from oceanvar.eda.forecasting import Forecaster, Progress
from oceanvar.eda.learners import Learners
from oceanvar.eda.planning import Plan, Planner
from oceanvar.eda.ranks import rank_counts
from oceanvar.eda.scores import ensemble_spread
from oceanvar.eda.settings import BiasSettings
from oceanvar.eda.state import MEAN, CycleState, name_of
from oceanvar.models.protocol import Forecast, Task
from oceanvar.ocean.state import Analysed, Fields


class CycleOutput(StateOutput, Protocol):
    """Takes one cycle's results. Every method is collective on the group."""

    def covariance(self, calibration: Calibration, spread: Fields) -> None: ...

    def analysis(self, member: int, background: Fields, result: MemberAnalysis) -> None: ...

    def mean_analysis(self, fields: Fields) -> None: ...


@dataclass
class Eda:
    """Moves `state` on a window at a time. Every method is collective over all groups."""

    ensemble: Ensemble
    state: CycleState
    planner: Planner
    forecaster: Forecaster
    assimilation: Assimilation
    scribe: Scribe
    learners: Learners
    bias_correction: BiasSettings | None
    diagnostics: Diagnostics | None = None

    def cycle(self, window: Window, output: CycleOutput, progress: Progress) -> None:
        # Perturb each member's observations and forcing.
        progress("observations")
        plan = self.planner.plan(window, self.state.members)
        if self.diagnostics:
            parts = self.diagnostics.parts_of(window)
            plan.tasks = {number: task._replace(parts=parts) for number, task in plan.tasks.items()}
        # Forecast, and compare with each observation at its own time.
        forecasts = self.forecaster.run(plan.tasks, progress)
        # Calibrate one B from the ensemble, and make each member's analysis with it.
        updates = self.assimilate(plan, self.forecaster.oceans(), forecasts, output, progress)
        # Forecast again from the same states, with the increments as tendencies.
        forecasts = {number: first for number, first in forecasts.items() if number not in updates}
        forecasts |= self.forecaster.run(updates, progress)
        ending = Ending(self.ensemble, self.forecaster, self.planner.source, self.diagnostics)
        ending.end(window, forecasts, self.state.cycles[-1], output)

    def assimilate(
        self,
        plan: Plan,
        backgrounds: dict[int, Fields],
        forecasts: dict[int, Forecast],
        output: CycleOutput,
        progress: Progress,
        model_corrects_bias: bool = True,
    ) -> dict[int, Task]:
        """Analyse this group's members, learn from them, and return the tasks that add their increments.

        Unless the `model_corrects_bias`, the correction is added to its equivalents and to the increments' files.
        """
        number = len(self.state.cycles)
        progress("calibrating B")
        backgrounds = {member: backgrounds[member] for member in forecasts}
        members, time = backgrounds, "start"
        if self.planner.keeps_middle:
            middles, time = self.forecaster.middles(backgrounds, forecasts)
            members = {member: backgrounds[member] | middles[member] for member in backgrounds}
        spread = ensemble_spread(self.ensemble.layout, self.ensemble.domain, backgrounds)
        amplitudes = self.learners.amplitudes_for(spread)
        sums = self.learners.statistics.sums_for(number)
        calibration = self.assimilation.calibrate(members, plan.window.start, sums, amplitudes)
        analyser = self.assimilation.analyser(calibration, plan, members)

        analyses = {}
        with self.ensemble.apart():
            output.covariance(calibration, spread)
            for member, background in backgrounds.items():
                progress(f"analysing {name_of(member)}")
                selection, equivalents = plan.selections[member], forecasts[member].equivalents
                correction = None if model_corrects_bias else plan.tasks[member].increment
                if correction:
                    equivalents = equivalents + selection.operator.apply(correction)
                analyses[member] = self.assimilation.analyse(
                    analyser, member, background, selection, equivalents
                )
                if member == 0 and spread:
                    analyses[0].entries["spread"] = selection.sample(spread)
                output.analysis(member, background, _with_correction(analyses[member], correction))
            truth = self.planner.source.truth(plan.window.start) if 0 in backgrounds else None

        entry = self.scribe.entry(plan, backgrounds.get(0), truth, analyses, spread, self.state)
        entry["covariance"] = {"valid_at": time, "localisation_cells": calibration.localisation_cells}
        if ranks := rank_counts(self.ensemble, backgrounds, analyses.get(0), plan.window.start):
            entry["ranks"] = ranks
        self.forecaster.losses.record(entry, "is left out of B, and restarts from another member")
        self._analyse_mean(backgrounds, analyses, truth, entry, output)
        changes = {n: self._changes(plan.tasks[n], backgrounds[n], each) for n, each in analyses.items()}
        if self.diagnostics:
            self.diagnostics.begin(plan.window, backgrounds, changes)
        self._learn(CycleResult(plan.window, number, backgrounds, calibration, analyser, analyses, entry))
        return {
            member: _update(plan.tasks[member], changes[member])
            for member, analysis in analyses.items()
            if analysis.increment or forecasts[member].must_rerun
        }

    def close(self) -> None:
        """Free the solvers."""
        self.assimilation.calibrator.close()

    def _analyse_mean(
        self,
        backgrounds: dict[int, Fields],
        analyses: dict[int, MemberAnalysis],
        truth: Fields | None,
        entry: Entry,
        output: CycleOutput,
    ) -> None:
        """Write the mean of the members' analyses, and score it and that of their backgrounds against a truth."""
        writes = output.wants("analysis", MEAN) and self.assimilation.settings is not None
        if not self.ensemble.has_mean or not (writes or "truth" in entry):
            return
        analysed = {member: Analysed(backgrounds[member], analyses[member].increment) for member in analyses}
        names = self.ensemble.layout.across.bcast([*backgrounds.get(0, ())])
        analysis = self.ensemble.mean(analysed, names)
        if writes:
            with self.ensemble.apart():
                output.mean_analysis(analysis)
        if "truth" in entry:
            states = {"background_rms": self.ensemble.mean(backgrounds, names), "analysis_rms": analysis}
            add_errors(self.ensemble, entry, "truth_of_mean", states, truth)

    def _changes(self, forecast: Task, background: Fields, analysis: MemberAnalysis) -> dict[str, Fields]:
        """What a member's last run of the window adds, by its cause."""
        correction = forecast.increment or {}
        if self.planner.bias_limits and analysis.increment:
            correction = self.planner.bias_limits.limited(
                Analysed(background, analysis.increment), correction
            )
        return {"increments": analysis.increment, "bias_correction": correction}

    def _learn(self, result: CycleResult) -> None:
        for member, analysis in result.analyses.items():
            bias.learn(self.state.members[member].processes, analysis.increment, self.bias_correction)
        self.learners.update(result)
        self.state.learnt = self.learners.state()
        self.state.cycles.append(result.entry)


def _with_correction(result: MemberAnalysis, correction: Fields | None) -> MemberAnalysis:
    if not (result.analysis and correction):
        return result
    increment = bias.corrected(result.increment, correction)
    return replace(result, analysis=replace(result.analysis, increment=increment))


def _update(forecast: Task, changes: dict[str, Fields]) -> Task:
    """A member's second run, which has the first one's forcing and bias correction."""
    return forecast._replace(
        increment=bias.corrected(changes["increments"], changes["bias_correction"]),
        operator=None,
        updating=True,
        keeps_middle=False,
    )
