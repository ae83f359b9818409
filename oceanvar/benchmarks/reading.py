"""How fast a table of observations is read: for the first time, and then from the cache."""

import time
from pathlib import Path

import numpy as np

from oceanvar.ingest.cache import SETTLING_SECONDS
from oceanvar.ingest.files import read_file
from oceanvar.ingest.reading import Reading


def time_csv(folder: Path, count: int) -> dict[str, float]:
    """The processor seconds to read `count` rows. They are drawn afresh, so that no cache has them."""
    random = np.random.default_rng()
    times = np.datetime64("2025-01-01T00:00:00") + random.integers(30 * 86400, size=count)
    numbers = random.uniform((-180, -70, 0, 0), (180, 70, 2000, 30), (count, 4)).tolist()
    with (path := folder / "rows.csv").open("w") as file:
        file.write("variable,time,longitude,latitude,depth,value,error\n")
        for when, (east, north, depth, value) in zip(times.astype(str), numbers, strict=True):
            file.write(f"temperature,{when},{east:.4f},{north:.4f},{depth:.1f},{value:.3f},0.5\n")
    time.sleep(SETTLING_SECONDS)  # a file that has only just been written is hashed at every reading
    timed: dict[str, float] = {}
    for name in ("first_seconds", "cached_seconds"):
        start = time.process_time()
        timed["rows"] = sum(np.size(block.value) for block in read_file(path, Reading()))
        timed[name] = time.process_time() - start
    return timed
