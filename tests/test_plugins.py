import subprocess

import pytest

from oceanvar.errors import InputError
from oceanvar.plugins import import_plugin
from tests.jobs import BIN, TINY, configure, summary

READER = """
import oceanvar

def read(path, calendar):
    yield oceanvar.Measurements("sst", float(path.read_text()), 27394.5 * 86400, -150, -20)
"""


def test_the_command_finds_a_reader_in_the_working_directory(tmp_path):
    (tmp_path / "my_buoys.py").write_text(READER)
    (tmp_path / "buoy.txt").write_text("26")
    base = {key: TINY[key] for key in ("grid", "start", "window_days")}
    sources = [{"files": "buoy.txt", "reader": "my_buoys:read"}]
    config = configure(tmp_path / "run", base, observations=sources, assimilate=False)
    # Unlike `python -m`, the installed command does not start with that folder on its path.
    subprocess.run([BIN / "oceanvar", "run", config], cwd=tmp_path, check=True, timeout=300)
    assert summary(tmp_path / "run")[0]["observations"]["sst"]["used"] == 1


@pytest.mark.parametrize(
    ("name", "cause"), [("math:nothing", "cannot be imported"), ("math:pi", "is not a function")]
)
def test_what_cannot_be_called_is_refused_with_its_setting(name, cause):
    with pytest.raises(InputError, match=f"model.name: {name} {cause}"):
        import_plugin(name, "model.name")
