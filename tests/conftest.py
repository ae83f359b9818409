import os
from pathlib import Path

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ["OCEANVAR_CHECK_COLLECTIVES"] = "1"
os.environ["OCEANVAR_CACHE_GIB"] = "0"

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from oceanvar.ingest import cache  # noqa: E402
from oceanvar.observations import networks  # noqa: E402
from oceanvar.parallel.failing import abort  # noqa: E402
from oceanvar.parallel.mpi import MPI  # noqa: E402

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

DATA = Path(os.environ.get("OCEANVAR_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """The folder of real files, which are not part of the project."""
    if not DATA.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the real files: set OCEANVAR_DATA")
    return DATA


def pytest_runtest_logreport(report):
    # The other ranks would wait for this one for ever.
    if report.failed and MPI.COMM_WORLD.size > 1:
        abort(f"\nFAILED {report.nodeid} on rank {MPI.COMM_WORLD.rank}\n{report.longreprtext}", 1)


@pytest.fixture(autouse=True)
def no_cache_of_observations(monkeypatch):
    """Tests change how files are read, and must neither see nor leave each other's rows."""
    monkeypatch.setattr(cache, "_remembered", {})


@pytest.fixture(scope="module")
def the_same_noise_on_any_processor():
    """A twin's noise is keyed on the bits of each place, and the last of those depends on the processor's sine."""
    digest = networks.digest

    def rounded(*columns):
        return digest(*(np.round(each, 5) + 0.0 if each.dtype.kind == "f" else each for each in columns))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(networks, "digest", rounded)
        yield
