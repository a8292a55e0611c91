"""The size of a session's frames, against real encoded frames and the daemon's rule for an overrun."""

import numpy as np
import pytest

from readoutd.client.session.pace import Pace
from readoutd.client.session.streams import read_streams
from readoutd.wire.frame import encode_frame

LIMITS = {"frame": 2**26, "backlog": 2**28}
CHANNEL = {"budget": 1e-3, "shot_budget": 5e-6, "call_cost": 1e-5, "shot_cost": 2e-5, "last_frame_age": 1.0}


def stream(channels=None, phase=None):
    shots = np.broadcast_to(np.complex64(0), (10**6, 10))
    options = {"points": False, "sample_axis": None, "sample_period": 2e-9, "adc_range": (-1.5, 1.5)}
    return read_streams({"q0": shots}, channels=channels, phase=phase, **options)[0]


@pytest.mark.parametrize("limit", [9000, 100_000])
def test_a_frame_with_every_key_keeps_to_the_limit(limit):
    line, run = stream([f"{number:064}" for number in range(50)], 0.5), "\N{GREEK SMALL LETTER PI}" * 1024
    shots = line.shots.piece(0, Pace.within(line, LIMITS | {"frame": limit}, {}, run).shots)
    frame = encode_frame(shots, 2**60, source="f" * 16, run=run, sent_ns=2**62, details=True)
    assert 0.9 * limit < len(frame) <= limit


def test_frames_keep_to_the_budget_of_any_channel_in_use_that_would_overrun():
    def pace(**channels):
        return Pace.within(stream(), LIMITS, {name: CHANNEL | each for name, each in channels.items()}, None)

    late, strict = {"on_overrun": "late"}, {"on_overrun": "shed"}
    own, other = pace(q0=strict), pace(q0=late, q1=strict)
    assert 0.4 < (1e-5 + own.shots * 2e-5) / (1e-3 + own.shots * 5e-6) < 0.6
    assert 0.4 < (1e-5 + other.shots * 2e-5) / 1e-3 < 0.6
    assert (own.window, other.window) == (1, 1)
    for age in (None, 3600.0):
        assert vars(pace(q0=late, q1=strict | {"last_frame_age": age})) == vars(pace(q0=late))


def test_a_pace_that_was_slowed_recovers():
    pace = Pace(1000, 8)
    for shots in (1000, 1000, 500):
        pace.slow_down(shots)
    assert (pace.shots, pace.window) == (250, 1)
    for _ in range(200):
        pace.note_answer()
    assert (pace.shots, pace.window) == (1000, 8)
