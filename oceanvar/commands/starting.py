"""A new run's members: from files, from an earlier run, or from the control and a draw from B."""

from oceanvar import paths
from oceanvar.arrays import Array
from oceanvar.commands.experiment import Experiment
from oceanvar.eda.perturbations import InitialPerturbations
from oceanvar.eda.state import TRUTH, Member, Memory
from oceanvar.errors import InputError
from oceanvar.models.protocol import Model
from oceanvar.parallel.failing import together
from oceanvar.parallel.noise import Noise
from oceanvar.store.checkpoints import Checkpoints, date_name


def first_memory(experiment: Experiment, model: Model) -> Memory:
    """This group's members at the run's start. Collective."""
    settings, layout = experiment.settings, experiment.layout
    start, truth = settings.first_window.start, [TRUTH] * (settings.twin is not None)
    mine = [*layout.members, *truth]
    members: dict[int, Member] = {}
    if settings.state.from_run:
        given, members, radius = _branch(experiment, model, mine)
        control = model.ocean(members[0].state)
    else:
        each = settings.state.file is not None and paths.has_field(settings.state.file, "member")
        given = set(range(layout.member_count if each else 1))
        with together(layout.across):
            control = experiment.read_state(0, start)
            for number in sorted(given.intersection(mine)):
                members[number] = Member(
                    model.start(number, experiment.read_state(number, start) if number else control, {})
                )
        radius = experiment.rossby_radius(control)

    sizes = dict.fromkeys(range(layout.member_count), settings.ensemble.initial_spread)
    if settings.twin:
        sizes[TRUTH] = settings.twin.initial_spread
    drawn = {number: size for number, size in sizes.items() if size and number not in given}
    draws = InitialPerturbations(experiment, control, start) if drawn else None
    for number in mine:
        if number not in members:
            twin = settings.twin if number == TRUTH else None
            noise = (
                Noise(twin.seed, "truth's first state")
                if twin
                else experiment.noise("first state", number, start)
            )
            change = draws.draw(noise, drawn[number]) if draws and number in drawn else {}
            unchanged = settings.state.from_run and not change
            parent = members[0].state if settings.state.from_run else None
            members[number] = Member(parent if unchanged else model.start(number, control, change, parent))
    return Memory({number: members[number] for number in mine}, radius)


def _branch(
    experiment: Experiment, model: Model, wanted: list[int]
) -> tuple[set[int], dict[int, Member], Array]:
    """Which members an earlier run's checkpoint has, and this group's with the control, and its B's Rossby radius."""
    settings = experiment.settings
    assert settings.state.from_run is not None
    earlier = Checkpoints(experiment, model, paths.expand(settings.state.from_run))
    name, names = settings.state.checkpoint or date_name(settings.first_window.start), earlier.names()
    if name not in names:
        advice = (
            f"It has {', '.join(names)}: set `start` or `state.checkpoint` to one."
            if names
            else "Run that first."
        )
        raise InputError(f"state.from_run: {earlier.folder} has no checkpoint {name}. {advice}")
    record = earlier.describe(name)
    if record["model"] != settings.model.name:
        raise InputError(
            f"state.from_run: {earlier.folder} holds no states of the model {settings.model.name}"
        )
    given = {*range(record["members"] + 1), *[TRUTH] * record["truth"]}
    members = earlier.load_members(name, sorted(given.intersection([0, *wanted])))
    return given, members, earlier.rossby_radius(name)
