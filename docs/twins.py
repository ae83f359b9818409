"""Twin experiments with drifters, a biased sensor and correlated noise: python docs/twins.py FOLDER SEED..."""

import json
import sys
from pathlib import Path

import netCDF4
import numpy as np

from oceanvar.commands.run import run
from oceanvar.config.settings import RunSettings

BASIN = {
    "grid": {
        "generate": "basin",
        "degrees": 0.6,
        "longitudes": [-60, -42],
        "latitudes": [27, 41],
        "levels": 9,
    },
    "start": "2010-02-01T00:00",
    "window_days": 3,
    "cycles": 7,
    "forcing": {"climate": "double_gyre"},
    "screening": {"background_check": None},
    "covariance": {"solver": "fused", "normalisation": {"method": "analytic"}},
    "keep": {"files": ["state"]},
}
SKIPPED = 2  # cycles
WARM = {"name": "warm", "bias": 0.5}
NOISE = {"length_km": 500, "share": 0.8}
NOISY = {"error": 0.5, "correlated_noise": NOISE}
NETWORKS = {
    "usual": {},
    "drifters": {"drifters": {}},
    "uncorrected": {"sst": None, "sensors": [WARM]},
    "corrected": {"sst": None, "sensors": [WARM | {"correct_bias": True}]},
    "correlated": {"sst": None, "sensors": [NOISY | {"correlated_errors": NOISE}]},
    **{f"diagonal-{n}": {"sst": None, "sensors": [NOISY | {"error_factor": n}]} for n in (1, 2, 4)},
}


def surface_errors(cycle: Path) -> dict[str, np.ndarray]:
    """The control less the truth in the top level, at a window's end."""
    with (
        netCDF4.Dataset(cycle / "member-00/state.nc") as ours,
        netCDF4.Dataset(cycle / "truth/state.nc") as true,
    ):
        return {
            name: (ours[name][0, 0] - true[name][0, 0]).compressed() for name in ("temperature", "u", "v")
        }


def scores(folder: Path, name: str, seed: int) -> dict[str, float]:
    output = folder / f"{name}-{seed}"
    twin = {"seed": seed, "networks": NETWORKS[name]}
    entries = run(RunSettings.model_validate(BASIN | {"twin": twin, "output": str(output)}))["cycles"][
        SKIPPED:
    ]
    found = {
        variable: np.sqrt(np.mean([entry["truth"][variable]["end_rms"] ** 2 for entry in entries]))
        for variable in ("temperature", "salinity", "sst", "ssh", "u", "v")
    }
    errors = [surface_errors(cycle) for cycle in sorted((output / "cycles").iterdir())[SKIPPED:]]
    found["surface current"] = np.sqrt(np.mean([np.mean(x["u"] ** 2) + np.mean(x["v"] ** 2) for x in errors]))
    found["mean SST error"] = np.mean([x["temperature"].mean() for x in errors])
    if bias := entries[-1].get("observation_bias"):
        mean, rms = bias["sst_warm"]["mean"], bias["sst_warm"]["rms"]
        found["bias"] = mean
        found["RMS error of the bias"] = np.sqrt(rms**2 - mean**2 + (mean - WARM["bias"]) ** 2)
    return {key: float(f"{value:.4g}") for key, value in found.items()}


if __name__ == "__main__":
    for seed in sys.argv[2:]:
        for name in NETWORKS:
            print(seed, name, json.dumps(scores(Path(sys.argv[1]), name, int(seed))), flush=True)
