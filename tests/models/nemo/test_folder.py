"""The user's own folder: what its namelists may say, what is carried on from it, and that it is left alone."""

import datetime
import shutil
from typing import get_args

import cftime
import f90nml
import netCDF4
import numpy as np
import pytest

from oceanvar.commands.check import check
from oceanvar.commands.experiment import Experiment
from oceanvar.commands.prepare import prepare
from oceanvar.commands.run import run
from oceanvar.dates import Window
from oceanvar.errors import InputError
from oceanvar.models.nemo import folders, vetting
from oceanvar.models.nemo.namelists import Namelists
from oceanvar.models.nemo.output import Output
from oceanvar.models.nemo.settings import Acceptable
from tests import stand_in
from tests.nemo_cases import observe, read, settings_of, skip_the_process, stand_in_case
from tests.observations.small_files import write_netcdf

OWN = "my nemo é"
XIOS = """<context><file_definition name="@expname@_@freq@_@startdate@">
<!-- daily -- and not well-formed -->
<file_group><file id="a" name_suffix="_grid_T"/><file id="b" name="moorings/papa"/><file id="scalars" name="sums"/>
<file id="c" name="bathymetry" mode="read"/></file_group></file_definition></context>"""


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    skip_the_process(monkeypatch)


def namelists_with(folder, version="5.0", **groups):
    f90nml.write(stand_in.defaults(version) | {"namsto": {"ln_sto_eos": False}}, folder / "namelist_ref")
    f90nml.write({"namsbc": {"nn_ice": 0} | groups.pop("namsbc", {})} | groups, folder / "namelist_cfg")
    return Namelists(folder)


@pytest.mark.parametrize(
    ("version", "groups", "words"),
    [
        ("5.0", {"namsbc": {"nn_fwb": 2}}, ["be updated in every window"]),
        ("4.0", {"namsbc": {"nn_fwb": 2}}, ["never be updated"]),
        ("5.0", {"namsbc": {"nn_fwb": 1}, "namrun": {"nn_leapy": 1}, "nambdy": {"cn_tra": "frs"}}, []),
        ("5.0", {"namsbc": {"ln_apr_dyn": True}}, ["With ln_apr_dyn"]),
        ("4.2", {"nam_tide": {"ln_tide": True, "ln_tide_ramp": True}}, ["ln_tide_ramp", "With ln_tide,"]),
        ("5.0", {"namsbc": {"ln_usr": True}}, ["ln_usr"]),
        ("5.0", {"namsto": {"ln_sto_eos": True}}, ["ln_sto_eos"]),
        ("5.0", {"nambdy": {"ln_bdy": True, "cn_tra": "frs", "nn_tra_dta": 1}}, ["With ln_bdy"]),
        (
            "5.0",
            {"nambdy": {"ln_bdy": True, "cn_tra": ["frs", "frs"], "nn_tra_dta": [1, 0]}},
            ["With ln_bdy", "nn_tra_dta"],
        ),
    ],
)
def test_settings_that_a_cycle_spoils_are_named(tmp_path, version, groups, words):
    namelists = namelists_with(tmp_path, version, **groups)
    found = [*vetting.cycling_faults(namelists, tapers_rim=False), *vetting.sea_level_faults(namelists.ocean)]
    assert all(word in fault.words for word, fault in zip(words, found, strict=True))
    assert {fault.key for fault in found} <= set(get_args(Acceptable))


def test_spoilt_settings_are_refused_together_until_they_are_accepted(data, tmp_path):
    case = stand_in_case(data, tmp_path, "5.0", nam_tide={"ln_tide": True}, namsbc={"nn_fwb": 2})
    with pytest.raises(InputError, match=r"model\.accept: \[nn_fwb, ln_tide\]"):
        prepare(settings_of(case))
    assert not (tmp_path / "out/cycles").exists()
    assert prepare(settings_of(case, model={"accept": ["nn_fwb", "ln_tide"]}))
    case["observations"][0]["passive"] = True
    with pytest.raises(InputError, match=r"model\.accept: \[nn_fwb\]"):
        next(check(Experiment(settings_of(case))))


def test_tides_are_refused_when_sla_begins_in_a_later_window(data, tmp_path):
    case = stand_in_case(data, tmp_path, "5.0", nam_tide={"ln_tide": True})
    late = observe(tmp_path / "late.csv", case["grid"]["file"], case["state"]["file"], {"sla": 0}, [15])
    with pytest.raises(InputError, match="With ln_tide"):
        run(settings_of(case, observations=[{"files": str(late)}], cycles=2))


@pytest.mark.parametrize(
    ("own", "calendar", "is_chosen", "start", "days", "expected"),
    [
        (None, "standard", False, (2020, 1, 3), 30, 0),  # the reference's 0 stands while it counts alike
        (None, "standard", False, (2021, 1, 3), 1000, 0),
        (None, "standard", False, (2020, 2, 25), 5, None),
        (None, "standard", False, (2020, 12, 20), 30, None),
        (None, "standard", True, (2020, 2, 25), 5, 1),
        (0, "standard", True, (2020, 2, 25), 5, None),
        (1, "standard", False, (2020, 2, 25), 5, 1),
        (30, "standard", False, (2021, 1, 3), 5, None),
        (None, "360_day", True, (2021, 1, 3), 5, 30),
    ],
)
def test_nemos_calendar_changes_only_if_asked(tmp_path, own, calendar, is_chosen, start, days, expected):
    ocean = namelists_with(tmp_path, namrun={} if own is None else {"nn_leapy": own}).ocean
    period = Window.of_days(cftime.datetime(*start, calendar=calendar), days)
    if expected is None:
        with pytest.raises(InputError, match="forcing would be read on the wrong days"):
            vetting.leap_years(ocean, period, is_chosen)
    else:
        assert vetting.leap_years(ocean, period, is_chosen) == expected


@pytest.mark.parametrize("name", ["/data/means", "../means"])
def test_xios_may_not_write_outside_the_run(data, tmp_path, name):
    case, own = stand_in_case(data, tmp_path, "5.0"), tmp_path / OWN
    (own / "xml").mkdir()
    (own / "iodef.xml").write_text(
        '<simulation><context><file_definition src="xml/files.xml"/></context></simulation>'
    )
    (own / "xml/files.xml").write_text(f'<file_definition><file name="{name}"/></file_definition>')
    with pytest.raises(InputError, match="outside the run's folder"):
        prepare(settings_of(case))
    (own / "xml/files.xml").write_text(
        f'<file_definition enabled=".FALSE."><file name="{name}"/></file_definition>'
    )
    assert prepare(settings_of(case))


def test_an_indexed_record_keeps_all_its_values(tmp_path):
    namelists_with(tmp_path)
    with (tmp_path / "namelist_cfg").open("a") as file:
        file.write(
            "&namtrc\n sn_tracer(1) = 'DIC', 'carbon', .true.\n SN_TRACER( 12 ) = 'O2', -12, .false.\n/\n"
        )
    (folder := tmp_path / "run").mkdir()
    Namelists(tmp_path).ocean.write(folder)
    text = (folder / "namelist_cfg").read_text()
    assert "sn_tracer(1) = 'DIC', 'carbon', .true." in text and "sn_tracer(12) = 'O2', -12, .false." in text


def test_repeated_groups_of_observations_are_all_replaced(data, tmp_path):
    case = stand_in_case(data, tmp_path, "5.0")
    with (tmp_path / OWN / "namelist_cfg").open("a") as file:
        file.write("&namobs_dta cn_groupname = 'mine' /\n" * 3)
    (folder,) = prepare(settings_of(case))
    groups = f90nml.read(folder / "namelist_cfg")["namobs_dta"]
    assert [group["cn_groupname"] for group in groups] == ["pro", "sst", "sla"]


@pytest.mark.parametrize(("start", "seen"), [("2021-02-30T12:00", (3, 1)), ("2021-02-28T12:00", (2, 28))])
def test_a_window_may_start_or_end_on_a_day_that_only_the_model_has(data, tmp_path, start, seen):
    case = stand_in_case(data, tmp_path, "5.0")
    day = datetime.datetime(2021, *seen)
    path = observe(
        tmp_path / "sst.csv", case["grid"]["file"], case["state"]["file"], {"sst": 1}, [0, 15], start=day
    )
    changes = {
        "calendar": "360_day",
        "start": start,
        "state": case["state"] | {"wrong_date": "warn"},
        "window_days": 1,
        "observations": [{"files": str(path)}],
    }
    (cycle,) = run(settings_of(case | changes, assimilate=False))["cycles"]
    assert cycle["observations"]["sst"]["background_rms"] == pytest.approx(1, abs=1e-4)


def test_icebergs_and_tracers_go_on_from_window_to_window(data, tmp_path):
    case, own = stand_in_case(data, tmp_path, "5.0", namberg={"ln_icebergs": True}), tmp_path / OWN
    f90nml.write(stand_in.TRACERS, own / "namelist_top_ref")
    (own / "namelist_top_cfg").touch()
    with pytest.raises(InputError, match="no restart_icb beside it"):
        run(settings_of(case))
    write_netcdf(own / "restart_icb.nc", {}, windows=10)
    for cycles in (2, 3):
        run(settings_of(case, cycles=cycles))
    for name, windows in (("icb_0000", 13), ("trc", 3)):
        with netCDF4.Dataset(tmp_path / f"out/checkpoint/20200104T1200/member-00-restart_{name}.nc") as file:
            assert file.windows == windows
    assert not (own / "namelist_top_cfg").read_text()


def test_nothing_that_nemo_or_xios_writes_is_linked(tmp_path):
    (own := tmp_path / "own").mkdir()
    (own / "file_def.xml").write_text(XIOS)
    namelists = namelists_with(own)
    (own / "moorings").mkdir()
    outputs = ["TRI_5d_20200101_grid_T_0001.nc", "moorings/papa.nc", "sums.nc", "trajectory_icebergs_0000.nc"]
    inputs = ["bathymetry.nc", "moorings/places.nc", "TRI_domain.nc", "sums_weights.nc"]
    for name in outputs + inputs:
        (own / name).write_text("the user's")
    folders.furnish(run := tmp_path / "forecast", namelists, [], [], Output({}, None, []))
    for name in [*outputs, "moorings/papa_0000.nc"]:
        (run / name).write_text("this run's")
    assert {(own / name).read_text() for name in outputs} | {(run / name).read_text() for name in inputs} == {
        "the user's"
    }
    assert not (own / "moorings/papa_0000.nc").exists()


def test_members_have_their_own_folders_and_keep_their_own_forcing_folder(data, tmp_path):
    case = stand_in_case(data, tmp_path, "4.2", fluxes=True)
    for member, step in enumerate((3600.0, 1800.0)):
        own = shutil.copytree(tmp_path / OWN, tmp_path / f"nemo-{member}", symlinks=True)
        (own / "fluxes.nc").unlink()
        (own / "fluxes.nc").symlink_to(tmp_path / OWN / "fluxes.nc")
        (own / "forcing").mkdir()
        (own / "forcing/rivers.nc").touch()
        with (own / "namelist_cfg").open("a") as file:
            file.write(f"&namdom rn_Dt = {step} /\n")
    run(settings_of(case, ensemble={"members": 1}, model={"folder": str(tmp_path / "nemo-{member}")}))
    for member, steps in enumerate((12, 24)):
        update = tmp_path / f"out/cycles/20200103T0000/member-0{member}/update"
        assert (update / "time.step").read_text() == f"{steps}\n"
        assert [path.name for path in (update / "forcing").iterdir()] == ["rivers.nc"]
    assert read(update / "perturbed-forcing/fluxes.nc", "qtot").any()


def test_a_restart_fits_a_domain_cfg_whose_closed_sea_nemo_has_filled(data, tmp_path):
    """The sea is 3 x 3 cells of NEMO's own small grid, with and without the masking."""
    case = stand_in_case(data, tmp_path, "4.0")
    files, sea = data / "nemo/nemo4.0.4/Tpivot", np.s_[..., 9:12, 5:8]
    with netCDF4.Dataset(grid := shutil.copyfile(files / "domain_cfg.nc", tmp_path / "cfg.nc"), "a") as file:
        file.createVariable("closea_mask", "i4", file["top_level"].dimensions)[:] = 0
        file["closea_mask"][sea] = 1
    with netCDF4.Dataset(
        filled := shutil.copyfile(case["state"]["file"], tmp_path / "restart.nc"), "a"
    ) as file:
        for name in ("tn", "sn"):
            file[name][sea] = 0
    for restart, masked in ((case["state"]["file"], False), (filled, True)):
        settings = settings_of(case, grid={"file": str(grid)}, state={"file": str(restart)})
        run(settings, overwrite=True)
        increment = read(
            tmp_path / "out/cycles/20200103T0000/member-00/assim_background_increments.nc", "bckint"
        )
        assert increment.any()
        assert increment[sea].any() != masked
    # The run's own grid.nc stands in for a first restart that has been archived.
    filled.unlink()
    assert len(run(settings.model_copy(update={"cycles": 2}))["cycles"]) == 2
