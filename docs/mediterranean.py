"""Run the Mediterranean and score its five-day forecasts: python docs/mediterranean.py [NAME...]"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np

from oceanvar.commands.run import run
from oceanvar.config.loading import load_settings
from oceanvar.observations.feedback.reading import read_feedback

CONFIGS = Path(__file__).parents[1] / "configs"
RUNS = {
    "parameterised": [],
    "free": ["assimilate=false"],
    "adaptive": ["preset=adaptive", "ensemble.members=4"],
}
WHOLE_WINDOWS = 18

Map = dict[tuple[float, float], tuple[float, float]]


def last_maps(folder: Path) -> list[Map]:
    """For each window, the observed and the forecast sea level of its last map, by place."""
    maps = []
    for path in sorted(folder.glob("cycles/*/member-00/slafb.nc"))[:WHOLE_WINDOWS]:
        table, entries = read_feedback([path])
        rows = table.used & (table.time == table.time.max())
        places = zip(table.longitude[rows].round(4), table.latitude[rows].round(4), strict=True)
        maps.append(dict(zip(places, zip(table.value[rows], entries["Hx"][rows], strict=True), strict=True)))
    return maps


def errors(runs: dict[str, list[Map]]) -> dict[str, list[float]]:
    """Each forecast's RMS error about the map's mean, at the places that every run accepted at both its ends."""
    found: dict[str, list[float]] = {name: [] for name in (*runs, "persistence")}
    for before, now in pairwise(zip(*runs.values(), strict=True)):
        places = sorted(set.intersection(*map(set, (*before, *now))))
        for name, own in zip(runs, now, strict=True):
            found[name].append(np.std([own[place][0] - own[place][1] for place in places]))
        found["persistence"].append(np.std([now[0][place][0] - before[0][place][0] for place in places]))
    return found


if __name__ == "__main__":
    run(load_settings(CONFIGS / "mediterranean-spin-up.yaml"))
    maps = {}
    for name in sys.argv[1:] or RUNS:
        output = Path(f"runs/mediterranean-{name}")
        run(load_settings(CONFIGS / "mediterranean.yaml", [*RUNS[name], f"output={output}"]))
        maps[name] = last_maps(output)
    for name, sizes in errors(maps).items():
        print(f"{name}: {100 * np.sqrt(np.mean(np.square(sizes))):.2f} cm in {len(sizes)} forecasts")
