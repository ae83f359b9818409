"""Build the cycle's parts from an experiment's settings. Every function is collective over all groups."""

from dataclasses import replace

from oceanvar.analysis.safeguards import TendencyLimits
from oceanvar.calibration.calibrator import require_members
from oceanvar.commands.experiment import Experiment
from oceanvar.config.settings import RunSettings
from oceanvar.dates import Window
from oceanvar.eda.adaptation import Adaptation
from oceanvar.eda.assimilation import Assimilation
from oceanvar.eda.cycle import Eda
from oceanvar.eda.drift import DriftCorrection
from oceanvar.eda.entry import Scribe
from oceanvar.eda.finer import FinerTruth, Nesting
from oceanvar.eda.forecasting import Forecaster
from oceanvar.eda.learners import BiasLearner, Learner, Learners, MeanSeaLevel, SeasonalStatistics
from oceanvar.eda.nature import NatureRun, StoredTwin
from oceanvar.eda.observation_bias import ObservationBiases
from oceanvar.eda.perturbations import ForcingNoise, PhysicsNoise, anomaly_sizes, namelist_draws
from oceanvar.eda.planning import Chooser, Planner
from oceanvar.eda.screening import Screener
from oceanvar.eda.settings import BiasSettings, NatureSettings
from oceanvar.eda.sources import FileSource, ObservationSource
from oceanvar.eda.state import TRUTH, CycleState
from oceanvar.eda.treatment import Treatment, require_treatable
from oceanvar.eda.twin import Instruments, Twin
from oceanvar.errors import InputError
from oceanvar.files.grids import load_grid
from oceanvar.files.state_files import StateFiles, StateSettings
from oceanvar.grid.domain import Domain
from oceanvar.models.choice import make_model
from oceanvar.models.protocol import Model
from oceanvar.models.surroundings import Surroundings
from oceanvar.observations.table import Observations
from oceanvar.products.periods import parts_of
from oceanvar.products.recorder import Recorder
from oceanvar.store.checkpoints import Checkpoints
from oceanvar.store.output import CycleFiles
from oceanvar.store.paths import RunFolder


def surroundings_of(experiment: Experiment) -> Surroundings:
    settings = experiment.settings
    return Surroundings(
        domain=experiment.domain,
        first_window=settings.first_window,
        member_count=experiment.layout.member_count,
        temperature=settings.temperature,
        precision=settings.covariance.dtype,
        states=experiment.states,
        forcing=settings.forcing,
        anomalies=_anomalies(settings),
        topography=experiment.read_topography(),
        assimilated=[
            source for source in settings.observations if settings.assimilate and not source.passive
        ],
        passive=_passive(settings),
        assimilates=settings.assimilate,
        kept=range(experiment.layout.member_count)
        if settings.keep.members == "all"
        else settings.keep.members,
        parts_of=lambda window: parts_of(window, settings.products.period) if settings.products else (),
        tapers_rim=bool(settings.analysis.open_boundaries) or not settings.assimilate,
        chose_calendar="calendar" in settings.model_fields_set,
        folder=experiment.folder.member,
        parameters=namelist_draws(settings.ensemble),
    )


def model_of(experiment: Experiment) -> Model:
    """The model that `run` cycles."""
    return make_model(experiment.settings.model, surroundings_of(experiment))


def checkpoints_of(experiment: Experiment, model: Model, folder: RunFolder | None = None) -> Checkpoints:
    """The experiment's own checkpoints, or those of the run in another `folder`."""
    settings = experiment.settings
    return Checkpoints(
        folder or experiment.folder, experiment.ensemble, model, settings.model.name, settings.keep
    )


def source_of(experiment: Experiment, model: Model, state: CycleState) -> ObservationSource:
    """A twin's truth, or else the files of the `observations` setting."""
    twin, ensemble = experiment.settings.twin, experiment.ensemble
    if twin is None:
        return FileSource(ensemble, experiment.settings.observations, experiment.spooling)
    instruments = Instruments(twin, experiment.read_topography(), experiment.correlations)
    if twin.nature:
        return StoredTwin(ensemble, twin, nature_of(experiment, twin.nature), instruments)
    finer = None
    if twin.refinement > 1:
        fine = Domain(experiment.settings.grid.generated(refinement=twin.refinement), ensemble.domain.comm)
        around = replace(surroundings_of(experiment), domain=fine)
        nesting = Nesting(ensemble.domain, fine, twin.refinement)
        finer = FinerTruth(nesting, make_model(twin.model or experiment.settings.model, around))
    elif twin.model:
        model = make_model(twin.model, surroundings_of(experiment))
    truth = state.members[TRUTH]
    if finer is None:
        # The truth's state may have been made by the members' model, or by that of a parent's truth.
        own = model.start(TRUTH, model.ocean(truth.state), {})
        if not own.keys() <= truth.state.keys():
            truth.state = own
    forcing = ForcingNoise(ensemble, twin.forcing_noise, experiment.cache)
    return Twin(ensemble, twin, truth, model, forcing, instruments, finer)


def nature_of(experiment: Experiment, settings: NatureSettings) -> NatureRun:
    """A stored truth, which must cover all the experiment's windows."""
    domain = experiment.domain
    if settings.grid:
        domain = Domain(load_grid(settings.grid, experiment.world), domain.comm)
    nature = NatureRun(
        settings.files, domain, experiment.settings.first_window.calendar, experiment.settings.temperature
    )
    for window in experiment.settings.windows:
        nature.require(window)
    return nature


def perturbs_forcing(settings: RunSettings, model: Model) -> bool:
    """Whether any member feels forcing noise. It does not communicate."""
    return model.takes_anomalies and bool(_anomalies(settings))


def chooser_of(experiment: Experiment) -> Chooser:
    settings = experiment.settings
    return Chooser(
        experiment.ensemble,
        settings.screening,
        settings.temperature,
        _passive(settings),
        is_twin=settings.twin is not None,
        has_topography=settings.mean_dynamic_topography is not None,
    )


def planner_of(experiment: Experiment, model: Model, state: CycleState, source: ObservationSource) -> Planner:
    settings, ensemble = experiment.settings, experiment.ensemble
    forcing = None
    if perturbs_forcing(settings, model):
        forcing = ForcingNoise(ensemble, settings.ensemble.forcing_noise, experiment.cache)
    physics = None
    if settings.ensemble.model_noise and settings.ensemble.members and settings.model.in_process:
        physics = PhysicsNoise(ensemble, settings.ensemble.model_noise, experiment.cache)
    bias_limits = None
    if settings.bias_correction:
        bias_limits = TendencyLimits(experiment.domain, experiment.seawater, settings.analysis)
    keeps_middle = settings.covariance.valid_at == "middle"

    def vet(table: Observations) -> None:
        # A later window may lack a variable for a while, which is no reason to stop a run.
        if settings.assimilate and not state.cycles:
            require_treatable(settings.treated, experiment.correlations, table)

    return Planner(
        ensemble, model, source, chooser_of(experiment), forcing, bias_limits, keeps_middle, vet, physics
    )


def learners_of(experiment: Experiment, state: CycleState, screener: Screener | None = None) -> Learners:
    """Everything that learns in this experiment, going on from `state`."""
    settings = experiment.settings
    statistics = SeasonalStatistics(experiment.ensemble, settings.windows, settings.spin_up_cycles)
    sea_level = MeanSeaLevel(experiment.domain, 0 in experiment.layout.members, settings.spin_up_cycles)
    adaptation = None
    if settings.covariance.variances == "adaptive":
        adaptation = Adaptation(experiment.ensemble, settings.covariance)
    others: list[Learner] = [
        sea_level,
        BiasLearner(_biases(experiment, state)),
        screener or _screener(experiment),
    ]
    if settings.bias_correction and settings.bias_correction.learnt:
        others.append(_drift_correction(experiment, state, settings.bias_correction))
    learners = Learners(statistics, adaptation, others)
    learners.restore(state.learnt)
    state.learnt = learners.state()
    return learners


def recorder_of(experiment: Experiment, state: CycleState) -> Recorder | None:
    """The maker of the products, if the experiment has any."""
    settings = experiment.settings
    if settings.products is None:
        return None
    folder = experiment.folder.products
    return Recorder(
        experiment.ensemble, experiment.seawater, settings.products, state, folder, settings.calendar
    )


def write_products(experiment: Experiment, state: CycleState) -> None:
    """Bring the files of any products up to `state`."""
    if recorder := recorder_of(experiment, state):
        recorder.write()


def assimilation_of(experiment: Experiment, state: CycleState) -> Assimilation:
    settings = experiment.settings
    if settings.assimilate:
        _require_climatology(settings)
        require_members(settings.covariance, settings.ensemble.members)
        if least := settings.ensemble.least_members:
            require_members(settings.covariance, least, "ensemble.least_members")
    assert state.rossby_radius is not None
    calibrator = experiment.calibrator(state.rossby_radius)
    calibrator.require_seasons(window.start for window in settings.windows)
    return Assimilation(
        ensemble=experiment.ensemble,
        calibrator=calibrator,
        seawater=experiment.seawater,
        screener=_screener(experiment),
        settings=settings.analysis if settings.assimilate else None,
        constraints=experiment.constraints(),
        passive=_passive(settings),
        topography=experiment.read_topography(),
        correlations=experiment.correlations,
        treatment=Treatment(settings.treated, experiment.correlations, _biases(experiment, state)),
    )


def eda_of(
    experiment: Experiment, model: Model, state: CycleState, source: ObservationSource | None = None
) -> Eda:
    """The cycle, ready to move `state` on, with the experiment's own observations unless a `source` is given."""
    assimilation = assimilation_of(experiment, state)
    return Eda(
        ensemble=experiment.ensemble,
        state=state,
        assimilation=assimilation,
        planner=planner_of(experiment, model, state, source or source_of(experiment, model, state)),
        forecaster=Forecaster(experiment.ensemble, model, state.members),
        scribe=Scribe(
            experiment.ensemble,
            experiment.settings.observations,
            [each.name for each in experiment.settings.treated],
        ),
        learners=learners_of(experiment, state, assimilation.screener),
        bias_correction=experiment.settings.bias_correction,
        diagnostics=recorder_of(experiment, state),
    )


def files_of(
    experiment: Experiment, model: Model, state: CycleState, window: Window, number: int
) -> CycleFiles:
    """The writer of the cycle that has `number` others before it."""
    settings = experiment.settings
    member = state.members[experiment.layout.members[0]]
    return CycleFiles(
        experiment.folder,
        experiment.ensemble,
        settings.keep,
        settings.temperature,
        lambda: model.layout(member.state),
        window,
        number,
    )


def _require_climatology(settings: RunSettings) -> None:
    """Refuse to call a B ORAS6's if the formulas would stand in for its climatology."""
    covariance = settings.covariance
    is_hybrid = "hybrid" in (covariance.variances, covariance.tensor)
    if settings.preset == "oras6" and is_hybrid and not covariance.climatology:
        raise InputError(
            "preset: oras6 needs covariance.climatology. To make one, run with `preset: oras5` and four or more "
            "members, and then give `oceanvar calibrate` that configuration. For a hybrid B without one, give "
            "`covariance: {variances: hybrid, tensor: hybrid}` in place of the preset."
        )


def _biases(experiment: Experiment, state: CycleState) -> ObservationBiases:
    settings = experiment.settings
    return ObservationBiases(
        experiment.ensemble,
        state.members,
        settings.treated,
        settings.observation_bias,
        experiment.correlations,
    )


def _screener(experiment: Experiment) -> Screener:
    settings = experiment.settings
    names = [source.name for source in settings.treated]
    return Screener(experiment.ensemble, settings.screening, names, _passive(settings), settings.window_days)


def _drift_correction(experiment: Experiment, state: CycleState, bias: BiasSettings) -> DriftCorrection:
    settings, ensemble = experiment.settings, experiment.ensemble
    climatology = {}
    with ensemble.apart():
        if bias.climatology and ensemble.layout.group == 0:
            named = StateSettings(file=bias.climatology)
            files = StateFiles(experiment.domain, named, settings.temperature, settings.grid.file)
            climatology = files.read(0, settings.first_window.start)
    return DriftCorrection(ensemble, state.members, bias, settings.covariance.adaptive, climatology)


def _anomalies(settings: RunSettings) -> tuple[str, ...]:
    """The names of the flux anomalies that the perturbed members should feel."""
    ensemble = settings.ensemble
    return (
        tuple(anomaly_sizes(ensemble.forcing_noise)) if ensemble.members and ensemble.perturb_forcing else ()
    )


def _passive(settings: RunSettings) -> list[int]:
    return [number for number, source in enumerate(settings.observations) if source.passive]
