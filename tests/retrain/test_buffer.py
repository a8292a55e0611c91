import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from readoutd.daemon.retrain.buffer import CalibrationBuffer
from readoutd.shots.shots import Shots


def numbered(first, prepared, dtype="float32", **described):
    """Each shot's trace and phase are its number."""
    numbers = first + np.arange(len(prepared))
    return Shots(np.repeat(numbers, 6).reshape(-1, 3, 2).astype(dtype), np.uint8(prepared), **described)


@given(
    frames=st.lists(st.lists(st.sampled_from([0, 1, 2, 255]), max_size=30), min_size=1, max_size=8),
    capacity=st.integers(1, 12),
    start=st.integers(0, 60),
)
def test_it_holds_what_a_list_would(frames, capacity, start):
    buffer, sent = CalibrationBuffer(capacity, 2**20), []
    for frame in frames:
        buffer.add(len(sent), numbered(len(sent), frame, phase=np.float32(len(sent) + np.arange(len(frame)))))
        sent += frame
    latest = [np.flatnonzero(np.equal(sent, state))[-capacity:] for state in range(3)]
    expected = [numbers[numbers >= start] for numbers in latest]
    assert buffer.counts(start) == [len(numbers) for numbers in expected]
    shots = buffer.layout.shots(buffer.records(start, 3))
    assert shots.traces[:, 2, 1].tolist() == shots.phase.tolist() == np.concatenate(expected).tolist()


def test_less_memory_keeps_the_latest():
    buffer = CalibrationBuffer(1000, 2**20)
    buffer.add(0, numbered(0, [0, 1] * 700))
    buffer.limit(10 * buffer.layout.record.itemsize)
    assert sorted(buffer.records(0, 2)["number"]) == list(range(1390, 1400))
    buffer.limit(1)
    buffer.add(1400, numbered(1400, [0, 1]))
    assert buffer.counts(0) == [0, 0, 0]


def test_another_dtype_or_an_unstated_period_loses_nothing():
    buffer = CalibrationBuffer(10, 2**20)
    buffer.add(0, numbered(-3, [0, 0], "int8", sample_period=2e-9))
    assert not buffer.add(2, numbered(60_000, [0], "uint16"))
    shots = buffer.layout.shots(buffer.records(0, 2))
    assert (shots.traces[:, 0, 0].tolist(), shots.sample_period) == ([-3, -2, 60_000], 2e-9)


@pytest.mark.parametrize("other", [{"sample_period": 4e-9}, {"adc_range": (0, 255)}, {"phase": [0.0]}])
def test_shots_of_another_kind_start_it_afresh(other):
    buffer = CalibrationBuffer(10, 2**20)
    buffer.add(0, numbered(0, [0, 1], sample_period=2e-9, adc_range=(0, 4095)))
    assert buffer.add(2, numbered(2, [1], **other))
    assert buffer.counts(0) == [0, 1, 0]
