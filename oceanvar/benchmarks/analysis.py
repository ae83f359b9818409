"""A whole `analyse` on a generated grid, from files made for it: reading, B, the minimiser and output."""

from pathlib import Path
from typing import Any

import numpy as np

from oceanvar.benchmarks.solvers import ORCA_ROWS
from oceanvar.config.settings import RunSettings
from oceanvar.dates import Date
from oceanvar.files.states import write_state
from oceanvar.grid.domain import Domain
from oceanvar.ocean.analytic import analytic_ocean
from oceanvar.ocean.state import Fields
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.noise import Noise

_PROFILE_LEVELS = 50  # of L75, to about 1400 m
# Each variable's share of the observations, its field, and its error.
_KINDS = {
    "temperature": (0.3, "temperature", 0.5),
    "salinity": (0.3, "salinity", 0.1),
    "sst": (0.25, "temperature", 0.5),
    "sla": (0.1, "ssh", 0.05),
    "sic": (0.05, "sic", 0.1),
}


def analysis_settings(folder: Path, degrees: float, covariance: dict[str, Any]) -> RunSettings:
    """40 iterations on the files that `write_inputs` leaves in `folder`."""
    return RunSettings.model_validate(
        {
            "grid": {
                "generate": "tripolar",
                "degrees": degrees,
                "rows": ORCA_ROWS.get(degrees),
                "levels": "L75",
            },
            "start": "2025-01-01",
            "state": {"file": str(folder / "background.nc")},
            "mean_dynamic_topography": {"file": str(folder / "background.nc")},
            "observations": [{"files": str(folder / "observations.csv")}],
            "screening": {"surface": "keep", "ice_threshold": 1},
            "covariance": {"normalisation": {"method": "analytic"}, **covariance},
            "analysis": {"iterations": 40, "tolerance": 0},
            "keep": {"files": ["increments"]},
            "output": str(folder / "output"),
        }
    )


def figures(cycle: dict[str, Any], timings: dict[str, Any]) -> dict[str, Any]:
    """The benchmark's figures, from the analysis's entry in the summary and its `timings.json`."""
    seconds = {name: phase["seconds"] for name, phase in timings["phases"].items()}
    return {
        "observations": sum(scores["used"] for scores in cycle["observations"].values()),
        "iterations": cycle["minimiser"]["iterations"],
        "command_seconds": timings["seconds"],
        "analysis_seconds": seconds["analysis"],
        "b_seconds": seconds["analysis/B"],
        "horizontal_seconds": seconds["analysis/B/horizontal diffusion"],
        "peak_bytes": timings["peak_bytes"],
        "phases": seconds,
    }


def write_inputs(domain: Domain, start: Date, folder: Path, count: int) -> None:
    """Write a background, and `count` observations of it. Collective."""
    ocean = analytic_ocean(domain, start)
    state = {name: ocean.pop(name).astype(np.float32) for name in ("temperature", "salinity", "ssh", "sic")}
    write_state(folder / "background.nc", domain, state, start)
    parts = domain.comm.gather("".join(_lines(domain, state, kind, count) for kind in _KINDS)) or []
    header = "variable,time,longitude,latitude,depth,value,error\n"
    on_root(domain.comm, lambda: (folder / "observations.csv").write_text(header + "".join(parts)))


def _lines(domain: Domain, state: Fields, kind: str, count: int) -> str:
    """This rank's part of `count` observations, at random places where the sea is deep enough for a profile."""
    grid, (share, name, error) = domain.grid, _KINDS[kind]
    levels = _PROFILE_LEVELS if kind in ("temperature", "salinity") else 1
    deep, noise = (
        np.flatnonzero(grid.wet & (grid.bottom_level > _PROFILE_LEVELS)),
        Noise(0, f"places {levels}"),
    )
    cast = np.arange(round(share * count / levels))
    column = deep[(noise.of("column").uniform(cast) * deep.size).astype(int)]
    mine = domain.owner[column] == domain.comm.rank
    cast, column, k = (
        np.repeat(cast[mine], levels),
        np.repeat(column[mine], levels),
        np.tile(np.arange(levels), mine.sum()),
    )
    j, i = np.divmod(column, grid.shape[2])
    value = state[name].reshape(-1, *domain.box.shape)[k, j - domain.box.j0, i - domain.box.i0]
    value = (kind != "sla") * value + error * Noise(0, kind).normal(cast * levels + k)
    latitude = grid.gphit[j, i] - noise.of("north").uniform(cast) * 0.3 * grid.e2t[j, i] / 111e3
    rows = zip(
        grid.glamt[j, i],
        latitude,
        grid.gdept_1d[k] * (levels > 1),
        value.clip(0, 1) if kind == "sic" else value,
        strict=True,
    )
    return "".join(
        f"{kind},2025-01-03T00:00,{x:.5f},{y:.5f},{z:.2f},{v:.4f},{error}\n" for x, y, z, v in rows
    )
