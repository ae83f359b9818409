"""With `--json`, standard output is one JSON object, whoever else prints."""

import json

import pytest

from oceanvar.cli.json_output import print_json
from tests.jobs import oceanvar

NOISY_READER = """
import atexit, logging, os
import oceanvar

print("imported")
atexit.register(os.write, 1, b"as PETSc's log does at exit\\n")

def read(path, calendar):
    logging.getLogger("oceanvar").info("news")
    os.write(1, b"from compiled code\\n")
    yield oceanvar.Measurements("sst", 20.0, time=2.4e9, longitude=-30.0, latitude=10.0)
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_all_other_output_goes_to_standard_error(tmp_path, ranks):
    (tmp_path / "noisy.py").write_text(NOISY_READER)
    (tmp_path / "buoy.txt").write_text("anything")
    arguments = "inspect", "buoy.txt", "--set", "reader=noisy:read", "--json"
    done = oceanvar(*arguments, ranks=ranks, cwd=tmp_path)
    assert json.loads(done.stdout)["variables"]["sst"]["mean"] == 20
    assert all(words in done.stderr for words in ("imported", "news", "compiled code", "at exit"))


def test_what_is_not_finite_is_null(capsys):
    print_json({"sizes": [float("nan"), float("inf"), 1.5]})
    assert json.loads(capsys.readouterr().out) == {"sizes": [None, None, 1.5]}
