"""Experiments on NEMO's own small files, with the stand-in as the model."""

import datetime
import functools
import sys
from pathlib import Path

import f90nml
import netCDF4
import numpy as np

from oceanvar.config.settings import RunSettings
from oceanvar.models.nemo import process
from tests import stand_in
from tests.observations.small_files import write_csv, write_netcdf

RELEASES = {"4.0": "nemo4.0.4", "4.2": "nemo4.2", "5.0": "nemo5.0"}
START = datetime.datetime(2020, 1, 3)
QUICK = {
    "covariance": {"solver": "fused", "normalisation": {"method": "analytic"}},
    "analysis": {"iterations": 8},
}


def settings_of(*trees, **changes):
    """Groups of settings are merged, the later over the earlier."""
    merged = {}
    for tree in (QUICK, *trees, changes):
        for key, value in tree.items():
            merged[key] = merged.get(key, {}) | value if isinstance(value, dict) else value
    return RunSettings.model_validate(merged)


def read(path, name):
    with netCDF4.Dataset(path) as file:
        return np.ma.filled(file[name][0], 0)


def observe(path, mesh_path, restart, offsets, hours=(3, 15, 27), every=5, start=START):
    """The restart's values plus an offset for each variable, at every few deep sea points."""
    mesh = {name: read(mesh_path, name) for name in ("tmask", "glamt", "gphit", "gdept_1d")}
    deep = mesh["tmask"][4] > 0
    deep[:2] = deep[-3:] = deep[:, :2] = deep[:, -2:] = False
    names, rows = {"salinity": "sn", "sss": "sn", "u": "un", "v": "vn", "sla": "sshn", "": "tn"}, []
    if Path(restart).name == "state.nc":
        names = {"salinity": "salinity", "sla": "ssh", "": "temperature"}
    for variable, offset in offsets.items():
        field = read(restart, names.get(variable, names[""])).reshape(-1, *deep.shape) * (variable != "sic")
        for n, hour in enumerate(hours):
            time = (start + datetime.timedelta(hours=hour)).isoformat()
            for j, i in np.argwhere(deep)[n::every]:
                for k in range(3 if variable in ("temperature", "salinity") else 1):
                    value = field[k, j, i] + offset
                    place = f"{mesh['glamt'][j, i]},{mesh['gphit'][j, i]},{mesh['gdept_1d'][k]}"
                    rows.append(f"{variable},{time},{place},{value},")
    return write_csv(path, *rows)


@functools.cache
def concentration(path):
    """An ice restart without its hundred other variables, which are slow to open."""
    with netCDF4.Dataset(path) as file:
        attributes = {name: file.getncattr(name) for name in file.ncattrs()}
        return {"a_i": ("time_counter numcat y x", np.array(file["a_i"][:]))}, attributes


def stand_in_case(data, folder, version, fluxes=False, **own):
    """The settings of a run in `folder`. `own` holds groups for the user's namelist."""
    files, nemo = data / "nemo" / RELEASES[version] / "Tpivot", folder / "my nemo é"
    nemo.mkdir(parents=True)
    (nemo / "mesh_mask.nc").symlink_to(files / "mesh_mask.nc")
    (nemo / "ocean.output").write_text("E R R O R, in a run of long ago")
    own = {"namrun": {"cn_exp": "TRI"}, "namsbc": {"ln_flx": fluxes}} | own
    for name, groups in {"_ref": stand_in.defaults(version), "_cfg": own, "_ice_ref": stand_in.ICE}.items():
        f90nml.write(groups, nemo / f"namelist{name}", force=True)
    (nemo / "namelist_ice_cfg").touch()
    restart = files / "TRI_00000048_restart.nc"
    icy = data / "nemo" / RELEASES["4.2" if version == "5.0" else version] / "Tpivot"
    variables, attributes = concentration(icy / "TRI_00000048_restart_ice.nc")
    ice = write_netcdf(folder / "ice.nc", variables, **attributes)
    offsets = {"temperature": 0.8, "salinity": 0.1, "sst": 0.8, "sla": 0.0}
    case = {
        "grid": {"file": str(files / "mesh_mask.nc")},
        "start": START.isoformat(),
        "window_days": 0.5,
        "state": {"file": str(restart), "ice": str(ice)},
        "observations": [
            {"files": str(observe(folder / "seen.csv", files / "mesh_mask.nc", restart, offsets))}
        ],
        "mean_dynamic_topography": {"file": str(files / "slaReferenceLevel.nc")},
        "model": {
            "name": "nemo",
            "folder": str(nemo),
            "command": [sys.executable, stand_in.__file__, version],
        },
        "output": str(folder / "out"),
    }
    if fluxes:
        calm = (("time_counter y x"), np.zeros((2, *read(restart, "sshn").shape)))
        write_netcdf(nemo / "fluxes.nc", dict.fromkeys(("utau", "vtau", "qtot", "emp"), calm))
        case["forcing"] = {"files": [str(nemo / "fluxes.nc")]}
    return case


def skip_the_process(monkeypatch):
    """Call the stand-in as a function, which is quicker."""

    def launch(command, folder, *limits):
        stand_in.main(Path(folder), command[-1])

    monkeypatch.setattr(process, "launch", launch)
