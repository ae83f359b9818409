import pytest

from oceanvar.files.joint import SERIAL_SWITCH


@pytest.fixture(params=["MPI-IO where there is any", "through one rank"])
def either_route(request, monkeypatch):
    """Run a test with each way of writing."""
    monkeypatch.setenv(SERIAL_SWITCH, str(int(request.param == "through one rank")))
