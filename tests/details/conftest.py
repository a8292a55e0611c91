import pytest

import readoutd
from readoutd.sim.device import load_device
from tests.one_fold import quick_train


@pytest.fixture(scope="session")
def hot():
    """A model of the paper's qubit with 10% thermal population, and fresh shots of it."""
    device = load_device("paper")
    device = device.model_copy(update={"qubits": [device.qubit.model_copy(update={"preparation_error": (0.1, 0.1)})]})
    return quick_train(readoutd.simulate(device, 12_000, 0), "bank"), readoutd.simulate(device, 30_000, 1)
