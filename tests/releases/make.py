"""Store a tiny run of the installed release: `python make.py NAME` writes NAME.tar.xz here.

Run it once, with the release that NAME stands for. The archive is never made again.
"""

import json
import os
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import yaml

import oceanvar

GRID = {"generate": "tripolar", "degrees": 15, "levels": 4}
HYBRID = {"variances": "hybrid", "tensor": "hybrid", "solver": "fused", "climatology": "climatology.nc"}
COMMON = {"grid": GRID, "start": "2025-01-01", "window_days": 1, "ensemble": {"members": 4}}
TWIN = COMMON | {"cycles": 2, "twin": {"networks": {"floats": {"spacing_km": 1500}}}}
WARM_SENSOR = {"name": "warm", "bias": 0.5, "correct_bias": True}
CONFIGURATIONS = {
    "parent": TWIN | {"covariance": {"solver": "fused"}, "keep": {"members": "all", "files": ["state"]}},
    "run": TWIN | {"covariance": HYBRID, "bias_correction": {"gain": 0.2}, "keep": {"fields_every": 2}},
    "steps": COMMON
    | {
        "covariance": HYBRID,
        "state": "backgrounds/{member}.nc",
        "observations": "seen.csv",
        "keep": {"files": ["increments", "feedback"]},
    },
    "adaptive": TWIN
    | {
        "preset": "adaptive",
        "covariance": {"solver": "fused"},
        "twin": {"networks": {**TWIN["twin"]["networks"], "sensors": [WARM_SENSOR]}},
        "bias_correction": {"gain": 0.2},
        "products": {},
        "keep": {"files": ["state", "feedback", "covariance"], "fields_every": 2},
    },
    "bands": TWIN
    | {
        "ensemble": {"members": 0},
        "covariance": {"solver": "fused", "scales": 2, "long_band": {"share": 0.4}},
        "keep": {"files": ["feedback"]},
    },
}


def settings(name, *overrides):
    return oceanvar.load_settings(f"{name}.yaml", overrides)


def store_runs():
    for name, tree in CONFIGURATIONS.items():
        Path(f"{name}.yaml").write_text(yaml.safe_dump(tree | {"output": name}))
    oceanvar.run(settings("parent"))
    oceanvar.calibrate(settings("parent", "covariance.climatology=climatology.nc"))
    for name in ("run", "adaptive", "bands"):
        oceanvar.run(settings(name))

    Path("backgrounds").mkdir()
    for member in range(5):
        shutil.copy(f"parent/cycles/20250101T0000/member-{member:02}/state.nc", f"backgrounds/{member}.nc")
    rows = [
        f"sst,2025-01-0{day}T12:00,{longitude},-20,0,{24 + day / 4},"
        for day in (1, 2, 3)
        for longitude in (-160, -130, -100, -20, 70)
    ]
    Path("seen.csv").write_text("\n".join(["variable,time,longitude,latitude,depth,value,error", *rows, ""]))
    for cycle in (1, 2):
        oceanvar.prepare(settings("steps"), cycle=cycle)
        oceanvar.analyse(settings("steps"), cycle=cycle)
    oceanvar.prepare(settings("steps"), cycle=3)


def what_comes_next():
    """The release's own third cycles, from copies of the stored folders."""
    summaries = {}
    for name in ("run", "adaptive", "bands"):
        shutil.copytree(name, f"next/{name}")
        summaries[name] = oceanvar.run(settings(name, "cycles=3", f"output=next/{name}"))
    for name, free in (("run", "free"), ("adaptive", "adaptive-free")):
        branch = [f"state.from_run={name}", "start=2025-01-03", "cycles=1", "assimilate=false"]
        summaries[free] = oceanvar.run(settings(name, *branch, f"output=next/{free}"))
    shutil.copytree("steps", "next/steps")
    summaries["steps"] = oceanvar.analyse(settings("steps", "output=next/steps"), cycle=3)
    return {name: summary["cycles"][-1] for name, summary in summaries.items()}


def anonymous(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return None if Path(member.name).name in (".lock", "normalisation", "timings.json") else member


if __name__ == "__main__":
    archive = Path(__file__).resolve().with_name(f"{sys.argv[1]}.tar.xz")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        store_runs()
        Path("next.json").write_text(json.dumps(what_comes_next()))
        for name in ("parent", "next"):
            shutil.rmtree(name)
        Path("parent.yaml").unlink()
        with tarfile.open(archive, "w:xz") as tar:
            tar.add(".", filter=anonymous)
