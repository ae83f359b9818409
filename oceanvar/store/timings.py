"""A job's time by phase, with its imbalance across ranks, and its peak memory."""

import logging
from collections import Counter
from typing import Any

from oceanvar.parallel.failing import on_root
from oceanvar.parallel.layout import Layout
from oceanvar.store.output import write_json
from oceanvar.store.paths import RunFolder
from oceanvar.timing import ONE_OFF, peak_memory, take_counts, take_timings

log = logging.getLogger(__name__)

_SHOWN_DEPTH = 3
_SHOWN_SHARE = 0.01


def report_timings(folder: RunFolder, layout: Layout, cycles: int) -> None:
    """Log them, and write `timings.json`. A phase's imbalance is its slowest rank over the mean. Collective."""
    world = layout.world
    ranks = world.gather((take_timings(), peak_memory())) or []
    counts = world.gather(take_counts()) or []

    def report() -> None:
        phases: dict[str, Any] = {}
        for name in dict.fromkeys(name for timings, _ in ranks for name in timings):
            seconds = [timings.get(name, 0.0) for timings, _ in ranks]
            mean = sum(seconds) / len(seconds)
            phases[name] = {
                "seconds": mean,
                "slowest": max(seconds),
                "imbalance": max(seconds) / mean if mean else 1.0,
                **_busiest(counts, name),
            }
        order = list(phases)
        ordered = sorted(
            phases,
            key=lambda name: [order.index(name.rsplit("/", n)[0]) for n in range(name.count("/"), -1, -1)],
        )
        total, memory = (
            sum(phases[name]["seconds"] for name in phases if "/" not in name),
            [peak for _, peak in ranks],
        )
        lines = [f"{'Time by phase':<34}{'mean s':>9}{'slowest/mean':>14}"]
        for name in ordered:
            if name.count("/") < _SHOWN_DEPTH and phases[name]["seconds"] >= _SHOWN_SHARE * total:
                label = "  " * (1 + name.count("/")) + name.rpartition("/")[2]
                lines.append(f"{label:<34}{phases[name]['seconds']:>9.1f}{phases[name]['imbalance']:>14.2f}")
        log.info(
            "%s\nPeak memory: %.2f GiB a rank at most, %.2f GiB in all",
            "\n".join(lines),
            max(memory) / 2**30,
            sum(memory) / 2**30,
        )
        record = {
            "format": 1,
            "ranks": world.size,
            "groups": layout.groups,
            "cycles": cycles,
            "seconds": total,
        }
        memories = {"peak_bytes_a_rank": max(memory), "peak_bytes": sum(memory)}
        write_json(
            folder.timings,
            record | memories | {"phases": {name: phases[name] for name in ordered}},
        )

    on_root(world, report)


def _busiest(ranks: list[dict[str, Counter[str]]], name: str) -> Counter[str]:
    """The most messages, bytes and sweeps that any of the `ranks` had in the phase `name`, its parts included."""
    most: Counter[str] = Counter()
    for phases in ranks:
        parts = [path for path in phases if path.startswith(f"{name}/") and not path.endswith(ONE_OFF)]
        most |= sum((phases[path] for path in parts), phases.get(name, Counter()))
    return most
