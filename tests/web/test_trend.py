import numpy as np
import pytest

from readoutd.daemon.web.trend import FidelityTrend
from readoutd.labels import Confusion


def block(prepared, right, wrong):
    labels = np.repeat(np.uint8([prepared, not prepared]), [right, wrong])
    return Confusion.of(np.full(len(labels), prepared, np.uint8), labels)


def test_blocks_of_one_state_are_pooled_and_old_points_expire():
    trend = FidelityTrend()
    trend.add(block(0, 90, 10), 2, 6000)
    trend.add(block(1, 800, 200), 2, 6010)
    trend.add(block(0, 5, 0), 2, 6020)
    assert trend.points(120, 6030) == [(6010.25, pytest.approx(0.85), 1100)]
    assert trend.points(120, 6200) == []
    assert [shots for _, _, shots in trend.points(3600, 6200)] == [1100]
    trend.add(block(0, 95, 0) + block(1, 100, 0), 2, 6010 + 120)
    assert trend.points(120, 6131) == [(6130.25, 1.0, 200)]


def fidelities(trend, now, span=3600):
    return [round(fidelity, 6) for _, fidelity, _ in trend.points(span, now)]


GOOD = block(0, 970, 30) + block(1, 970, 30)


@pytest.mark.parametrize(
    ("states", "shots", "expected"), [(2, 1, 0.97), (2, 999, 0.97), (3, 49, 0.97), (3, 50, 0.646667)]
)
def test_a_state_counts_only_if_the_model_knows_it_and_it_has_enough_shots(states, shots, expected):
    trend = FidelityTrend()
    trend.add(GOOD + block(2, 0, shots), states, 6000)
    assert fidelities(trend, 6001) == [expected]
    assert trend.sparkline(3600, 6001).fidelities == [None] * 23 + [pytest.approx(expected)]


def test_sparse_calibrations_add_up_to_points():
    trend = FidelityTrend()
    for minute in range(50):
        trend.add(block(0, 9, 1) + block(1, 10, 0), 2, 6000 + 60 * minute)
    assert fidelities(trend, 9000) == [0.95] * 10


def test_a_rare_third_state_makes_no_zigzag_and_no_fall_and_expires():
    trend = FidelityTrend()
    for minute in range(40):
        trend.add(GOOD + block(2, 70, 30) if minute in (20, 25) else GOOD, 3, 6000 + 60 * minute)
        assert trend.sparkline(3600, 6001 + 60 * minute).fall is None
    assert fidelities(trend, 8400) == [0.97] * 20 + [0.88] * 16 + [0.97] * 4


def test_the_third_state_ends_with_the_model_that_knew_it():
    trend = FidelityTrend()
    trend.add(GOOD + block(2, 70, 30), 3, 6000)
    trend.add(GOOD + block(2, 0, 100), 2, 6060)
    assert fidelities(trend, 6100) == [0.88, 0.97]


def test_a_fall_is_flagged_until_the_fidelity_is_back():
    trend, falls = FidelityTrend(), []
    for step, wrong in enumerate([30] * 6 + [70] * 2 + [30] * 2 + [5]):
        trend.add(block(0, 1000 - wrong, wrong) + block(1, 1000 - wrong, wrong), 2, 6000 + 150 * step)
        falls.append(trend.sparkline(3600, 6001 + 150 * step).fall)
    assert falls == [None] * 6 + [pytest.approx(0.04), pytest.approx(0.04 * 6 / 7)] + [None] * 3


@pytest.mark.parametrize(("shots", "error"), [(50, 0.03), (50, 0.001), (2000, 0.03), (2000, 0.4)])
def test_noise_is_no_fall(rng, shots, error):
    trend = FidelityTrend()
    for step in range(500):
        wrong = rng.binomial(shots, error, 2)
        trend.add(block(0, shots - wrong[0], wrong[0]) + block(1, shots - wrong[1], wrong[1]), 2, 6000 + 5 * step)
        assert trend.sparkline(120, 6001 + 5 * step).fall is None


def test_a_small_fall_stays_flagged_while_a_new_step_has_few_shots():
    trend = FidelityTrend()
    for step, wrong in enumerate([3000] * 18 + [4000] * 5):
        trend.add(block(0, 100_000 - wrong, wrong) + block(1, 100_000 - wrong, wrong), 2, 6000 + 150 * step)
    trend.add(block(0, 960, 40) + block(1, 960, 40), 2, 6000 + 150 * 23)
    assert trend.sparkline(3600, 6001 + 150 * 23).fall == pytest.approx(0.01)
