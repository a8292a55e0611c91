import pytest

from tests.light.environments import LIGHT, ROOT, build


@pytest.fixture(scope="session")
def light_wheel(tmp_path_factory):
    return build(LIGHT, tmp_path_factory.mktemp("light-wheel"))


@pytest.fixture(scope="session")
def whole_wheel(tmp_path_factory):
    return build(ROOT, tmp_path_factory.mktemp("whole-wheel"))
