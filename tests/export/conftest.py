from dataclasses import replace
from functools import cache

import pytest

from readoutd.sim.simulate import simulate
from tests.one_fold import quick_train

STRIDES = {"short": 8, "tiny": 16}
"""Every so many samples of ``paper``, which is quick to fit and to simulate in Verilog."""


def thinned(shots, device):
    stride = STRIDES[device]
    return replace(shots, traces=shots.traces[:, ::stride], sample_period=stride * shots.sample_period)


@cache
def shots_of(device):
    if device not in STRIDES:
        return simulate(device, 36_000 if device == "paper" else 7000, seed=3)
    return thinned(shots_of("paper"), device)


@pytest.fixture(scope="session")
def trained():
    """A model of a simulated device, and shots that it has not seen."""

    @cache
    def fit(device, method):
        shots, cut = shots_of(device), 6000 if device in STRIDES else 3000
        return quick_train(shots[:cut], method), shots[cut:]

    return fit
