"""The shot loop's short cuts give what the plain decoder and the plain kernel give."""

import dataclasses
import random

import msgpack
import numpy as np
import pytest

import readoutd
from bench.mutate import mutate_msgpack
from readoutd.daemon.loop import decoder
from readoutd.daemon.loop.frame_kernel import FrameKernel
from readoutd.model.kernel.run import pack
from readoutd.shots.shots import DTYPES
from readoutd.wire.frame import RejectedFrame, decode_frame
from readoutd.wire.limits import DEFAULT_LIMITS
from tests.daemon.wires import frame

POINTS = np.arange(4, dtype=np.int16).reshape(2, 1, 2)
FULL = {
    "source": "a",
    "run": "r",
    "learn": False,
    "details": True,
    "sample_period": 2e-9,
    "adc_range": [-9, 9],
    "channels": ["q0", "q1"],
}
ORIGINALS = {
    "least": frame(POINTS, 5),
    "full": frame(POINTS, 70_000, sent_ns=-(2**40), prepared=b"\0\1\2\xff", phase=bytes(16), **FULL),
    "nil and unknown": frame(POINTS, 300, sent_ns=None, prepared=None, more={"seq": 300}),
    "signed seq": frame(POINTS, 1).replace(b"seq\x01", b"seq\xd0\x01"),
    "a key twice": b"\x86" + msgpack.packb("seq") + msgpack.packb(200) + frame(POINTS, 7)[1:],
    "a long key": b"\x86" + frame(POINTS, 200)[1:] + b"\xd9\x03seq\xcc\x09",
}


def outcome(decode, payload):
    try:
        return dataclasses.astuple(decode(payload))
    except RejectedFrame as rejected:
        return str(rejected), rejected.seq, rejected.source


@pytest.mark.parametrize("name", ORIGINALS)
def test_frames_that_resemble_an_earlier_one_decode_as_they_would_alone(name, monkeypatch):
    original, rng, quick = ORIGINALS[name], random.Random(0), decoder.FrameDecoder(DEFAULT_LIMITS)
    changed = [
        original[:at] + bytes([byte]) + original[at + 1 :] for at in range(len(original)) for byte in (0, 3, 200)
    ]
    for payload in changed + [mutate_msgpack(original, rng) for _ in range(200)]:
        for _ in range(8):
            quick.decode(original)
        for _ in range(9):  # often enough for a pattern to be made of the changed frame too
            assert repr(outcome(quick.decode, payload)) == repr(outcome(decode_frame, payload))

    for _ in range(8):
        quick.decode(original)
    monkeypatch.setattr(decoder, "decode_frame", None)
    assert quick.decode(original.replace(POINTS.tobytes(), bytes(8))).data == bytes(8)


def test_the_kept_arrays_follow_the_frames():
    shots = readoutd.simulate("qutrit-integrated", shots=900)
    codes = readoutd.Shots(
        (60 + 12 * (shots.traces - shots.traces.mean()) / shots.traces.std()).round(), shots.prepared
    )
    model = readoutd.train(codes, method="matched-filter")
    kernel, rng = FrameKernel(pack(model.network)), random.Random(0)
    for _ in range(200):
        start = rng.randrange(800)
        traces = codes.traces[start : start + rng.choice((0, 1, 1, 1, 20))].astype(rng.choice(DTYPES))
        expected = model.classify(traces)
        arrays = (expected.labels, expected.p1, expected.p2)
        assert kernel.label(decode_frame(frame(traces)), None) == tuple(each.tobytes() for each in arrays)
