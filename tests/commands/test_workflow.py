"""Any order of a workflow's steps ends with the bits of `run`, or is refused with nothing lost."""

import json
import os
import random
import shutil

import numpy as np
import pytest

from oceanvar import analyse, finish, prepare, run, status
from oceanvar.errors import InputError, ModelError, OceanvarError
from oceanvar.models.nemo import process
from tests import stand_in
from tests.nemo_cases import read, settings_of, skip_the_process, stand_in_case
from tests.outputs import contents, differences

CYCLES = ["20200103T0000", "20200103T1200", "20200104T0000"]
ORDERS = int(os.environ.get("OCEANVAR_ORDERS", 2))
NEMOS_OWN = {"inputs", "forecast", "update", "set-aside"}


@pytest.fixture(scope="module", autouse=True)
def quickly():
    with pytest.MonkeyPatch.context() as patch:
        skip_the_process(patch)
        yield


@pytest.fixture(scope="module")
def case(data, tmp_path_factory):
    case = stand_in_case(data, tmp_path_factory.mktemp("workflow"), "4.2", fluxes=True)
    extras = {"ensemble": {"members": 1}, "bias_correction": {"gain": 0.5}, "analysis": {"iterations": 2}}
    extras["products"] = {"period": "day", "approximate": True}  # the stand-in writes no means
    return case | extras | {"keep": {"members": "all", "files": ["increments", "state", "feedback"]}}


@pytest.fixture(scope="module")
def unbroken(case, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    run(settings_of(case, cycles=3, output=str(folder)))
    return folder


@pytest.fixture(scope="module")
def two_cycles(case, tmp_path_factory):
    flow = Flow(case, tmp_path_factory.mktemp("two") / "out")
    flow.cycle(1)
    flow.cycle(2)
    return flow.folder


@pytest.fixture
def flow(case, two_cycles, tmp_path):
    """A workflow whose second update has run."""
    return Flow(case, shutil.copytree(two_cycles, tmp_path / "out", symlinks=True))


class Flow:
    """What a workflow manager does."""

    def __init__(self, case, folder, **changes):
        self.folder = folder
        self.archived = folder.with_name("archive")
        self.settings = settings_of(case, output=str(folder), **changes)

    def prepare(self, cycle):
        prepare(self.settings, cycle=cycle)

    def forecast(self, cycle):
        self._nemo(cycle, "forecast")

    def analyse(self, cycle):
        analyse(self.settings, cycle=cycle)

    def update(self, cycle):
        self._nemo(cycle, "update")

    def finish(self, cycle):
        finish(self.settings, cycle=cycle)

    def archive(self, cycle):
        """Move a cycle away, if `status` says that this is safe."""
        cycles = status(self.folder)["cycles"] if (self.folder / "ledger.json").exists() else []
        folder = self.folder / "cycles" / CYCLES[cycle - 1]
        if cycles[cycle - 1 :] and cycles[cycle - 1]["safe_to_archive"] and folder.exists():
            shutil.rmtree(self.archived / "cycles" / folder.name, ignore_errors=True)
            shutil.move(folder, self.archived / "cycles" / folder.name)

    def cycle(self, cycle):
        for step in (self.prepare, self.forecast, self.analyse, self.update):
            step(cycle)

    def follow_the_advice(self):
        """Do what `status` says comes next, until the last cycle is finished."""
        while True:
            found = status(self.folder)
            cycle = 1 + sum(
                name < found["next"]["start"].replace("-", "").replace(":", "")[:13] for name in CYCLES
            )
            if found["next"]["command"] == "analyse":
                self.forecast(cycle)
                self.analyse(cycle)
                continue
            if cycle > 1:
                self.update(cycle - 1)
            if cycle > len(CYCLES):
                return self.finish(len(CYCLES))
            self.prepare(cycle)

    def _nemo(self, cycle, name):
        for folder in (self.folder / "cycles" / CYCLES[cycle - 1]).glob(f"*/{name}"):
            if not (folder / "time.step").exists():
                assert stand_in.main(folder, "4.2") == 0


def results(*folders):
    """All that oceanvar wrote, and not NEMO. Later folders overrule earlier ones."""
    found = {}
    for folder in folders:
        found |= contents(folder, skip=NEMOS_OWN)
    return found


def files(folder):
    return {
        path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file() and path.name != ".lock"
    }


def refused(flow, step, cycle, message):
    before = files(flow.folder)
    with pytest.raises(InputError, match=message):
        step(cycle)
    assert files(flow.folder) == before


@pytest.mark.parametrize("seed", range(ORDERS))
def test_random_orders_of_steps_end_with_the_bits_of_run(case, unbroken, tmp_path, seed):
    """Each right step is followed, more often than not, by a step of any kind for a cycle near it."""
    flow, chance = Flow(case, tmp_path / "out"), random.Random(seed)
    steps = [flow.prepare, flow.forecast, flow.analyse, flow.update, flow.finish, flow.archive]
    order = []
    for cycle in (1, 2, 3):
        for step in steps[:4]:
            order.append((step, cycle))
            while chance.random() < 0.55:
                near = min(max(cycle + chance.choice([-1, -1, 0, 0, 0, 1]), 1), 3)
                order.append((chance.choice(steps), near))
    refusals = 0
    for step, cycle in order:
        before = files(flow.folder)
        try:
            step(cycle)
        except (InputError, ModelError):
            refusals += 1
            # A refused step may have finished the cycle before it, which only adds to the checkpoint.
            changed = {path.name for path, _ in before.items() - files(flow.folder).items()}
            assert changed <= {"run.h5", "ledger.json"}, (step.__name__, cycle)
    flow.follow_the_advice()
    assert refusals
    assert not differences(results(flow.archived, flow.folder), results(unbroken))


def test_a_cycle_is_safe_to_archive_once_it_is_finished_and_not_before(flow, unbroken):
    assert [cycle["safe_to_archive"] for cycle in status(flow.folder)["cycles"]] == [True, False]
    shutil.move(flow.folder / "cycles", flow.archived)
    refused(flow, flow.prepare, 3, "member-00/update: does not exist.*put it back")
    shutil.move(flow.archived, flow.folder / "cycles")
    flow.finish(2)
    shutil.move(flow.folder / "cycles", flow.archived / "cycles")
    flow.cycle(3)
    flow.finish(3)
    assert not differences(results(flow.archived, flow.folder), results(unbroken))


def test_steps_out_of_their_turn_are_refused_by_name(flow, case, tmp_path):
    refused(flow, flow.prepare, 4, f"last analysis ended at {CYCLES[2]}.*Do the cycle of {CYCLES[2]} first")
    refused(flow, flow.finish, 3, "has not been analysed")
    fresh = Flow(case, tmp_path / "fresh")
    refused(fresh, fresh.prepare, 3, "cycle 3 cannot begin.*`state` is for cycle 1")
    fresh.prepare(1)
    fresh.forecast(1)
    refused(fresh, fresh.prepare, 2, f"that of {CYCLES[0]} is prepared, but not analysed")
    assert status(fresh.folder)["next"]["command"] == "analyse"


def test_preparing_an_earlier_cycle_again_sets_the_later_ones_aside(flow, two_cycles, caplog):
    flow.prepare(1)
    assert "set-aside/1" in caplog.text
    assert [cycle["step"] for cycle in status(flow.folder)["cycles"]] == ["prepared", "set aside"]
    assert json.loads((flow.folder / "summary.json").read_text())["cycles"] == []
    kept = results(flow.folder / "set-aside/1")
    assert kept == {
        name: digest for name, digest in results(two_cycles).items() if not name.startswith("grid")
    }


def test_a_retry_leaves_nemos_finished_runs_alone(case, tmp_path):
    flow = Flow(case, tmp_path / "out")
    for step in (
        flow.prepare,
        flow.forecast,
        flow.prepare,
        flow.analyse,
        flow.update,
        flow.analyse,
        flow.finish,
    ):
        step(1)
    assert status(flow.folder)["cycles"][0]["step"] == "finished"


def test_a_failed_cycle_of_run_repeats_only_what_had_not_finished(case, unbroken, tmp_path, monkeypatch):
    launch, launched = process.launch, []

    def flaky(command, folder, *limits):
        launched.append(f"{folder.parent.name}/{folder.name}")
        if len(launched) == 4:
            raise ModelError("the node died")
        launch(command, folder, *limits)

    monkeypatch.setattr(process, "launch", flaky)
    settings = settings_of(case, output=str(tmp_path))
    with pytest.raises(ModelError, match=r"member-01.*the node died"):
        run(settings)
    run(settings)
    assert launched[3:] == ["member-01/update"] * 2
    first = {name: digest for name, digest in results(tmp_path).items() if name.startswith("cycles")}
    assert first and first.items() <= results(unbroken).items()


def test_a_branch_through_a_workflow_keeps_the_bias_and_the_forcing_noise(case, unbroken, tmp_path):
    branch = case | {"start": "2020-01-04", "state": {"from_run": str(unbroken)}}
    flow = Flow(branch, tmp_path / "out")
    flow.prepare(1)
    flow.forecast(3)
    flow.analyse(1)
    flow.update(3)
    flow.finish(1)
    for member in ("member-00", "member-01"):
        ours, theirs = (
            folder / "cycles" / CYCLES[2] / member / "state.nc" for folder in (flow.folder, unbroken)
        )
        np.testing.assert_array_equal(read(ours, "temperature"), read(theirs, "temperature"))


def test_a_running_job_survives_archiving_and_stops_when_its_folder_moves(case, unbroken, tmp_path):
    folder, moved = tmp_path / "out", tmp_path / "moved"

    def meddle(done, step):
        if (done, step) == (1, "observations"):
            shutil.move(folder / "cycles", tmp_path / "archive/cycles")
        if (done, step) == (2, "calibrating B"):
            folder.rename(moved)

    with pytest.raises(OceanvarError, match="was moved or removed while this job was writing"):
        run(settings_of(case, cycles=3, output=str(folder)), progress=meddle)
    assert not folder.exists()
    assert status(moved)["next"] | {"advice": ""} == {
        "command": "run",
        "start": "2020-01-04T00:00:00",
        "advice": "",
    }
    run(settings_of(case, cycles=3, output=str(moved)))
    assert not differences(results(tmp_path / "archive", moved), results(unbroken))
