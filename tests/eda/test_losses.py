"""A perturbed member that fails is tried again, and then the cycle goes on without it."""

import collections

import numpy as np
import pytest

import oceanvar
from oceanvar import load_settings, run
from oceanvar.errors import InputError, ModelError
from oceanvar.models.in_process import InProcessModel
from oceanvar.parallel.mpi import MPI
from tests.jobs import PLAIN, configure, fields, summary
from tests.outputs import contents, differences
from tests.still_model import Still

WORLD = MPI.COMM_WORLD
SMALL = PLAIN | {
    "grid": {"generate": "tripolar", "degrees": 15, "levels": 4},
    "window_days": 0.5,
    "cycles": 1,
    "ensemble": {"members": 4, "least_members": 2},
    "covariance": {"solver": "fused", "variances": "hybrid", "normalisation": {"method": "analytic"}},
    "analysis": {"iterations": 2},
    "keep": {"members": "all", "files": ["increments", "state"]},
}


def cycled(folder, comm=MPI.COMM_SELF, **changes):
    path = comm.bcast(configure(folder, SMALL, **changes) if comm.rank == 0 else None)
    run(load_settings(path), comm=comm)
    return folder


def sabotage(monkeypatch, members, updating=False, times=2, heat=None):
    """Make some runs fail, or come back with `heat` added, and count each member's runs."""
    counts, honest = collections.Counter(), InProcessModel.collect

    def collect(self, state, task):
        forecast = honest(self, state, task)
        counts[task.member] += task.updating == updating
        if task.member not in members or task.updating != updating or counts[task.member] > times:
            return forecast
        if heat is None:
            raise ModelError("the node has died")
        return forecast._replace(end=forecast.end | {"temperature": forecast.end["temperature"] + heat})

    monkeypatch.setattr(InProcessModel, "collect", collect)
    return counts


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    return cycled(tmp_path_factory.mktemp("healthy") / "out")


def test_a_member_that_fails_once_changes_nothing(healthy, tmp_path, monkeypatch):
    counts = sabotage(monkeypatch, {2}, times=1)
    assert not differences(contents(cycled(tmp_path / "out")), contents(healthy))
    assert [counts[member] for member in range(5)] == [1, 1, 2, 1, 1]


@pytest.mark.parametrize(("heat", "words"), [(None, "the node has died"), (1e4, "no ocean can be")])
def test_a_lost_member_is_left_out_of_b_and_restarts_from_another(tmp_path, monkeypatch, heat, words):
    three = cycled(tmp_path / "three", ensemble={"members": 3})
    sabotage(monkeypatch, {4}, heat=heat)
    folder = cycled(tmp_path / "out", cycles=2)
    first, second = summary(folder)
    assert words in first["lost_members"]["member-04"]["reason"]
    assert first["lost_members"]["member-04"]["restarted_from"] == "member-01"
    assert any(warning.startswith("member-04 was lost") for warning in first["warnings"])
    assert first["spread"] == summary(three)[0]["spread"]
    name = "assim_background_increments.nc"
    assert np.array_equal(fields(folder, name, 0)["bckint"], fields(three, name, 0)["bckint"])
    assert "lost_members" not in second
    for cycle, alike in enumerate((True, False)):
        lost, donor = (fields(folder, "state.nc", cycle, f"member-0{n}")["temperature"] for n in (4, 1))
        assert np.array_equal(lost, donor) == alike


def test_a_member_that_is_lost_in_its_update_has_been_in_b(healthy, tmp_path, monkeypatch):
    sabotage(monkeypatch, {1}, updating=True)
    (entry,) = summary(cycled(tmp_path / "out"))
    assert entry["lost_members"]["member-01"]["restarted_from"] == "member-02"
    assert entry["minimiser"] == summary(healthy)[0]["minimiser"]


@pytest.mark.parametrize(
    ("members", "least", "message"),
    [
        ({0}, 2, "member-00, in the window .* has died"),
        ({3}, None, "member-03, in the window .* has died"),
        ({1, 2, 3}, 2, "leaves 1 perturbed member.*least_members is 2.*has died"),
    ],
)
def test_the_control_and_enough_members_must_survive(tmp_path, monkeypatch, members, least, message):
    sabotage(monkeypatch, members)
    with pytest.raises(ModelError, match=message):
        cycled(tmp_path / "out", ensemble={"least_members": least})
    assert not (tmp_path / "out/summary.json").exists()


@pytest.mark.parametrize(("least", "message"), [(5, "only 4 members"), (1, "least_members is 1")])
def test_least_members_must_suit_the_ensemble_and_b(tmp_path, least, message):
    with pytest.raises(InputError, match=message):
        cycled(tmp_path / "out", ensemble={"least_members": least})


@pytest.mark.mpi(min_size=2)
def test_a_group_may_lose_all_its_members(mpi_tmp_path, monkeypatch):
    sabotage(monkeypatch, {3, 4}, times=99)
    groups = 3 if WORLD.size % 3 == 0 else 2
    changes = {"covariance": {"valid_at": "middle"}}
    shared = cycled(mpi_tmp_path / "shared", WORLD, ensemble={"groups": groups}, **changes)
    if WORLD.rank == 0:
        alone = cycled(mpi_tmp_path / "alone", **changes)
        assert summary(shared) == summary(alone)
        assert not differences(contents(shared), contents(alone))


@pytest.mark.parametrize("lost", [{4}, {3, 4}, {2, 3, 4}])
def test_too_few_survivors_add_nothing_to_the_climatology(tmp_path, monkeypatch, lost):
    sabotage(monkeypatch, lost)
    changes = {"covariance": {"variances": "parameterised"}, "ensemble": {"least_members": 1}}
    folder = cycled(tmp_path / "out", spin_up_cycles=0, products={}, **changes)
    assert len(summary(folder)[0]["lost_members"]) == len(lost)
    assert not (folder / "statistics.nc").exists()
    assert "a member was lost" in contents(folder)["products/monthly/2025-01.nc"]


class Fragile(Still):
    """The last rank alone fails the first two runs of a perturbed member, while the others go on watching."""

    def __init__(self, domain, forcing):
        super().__init__(domain, forcing)
        self._failures = 2 if domain.comm.rank == domain.comm.size - 1 else 0

    def run(self, state, window, anomaly, increment, watch):
        if anomaly and self._failures:
            self._failures -= 1
            raise oceanvar.ModelError("a puddle dried up")
        return super().run(state, window, anomaly, increment, watch)


@pytest.mark.mpi
def test_a_plug_in_fails_a_member_from_any_one_rank(mpi_tmp_path):
    model = {"name": f"{__name__}:Fragile"}
    # The truth is run by the built-in model, which needs more in its state than the members' does.
    changes = {"model": model, "twin": {"model": {"name": "builtin"}}, "ensemble": {"groups": 1}}
    (entry,) = summary(cycled(mpi_tmp_path / "out", WORLD, **changes))
    assert list(entry["lost_members"]) == ["member-01"]
    assert "a puddle dried up" in entry["lost_members"]["member-01"]["reason"]
    assert entry["truth"]["u"]["end_rms"] > entry["truth"]["u"]["analysis_rms"]  # the truth has moved on
