import pytest

from tests.products.cases import cycled


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    return cycled(tmp_path_factory.mktemp("products") / "run")
