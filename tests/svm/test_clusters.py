import numpy as np
import pytest

from readoutd.learn.svm.clusters import JumpMasks, jumped, subclasses
from readoutd.sim.device import load_device
from readoutd.sim.simulate import simulate


def test_the_paper_device_has_the_papers_t1_cluster():
    shots = simulate("paper", 12_000)
    found = JumpMasks.find(shots.traces, shots.prepared)
    assert found.jumped.sum() / 6000 == pytest.approx(0.09, abs=0.015)
    assert shots.decayed[found.jumped].mean() > 0.95
    assert not (found.jumped | found.steady)[shots.prepared == 0].any()


def test_heating_is_found_in_the_ground_state():
    shots = simulate(load_device("paper").changed(qubit={"heating": 0.15}), 4000)
    found = JumpMasks.find(shots.traces, shots.prepared, state=0)
    assert (shots.end_state[found.jumped] == 1).mean() > 0.95


@pytest.mark.parametrize("k", [3, 6])
@pytest.mark.parametrize("separation", [3, 55])
def test_neither_noise_nor_wrong_preparation_is_taken_for_decay(separation, k):
    qubit = {"t1": None, "separation": separation, "preparation_error": [0.01, 0.08]}
    shots = simulate(load_device("paper").changed(qubit=qubit), 4000)
    assert JumpMasks.find(shots.traces, shots.prepared, k=k) is None


def test_a_jump_starts_like_one_state_and_ends_like_the_other():
    one, zero = np.ones((20, 2)), -np.ones((20, 2))
    decay = np.concatenate([one[:8], zero[8:]])
    assert jumped(decay, one, zero)
    assert not any(jumped(mean, one, zero) for mean in (one, zero, 0 * one, decay[::-1]))
    assert not jumped(decay, one, one)
    assert not jumped(zero[:1], one[:1], zero[:1])


def test_subclasses_are_the_blobs_and_do_not_change_between_calls():
    blob = np.arange(300) % 3
    points = 10 * np.eye(3)[blob] + np.random.default_rng(0).normal(size=(300, 3))
    found = subclasses(points, 3)
    assert len(set(zip(blob, found, strict=True))) == len(set(found)) == 3
    assert np.array_equal(found, subclasses(points, 3))
