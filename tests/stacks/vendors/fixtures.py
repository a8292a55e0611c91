"""The pytest plugin for the tests in a vendor's environment. It loads before the vendor's package does."""

import importlib
import os
import sys

import pytest

import readoutd
from readoutd.wire import addresses
from tests.stacks.vendors.network_guard import refuse_python_sockets

ATTEMPTS = refuse_python_sockets()
addresses.CONTROL = os.environ["STACK_DAEMON"]  # the recipes use the usual address, where a real daemon may be


@pytest.fixture(autouse=True)
def _no_network():
    yield
    assert ATTEMPTS == []


@pytest.fixture
def daemon():
    with readoutd.connect() as session:
        yield session


@pytest.fixture
def whole_product():
    """Add the packages that a local model needs, behind the vendor's own."""
    sys.path.append(os.environ["STACK_PRODUCT"])
    importlib.invalidate_caches()


@pytest.fixture
def train(whole_product):
    """Train a local model for each qubit of some `StackShots`."""
    from tests.one_fold import quick_train

    return lambda shots, prepared=None: {
        qubit: quick_train(each, "matched-filter", details=True) for qubit, each in shots.to_shots(prepared).items()
    }


def pytest_collection_modifyitems(items):
    """Local models come last, so that all before them shows that NumPy, pyzmq and msgpack will do."""
    items.sort(key=lambda item: "whole_product" in item.fixturenames)
