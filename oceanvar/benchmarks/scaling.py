"""Strong and weak scaling of a configuration's cycle, on parts of the ranks at hand."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from oceanvar.config.settings import RunSettings
from oceanvar.errors import InputError
from oceanvar.files.atomic import atomic
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.parallel.waiting import sleeping_barrier

_TITLES = {"subdomains": "strong, by subdomains", "groups": "strong, by groups", "weak": "weak, by members"}


def study(
    world: Comm,
    settings: RunSettings,
    counts: Sequence[int],
    folder: Path,
    time_cycle: Callable[[Comm, RunSettings], dict[str, Any]],
) -> list[dict[str, Any]]:
    """The seconds of one cycle on each count of ranks, split three ways. It works in `folder`. Collective.

    The first count, in one group, is the reference. Larger counts get more subdomains, or more groups for the same
    members, or more groups with as many members each as the reference has.
    """
    if max(counts) > world.size:
        raise InputError(f"--ranks goes up to {max(counts)}, so start the job on that many, not {world.size}")
    base, members, rows = min(counts), settings.ensemble.members + 1, []
    for count in sorted(set(counts)):
        times, uneven = divmod(count, base)
        cases = {"subdomains": (1, members)}
        if times > 1 and not uneven:
            cases |= ({"groups": (times, members)} if times <= members else {}) | {
                "weak": (times, members * times)
            }
        for kind, (groups, size) in cases.items():
            ensemble = settings.ensemble.model_copy(update={"groups": groups, "members": size - 1})
            part = world.Split(0 if world.rank < count else MPI.UNDEFINED)
            timed = (
                time_cycle(
                    Comm(part), settings.model_copy(update={"ensemble": ensemble, "output": str(folder)})
                )
                if part
                else {}
            )
            sleeping_barrier(world)
            rows.append(
                {"kind": kind, "ranks": count, "groups": groups, "members": size, **world.bcast(timed)}
            )
            rows[-1]["speedup"] = rows[0]["seconds"] / rows[-1]["seconds"] * size / members
            rows[-1]["efficiency"] = rows[-1]["speedup"] * base / count
    return rows


def table(rows: Sequence[dict[str, Any]]) -> str:
    """For the terminal."""
    lines = [
        f"{'Scaling':<24}{'ranks':>7}{'groups':>8}{'members':>9}{'s/cycle':>10}{'speed-up':>10}{'efficiency':>12}"
    ]
    form = "{title:<24}{ranks:>7}{groups:>8}{members:>9}{seconds:>10.1f}{speedup:>10.2f}{efficiency:>12.0%}"
    return "\n".join(lines + [form.format(title=_TITLES[row["kind"]], **row) for row in rows])


def plot(rows: Sequence[dict[str, Any]], path: Path) -> None:
    """Speed-up against ranks. Weak scaling counts members a second."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4.5), layout="constrained")
    axes, counts = figure.subplots(), sorted({row["ranks"] for row in rows})
    axes.loglog(counts, [count / counts[0] for count in counts], "k:", base=2, label="ideal")
    for kind, title in _TITLES.items():
        line = [rows[0], *(row for row in rows[1:] if row["kind"] == kind)]
        if len(line) > 1:
            axes.plot([row["ranks"] for row in line], [row["speedup"] for row in line], "o-", label=title)
    axes.set_xticks(counts, map(str, counts))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="ranks", ylabel=f"speed-up of one cycle over {counts[0]} rank(s)")
    axes.legend()
    with atomic(path) as temporary:
        figure.savefig(temporary, format="png", dpi=120)
