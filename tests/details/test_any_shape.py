"""Arrays in a sweep's own shape get the labels of the same shots in a list."""

import numpy as np
import pytest
import xarray as xr

import readoutd
from readoutd.shots.shot_array import ShotArray
from tests.one_fold import quick_train


@pytest.fixture(scope="module")
def sweep(hot):
    model, fresh = hot
    traces = fresh.traces[:120].reshape(6, 5, 4, 163, 2)
    return model, traces, model.classify(fresh[:120]).labels.reshape(6, 5, 4)


@pytest.mark.parametrize("pick", [np.s_[...], np.s_[::2, ::-1], np.s_[3], np.s_[1, 2, 3], np.s_[:, :0]])
def test_any_view_keeps_its_shape(sweep, pick, monkeypatch):
    monkeypatch.setattr("readoutd.model.model._PIECE_BYTES", 50_000)
    model, traces, labels = sweep
    as_complex = traces[..., 0] + 1j * traces[..., 1]
    for each in (traces, as_complex, np.asfortranarray(as_complex), as_complex.astype(">c16")):
        result = model.label(each[pick], details=True)
        assert result.labels.tolist() == labels[pick].tolist()
        assert (result.p_end.shape, result.models) == ((*labels[pick].shape, 2), (model.id,))


def test_the_samples_may_be_on_any_axis(sweep):
    model, traces, labels = sweep
    assert model.label(np.moveaxis(traces, 3, 1), sample_axis=1).labels.tolist() == labels.tolist()
    named = xr.DataArray(traces, {"b": np.arange(5) / 2, "iq": ["I", "Q"]}, ("a", "b", "c", "time", "iq"))
    result = model.label(named.transpose("time", "c", "a", "b", "iq"), sample_axis="time")
    xr.testing.assert_equal(result.labels.transpose(*"abc"), xr.DataArray(labels, {"b": named.b}, tuple("abc")))


def test_masked_shots_get_no_label(sweep):
    model, traces, labels = sweep
    masked = np.ma.array(traces)
    masked[2, 1, 0, 50] = np.ma.masked
    changed = model.label(masked).labels != labels
    assert (np.argwhere(changed).tolist(), model.label(masked).labels[2, 1, 0]) == ([[2, 1, 0]], 255)


def test_points_need_saying_and_real_arrays_their_quadratures(sweep):
    shots = readoutd.simulate("integrated", 600)
    model, pairs = quick_train(shots, "matched-filter"), shots.traces.reshape(30, 20, 2)
    for points in (pairs, pairs @ [1, 1j]):
        assert model.label(points, points=True).labels.ravel().tolist() == model.classify(shots).labels.tolist()
    for wrong in (pairs, pairs @ [1, 1j]):
        with pytest.raises(readoutd.DataError, match="points=True"):
            model.label(wrong)
    with pytest.raises(readoutd.DataError, match=r"real \[..., samples, 2\]"):
        sweep[0].label(sweep[1][..., 0])
    with pytest.raises(readoutd.DataError, match="sample_axis is 'time'"):
        sweep[0].label(sweep[1], sample_axis="time")


def test_prepared_states_follow_the_names_of_the_dimensions():
    points = xr.DataArray(np.zeros((2, 2), complex), {"state": [0, 1]}, ("state", "shot"))
    assert ShotArray(points, points=True, prepared=points.state).piece(0, 4).prepared.tolist() == [0, 0, 1, 1]
    with pytest.raises(readoutd.DataError, match="different coordinates along 'state'"):
        ShotArray(points, points=True, prepared=points.state[::-1])
    with pytest.raises(readoutd.DataError, match=r"prepared has shape \[3\]"):
        ShotArray(points, points=True, prepared=[0, 1, 2])
