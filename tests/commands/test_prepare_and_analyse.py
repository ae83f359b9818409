"""`prepare` and `analyse`, on the files that NEMO wrote."""

import logging
import shutil

import gsw
import netCDF4
import numpy as np
import pytest

from oceanvar.commands.analyse import analyse
from oceanvar.commands.experiment import Experiment
from oceanvar.commands.prepare import prepare
from oceanvar.errors import InputError
from oceanvar.files.states import write_state
from oceanvar.observations.feedback.reading import read_feedback
from oceanvar.observations.kinds import Observed
from oceanvar.observations.table import Reason
from oceanvar.ocean.analytic import analytic_ocean
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from tests import stand_in
from tests.files.editing import edited, load, save
from tests.nemo_cases import START, observe, read, settings_of
from tests.observations.small_files import write_netcdf

INCREMENTS = "assim_background_increments.nc"
RESTART, BACKGROUND = "TRI_00000048_restart.nc", "assim_background_state_Jb.nc"
FIRST = "cycles/20200103T0000"
TRUSTING = {"background_check": None, "sla_offset": False, "ice_threshold": 1, "sla_least_depth_m": 0}


def case_of(folder, output, grid="mesh_mask.nc", state=RESTART):
    return {
        "grid": {"file": str(folder / grid)},
        "start": START.isoformat(),
        "window_days": 0.5,
        "state": {"file": str(folder / state), "wrong_date": "warn"},
        "output": str(output),
    }


def observed(case, path, offsets=None, **options):
    offsets = offsets or {"temperature": 0.8, "salinity": 0.1, "sst": 0.8}
    return case | {
        "observations": [
            {"files": str(observe(path, case["grid"]["file"], case["state"]["file"], offsets, **options))}
        ]
    }


def increments(output, member=0, cycle=FIRST):
    path = output / cycle / f"member-{member:02}" / INCREMENTS
    return {name: read(path, name) for name in ("bckint", "bckins", "bckineta", "bckinu", "bckinv")}


def assert_same(one, other):
    assert all(field.any() for field in one.values())
    for name in one:
        np.testing.assert_array_equal(one[name], other[name], err_msg=name)


def feedback(output, member=0):
    return read_feedback((output / FIRST / f"member-{member:02}").glob("*fb.nc"))


@pytest.mark.parametrize(
    ("folder", "pairs"),
    [
        (
            "nemo4.0.4/Tpivot",
            [("domain_cfg.nc", BACKGROUND), ("split_2x1/mesh_mask.nc", f"split_1x2/{RESTART}")],
        ),
        ("nemo4.2/Tpivot", [("split_2x1/domain_cfg.nc", f"split_2x1/{BACKGROUND}")]),
        ("nemo5.0/Tpivot", [("domain_cfg.nc", BACKGROUND)]),
        ("nemo4.2/Fpivot", [("domain_cfg.nc", BACKGROUND)]),
        ("nemo4.2/gyre", [("domain_cfg.nc", "GYRE_00000024_restart.nc")]),
    ],
)
def test_every_form_of_grid_and_state_gives_the_same_increments(data, tmp_path, caplog, folder, pairs):
    caplog.set_level(logging.INFO)
    folder = data / "nemo" / folder
    state = RESTART if (folder / RESTART).exists() else pairs[0][1]
    case = observed(case_of(folder, tmp_path / "0", state=state), tmp_path / "seen.csv") | {
        "screening": TRUSTING
    }
    scores = analyse(settings_of(case))["cycles"][0]["observations"]
    assert scores["sst"]["analysis_rms"] < scores["sst"]["background_rms"] == pytest.approx(0.8, abs=1e-4)
    assert "innovations are from H of the background" in caplog.text
    expected = increments(tmp_path / "0")
    assert expected["bckint"].shape == read(folder / state, "tn").shape
    for n, (grid, state) in enumerate(pairs, 1):
        analyse(settings_of(case | case_of(folder, tmp_path / str(n), grid, state)))
        # A background file has no ice, which the safeguards and nothing else here would see.
        for name, field in increments(tmp_path / str(n)).items():
            np.testing.assert_allclose(field, expected[name], atol=1e-9 * np.abs(field).max(), err_msg=name)


def test_orca2_with_its_halos_trimmed_off_gives_the_same_increments(data, tmp_path):
    mesh = data / "orca_grid/mesh_mask_ORCA2.nc4"
    case = case_of(tmp_path, tmp_path / "halos", mesh, "restart.nc") | {
        "start": "2025-04-05",
        "window_days": 2,
    }
    case |= {
        "observations": [{"files": str(data / "argo/aoml_20250406/R19*.nc")}],
        "analysis": {"iterations": 2},
    }
    case |= {"keep": {"files": ["increments"]}}
    settings = settings_of(case)
    domain = Experiment(settings).domain
    ocean = analytic_ocean(domain, settings.first_window.start)
    j, i = np.ogrid[:149, -1:181]
    fields = {"tn": ocean["temperature"], "sn": ocean["salinity"]}
    restart = {
        name: (("z", "y", "x"), domain.grid.topology.take(field, j, i)) for name, field in fields.items()
    }
    save(tmp_path / "restart.nc", restart, {})
    save(tmp_path / "trimmed.nc", restart, {}, np.s_[:-1, 1:-1])
    edited(mesh, tmp_path / "mesh.nc", drop=("jperio", "jpiglo", "jpjglo"), cut=np.s_[:-1, 1:-1])
    analyse(settings)
    analyse(
        settings_of(
            case,
            grid={"file": str(tmp_path / "mesh.nc")},
            state={"file": str(tmp_path / "trimmed.nc")},
            output=str(tmp_path / "none"),
        )
    )
    halos, none = (increments(tmp_path / name, cycle="cycles/20250405T0000") for name in ("halos", "none"))
    assert halos["bckint"].shape == (31, 149, 182)
    assert_same({name: field[..., :-1, 1:-1] for name, field in halos.items()}, none)


@pytest.mark.parametrize("release", ["nemo4.0.4", "nemo4.2", "nemo5.0"])
def test_listed_feedback_files_give_their_own_innovations(data, tmp_path, caplog, release):
    caplog.set_level(logging.INFO)
    folder = data / "nemo" / release / "Tpivot"
    kinds = "*" if release != "nemo5.0" else "[ps][rsl]*"  # it has no ice restart
    case = case_of(folder, tmp_path) | {"observations": [{"files": str(folder / f"feedback_h0/{kinds}.nc")}]}
    analyse(settings_of(case, screening=TRUSTING | {"surface": "keep"}))
    assert "from the model values in the feedback files" in caplog.text
    (ours, entries), (nemo, theirs) = feedback(tmp_path), read_feedback((folder / "feedback_h0").glob("*.nc"))
    in_the_files = {Observed.temperature, Observed.salinity, Observed.sst, Observed.sla}
    assert set(ours.variable[ours.used]) >= in_the_files
    np.testing.assert_array_equal(
        entries["Hx"][ours.used], theirs["Hx"][np.searchsorted(nemo.id, ours.id[ours.used])]
    )


def shifted_feedback(source, target, innovation):
    """NEMO's SST file with model values that are far from the background's, and all `innovation` below the data."""

    def change(values):
        values["SST_OBS"][:] = np.linspace(5, 25, len(values["SST_OBS"]))[:, None]
        values["SST_Hx"][:] = np.where(values["SST_Hx"] < 9e4, values["SST_OBS"] - innovation, 99999)
        values["SST_Hx"][::7] = 99999

    target.parent.mkdir(exist_ok=True)
    return edited(source, target, change)


@pytest.mark.parametrize("surface", ["average", "thin"])
def test_merged_rows_and_members_keep_their_innovations(data, tmp_path, surface):
    folder = data / "nemo/nemo4.2/Tpivot"
    for member in range(2):
        shifted_feedback(
            folder / "feedback_h0/sstfb_fdbk_0000.nc", tmp_path / f"{member}/sst.nc", 0.25 + member
        )
    case = case_of(folder, tmp_path / "out") | {
        "observations": [{"files": str(tmp_path / "{member}/sst.nc")}]
    }
    ensemble = {"members": 1, "displacement_km": 0}
    analyse(
        settings_of(
            case,
            screening=TRUSTING | {"surface": surface, "box_km": 5000},
            ensemble=ensemble,
            keep={"members": "all"},
        )
    )
    for member in range(2):
        table, entries = feedback(tmp_path / "out", member)
        assert np.count_nonzero(np.isin(table.reason, (Reason.merged, Reason.thinned))) > 30
        assert np.count_nonzero(table.reason == Reason.no_model_value) > 10
        np.testing.assert_allclose((table.value - entries["Hx"])[table.used], 0.25 + member, atol=1e-5)


@pytest.mark.mpi
def test_members_that_share_a_feedback_file_add_their_own_departure(data, mpi_tmp_path):
    folder, tmp = data / "nemo/nemo4.2/Tpivot", mpi_tmp_path

    def write():
        shifted_feedback(folder / "feedback_h0/sstfb_fdbk_0000.nc", tmp / "sst.nc", 0.25)
        for member in range(2):
            edited(
                folder / BACKGROUND, tmp / f"{member}.nc", lambda values, t=10 + member: values["tn"].fill(t)
            )

    on_root(MPI.COMM_WORLD, write)
    case = case_of(folder, tmp / "out", state=tmp / "{member}.nc") | {
        "observations": [{"files": str(tmp / "sst.nc")}]
    }
    analyse(settings_of(case, screening=TRUSTING, ensemble={"members": 1}, keep={"members": "all"}))
    for member in range(2):
        table, entries = feedback(tmp / "out", member)
        assert table.used.sum() > 30
        np.testing.assert_allclose((table.value - entries["Hx"])[table.used], 0.25 - member, atol=1e-5)


def test_nemos_output_for_prepared_files_gives_each_members_innovations(data, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    folder, output = data / "nemo/nemo4.0.4/Tpivot", tmp_path / "out"
    case = observed(case_of(folder, output), tmp_path / "seen.csv", {"temperature": 0.5, "sla": 0.0})
    case |= {"mean_dynamic_topography": {"file": str(folder / "slaReferenceLevel.nc")}, "screening": TRUSTING}
    case |= {"ensemble": {"members": 1}, "keep": {"members": "all"}}
    # NEMO writes its background during the forecast, so `prepare` cannot have it.
    case["state"] = {
        "file": str(tmp_path / "background.nc"),
        "feedback": str(tmp_path / "{member}/*_fdbk_*.nc"),
    }
    with pytest.raises(InputError, match="Run `prepare` for this window first"):
        analyse(settings_of(case))
    inputs = prepare(settings_of(case))
    shutil.copy(folder / BACKGROUND, tmp_path / "background.nc")
    assert {path.name for path in inputs[1].iterdir()} == {"profb.nc", "slafb.nc", "slaReferenceLevel.nc"}
    control, member = (read_feedback(each.glob("*fb.nc"))[0] for each in inputs)
    np.testing.assert_array_equal(control.value, member.value)
    assert np.mean(control.longitude != member.longitude) > 0.9
    with pytest.raises(InputError, match=r"state\.feedback: no file matches"):
        analyse(settings_of(case))

    mesh = {name: read(folder / "mesh_mask.nc", name) for name in ("tmask", "glamt", "gphit", "gdept_1d")}
    for number, each in enumerate(inputs):
        work = shutil.copytree(each, tmp_path / str(number))
        state = dict.fromkeys(("tn", "sn"), (7.0 + number) * mesh["tmask"]) | {"sshn": 0.5 * mesh["tmask"][0]}
        for kind in ("pro", "sla"):
            stand_in.compare(work, kind, load(work / f"{kind}fb.nc")[0], state, mesh, START)
    analyse(settings_of(case))
    assert "from NEMO's feedback files" in caplog.text
    for number in range(2):
        table, entries = feedback(output, number)
        assert set(entries["Hx"][table.used & (table.variable == Observed.temperature)]) == {7.0 + number}
    table, entries = feedback(output)
    theirs = read_feedback((tmp_path / "0").glob("slafb_fdbk*"))[1]["Hx"]
    np.testing.assert_allclose(
        np.sort(entries["Hx"][table.used & (table.variable == Observed.sla)]), np.sort(theirs), atol=1e-5
    )

    # Other settings need --overwrite, which spares NEMO's work. Other observations need NEMO again.
    with pytest.raises(InputError, match=r"analysis\.iterations is 2"):
        analyse(settings_of(case, analysis={"iterations": 2}))
    assert (
        analyse(settings_of(case, analysis={"iterations": 2}), overwrite=True)["cycles"][0]["minimiser"][
            "iterations"
        ]
        == 2
    )
    observe(
        tmp_path / "seen.csv", folder / "mesh_mask.nc", folder / RESTART, {"temperature": 0.6, "sla": 0.0}
    )
    with pytest.raises(InputError, match="other observations than are chosen now"):
        analyse(settings_of(case), overwrite=True)


def test_members_backgrounds_give_a_hybrid_b_and_a_retry_gives_the_same_bits(data, tmp_path):
    folder, output = data / "nemo/nemo4.2/Tpivot", tmp_path / "out"
    case = observed(case_of(folder, output), tmp_path / "seen.csv") | {"spin_up_cycles": 0}
    settings = settings_of(case)
    experiment, start = Experiment(settings), settings.first_window.start
    state = experiment.states.read(0, start)
    for member in range(5):
        noise = np.random.default_rng(member).normal(size=experiment.domain.shape) * experiment.domain.mask()
        change = {
            name: state[name] + member * size * noise
            for name, size in (("temperature", 0.2), ("salinity", 0.02))
        }
        write_state(tmp_path / f"{member}.nc", experiment.domain, state | change, start)
    analyse(settings_of(case, output=str(tmp_path / "plain")))
    case |= {
        "state": {"file": str(tmp_path / "{member}.nc"), "wrong_date": "warn"},
        "ensemble": {"members": 4},
    }
    hybrid = settings_of(case, covariance={"variances": "hybrid"})
    analyse(hybrid)
    assert np.abs(increments(output)["bckint"] - increments(tmp_path / "plain")["bckint"]).max() > 0.01

    tries = []
    for _ in range(2):
        summary = analyse(hybrid, cycle=2)
        tries.append(
            (summary, increments(output, 4, "cycles/20200103T1200"), (output / "statistics.nc").read_bytes())
        )
    assert [cycle["start"][11:16] for cycle in summary["cycles"]] == ["00:00", "12:00"]
    assert tries[0][::2] == tries[1][::2]
    assert_same(tries[0][1], tries[1][1])
    with netCDF4.Dataset(output / "mean_ssh.nc") as file:
        assert file.cycles == 2


def test_a_cycle_whose_running_state_is_gone_is_not_done_from_nothing(data, tmp_path):
    settings = settings_of(case_of(data / "nemo/nemo4.2/Tpivot", tmp_path), keep={"files": []})
    for cycle in (1, 2, 3):
        analyse(settings, cycle=cycle)
    with pytest.raises(InputError, match="running state of 20200103T1200 is no longer kept"):
        analyse(settings, cycle=2)


def test_only_perturbed_members_get_other_forcing(data, tmp_path):
    winds = write_netcdf(
        tmp_path / "winds.nc", dict.fromkeys(("u10", "v10"), ("t y x", np.zeros((2, 24, 32))))
    )
    case = case_of(data / "nemo/nemo4.2/Tpivot", tmp_path / "out") | {"forcing": {"files": [str(winds)]}}
    control, *members = prepare(settings_of(case, ensemble={"members": 2}))
    assert not list(control.iterdir())
    one, other = (read(folder / "forcing/winds.nc", "u10") for folder in members)
    assert 1 < one.std() < 2
    assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.5


def test_a_conservative_model_converts_sst_with_its_own_salinity(data, tmp_path):
    folder = data / "nemo/nemo4.2/Tpivot"
    fresh = edited(folder / BACKGROUND, tmp_path / "fresh.nc", lambda values: values["sn"].fill(7))
    case = observed(case_of(folder, tmp_path / "out", state=fresh), tmp_path / "seen.csv", {"sst": 0.0})
    analyse(settings_of(case, temperature="conservative", screening=TRUSTING))
    table, entries = feedback(tmp_path / "out")
    potential = entries["Hx"][table.used]
    np.testing.assert_allclose(table.value[table.used], gsw.CT_from_pt(7, potential), atol=1e-4)
