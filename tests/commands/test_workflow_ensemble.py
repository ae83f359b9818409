"""Lost members and a stored truth, with the stand-in for NEMO, through `run` and through a workflow."""

import json
import shutil

import netCDF4
import numpy as np
import pytest

from oceanvar import analyse, finish, load_grid, prepare, run
from oceanvar.errors import ModelError
from oceanvar.models.nemo import process
from oceanvar.parallel.mpi import MPI
from oceanvar.report.runs import Comparison
from tests import stand_in
from tests.jobs import fields, summary
from tests.nemo_cases import settings_of, stand_in_case
from tests.outputs import contents, differences

NEMOS_OWN = {"inputs", "forecast", "update"}


def nemo(folder):
    """Member 2 fails in its first forecast, and member 1 in its second update."""
    if folder.parts[-3:] not in {
        ("20200103T0000", "member-02", "forecast"),
        ("20200103T1200", "member-01", "update"),
    }:
        stand_in.main(folder, "4.2")


@pytest.fixture
def case(data, tmp_path):
    case = stand_in_case(data, tmp_path, "4.2")
    for day in (2, 3):
        for hour in (0, 1200):
            path = shutil.copy(case["state"]["file"], tmp_path / f"NATURE_{day}{hour}_restart.nc")
            with netCDF4.Dataset(path, "a") as file:
                file["tn"][:] += 0.5 * (file["tn"][:] != 0)
                file["ndastp"][...], file["ntime"][...] = 20200100 + day + bool(hour), hour
    del case["observations"]
    return case | {
        "twin": {"nature": {"files": str(tmp_path / "NATURE_*")}, "networks": {"sic": None}},
        "ensemble": {"members": 2, "least_members": 1},
        "analysis": {"iterations": 3},
        "keep": {"members": "all", "files": ["increments", "state"]},
    }


def test_both_routes_go_on_without_a_member_and_score_a_stored_truth(case, tmp_path, monkeypatch):
    monkeypatch.setattr(process, "launch", lambda command, folder, *limits: nemo(folder))
    run(settings_of(case, cycles=2, output=str(tmp_path / "run")))
    folder = tmp_path / "flow"
    settings = settings_of(case, output=str(folder))
    for cycle in (1, 2):
        for each in prepare(settings, cycle=cycle):
            nemo(each)
        analyse(settings, cycle=cycle)
        for update in each.parents[1].glob("*/update"):
            nemo(update)
    assert len(Comparison.of([folder]).starts) == 1
    with pytest.raises(ModelError, match="member-01"):
        finish(settings_of(case, output=str(folder), ensemble={"least_members": None}), cycle=2)
    finish(settings, cycle=2)

    entries = summary(folder)
    assert [list(entry["lost_members"]) for entry in entries] == [["member-02"], ["member-01"]]
    errors = entries[0]["truth"]["sst"]
    assert errors["background_rms"] == pytest.approx(0.5)
    domain = load_grid(case["grid"]["file"], comm=MPI.COMM_SELF)
    ours, true = (fields(folder, "state.nc", 0, who)["temperature"][0] for who in ("member-00", "truth"))
    area = domain.area * domain.grid.wet
    assert errors["end_rms"] == pytest.approx(np.sqrt(np.average((ours - true) ** 2, weights=area)))
    # The causes of the losses name their folders.
    assert json.loads(json.dumps(entries).replace("/flow/", "/run/")) == summary(tmp_path / "run")
    skip = {*NEMOS_OWN, "summary.json"}
    assert not differences(contents(folder, False, skip), contents(tmp_path / "run", False, skip))
