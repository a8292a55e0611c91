from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

import readoutd
from readoutd.daemon.launch import Daemon, launch
from readoutd.model.model import Model
from tests.daemon.wires import Wires
from tests.one_fold import quick_train


@dataclass
class Running:
    daemon: Daemon
    wires: Wires
    control: readoutd.Control

    def status(self, channel):
        return self.control.status()["channels"][channel]


@dataclass
class Saved:
    model: Model
    path: Path

    @property
    def id(self):
        return self.model.id


@pytest.fixture(scope="session")
def shots():
    return readoutd.simulate("paper", shots=4000, seed=1)


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Fit a matched filter to some shots, and save it."""
    folder = tmp_path_factory.mktemp("models")

    def save(source, **options):
        model = source if isinstance(source, Model) else quick_train(source, "matched-filter", **options)
        model.save(path := folder / f"{model.id}.onnx")
        return Saved(model, path)

    return save


@pytest.fixture(scope="session")
def models(shots, saved):
    """Three models that give every shot a different p1."""
    return [saved(shots[start : start + 1000]) for start in (0, 1000, 2000)]


@pytest.fixture(scope="session")
def serving():
    """``with serving(*flags) as running``: a real daemon, with clients connected."""

    @contextmanager
    def serve(*flags, probe="probe", **options):
        with launch(*flags, **options) as daemon, Wires(daemon, probe) as wires:
            with readoutd.Control(daemon.control) as control:
                yield Running(daemon, wires, control)
            assert "Traceback" not in daemon.log()

    return serve
