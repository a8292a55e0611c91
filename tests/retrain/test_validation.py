import numpy as np
import pytest

from readoutd.daemon.retrain.policy import PROMPTED_LEAD, SCHEDULED_LEAD
from readoutd.daemon.retrain.validation import Lead, split_for_validation, why_unfit
from readoutd.labels import Confusion


@pytest.mark.parametrize("samples", [1, 20])
def test_a_shot_is_on_the_same_side_in_every_round(rng, samples):
    numbers, traces = np.arange(6000), rng.normal(size=(6000, samples, 2)).astype(np.float32)
    fitting, judging = split_for_validation(numbers, traces)
    assert sorted([*fitting, *judging]) == list(numbers)
    for period in (2, 3, 4):
        assert np.bincount(judging % period) == pytest.approx(1500 / period, rel=0.15)
    later = split_for_validation(numbers[1001:], traces[1001:].astype(np.float64))[1] + 1001
    assert later.tolist() == judging[judging >= 1001].tolist()


def test_a_repeated_trace_counts_once(rng):
    traces = np.tile(rng.normal(size=(100, 20, 2)), (3, 1, 1))
    assert sorted(np.concatenate(split_for_validation(np.arange(300), traces))) == list(range(200, 300))


def test_equal_models_do_not_churn_in_six_months_of_hourly_rounds(rng):
    """Both are wrong on 2% of shots, half of them shared. A gain of 0.01 is found nearly always."""
    prepared = (np.arange(5000) % 2).astype(np.uint8)

    def lead(own_errors):
        draw = rng.random(len(prepared))
        active = prepared ^ (draw < 0.02)
        return Lead.of(prepared, prepared ^ ((draw > 0.01) & (draw < 0.02 + own_errors)), active)

    equal = [lead(0.01) for _ in range(4400)]
    assert not any(each.is_clear(SCHEDULED_LEAD) for each in equal)
    assert sum(each.is_clear(PROMPTED_LEAD) for each in equal) < 0.004 * len(equal)
    assert all(lead(0.0).is_clear(SCHEDULED_LEAD) for _ in range(100))


@pytest.mark.parametrize(
    ("states", "right", "floor", "complaint"),
    [
        (2, 69, 0.7, "floor of 0.7"),
        (2, 71, 0.7, None),
        (3, 59, 0.7, "floor of 0.6"),
        (3, 61, 0.7, None),
        (2, 60, 0.5, "chance"),
    ],
)
def test_the_floor(states, right, floor, complaint):
    prepared = np.repeat(np.arange(states, dtype=np.uint8), 100)
    labels = np.where(np.arange(len(prepared)) % 100 < right, prepared, (prepared + 1) % states)
    reason = why_unfit(Confusion.of(prepared, labels), floor)
    assert complaint in reason if complaint else reason is None
