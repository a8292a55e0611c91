import numpy as np
import pytest

import readoutd
from readoutd.daemon.launch import launch
from tests.one_fold import quick_train
from tests.retrain.rig import blobs

CONFIG = """
limits = {frame = "32KiB", backlog = "512KiB"}
trainer = {memory = "8MiB", nice = 0}
retraining = {method = "matched-filter", min_shots = 100, buffer = 400}
channels.off.retrain = "off"
channels.strict = {on_overrun = "fallback", budget = "200us", shot_budget = "0s"}
"""


@pytest.fixture(scope="package")
def model():
    """For traces of four samples."""
    return quick_train(blobs(2000, np.random.default_rng(1), samples=4), "matched-filter")


@pytest.fixture(scope="package")
def turned():
    """For the same line after its phase has turned by 90°."""
    return quick_train(blobs(2000, np.random.default_rng(2), samples=4, degrees=90), "matched-filter")


@pytest.fixture(scope="package")
def daemon(tmp_path_factory):
    """One for all tests, whose limits are so small that a thousand shots take several frames."""
    config = tmp_path_factory.mktemp("session") / "readoutd.toml"
    config.write_text(CONFIG)
    with launch("--config", config) as running:
        yield running


@pytest.fixture
def control(daemon):
    with readoutd.Control(daemon.control) as control:
        yield control


@pytest.fixture
def session(daemon):
    with readoutd.connect(daemon.control, timeout=120) as session:
        yield session


@pytest.fixture
def channel(request):
    """A name that no other test uses."""
    return f"q{abs(hash(request.node.nodeid))}"


@pytest.fixture
def served(control, channel, model):
    """That channel, serving `model`."""
    control.push(channel, model)
    return channel


@pytest.fixture
def sweep(rng):
    """Complex ``[30, 200, 4]``."""
    return blobs(6000, rng, samples=4).traces.view(complex).reshape(30, 200, 4)
