import pytest

import readoutd


@pytest.fixture(scope="session")
def shots():
    return readoutd.simulate("paper", 2000)


@pytest.fixture(scope="session")
def fresh():
    return readoutd.simulate("paper", 1000, seed=1)


@pytest.fixture(scope="session")
def model(shots):
    return readoutd.train(shots, "matched-filter")
