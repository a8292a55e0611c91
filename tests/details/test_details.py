"""``p_start``, ``p_end`` and ``outlier``, against what the simulated qubit really did."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.calibration import calibration_curve

import readoutd
from readoutd.model.file import write_model
from readoutd.model.parse import parse_onnx
from tests.one_fold import quick_train

FIXTURES = Path(__file__).parents[1] / "fixtures" / "models"


def miscalibration(probability, happened):
    seen, said = calibration_curve(happened, probability, n_bins=10, strategy="quantile")
    return np.abs(seen - said).mean()


def clouds(rng, count, distance, wrong=0.0):
    """Points of two Gaussian clouds without jumps, and the state that each was really in."""
    prepared = np.arange(count) % 2
    start = prepared ^ (rng.random(count) < wrong)
    return readoutd.Shots(distance * start + rng.normal(size=(count, 2)) @ [1, 1j], prepared), start


def test_a_hot_calibration_biases_p1_and_not_p_start_or_p_end(hot):
    model, fresh = hot
    result = model.classify(fresh, details=True)
    assert miscalibration(result.p1, fresh.start_state == 1) > 0.08
    assert miscalibration(result.p_start[:, 1], fresh.start_state == 1) < 0.005
    assert miscalibration(result.p_end[:, 1], fresh.end_state == 1) < 0.005
    assert result.p_end[fresh.decayed & (fresh.jump_time < 2e-6), 0].mean() > 0.95
    for each in (result.p_start, result.p_end):
        assert (each.dtype, each.shape) == (np.float32, (len(fresh), 2))
        np.testing.assert_allclose(each.sum(axis=1), 1, atol=1e-5)


def test_details_change_no_label_and_are_none_unless_asked_for(hot):
    model, fresh = hot
    plain, full = model.classify(fresh[:3000]), model.classify(fresh[:3000], details=True)
    assert (plain.p_start, plain.p_end, plain.outlier, plain.uncertainty) == (None,) * 4
    np.testing.assert_array_equal(plain.labels, full.labels)
    np.testing.assert_array_equal(plain.p1, full.p1)
    one = model.classify(fresh.traces[1500:1501, :, 0] + 1j * fresh.traces[1500:1501, :, 1].astype(float), details=True)
    np.testing.assert_allclose(one.p_end, full.p_end[1500:1501], atol=1e-4)
    assert model.classify(fresh[:0], details=True).p_start.shape == (0, 2)


@pytest.mark.filterwarnings("error")
def test_shots_without_a_label_and_glitches_are_outliers_and_harm_no_other(hot):
    model, fresh = hot
    traces = fresh.traces[:400].copy()
    traces[3, 9, 0], traces[5, 0, 1], traces[8, 40:60] = np.nan, np.inf, 1e6
    result, clean = model.classify(traces, details=True), model.classify(fresh[:400], details=True)
    assert result.outlier[[3, 5, 8]].all()
    assert np.flatnonzero(np.isnan(result.p_start).any(axis=1)).tolist() == [3, 5]
    np.testing.assert_array_equal(result.p_start[9:], clean.p_start[9:])


def test_a_correction_is_undone_for_the_details_too(hot):
    model, fresh = hot
    drifted = (fresh.traces[:500, :, 0] + 1j * fresh.traces[:500, :, 1]) * 1.3 * np.exp(0.9j) + (2 - 1j)
    undone = model.classify(drifted, correction=readoutd.Correction(0.9, 1.3, (2, -1)), details=True)
    np.testing.assert_allclose(undone.p_start, model.classify(fresh[:500], details=True).p_start, atol=2e-3)


def test_leaked_shots_are_outliers_to_two_states_and_a_state_to_three():
    shots, fresh = readoutd.simulate("qutrit", 4500, 0), readoutd.simulate("qutrit", 15_000, 1)
    model = quick_train(shots[shots.prepared < 2], "matched-filter", details=True)
    outlier = model.classify(fresh, details=True).outlier
    assert outlier[fresh.start_state == 2].mean() > 0.8
    assert outlier[fresh.start_state < 2].mean() < 0.007
    result = quick_train(shots, "bank").classify(fresh, details=True)
    assert result.outlier.mean() < 0.007
    for state in range(3):
        assert miscalibration(result.p_start[:, state], fresh.start_state == state) < 0.008
    np.testing.assert_allclose(result.p_end.mean(axis=0), np.bincount(fresh.end_state) / len(fresh), atol=0.01)


def test_raw_records_with_an_unlocked_carrier_have_details():
    model = quick_train(readoutd.simulate("unlocked", 1000), "svm", details=True)
    fresh = readoutd.simulate("unlocked", 1000, 1)
    result = model.classify(fresh, details=True)
    assert np.mean(result.p_start.argmax(axis=1) == fresh.start_state) > 0.95
    assert result.outlier.mean() < 0.02


def test_points_give_the_closed_form_and_no_end(rng):
    model = quick_train(clouds(rng, 40_000, 4, wrong=0.15)[0], "bank")
    along = np.linspace(1, 3, 21)
    result = model.classify(along + 0j, details=True, warn=False)
    np.testing.assert_allclose(result.p_start[:, 1], 1 / (1 + np.exp(-4 * (along - 2))), atol=0.03)
    assert result.p_end is None
    assert "points cannot show" in result.uncertainty.assumed[0]


@pytest.mark.parametrize(
    ("distance", "count", "wrong", "assumed", "expected"),
    [(2.5, 20_000, 0.2, "each cloud is Gaussian", 0.2), (1.5, 2000, 0.06, "assumed to be perfect", 0.14 / 0.88)],
)
def test_where_the_clouds_overlap_the_assumption_is_stated(rng, distance, count, wrong, assumed, expected):
    model = quick_train(clouds(rng, count, distance, wrong)[0], "matched-filter")
    fresh, start = clouds(rng, 20_000, distance)
    found = readoutd.populations(model.classify(fresh[(start == 0) | (np.arange(20_000) < 5000)], details=True))
    assert assumed in found.assumed[-1]
    assert abs(found.values[1] - expected) < 3 * found.errors[1] < 0.1


def test_odd_noise_is_stated_widens_the_errors_and_gives_no_end_that_is_mostly_noise():
    model = quick_train(readoutd.simulate("harsh", 3000), "matched-filter", details=True)
    result = model.classify(fresh := readoutd.simulate("harsh", 8000, 1), details=True)
    found = readoutd.populations(result)
    assert result.p_end is None
    assert "no p_end" in found.assumed[-1]
    assert abs(found.values[1] - np.mean(fresh.start_state)) < 3 * found.calibration_errors[1] < 0.05


def test_stored_models_keep_their_details_and_released_ones_have_none():
    for name in ("traces", "points"):
        stored = np.load(FIXTURES / "v1-details" / f"{name}.npz")
        result = readoutd.load_model(FIXTURES / "v1-details" / f"{name}.onnx").classify(stored["traces"], details=True)
        for key in {"p_start", "p_end", "outlier"} & set(stored):
            np.testing.assert_allclose(getattr(result, key), stored[key], atol=1e-4)
    released = readoutd.load_model(FIXTURES / "v1" / "bank.onnx")
    result = released.classify(np.load(FIXTURES / "v1" / "bank.npz")["traces"], details=True)
    assert (released.info.has_details, result.p_start, result.outlier) == (False, None, None)
    with pytest.raises(readoutd.DataError, match="train again"):
        readoutd.populations(result)


@pytest.mark.parametrize(
    "change",
    [
        lambda mixture: {"means": mixture.means[1:]},
        lambda mixture: {"weights": -mixture.weights},
        lambda mixture: {"covariances": 0 * mixture.covariances},
        lambda mixture: {"centre": mixture.centre[2:], "filters": mixture.filters[2:]},
        lambda mixture: {"turned": mixture.filters},
    ],
)
def test_a_file_whose_mixture_does_not_fit_is_refused(hot, change):
    model = hot[0]
    mixture = model.info.jump_mixture.model_copy(update=change(model.info.jump_mixture))
    content = write_model(parse_onnx(model.content, "it"), model.info.model_copy(update={"jump_mixture": mixture}))
    with pytest.raises(readoutd.ModelError, match=r"damaged.*jump mixture"):
        readoutd.load_model(content)
