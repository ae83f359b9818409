"""Output folders made by hand, whose scores are known."""

import json
from dataclasses import replace

import cftime
import numpy as np
import yaml

from oceanvar.dates import Window
from oceanvar.files.grids import write_grid
from oceanvar.files.states import write_state
from oceanvar.grid.domain import Domain
from oceanvar.observations.feedback.writing import write_feedback
from oceanvar.observations.kinds import Observed
from oceanvar.observations.table import Observations, Reason
from oceanvar.parallel.mpi import MPI
from oceanvar.report.departures import match
from oceanvar.report.geography import Geography
from oceanvar.report.runs import Comparison
from oceanvar.report.scores import all_scores
from oceanvar.report.truth import true_errors
from oceanvar.store.checkpoints import date_name
from tests.small_grids import flat_grid

GRID = flat_grid(16, 16, thickness=(100.0, 100.0, 800.0))
FIRST = Window.of_days(cftime.datetime(2025, 2, 25, calendar="360_day"), 5)


def observations(count, variable="sst", first_id=1, **columns):
    """Values of 0 with an error of 1, at places that depend only on their ids."""
    ids = np.arange(first_id, first_id + count, dtype="u8")
    table = Observations(
        id=ids,
        cast=ids,
        variable=np.full(count, Observed[variable], "i1"),
        time=np.zeros(count),
        longitude=13 * (ids * 0.7548776662 % 1),
        latitude=20 + 13 * (ids * 0.5698402910 % 1),
        depth=np.zeros(count),
        value=np.zeros(count),
        error=np.ones(count),
        platform=np.full(count, b"", "S16"),
        source=np.zeros(count, "i2"),
        reason=np.zeros(count, "i1"),
    )
    return replace(
        table, **{k: np.broadcast_to(v, count).astype(getattr(table, k).dtype) for k, v in columns.items()}
    )


class Folder:
    """A run to which cycles are added."""

    def __init__(self, path, first=0, **settings):
        self.path, self._number, self._cycles = path, first, []
        path.mkdir(parents=True)
        self.settings = {
            "window_days": 5.0,
            "calendar": "360_day",
            "observations": [],
            "assimilate": True,
            "ensemble": {"members": 0},
            "covariance": {"variances": "parameterised", "tensor": "parameterised"},
        } | settings
        (path / "config.yaml").write_text(yaml.safe_dump(self.settings))
        write_grid(path / "grid.nc", Domain(GRID, MPI.COMM_SELF))

    def cycle(self, table=None, before=0.0, after=None, *, keep=True, summary=None, errors=None, **entries):
        """`before` and `after` are the departures. `errors` are the control's state less the truth's."""
        window, table = FIRST.shifted(self._number), Observations.empty() if table is None else table
        self.latest = self.path / "cycles" / date_name(window.start)
        before = np.broadcast_to(before, len(table))
        entries |= {"Hx": table.value - before} | ({} if after is None else {"Hxa": table.value - after})
        if keep:
            entries = {name: np.broadcast_to(values, len(table)) for name, values in entries.items()}
            write_feedback(self.latest / "member-00", table, "360_day", entries)
        if errors:
            for who, factor in (("truth", 0), ("member-00", 1)):
                shapes = {"temperature": GRID.shape, "salinity": GRID.shape, "ssh": (16, 16), "sic": (16, 16)}
                fields = {
                    name: np.ones(shape) + factor * errors.get(name, 0) for name, shape in shapes.items()
                }
                write_state(self.latest / who / "state.nc", Domain(GRID, MPI.COMM_SELF), fields, window.end)
        fits = {Observed(kind).name: _fit(table, before, kind) for kind in np.unique(table.variable)}
        sources = {
            source["name"]: {
                Observed(kind).name: _fit(table[own], before[own], kind)
                for kind in np.unique(table.variable[own])
            }
            for number, source in enumerate(self.settings["observations"])
            for own in [table.source == number]
            if source["name"]
        }
        entry = {"start": window.start.isoformat(), "observations": fits, "sources": sources}
        self._cycles.append(entry | (summary or {}))
        (self.path / "summary.json").write_text(json.dumps({"format": 1, "cycles": self._cycles}))
        self._number += 1
        return self


def truth_entry(rms, abyss=None, analysed=0.5):
    """The analyses halve the error, but in the `abyss` multiply it by `analysed`."""

    def fit(size, factor):
        return {"background_rms": size, "analysis_rms": size * factor, "end_rms": size / 4}

    entry = {"truth": dict.fromkeys(("temperature", "salinity", "sst", "ssh", "sic"), fit(rms, 0.5))}
    if abyss:
        entry["truth_by_depth"] = {"temperature": {"below 3000 m": fit(abyss, analysed)}}
    return entry


def score(*folders, skip=0):
    """The scores alone, without the figures."""
    comparison = Comparison.of([folder.path for folder in folders], skip)
    geography = Geography(GRID)
    return all_scores(comparison, match(comparison, geography), true_errors(comparison, geography))


def _fit(table, before, kind):
    reasons = table.reason[table.variable == kind]
    used = before[table.used & (table.variable == kind)]
    return {
        "read": len(reasons),
        "used": len(used),
        "background_rms": float(np.sqrt(np.mean(used**2))),
        "analysis_rms": None,
        "background_mean": float(used.mean()),
        "flagged": 0,
        "rejected": {Reason(x).name: int((reasons == x).sum()) for x in np.unique(reasons) if x},
    }
