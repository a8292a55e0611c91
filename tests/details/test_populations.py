"""`populations`, against closed forms, SciPy and the simulator's truth."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize
from scipy.special import softmax

import readoutd
from tests.one_fold import quick_train


def result_of(p_start, outlier=False, modes=None):
    states = p_start.shape[-1]
    uncertainty = readoutd.CalibrationUncertainty(np.zeros((1, states, states)) if modes is None else np.array(modes))
    labels, outlier = p_start.argmax(axis=-1).astype(np.uint8), np.broadcast_to(outlier, p_start.shape[:-1])
    return readoutd.Classification(labels, p_start[..., 1], None, p_start, None, outlier, uncertainty)


def noisy(rng, truth, shape, distance=3.0):
    """The exact likelihoods of shots from unit Gaussians that lie this far apart."""
    means = np.eye(len(truth)) * distance / np.sqrt(2)
    points = means[rng.choice(len(truth), shape, p=truth)] + rng.normal(size=(*shape, len(truth)))
    return softmax(points @ means, axis=-1).astype(np.float32)


def test_a_perfect_readout_gives_the_counts_and_binomial_errors():
    excited = np.arange(10_000)[:, None] < [0, 3000, 10_000]
    found = readoutd.populations(result_of(np.eye(2, dtype=np.float32)[excited.astype(int)]))
    np.testing.assert_allclose(found.values, [[1, 0], [0.7, 0.3], [0, 1]], atol=1e-9)
    np.testing.assert_allclose(found.errors[1], np.sqrt(0.21 / 10_000), rtol=1e-3)
    np.testing.assert_allclose(found.errors[[0, 2]], np.sqrt(2) / 10_000, rtol=1e-3)
    assert found.shots.tolist() == [10_000] * 3


@pytest.mark.parametrize("truth", [(0.8, 0.2), (0.5, 0.3, 0.2), (0.4, 0.6, 0.0), (0.0, 0.0, 1.0)])
def test_the_values_are_scipys_maximum(rng, truth):
    p_start = noisy(rng, truth, (500,))
    best = minimize(
        lambda shares: -np.log(p_start @ shares).mean(),
        np.full(len(truth), 1 / len(truth)),
        bounds=[(1e-12, 1)] * len(truth),
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(readoutd.populations(result_of(p_start)).values, best.x, atol=1e-4)


@pytest.mark.parametrize("truth", [(0.97, 0.03), (0.4, 0.6), (0.5, 0.2, 0.3)])
def test_the_intervals_cover_and_counting_scatters_more(rng, truth):
    p_start = noisy(rng, truth, (400, 1000))
    found = readoutd.populations(result_of(p_start))
    assert 0.93 <= np.mean(np.abs(found.values - truth) <= 1.96 * found.errors) <= 0.975
    states = np.eye(len(truth))
    confusion = [states[noisy(rng, each, (50_000,)).argmax(axis=-1)].mean(axis=0) for each in states]
    counted = states[p_start.argmax(axis=-1)].mean(axis=0) @ np.linalg.inv(confusion)
    assert np.all(found.values.var(axis=0) < counted.var(axis=0))


def test_the_errors_hold_the_scatter_between_small_calibrations():
    fresh = readoutd.simulate("integrated", 60_000, 99)
    models = [quick_train(readoutd.simulate("integrated", 1000, seed), "matched-filter") for seed in range(12)]
    found = [readoutd.populations(model.classify(fresh, details=True)) for model in models]
    misses = np.array([(each.values[1] - fresh.start_state.mean()) / each.errors[1] for each in found])
    assert 0.5 < np.sqrt(np.mean(misses**2)) < 1.5
    assert all(each.calibration_errors[1] > 0.85 * each.errors[1] for each in found)


def test_a_hot_calibration_does_not_shrink_the_populations(hot):
    model, fresh = hot
    result = model.classify(fresh, details=True)
    for excited in (0, 600, 6000, 12_000):
        ground, raised = (np.flatnonzero(fresh.start_state == state) for state in range(2))
        found = readoutd.populations(result_of(result.p_start[np.r_[raised[:excited], ground[: 12_000 - excited]]]))
        assert found.values[1] == pytest.approx(excited / 12_000, abs=0.004)


def test_any_axes_are_pooled_and_an_xarray_keeps_its_coordinates(hot):
    model, fresh = hot
    traces = (fresh.traces[:1200, :, 0] + 1j * fresh.traces[:1200, :, 1]).reshape(200, 3, 2, 163)
    coordinates = {"amplitude": [0.1, 0.2, 0.4], "state": ["g", "e"], "time": np.arange(163), "qubit": "q0"}
    sweep = xr.DataArray(traces, coordinates, ("shot", "amplitude", "state", "time")).transpose("time", ..., "shot")
    result = model.label(sweep, sample_axis="time", details=True)
    found = readoutd.populations(result, "shot")
    assert found.values.dims == ("amplitude", "state", "measured_state")
    assert (found.shots.dims, found.errors.qubit) == (("amplitude", "state"), "q0")
    alone = readoutd.populations(model.classify(traces[:, 2, 1], details=True))
    np.testing.assert_allclose(found.values.sel(amplitude=0.4, state="e"), alone.values, atol=1e-6)
    plain = model.label(traces, details=True)
    pooled = readoutd.populations(result, ("amplitude", "shot"))
    np.testing.assert_allclose(readoutd.populations(plain, (0, -2)).errors, pooled.errors, atol=1e-6)
    assert readoutd.populations(plain, None).shots == 1200
    for axis in (3, "time", 1.5, True):
        with pytest.raises(readoutd.DataError, match="one of the shots' axes: 'amplitude', 'state', 'shot'"):
            readoutd.populations(result, axis)


def test_shots_without_a_label_are_left_out_aloud(rng):
    p_start = noisy(rng, (0.5, 0.5), (100, 3))
    p_start[:40, 0] = p_start[:, 1] = np.nan
    with pytest.warns(readoutd.ReadoutWarning, match="140 shots with NaN"):
        found = readoutd.populations(result_of(p_start, np.isnan(p_start[..., 0])))
    assert (found.shots.tolist(), found.outliers.tolist()) == ([60, 0, 100], [0, 0, 0])
    assert np.isnan(found.values[1]).all()
    np.testing.assert_allclose(found.errors[0], readoutd.populations(result_of(p_start[40:, 0])).errors, rtol=1e-4)
    assert np.isnan(readoutd.populations(result_of(p_start[:0])).values).all()


def test_leakage_at_one_point_and_suspect_labels_are_warned_of(rng, hot, recwarn):
    p_start = noisy(rng, (0.5, 0.5), (1000, 40))
    outlier = rng.random((1000, 40)) < 0.005
    assert readoutd.populations(result_of(p_start, outlier)).warnings == ()
    outlier[:, 7] = np.arange(1000) < 60
    assert "6.0% of the shots at [7] resemble no state" in readoutd.populations(result_of(p_start, outlier)).warnings[0]
    model, fresh = hot
    turned = model.label((fresh.traces[:2000, :, 0] + 1j * fresh.traces[:2000, :, 1]) * 1j, details=True)
    assert "suspect: the phase has turned" in readoutd.populations(turned).warnings[0]
    assert sum("populations: the labels are suspect" in str(each.message) for each in recwarn) == 1


def test_what_is_no_result_with_details_is_refused(hot):
    model, fresh = hot
    empty = np.empty(0, np.uint8)
    for wrong, words in (
        (model.classify(fresh[:10]), "details=True"),
        ({"q0": None}, "each of the values"),
        (fresh.prepared, "not ndarray"),
        (readoutd.Answer("q0", 0, "no-model", empty, empty), "no-model"),
    ):
        with pytest.raises(readoutd.DataError, match=words):
            readoutd.populations(wrong)
