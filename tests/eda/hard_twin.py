"""A twin with the faults of the real ocean, which is made without oceanvar's own B, networks or model.

The truth is the first state plus anomalies of two scales, which slowly change. The model drifts away from both.
Each float sits in an eddy that the grid cannot hold, and which is alike all down its profile.
"""

import numpy as np
from scipy import ndimage

import oceanvar
from tests.jobs import configure, fields

GRID = {"generate": "basin", "degrees": 2, "longitudes": [-70, -10], "latitudes": [10, 45], "levels": 6}
SIZES = {"temperature": 1.0, "salinity": 0.2}
NOISE = 0.6  # in units of those sizes
CYCLES, SCORED, FLOATS = 16, 6, 120


def pattern(random, shape, cells):
    field = ndimage.gaussian_filter(random.normal(size=shape), (1, cells, cells), mode="wrap")
    return field / field.std()


def scaled(domain, name, field):
    return SIZES[name] * field * domain.mask() / (1 + domain.grid.gdept_1d[:, None, None] / 500)


class Drifting:
    """An ocean that stands still, but for a steady drift and its increments."""

    def __init__(self, domain, forcing):
        random = np.random.default_rng(0)
        self.drift = {name: scaled(domain, name, 0.1 * pattern(random, domain.shape, 3)) for name in SIZES}

    def start(self, fields):
        return fields

    def run(self, state, window, anomaly, increment, watch):
        changes = self.drift, increment or {}
        end = {name: field + sum(each.get(name, 0) for each in changes) for name, field in state.items()}
        if watch:
            watch(0, 1, state)
            watch(1, 1, end)
        return end


def renewed(random_part, old, kept):
    """One step of a process whose variance is that of its `random_part`."""
    return kept * old + (1 - kept**2) ** 0.5 * random_part


class HardTwin:
    def __init__(self, folder, seed=1):
        self.folder, self.domain = folder, oceanvar.load_grid(**GRID)
        self.truths, self.rows = [], []
        domain, random = self.domain, np.random.default_rng(seed)
        first = oceanvar.load_state(domain, date="2025-01-01")
        columns = np.argwhere(ndimage.binary_erosion(domain.mask()[0]))
        homes = columns[random.choice(len(columns), FLOATS, replace=False)]
        anomalies, eddies = dict.fromkeys(SIZES, 0.0), dict.fromkeys(SIZES, 0.0)
        for cycle in range(CYCLES):
            self.truths.append({})
            for name in SIZES:
                new = 0.4 * pattern(random, domain.shape, 1.2) + 0.5 * pattern(random, domain.shape, 6)
                anomalies[name] = renewed(new, anomalies[name], 0.98 if cycle else 0)
                eddies[name] = renewed(random.normal(size=FLOATS), eddies[name], 0.7 if cycle else 0)
                self.truths[-1][name] = first[name] + scaled(domain, name, anomalies[name])
                for number in range(cycle % 2, FLOATS, 2):
                    self.add_profile(random, cycle, name, number, homes[number], eddies[name][number])

    def add_profile(self, random, cycle, name, number, home, eddy):
        domain, (j, i) = self.domain, home
        time = np.datetime64("2025-01-03") + 5 * cycle
        place = f"{name},{time},{domain.metric('glamt')[j, i]},{domain.metric('gphit')[j, i]}"
        for k, depth in enumerate(domain.grid.gdept_1d[: domain.bottom_level()[j, i]]):
            if depth < 2000:
                size = NOISE * SIZES[name] / (1 + depth / 500)
                value = self.truths[cycle][name][k, j, i] + size * (0.8 * eddy + 0.6 * random.normal())
                self.rows.append((f"{place},{depth},{value},float-{number}", size))

    def errors(self, name, stated=1.0, in_file=False, **changes):
        """A run's true RMS errors of T and S, when the floats' errors are `stated` as a multiple of the true ones."""
        lines = [f"{row},{stated * size}" for row, size in self.rows]
        path = self.folder / f"{name}.csv"
        path.write_text("\n".join(["variable,time,longitude,latitude,depth,value,platform,error", *lines]))
        depths = (0, 100, 250, 500, 1000, 2000)
        errors = {
            key: [[z, stated * NOISE * size / (1 + z / 500)] for z in depths] for key, size in SIZES.items()
        }
        settings = {
            "grid": GRID,
            "start": "2025-01-01",
            "cycles": CYCLES,
            "model": {"name": f"{__name__}:Drifting"},
            "observations": [{"files": str(path), "temperature": "potential"}],
            "screening": {"errors": errors | {"coast_factor": 1, "from_file": [*SIZES] if in_file else []}},
            "covariance": {"solver": "fused"},
            "analysis": {"iterations": 15},
            "keep": {"files": ["state"]},
        }
        oceanvar.run(oceanvar.load_settings(configure(self.folder / name, settings, **changes)))
        observed = self.domain.mask() & (self.domain.grid.gdept_1d < 2000)[:, None, None]
        squares = [
            [np.mean(np.square(end[key] - self.truths[cycle][key])[observed]) for key in SIZES]
            for cycle in range(-SCORED, 0)
            for end in [fields(self.folder / name, "state.nc", cycle)]
        ]
        return np.sqrt(np.mean(squares, axis=0))
