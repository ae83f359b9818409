"""The model that an experiment's settings ask for."""

from pathlib import Path

import numpy as np

from oceanvar import paths
from oceanvar.commands.experiment import Experiment
from oceanvar.dates import Window
from oceanvar.eda.perturbations import anomaly_sizes
from oceanvar.eda.state import name_of
from oceanvar.errors import InputError
from oceanvar.files.topography import read_topography
from oceanvar.models.choice import make_model
from oceanvar.models.nemo.inputs import InputWriter
from oceanvar.models.nemo.model import NemoModel, Surroundings
from oceanvar.models.nemo.settings import NemoSettings
from oceanvar.models.protocol import Model
from oceanvar.observations.sources import read_window
from oceanvar.observations.table import Observed
from oceanvar.store.checkpoints import date_name


def model_of(experiment: Experiment) -> Model:
    """Collective."""
    settings = experiment.settings
    if isinstance(settings.model, NemoSettings):
        return nemo_model(experiment, settings.model)
    return make_model(experiment.domain, settings.model, settings.forcing, settings.calendar)


def nemo_model(experiment: Experiment, nemo: NemoSettings) -> NemoModel:
    """Collective."""
    settings, start = experiment.settings, experiment.settings.first_window.start
    if not (settings.state.file or settings.state.from_run):
        raise InputError("state.file must be given: it is the restart that NEMO starts from")

    def first_restart(member: int) -> tuple[Path, Path | None]:
        ice = settings.state.ice
        return experiment.state_path(member, start), paths.expand(ice, start, member) if ice else None

    def assimilates_ice(window: Window) -> bool:
        """As a source says, or else as its files of `window` show."""
        active = [source for source in settings.observations if settings.assimilate and not source.passive]
        if any("sic" in (source.variables or ()) for source in active):
            return True
        unsaid = [source for source in active if not source.variables]
        table = read_window(unsaid, window, experiment.domain.comm).observations
        return bool(np.any(table.used & (table.variable == Observed.sic)))

    surroundings = Surroundings(
        settings.first_window,
        forcing_anomalies(experiment),
        lambda member, window: member_folder(experiment, member, window),
        first_restart,
        assimilates_ice,
    )
    return NemoModel(experiment.domain, nemo, input_writer(experiment), surroundings)


def input_writer(experiment: Experiment) -> InputWriter:
    """Collective on the group."""
    settings, domain = experiment.settings, experiment.domain
    topography = settings.mean_dynamic_topography
    return InputWriter(
        domain, settings.forcing.files, read_topography(topography, domain) if topography else None
    )


def forcing_anomalies(experiment: Experiment) -> tuple[str, ...]:
    """The names of those that the perturbed members should feel."""
    ensemble = experiment.settings.ensemble
    return (
        tuple(anomaly_sizes(ensemble.forcing_noise)) if ensemble.members and ensemble.perturb_forcing else ()
    )


def member_folder(experiment: Experiment, member: int, window: Window) -> Path:
    return experiment.folder / "cycles" / date_name(window.start) / name_of(member)
