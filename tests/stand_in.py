"""A program that stands in for NEMO: `python stand_in.py VERSION`, in a run's folder.

It shares no code with oceanvar. Its ocean stands still, but for the increments and a heat flux. It stops at
whatever makes the real version stop, crash or go silently wrong. A file `fault` in the folder makes it misbehave.
"""

import datetime
import os
import shutil
import sys
from pathlib import Path

import cftime
import f90nml
import netCDF4
import numpy as np

WARMING = 1e-3  # K at the surface over a window, for each W/m² of the first record
CALENDARS = {1: "standard", 0: "noleap", 30: "360_day"}
KINDS = {
    "pro": ["POTM", "PSAL"],
    "sst": ["SST"],
    "sla": ["SLA"],
    "sic": ["ICECONC"],
    "sss": ["SSS"],
    "vel": ["UVEL", "VVEL"],
}


class Stop(Exception):
    pass


def require(condition, message):
    if not condition:
        raise Stop(message)


def restart_keys(kind):
    names = {"in": f"restart_{kind}", "out": f"restart_{kind}", "indir": ".", "outdir": "."}
    return {f"cn_{kind}rst_{key}": value for key, value in names.items()}


def defaults(version):
    """The keys that a version knows, with values that would spoil a cycle if they were left."""
    old, new = version == "4.0", version == "5.0"
    run = {"cn_exp": "TRI", "nn_it000": 49, "nn_itend": 99, "nn_date0": 10101, "nn_time0": 0, "nn_leapy": 0}
    run |= {"ln_rstart": False, "nn_rstctl": 2, "nn_stock": -1, "cn_ocerst_in": "x", "cn_ocerst_out": "y"}
    run |= {"cn_ocerst_indir": "x", "cn_ocerst_outdir": "y"} | (
        {"nn_euler": 0} if old else {"ln_1st_euler": True}
    )
    switches = ["ln_asmiau", "ln_asmdin", "ln_bkgwri", "ln_trainc", "ln_dyninc", "ln_sshinc"]
    switches += [] if old else ["ln_sicinc", "ln_sitinc"] if new else ["ln_seaiceinc"]
    steps = ["nn_itiaustr", "nn_itiaufin", "nn_iaufn"] if new else ["nitiaustr", "nitiaufin", "niaufn"]
    groups = {
        "namrun": run,
        "namdom": {"rn_rdt" if old else "rn_dt": 3600.0, "ln_meshmask": True},
        "namsbc": {"nn_fsbc": 1, "nn_ice": 2, "ln_blk": False, "ln_flx": False, "nn_fwb": 0},
        "nameos": {"ln_teos10": False, "ln_eos80": False},
        "namberg": {"ln_icebergs": False} | restart_keys("icb"),
        "namsbc_flx": {"cn_dir": "./", "sn_qtot": ["fluxes", 24.0, "qtot"]},
        "nam_asminc": dict.fromkeys(switches, False) | dict(zip(steps, (1, 15, 1), strict=True)),
    }
    if new:
        data = {"cn_groupname": "", "ln_prof": False, "ln_surf": False, "cn_obsfiles": "", "cn_obstypes": ""}
        observed = {"ln_diaobs": False, "nn_obsgroups": 0, "dn_dobsini": 0.0, "dn_dobsend": 0.0}
        return groups | {"namobs": observed, "namobs_dta": data | {"nn_2dint": 0}}
    observed = dict.fromkeys(
        ["ln_diaobs", "ln_t3d", "ln_s3d", "ln_sst", "ln_sla", "ln_sic", "ln_sss", "ln_vel3d"], True
    )
    observed |= {f"cn_{kind}fbfiles": "none.nc" for kind in KINDS} | {"rn_dobsini": 0.0, "rn_dobsend": 0.0}
    return groups | {"namobs": observed | {"nn_2dint" if old else "nn_2dint_default": 0, "nn_msshc": 0}}


ICE = {"nampar": dict.fromkeys(["cn_icerst_in", "cn_icerst_out", "cn_icerst_indir", "cn_icerst_outdir"], "z")}
TRACERS = {"namtrc_run": {"ln_rsttr": False, "nn_rsttr": 2} | restart_keys("trc")}


def read_namelist(path, known):
    """The defaults with the file's values over them. `namobs_dta` is a list."""
    lines = path.read_text("latin-1").splitlines()
    require(all(len(line) <= 256 for line in lines), "a line of the namelist is cut short")
    merged, repeated = {group: dict(values) for group, values in known.items()}, []
    for group, values in f90nml.read(path).items():
        if group in known:
            require(not (unknown := values.keys() - known[group].keys()), f"misspelled variable {unknown}")
            if group == "namobs_dta":
                repeated.append(known[group] | dict(values))
            else:
                merged[group] |= values
    return merged | {"namobs_dta": repeated}


def pieces(stem):
    whole = stem.with_name(stem.name + ".nc")
    found = [whole] if whole.exists() else sorted(stem.parent.glob(stem.name + "_[0-9][0-9][0-9][0-9].nc"))
    require(found, f"File {whole} not found")
    return found


def place(file):
    (i0, j0), (i1, j1) = file.DOMAIN_position_first, file.DOMAIN_position_last
    return np.s_[..., j0 - 1 : j1, i0 - 1 : i1]


def join(paths, name, shape):
    for path in paths:
        with netCDF4.Dataset(path) as file:
            if path == paths[0]:
                whole = np.zeros((*file[name].shape[1:-2], *shape))
            whole[place(file)] = file[name][0]
    return whole


def stamp(date):
    return float(date.strftime("%Y%m%d.%H%M%S"))


def gregorian(number):
    """The observation operator reads its limits so, whatever the calendar."""
    try:
        return datetime.datetime.strptime(f"{number:015.6f}", "%Y%m%d.%H%M%S")
    except ValueError:
        raise Stop(f"all observations are lost, as {number} is no Gregorian date") from None


def observe(folder, namelist, version, start, end, state, mesh):
    settings, prefix = namelist["namobs"], "dn" if version == "5.0" else "rn"
    dates = settings[f"{prefix}_dobsini"], settings[f"{prefix}_dobsend"]
    require(dates[0] <= stamp(start) and stamp(end) <= dates[1], f"observations are dropped outside {dates}")
    first, _ = map(gregorian, dates)
    if version == "5.0":
        groups = namelist["namobs_dta"]
        require(len(groups) == settings["nn_obsgroups"], "entry of namobs_dta not found")
        for group in groups:
            kind, types = group["cn_groupname"], np.atleast_1d(group["cn_obstypes"]).tolist()
            require(
                types == KINDS[kind] and group["ln_prof"] == (kind in ("pro", "vel")) != group["ln_surf"],
                "wrong types",
            )
        files = {group["cn_groupname"]: group["cn_obsfiles"] for group in groups}
    else:
        on = {kind: settings[{"pro": "ln_t3d", "vel": "ln_vel3d"}.get(kind, f"ln_{kind}")] for kind in KINDS}
        files = {kind: settings[f"cn_{kind}fbfiles"] for kind in KINDS if on[kind]}
    for kind, name in files.items():
        require((folder / name).exists(), f"{name} is missing")
        require(kind != "sic" or "sic" in state, "there is no sea-ice model")
        with netCDF4.Dataset(folder / name) as file:
            file.set_auto_mask(False)
            require(file["JULD_REFERENCE"][:].tobytes() == b"19500101000000", "unknown reference date")
            require(kind != "pro" or "TEMP" in file.variables, "profiles need an extra variable")
            require(all("units" in file[f"{x}_OBS"].ncattrs() for x in KINDS[kind]), "no units")
            if kind == "vel":
                pair = file["UVEL_LEVEL_QC"][:], file["VVEL_LEVEL_QC"][:]
                require(np.array_equal(*pair), "a profile has more of one component than of the other")
            given = {name: (variable.dimensions, variable[:]) for name, variable in file.variables.items()}
        compare(folder, kind, given, state, mesh, first)


def compare(folder, kind, given, state, mesh, start):
    """The nearest sea point's values, written for two ranks, in reverse order, without the first minute."""
    longitude, latitude, depth, days = (given[name][1] for name in ("LONGITUDE", "LATITUDE", "DEPTH", "JULD"))
    wet = mesh["tmask"][0] > 0
    east = (mesh["glamt"][wet] - longitude[:, None] + 180) % 360 - 180
    nearest = np.hypot(
        east * np.cos(np.radians(latitude[:, None])), mesh["gphit"][wet] - latitude[:, None]
    ).argmin(1)
    level = np.abs(depth[..., None] - mesh["gdept_1d"]).argmin(-1)
    level = np.minimum(level, mesh["tmask"].sum(0)[wet][nearest, None] - 1)
    values = {}
    for name in KINDS[kind]:
        field = state[
            {"PSAL": "sn", "SSS": "sn", "UVEL": "un", "VVEL": "vn", "SLA": "sshn", "ICECONC": "sic"}.get(
                name, "tn"
            )
        ]
        values[f"{name}_Hx"] = field.reshape(-1, *wet.shape)[:, wet][
            level * (field.ndim == 3), nearest[:, None]
        ]
    if kind == "sla":
        with netCDF4.Dataset(folder / "slaReferenceLevel.nc") as file:
            topography = file["sossheig"][0][wet][nearest, None]
        require(topography.all(), "a topography of 0 is a missing one")
        values = {"SLA_SSH": values["SLA_Hx"], "SLA_Hx": values["SLA_Hx"] - topography}
    entries = np.array([list(name.ljust(8)) for name in ["Hx", "SSH"][: 1 + (kind == "sla")]], "S1")
    ours = ("_ID", "_ERROR", "_REASON", "_FLAGS", "TIME", "PLATFORM", "SOURCE", "CAST")
    out = {name: item for name, item in given.items() if not name.endswith(ours)}
    out |= {name: (("N_OBS", "N_LEVELS"), array.astype("f4")) for name, array in values.items()}
    out["ENTRIES"] = (("N_ENTRIES", "STRINGNAM"), entries)
    kept = np.flatnonzero(86400 * days >= (start - datetime.datetime(1950, 1, 1)).total_seconds() + 60)[::-1]
    for rank in range(2):
        with netCDF4.Dataset(folder / f"{kind}fb_fdbk_{rank:04}.nc", "w") as file:
            for name, (dimensions, array) in out.items():
                array = array[kept[rank::2]] if dimensions[0] == "N_OBS" else array
                for dimension, length in zip(dimensions, array.shape, strict=True):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, length)
                file.createVariable(name, "f4" if name.endswith("_OBS") else array.dtype, dimensions)[:] = (
                    array
                )


def increments(folder, settings, version, steps, start, shape):
    first, last, weights = (value for key, value in settings.items() if "iau" in key and key != "ln_asmiau")
    require(1 <= first < last <= steps and not settings["ln_asmdin"], "the IAU interval is outside the cycle")
    require(weights == 0 or (last - first) % 2 == 0, "these weights do not sum to 1")
    require(not settings.get("ln_seaiceinc"), "this version loses the increment of ice")
    wanted = {
        "ln_trainc": ("bckint", "bckins"),
        "ln_dyninc": ("bckinu", "bckinv"),
        "ln_sshinc": ("bckineta",),
    }
    if settings["ln_trainc"]:  # the tracers' routine calls that of the ice
        wanted["ln_sicinc"] = ("bckinseaice",)
    with netCDF4.Dataset(pieces(folder / "assim_background_increments")[0]) as file:
        file.set_auto_mask(False)
        require({"time", "z_inc_dateb", "z_inc_datef"} <= file.variables.keys(), "a date is missing")
        require(file["time"][...] == stamp(start), "the increments are of another date")
        read = {name: file[name] for key, names in wanted.items() if settings.get(key) for name in names}
        for name, variable in read.items():
            require(variable.get_dims()[0].isunlimited(), f"{name} has a fixed time dimension")
            require(variable.shape[-2:] == shape, f"{name} is not in the layout of {version}")
            require(np.isfinite(variable[:]).all(), f"{name} is not finite")
        return {name: variable[0] for name, variable in read.items()}


def ice_change(categories, increment, additions):
    """A loss is shared out from the thinnest category, and a gain goes to it. Each is then added so many times."""
    shares, left = np.zeros(categories.shape), np.minimum(increment, 0)
    for share, category in zip(shares, categories, strict=True):
        share[:] = -np.minimum(category, -left)
        left -= share
    shares[0] += np.maximum(increment, 0)
    return np.maximum(categories + additions * shares, 0) - categories


def count_on(folder, keys, kind, stem, restarting, rank=""):
    """Icebergs and tracers are a count of the windows that they have been through."""
    count = 0
    if restarting:
        with netCDF4.Dataset(
            pieces(folder / keys[f"cn_{kind}rst_indir"] / keys[f"cn_{kind}rst_in"])[0]
        ) as file:
            count = file.windows
    name = f"{stem}_{keys[f'cn_{kind}rst_out']}{rank}.nc"
    with netCDF4.Dataset(folder / keys[f"cn_{kind}rst_outdir"] / name, "w") as file:
        file.windows = count + 1


def cycle(folder, version, log):
    namelist = read_namelist(folder / "namelist_cfg", defaults(version))
    run, step = namelist["namrun"], next(iter(namelist["namdom"].values()))
    fault = (folder / "fault").read_text() if (folder / "fault").exists() else ""
    if __name__ == "__main__" and "SLURM_STEP_ID" not in os.environ:  # a step of its own has its own MPI
        require(not any(name.startswith(("PMI_", "OMPI_COMM")) for name in os.environ), "another job's MPI")
    require(run["ln_rstart"] and (run["nn_it000"], run["nn_rstctl"]) == (1, 0), "misdated")
    require(
        run.get("nn_euler", 1) and not run.get("ln_1st_euler"), "a forward step loses some of the increment"
    )
    require(not namelist["namdom"]["ln_meshmask"], "mesh_mask.nc would be overwritten")
    date = f"{run['nn_date0']}{run['nn_time0']:04}"
    start = cftime.datetime.strptime(date, "%Y%m%d%H%M", calendar=CALENDARS[run["nn_leapy"]])
    steps = run["nn_itend"]
    if fault != "no key_asminc":
        log.write(" asm_inc_init : Assimilation increment initialization :\n")
    log.write(" stp_ctl : time-stepping control\n")
    (folder / "time.step").write_text("1\n")
    require(fault != "error", "the sea is too salty")
    with netCDF4.Dataset(folder / "mesh_mask.nc") as file:
        mesh = {name: np.array(file[name][0]) for name in ("tmask", "glamt", "gphit", "gdept_1d")}
    shape = mesh["glamt"].shape
    restarts = {
        (run["cn_ocerst_outdir"], run["cn_ocerst_out"]): folder / run["cn_ocerst_indir"] / run["cn_ocerst_in"]
    }
    state = {name: join(pieces(*restarts.values()), name, shape) for name in ("tn", "sn", "sshn", "un", "vn")}
    if namelist["namsbc"]["nn_ice"]:
        ice = read_namelist(folder / "namelist_ice_cfg", ICE)["nampar"]
        stem = restarts[ice["cn_icerst_outdir"], ice["cn_icerst_out"]] = (
            folder / ice["cn_icerst_indir"] / ice["cn_icerst_in"]
        )
        categories = join(pieces(stem), "a_i", shape)
        state["sic"] = categories.sum(0)
    if namelist["namobs"]["ln_diaobs"] and fault != "no feedback":
        observe(
            folder, namelist, version, start, start + datetime.timedelta(seconds=steps * step), state, mesh
        )

    added = {"bckint": np.zeros(mesh["tmask"].shape)}
    if namelist["nam_asminc"]["ln_asmiau"] and fault != "no key_asminc":
        added |= increments(folder, namelist["nam_asminc"], version, steps, start, shape)
    if fault.startswith("salinity times"):
        added["bckins"] = added.get("bckins", np.zeros(shape)) * float(fault.split()[-1])
    if "bckinseaice" in added:
        additions = 1 if fault == "ice once a step" else 3  # in each stage of RK3
        last = namelist["nam_asminc"]["nn_itiaufin"]
        log.write(" sic_asm_inc : sea ice conc IAU at time step\n" * last * additions)
        kept = min(steps - namelist["namsbc"]["nn_fsbc"], last) / last  # the ice restart is written early
        added["bckinseaice"] = ice_change(categories, added["bckinseaice"], additions * kept)
    if namelist["namsbc"]["ln_flx"]:
        name, _, variable = namelist["namsbc_flx"]["sn_qtot"]
        with netCDF4.Dataset(pieces(folder / namelist["namsbc_flx"]["cn_dir"] / name)[0]) as file:
            added["bckint"][0] += WARMING * file[variable][0] * mesh["tmask"][0]
    names = {
        "tn": "bckint",
        "sn": "bckins",
        "un": "bckinu",
        "vn": "bckinv",
        "sshn": "bckineta",
        "a_i": "bckinseaice",
    }
    for (place_to, suffix), stem in restarts.items() if run["nn_stock"] > 0 and fault != "no restart" else ():
        for path in pieces(stem):
            target = (
                folder / place_to / f"{run['cn_exp']}_{steps:08}_{suffix}{path.name.removeprefix(stem.name)}"
            )
            with netCDF4.Dataset(shutil.copyfile(path, target), "a") as file:
                for name in file.variables.keys() & {name for name in names if names[name] in added}:
                    file[name][0] += added[names[name]][place(file)]
    stem = f"{run['cn_exp']}_{steps:08}"
    if namelist["namberg"]["ln_icebergs"]:
        count_on(folder, namelist["namberg"], "icb", stem, True, "_0000")
        (folder / "trajectory_icebergs_0000.nc").write_text("the icebergs' tracks")
    if (folder / "namelist_top_cfg").exists():
        tracers = read_namelist(folder / "namelist_top_cfg", TRACERS)["namtrc_run"]
        require(not (tracers["ln_rsttr"] and tracers["nn_rsttr"]), "the tracers' restart is of another step")
        count_on(folder, tracers, "trc", stem, tracers["ln_rsttr"])
    (folder / "time.step").write_text(f"{steps}\n")


def main(folder, version):
    """The exit status."""
    with (folder / "ocean.output").open("w") as log:
        try:
            cycle(folder, version, log)
        except Stop as stop:
            log.write(f"\n ===>>> : E R R O R\n         ===========\n\n {stop}\n")
            return 123
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(), sys.argv[1]))
