import pytest

from tests.fitting.cases import cases


@pytest.fixture(scope="session")
def every(tmp_path_factory):
    return cases(tmp_path_factory.mktemp("cases"))
