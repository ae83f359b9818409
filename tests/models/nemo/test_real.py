"""A real NEMO. OCEANVAR_NEMO is the run folder of a GYRE built with key_asminc and no XIOS: it has `nemo`."""

import os
import shlex
from pathlib import Path

import f90nml
import netCDF4
import numpy as np
import pytest

from oceanvar.commands.run import run
from oceanvar.models.nemo.process import launch
from tests.nemo_cases import observe, read, settings_of
from tests.observations.small_files import write_netcdf

pytestmark = pytest.mark.skipif("OCEANVAR_NEMO" not in os.environ, reason="set OCEANVAR_NEMO to a GYRE build")

COMMAND = [*shlex.split(os.environ.get("OCEANVAR_NEMO_LAUNCHER", "")), "./nemo"]
FLUXES = ("utau", "vtau", "qtot", "qsr", "emp")
CYCLES, DAYS = 3, 2


def gyre(folder, **groups):
    build = Path(os.environ["OCEANVAR_NEMO"]).absolute()
    folder.mkdir()
    for name in ("nemo", "namelist_ref"):
        (folder / name).symlink_to(build / name)
    namelist = f90nml.read(build / "namelist_cfg")
    namelist.patch({"namrun": {"nn_write": -1}})
    namelist.patch(groups)
    namelist.write(folder / "namelist_cfg")
    return folder


def test_gyre_is_drawn_towards_a_later_state_of_itself(tmp_path):
    spin_up = gyre(
        tmp_path / "spin-up", namrun={"nn_itend": 1440, "nn_stock": 360}, namdom={"ln_meshmask": True}
    )
    launch(["./nemo"], spin_up, 10)
    mesh, first, true = (
        spin_up / f"{x}.nc" for x in ("mesh_mask", "GYRE_00000360_restart", "GYRE_00001440_restart")
    )
    wet = read(mesh, "tmask") > 0
    # GYRE's own forcing is analytic. Files let the members' fluxes differ.
    nemo = gyre(
        tmp_path / "nemo",
        namsbc={"ln_usr": False, "ln_flx": True},
        namsbc_flx={f"sn_{x}": ["fluxes", -12.0, x, False, True, "yearly"] for x in FLUXES},
    )
    with netCDF4.Dataset(nemo / "fluxes.nc", "w") as file:
        for name, length in zip("tyx", (None, *wet.shape[1:]), strict=True):
            file.createDimension(name, length)
        for name in FLUXES:
            file.createVariable(name, "f8", tuple("tyx"))[0] = 0.05 * (name == "utau")
    case = {
        "grid": {"file": str(mesh)},
        "start": "2020-01-03",
        "window_days": DAYS,
        "cycles": CYCLES,
        "state": {"file": str(first), "wrong_date": "warn"},
        "forcing": {"files": [str(nemo / "fluxes.nc")]},
        "model": {"name": "nemo", "folder": str(nemo), "command": COMMAND},
        "covariance": {"normalisation": {"method": "probing"}},
        "analysis": {"iterations": 30},
        "keep": {"members": "all"},
    }
    truth, free, eda = (tmp_path / name for name in ("truth", "free", "eda"))
    run(settings_of(case, state={"file": str(true)}, assimilate=False, output=str(truth)))
    ends = [sorted((truth / "cycles").iterdir())[n] / "member-00/state.nc" for n in range(CYCLES)]
    offsets = dict.fromkeys(("temperature", "salinity", "sst", "sla"), 0.0)
    for n, end in enumerate(ends):
        observe(tmp_path / f"seen{n}.csv", mesh, end, offsets, hours=[24 * DAYS * (n + 1)], every=3 + n)
    write_netcdf(tmp_path / "mdt.nc", {"mdt": ("y x", np.zeros(wet.shape[1:]))})
    case |= {
        "observations": [{"files": str(tmp_path / "seen*.csv")}],
        "mean_dynamic_topography": {"file": str(tmp_path / "mdt.nc")},
    }
    without = run(settings_of(case, assimilate=False, output=str(free)))["cycles"]
    cycles = run(settings_of(case, ensemble={"members": 2}, output=str(eda)))["cycles"]

    def state(output, cycle, member=0):
        return read(
            sorted((output / "cycles").iterdir())[cycle] / f"member-{member:02}/state.nc", "temperature"
        )

    for name in offsets:
        ours, theirs = ([cycle["observations"][name] for cycle in each] for each in (cycles, without))
        errors = [[round(scores["background_rms"], 4) for scores in each] for each in (ours, theirs)]
        print(name, [scores["used"] for scores in ours], "background", errors[0], "free run", errors[1])
        assert all(scores["used"] > 50 and "no_model_value" not in scores["rejected"] for scores in ours)
        assert ours[0]["background_rms"] == theirs[0]["background_rms"]
        if name != "sla":
            assert errors[0][0] > errors[0][1] > errors[0][2]
            assert errors[0][2] < errors[1][2]
    true_errors = [np.sqrt(np.mean((state(x, 2) - state(truth, 2))[:3][wet[:3]] ** 2)) for x in (eda, free)]
    print("true error of the top three levels", true_errors)
    assert true_errors[0] < 0.7 * true_errors[1]

    # NEMO's operator agrees with the state that it wrote, at the same points and time.
    seen = np.genfromtxt(tmp_path / "seen0.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    sst = seen[seen["variable"] == "sst"]
    places = [
        np.argmin(np.hypot(read(mesh, "glamt") - x, read(mesh, "gphit") - y))
        for x, y in sst[["longitude", "latitude"]]
    ]
    departures = sst["value"] - state(free, 0)[0].flat[places]
    assert without[0]["observations"]["sst"]["background_rms"] == pytest.approx(
        np.sqrt(np.mean(departures**2)), rel=0.02
    )
    # What the first increment changed in NEMO is that increment.
    increment = read(eda / "cycles/20200103T0000/member-00/assim_background_increments.nc", "bckint")
    volume = read(mesh, "e3t_1d")[:, None, None] * wet
    gain = np.sum(volume * (state(eda, 0) - state(free, 0))) / np.sum(volume * increment)
    print("heat gained, over that of the increment", gain)
    assert gain == pytest.approx(1, abs=0.05)
    assert np.abs(state(eda, 2, 1) - state(eda, 2, 2)).max() > 0.01
