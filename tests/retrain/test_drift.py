import numpy as np
import pytest

from readoutd.daemon.retrain.drift import DriftDetector
from readoutd.labels import NONE, T1, Confusion


def record(drift, rng, first, count, errors, frame=100):
    """Alternating states, labelled wrongly at these rates. Returns the first shift that is seen."""
    prepared = (np.arange(count) % 2).astype(np.uint8)
    labels = prepared ^ (rng.random(count) < np.array(errors)[prepared])
    shifts = []
    for start in range(0, count, frame):
        drift.add(first + start, prepared[start : start + frame], labels[start : start + frame])
        if start % 1000 == 0:
            shifts.append(drift.examine(0.005))
    return next(filter(None, [*shifts, drift.examine(0.005)]), None)


def test_five_million_steady_shots_show_no_change(rng):
    assert record(DriftDetector(Confusion.empty(), 0), rng, 0, 5_000_000, (0.01, 0.03), frame=5000) is None


@pytest.mark.parametrize(("errors", "slack"), [((0.5, 0.5), 64), ((0.01, 0.2), 200), ((0.03, 0.07), 800)])
@pytest.mark.parametrize("frame", [1, 100, 20_000])
def test_a_step_is_placed_where_it_was(rng, errors, slack, frame):
    drift = DriftDetector(Confusion.empty(), 0)
    assert record(drift, rng, 0, 30_000, (0.01, 0.03), frame=max(frame, 100)) is None
    shift = record(drift, rng, 30_000, 4000, errors, frame)
    assert shift.is_drop
    assert 30_000 <= shift.start <= 30_000 + slack
    assert drift.examine(0.005) is None


def test_a_certain_but_tiny_change_is_ignored_and_hides_no_large_one(rng):
    drift = DriftDetector(Confusion.empty(), 0)
    record(drift, rng, 0, 2_000_000, (0.001, 0.001), frame=20_000)
    assert record(drift, rng, 2_000_000, 2_000_000, (0.002, 0.002), frame=20_000) is None
    assert record(drift, rng, 4_000_000, 200, (0.3, 0.3)).start >= 4_000_000


def test_blocks_of_states_with_unequal_errors_are_no_change(rng):
    drift = DriftDetector(Confusion.empty(), 0)
    for block in range(20):
        prepared = np.full(5000, block % 2, np.uint8)
        drift.add(5000 * block, prepared, prepared ^ (rng.random(5000) < (0.001, 0.2)[block % 2]))
        assert drift.examine(0.005) is None


def test_a_decay_and_a_missing_answer_are_no_errors():
    ones = np.ones(1000, np.uint8)
    drift = DriftDetector(Confusion.of(ones, ones), 0)
    drift.add(0, ones, np.repeat(np.uint8([T1, NONE]), 500))
    assert drift.examine(0) is None
    drift.add(1000, ones, ones * 0)
    assert 1000 <= drift.examine(0).start <= 1064
