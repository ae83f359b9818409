"""The estimate of memory can refuse a job, so it is held to real peaks."""

import json
import subprocess

import pytest

from tests.jobs import BIN, command, configure, environment, oceanvar

SMALL, LARGE = {"degrees": 15, "levels": 4}, {"degrees": 3, "levels": "L75"}
TWIN = {
    "start": "2025-01-01",
    "window_days": 0.05,
    "twin": {"networks": {"floats": {"spacing_km": 1500}}},
    "analysis": {"iterations": 1},
    "covariance": {"normalisation": {"method": "analytic"}},
}


def estimate_and_peak(folder, grid, **settings):
    config = configure(folder, TWIN, grid={"generate": "tripolar", **grid}, **settings)
    estimate = json.loads(oceanvar("check", config, "--ranks", 1, "--json").stdout)["memory_bytes"]
    # A process inherits the peak of the one that started it, so a launcher must stand between it and pytest.
    job = [BIN / "mpiexec", "-n", "1", *command("run", config)]
    subprocess.run(job, env=environment(), stdin=subprocess.DEVNULL, check=True)
    return estimate, json.loads((folder / "timings.json").read_text())["peak_bytes_a_rank"]


@pytest.mark.parametrize(
    "settings",
    [{}, {"preset": "adaptive", "ensemble": {"members": 4}, "covariance": {"solver": "fused"}}],
    ids=["default", "adaptive"],
)
def test_the_estimate_is_near_a_real_peak(tmp_path, settings):
    # The small run compiles the kernels, whose compiler would otherwise count in the peak.
    oceanvar("run", configure(tmp_path / "small", TWIN, grid={"generate": "tripolar", **SMALL}, **settings))
    estimate, peak = estimate_and_peak(tmp_path / "large", LARGE, **settings)
    print(f"estimate {estimate / 2**30:.2f} GiB, peak {peak / 2**30:.2f} GiB")
    assert peak > 0.5 * 2**30, "the fields must outweigh Python itself"
    assert 0.85 < estimate / peak < 1.25
