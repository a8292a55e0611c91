"""A handful of calibration shots of |2⟩, on a channel with a two-state model, change nothing."""

import numpy as np
import pytest

from bench.stepped_daemon import SteppedDaemon
from readoutd.daemon.retrain.buffer import CalibrationBuffer
from readoutd.daemon.retrain.drift import DriftDetector
from readoutd.daemon.retrain.line_changes import LineChangeFinder
from readoutd.labels import Confusion
from readoutd.shots.shots import Shots
from tests.retrain.rig import Rig, blobs, trained


def strays(count, rng):
    return blobs(3 * count, rng, states=3)[2::3]


@pytest.mark.parametrize("count", [1, 5, 30])
def test_they_start_no_round_and_make_no_answer_suspect(rng, count):
    daemon = SteppedDaemon()
    daemon.push(trained())
    for _ in range(3):
        for shots in (strays(count, rng), blobs(1000, rng)):
            assert daemon.send(shots).suspect is None
    assert not daemon.retrainer.describe("q0")["fitting"]
    daemon.wait(5)
    assert (daemon.history.active, daemon.history.candidate) == (trained().id, None)


def test_the_fit_and_its_judged_fidelity_are_as_without_them(rng):
    rigs, shots = (Rig(), Rig()), blobs(1000, rng)
    for rig, count in zip(rigs, (0, 20), strict=True):
        rig.observe(shots)
        rig.send(strays(20, rng)[:count])
        rig.step()
    assert rigs[0].verdicts == rigs[1].verdicts
    assert rigs[0].outcomes == ["better"]


@pytest.mark.parametrize("room", [1000, 1200, 1500, 6000])
def test_they_take_no_room_that_a_two_state_fit_needs(rng, room):
    buffer = CalibrationBuffer(20_000, 2**20, 500)
    buffer.add(0, blobs(10_000, rng))
    buffer.limit(room * buffer.layout.record.itemsize)
    buffer.add(10_000, strays(499, rng))
    assert min(buffer.counts(0)[:2]) >= max(500, (room - 500) // 2)
    assert sum(buffer.counts(0)) <= room
    buffer.add(10_499, strays(1, rng))
    assert buffer.capacity == room // 3
    assert (buffer.counts(0)[2] == 500) == (room >= 1500)


def test_they_hide_no_drift():
    """Fidelity falls by 0.006. Averaged with a third state, whose shots are all wrong throughout, that is 0.004."""
    drift, prepared = DriftDetector(Confusion.empty(), 0, states=2), np.uint8([0, 1] * 1000 + [2])
    changes = []
    for frame in range(100):
        labels = prepared % 2
        labels[np.linspace(0, 1999, 20 if frame < 90 else 32).astype(int)] ^= 1
        drift.add(frame * len(prepared), prepared, labels)
        changes += filter(None, [drift.examine(0.005)])
    assert (changes[0].before, changes[0].after) == pytest.approx((0.99, 0.984), abs=0.001)


def test_they_do_not_cut_a_block_of_another_state_in_two(rng):
    finder, shots = LineChangeFinder(trained().info.description, None), blobs(2000, rng, order="blocks")
    moved = Shots(shots.traces[1000:] + 3, shots.prepared[1000:])
    for first, part in ((0, shots[:900]), (900, strays(1, rng)), (901, shots[900:1000]), (1001, moved)):
        finder.add(first, part, 0.0)
    assert finder.change.unmoved == {0: 0}
