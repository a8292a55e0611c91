"""What the shot loop holds of the frames that arrive while it is busy, and how it comes to look at them."""

import math

import numpy as np
import pytest
import zmq

import readoutd
from readoutd.daemon.loop import frame_kernel
from readoutd.daemon.loop.frame_kernel import FrameKernel
from readoutd.daemon.loop.intake import WITHOUT_SAMPLES, Intake
from readoutd.model.kernel.run import pack
from readoutd.wire.frame import RejectedFrame, decode_frame
from readoutd.wire.limits import DEFAULT_LIMITS
from tests.daemon.wires import frame
from tests.one_fold import quick_train

LARGE = np.zeros((100, 1000, 1), np.int8)


@pytest.fixture
def pair():
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender, context.socket(zmq.PULL) as socket:
        sender.sndhwm = socket.rcvhwm = sender.linger = 0
        socket.bind("inproc://shots")
        sender.connect("inproc://shots")
        yield sender, Intake(socket, 450_000, DEFAULT_LIMITS)


def released(intake):
    return [intake.receive(False, math.inf)[:3] for _ in range(len(intake.held))]


def test_the_busiest_stream_loses_its_oldest_samples_and_the_order_is_kept(pair):
    sender, intake = pair
    for _ in range(2):  # the second round finds all the room again
        sender.send_multipart([b"quiet", frame(LARGE, 7)])
        sender.send_multipart([b"flood", b"\xc1" * 100_000])
        for seq in range(6):
            sender.send_multipart([b"flood", frame(LARGE, seq)])
        assert intake._empty_queue()
        quiet, junk, *flood = released(intake)
        assert (bytes(quiet[1]), type(junk[1])) == (frame(LARGE, 7), RejectedFrame)
        assert [(each.seq, each.shots, parts) for _, each, parts in flood[:3]] == [
            (seq, 100, WITHOUT_SAMPLES) for seq in range(3)
        ]
        assert [decode_frame(each).seq for _, each, _ in flood[3:]] == [3, 4, 5]


def test_a_flood_of_small_frames_is_left_to_zeromq_and_what_is_taken_of_it_is_bounded(pair):
    sender, intake = pair
    for seq in range(2000):
        sender.send_multipart([b"flood", frame(LARGE[:10], seq)])
    intake._empty_queue()
    assert len(intake.held) < 600
    for _ in range(3):
        intake._empty_queue()
    kept = [decode_frame(payload).seq for _, payload, _ in released(intake)]
    assert kept == list(range(len(kept)))
    assert 600 < len(kept) < 900  # of 10 kB each, in the limit and 8 MiB


@pytest.mark.parametrize("device", ["qutrit", "unlocked"])
def test_a_frame_that_is_labelled_in_pieces_gets_the_labels_of_classify(device, monkeypatch):
    monkeypatch.setattr(frame_kernel, "_WEIGHTS_PER_CALL", 1)
    shots = readoutd.simulate(device, shots=900)
    model = quick_train(shots, "matched-filter")
    whole = model.classify(shots)
    found = FrameKernel(pack(model.network)).label(decode_frame(frame(shots.traces)), shots.phase)
    assert found == (whole.labels.tobytes(), whole.p1.tobytes(), None if whole.p2 is None else whole.p2.tobytes())
