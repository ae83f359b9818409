"""A new run's members: from files, from an earlier run, or from the control and a draw from B."""

import logging
from collections.abc import Iterable
from dataclasses import replace

from oceanvar import paths
from oceanvar.commands.assembly import checkpoints_of
from oceanvar.commands.experiment import Experiment
from oceanvar.eda.perturbations import InitialPerturbations
from oceanvar.eda.state import TRUTH, CycleState, Member
from oceanvar.eda.vetting import require_alike
from oceanvar.errors import InputError
from oceanvar.models.protocol import Model
from oceanvar.ocean.state import Fields
from oceanvar.parallel.noise import Noise
from oceanvar.products.recorder import forebear, inherited
from oceanvar.store.paths import RunFolder, date_name

log = logging.getLogger(__name__)

_PLAIN_B: dict[str, object] = {
    "variances": "parameterised",
    "tensor": "parameterised",
    "full_tensor": False,
    "scales": 1,
    "localised": None,
    "solver": "fused",
    "petsc_options": {},
}


def first_state(experiment: Experiment, model: Model) -> CycleState:
    """This group's members at the run's start. Collective."""
    settings, ensemble = experiment.settings, experiment.ensemble
    sizes = dict.fromkeys(range(experiment.layout.member_count), settings.ensemble.initial_spread)
    mine = list(experiment.layout.members)
    if settings.twin and settings.runs_truth:
        sizes[TRUTH] = settings.twin.initial_spread
        mine.append(TRUTH)

    if settings.state.from_run:
        given, state, sums = _branch(experiment, model, mine)
        parent = state.members[0].state
        control = model.ocean(parent)
    else:
        given, state, control = _from_files(experiment, model)
        parent, sums = None, {}

    drawn = {number: size for number, size in sizes.items() if size and number not in given}
    draws = _perturbations(experiment, control) if drawn else None
    for number in mine:
        if number in state.members:
            continue
        change = draws.draw(_noise(experiment, number), drawn[number]) if draws and number in drawn else {}
        unchanged = parent is not None and not change
        state.members[number] = Member(parent if unchanged else model.start(number, control, change, parent))
    state.members = {number: state.members[number] for number in mine}
    for number, member in state.members.items():
        member.sums = sums.get(number, {})
    require_alike(
        ensemble, {number: model.ocean(state.members[number].state) for number in ensemble.layout.members}
    )
    return state


def misdatings(experiment: Experiment, members: Iterable[int]) -> list[str]:
    """A warning, logged too, if any of the groups' `members` has a file of another date. Collective."""
    window = experiment.settings.first_window
    with experiment.ensemble.apart():
        mine = {number: experiment.states.misdating(number, window) for number in members}
    found = list(dict.fromkeys(filter(None, experiment.ensemble.gather(mine).values())))
    if not found:
        return []
    words = found[0] if len(found) == 1 else f"{found[0]} So are {len(found) - 1} other member(s)."
    log.warning("%s", words)
    return [words]


def _from_files(experiment: Experiment, model: Model) -> tuple[set[int], CycleState, Fields]:
    """Which members `state.file` gives, a state with this group's share of them, and the control's fields."""
    states, layout = experiment.states, experiment.layout
    start = experiment.settings.first_window.start
    given = set(range(layout.member_count)) if states.varies_by("member") else {0}
    mine = sorted(given.intersection(layout.members))
    members = {}
    with experiment.ensemble.apart():
        control = states.read(0, start)
        for number in mine:
            fields = states.read(number, start) if number else control
            members[number] = Member(model.start(number, fields, {}))
    warnings = misdatings(experiment, mine)
    state = CycleState(members, experiment.rossby_radius(control), warnings=warnings)
    return given, state, control


def _branch(
    experiment: Experiment, model: Model, wanted: list[int]
) -> tuple[set[int], CycleState, dict[int, Fields]]:
    """Which members an earlier run's checkpoint has, and a state with the control and those that are `wanted`.

    The last result is the sums with which each wanted member goes on through the products' open period.
    """
    settings = experiment.settings
    assert settings.state.from_run is not None
    earlier = checkpoints_of(experiment, model, RunFolder(paths.expand(settings.state.from_run)))
    name = settings.state.checkpoint or date_name(settings.first_window.start)
    names = earlier.names()
    if name not in names:
        advice = (
            f"It has {', '.join(names)}: set `start` or `state.checkpoint` to one."
            if names
            else "Run that first."
        )
        raise InputError(f"state.from_run: {earlier.folder.checkpoints} has no checkpoint {name}. {advice}")
    record = earlier.describe(name)
    if record["model"] != settings.model.name:
        advice = "" if record["model"] else ". If a workflow ran that model, `oceanvar finish` stores them."
        raise InputError(
            f"state.from_run: {earlier.folder.checkpoints / name} holds no states of the model "
            f"{settings.model.name}{advice}"
        )
    given = set(range(record["members"] + 1))
    if record["truth"]:
        given.add(TRUTH)
    start = settings.first_window.start
    products = inherited(record.get("products", {}), record["members"], settings.products, start)
    forebears = {n: forebear(n, record["members"]) for n in wanted if products and n != TRUTH}
    stored = earlier.load(name, sorted(given.intersection([0, *wanted, *forebears.values()])))
    sums = {number: stored.members[source].sums for number, source in forebears.items()}
    learnt = replace(stored.learnt, by_parent=True)
    return given, CycleState(stored.members, stored.rossby_radius, learnt=learnt, products=products), sums


def _perturbations(experiment: Experiment, control: Fields) -> InitialPerturbations:
    settings = experiment.settings
    plain = settings.covariance.model_copy(update=_PLAIN_B)
    calibrator = experiment.calibrator(experiment.rossby_radius(control), plain)
    covariance = calibrator.calibrate(control, [], settings.first_window.start).covariance.prepared()
    return InitialPerturbations(
        covariance, control, experiment.seawater, settings.analysis, experiment.constraints()
    )


def _noise(experiment: Experiment, member: int) -> Noise:
    settings = experiment.settings
    if member == TRUTH and settings.twin:
        return Noise(settings.twin.seed, "truth's first state")
    return experiment.ensemble.added_noise("first state", member, settings.first_window.start)
