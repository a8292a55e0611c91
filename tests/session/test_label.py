"""`Session.label` against a real daemon. The oracle is the same model, run offline on the flat shots."""

import io
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import xarray as xr

import readoutd
from readoutd import ConfigError, DaemonError, DataError, ReadoutWarning
from readoutd.client.session.progress_line import ProgressLine, shown_progress
from tests.one_fold import quick_train
from tests.retrain.rig import blobs, eventually

pytestmark = pytest.mark.filterwarnings("error::readoutd.ReadoutWarning")


def assert_same(result, model, traces):
    offline = model.classify(np.reshape(traces, (-1, 4)), warn=False)
    assert result.labels.shape == traces.shape[:-1]
    assert result.models == (model.id,)
    np.testing.assert_array_equal(np.ravel(result.labels), offline.labels)
    np.testing.assert_allclose(np.ravel(result.p1), offline.p1, atol=1e-5)


@pytest.mark.parametrize(
    "part",
    [np.s_[:], np.s_[:0], np.s_[3, 7], np.s_[3, :1], np.s_[::-2, 5::3], np.s_[None, :, None]],
    ids=["whole", "empty", "scalar", "one", "strided", "more axes"],
)
def test_any_shape_gets_the_models_labels_in_that_shape(session, served, model, sweep, part):
    assert_same(session.label(served, sweep[part]), model, sweep[part])


def test_a_memory_map_beyond_the_backlog_is_labelled_once_and_never_shed(
    session, control, served, model, rng, tmp_path
):
    np.save(tmp_path / "shots.npy", blobs(40_000, rng, samples=4).traces.view(complex).reshape(4, -1, 4))
    mapped, reports = np.load(tmp_path / "shots.npy", mmap_mode="r"), []
    assert_same(session.label(served, mapped, progress=lambda *report: reports.append(report)), model, mapped)
    status = control.status()["channels"][served]
    assert (status["shots"], status["shed"], status["rejected"], status["missed"]) == (40_000, 0, 0, 0)
    assert (reports[0], reports[-1]) == ((f"labelling {served}", 0, 40_000), (f"labelling {served}", 40_000, 40_000))
    assert len(reports) > 80
    assert reports == sorted(reports)


def test_an_xarray_keeps_its_coordinates_and_small_frames_keep_their_details(session, served, model, sweep):
    coords = {"amplitude": np.linspace(0, 1, 30), "time": np.arange(4)}
    array = xr.DataArray(sweep, coords, ("amplitude", "repeat", "time")).transpose("time", ...)
    result = session.label(served, array, sample_axis="time", details=True)
    assert result.p_start.dims == ("amplitude", "repeat", "state")
    np.testing.assert_array_equal(result.labels.amplitude, coords["amplitude"])
    offline = model.classify(sweep.reshape(-1, 4), details=True)
    np.testing.assert_allclose(result.p_start.values.reshape(-1, 2), offline.p_start, atol=1e-5)
    np.testing.assert_allclose(result.uncertainty.modes, offline.uncertainty.modes)
    assert all(session.label(served, sweep[0, 0], details=True).p_start is not None for _ in range(20))


def test_several_qubits_go_in_one_call_as_a_mapping_or_on_a_line(session, control, served, model, rng, sweep):
    other, points = quick_train(blobs(1000, rng, samples=4), "matched-filter"), blobs(1000, rng)
    single = quick_train(points, "matched-filter")
    control.push("other", other)
    control.push("single", single)
    results = session.label({served: sweep, "single": points.traces[:, 0]}, points={served: False, "single": True})
    assert_same(results[served], model, sweep)
    np.testing.assert_array_equal(results["single"].labels, single.classify(points).labels)
    line = readoutd.Shots(sweep.reshape(-1, 4), channels=["other", served])
    for results in (session.label("line", sweep, channels=["other", served]), session.label({"line": line})):
        assert list(results) == ["other", served]
        assert_same(results["other"], other, sweep.reshape(*results["other"].labels.shape, 4))
        assert_same(results[served], model, sweep.reshape(*results[served].labels.shape, 4))
    with pytest.raises(DataError, match=r"4 samples per shot, but model .* was trained on 1; .*give points=True"):
        session.label("single", sweep)


def test_shots_are_converted_to_the_models_unit_and_their_states_are_not_learned(session, control, channel, rng):
    shots = replace(blobs(1000, rng, samples=4), unit="mV")
    control.push(channel, model := quick_train(shots, "matched-filter"))
    result = session.label(channel, replace(shots, traces=shots.traces / 1000, unit="V"))
    assert_same(result, model, shots.traces.view(complex)[..., 0])
    assert control.status()["channels"][channel]["calibration_shots"] == 0
    with pytest.raises(DataError, match="the shots are in 'A', but the daemon takes them in 'mV'"):
        session.label(channel, replace(shots, unit="A"))


def test_sessions_and_threads_on_one_channel_each_get_their_own_labels(daemon, session, served, model, rng):
    arrays = [rng.permutation(blobs(5000, rng, samples=4).traces.view(complex)[..., 0]) for _ in range(6)]
    with readoutd.connect(daemon.control, timeout=120) as other, ThreadPoolExecutor(6) as pool:
        calls = [
            pool.submit(each.label, served, array) for each, array in zip([session, other] * 3, arrays, strict=True)
        ]
        for call, array in zip(calls, arrays, strict=True):
            assert_same(call.result(), model, array)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_an_interrupt_at_any_line_leaves_the_session_usable(session, served, model, sweep):
    def interrupted(target):
        """Label, with an interrupt when a line is first reached. Returns the lines that were."""
        reached = set()

        def trace(frame, event, _):
            if "readoutd/client" not in frame.f_code.co_filename:
                return None
            reached.add(line := (frame.f_code.co_filename, frame.f_lineno))
            if event == "line" and line == target:
                raise KeyboardInterrupt
            return trace

        sys.settrace(trace)
        try:
            session.label(served, sweep[:5])
        finally:
            sys.settrace(None)
        return reached

    interrupts = 0
    for line in sorted(interrupted(None))[::5]:
        try:
            interrupted(line)
        except KeyboardInterrupt:
            interrupts += 1
        assert_same(session.label(served, sweep[5:10, ::-1]), model, sweep[5:10, ::-1])
    assert interrupts > 30


def test_suspect_shots_and_a_change_of_model_are_each_warned_of_once(session, control, served, model, turned, sweep):
    stepped = np.concatenate([sweep, sweep * 1j])
    with pytest.warns(ReadoutWarning) as caught:
        result = session.label(served, stepped)
    (warning,) = caught
    suspect = control.status()["channels"][served]["suspect_shots"]
    assert 5000 < suspect < 6600
    assert f"{suspect:,} of the 12,000 shots ({suspect / 12_000:.0%}) are suspect: {result.suspect}" in str(
        warning.message
    )
    assert warning.filename == __file__

    control.push(served, turned)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = session.label(served, stepped[::-1])
    assert result.models == (turned.id, model.id)
    (changed,) = [str(each.message) for each in caught if "the model changed" in str(each.message)]
    assert re.search(rf"\([\d,]+ by model {turned.id}, [\d,]+ by model {model.id}\)", changed)


def test_a_channel_that_falls_back_gives_its_whole_models_labels(session, control, rng):
    shots = blobs(3000, rng, samples=4)
    control.push("strict", model := quick_train(shots[:1000], "svm"))
    assert_same(session.label("strict", shots), model, shots.traces.view(complex)[..., 0])
    statuses = control.status()["channels"]["strict"]["statuses"]
    assert statuses["fallback"] <= statuses["ok"] // 2  # none, but for a busy machine


def test_what_cannot_be_labelled_raises_with_the_fix(session, served, model, sweep):
    for arguments, options, error, words in [
        (("nobody", sweep), {}, DaemonError, r"channel nobody has no model; .*calibrate\(\)"),
        ((served, sweep[..., :3]), {}, DataError, r"3 samples per shot, but model .* on 4; call calibrate\(\)"),
        ((served, sweep.real), {}, DataError, f"channel {served}: the shots are float64 of shape"),
        ((served,), {}, ConfigError, "give a channel and its shots"),
        (("a b", sweep), {}, ConfigError, "cannot name a channel"),
        (({served: sweep}, sweep), {}, ConfigError, "give no traces beside it"),
        (({served: sweep},), {"phase": {"q1": 0}}, ConfigError, f"phase is given for q1, but not for {served}"),
        (({"a": sweep, "b": sweep},), {"channels": [served]}, ConfigError, "is on two of these streams"),
        ((served, sweep), {"run": 7}, ConfigError, "run is 7"),
        ((served, sweep), {"progress": "yes"}, ConfigError, "progress is 'yes'"),
    ]:
        with pytest.raises(error, match=words):
            session.label(*arguments, **options)
    assert_same(session.label(served, sweep), model, sweep)
    assert session.label({}) == {}


def test_closing_ends_a_call_and_refuses_the_next(session, served, sweep):
    with pytest.raises(DaemonError, match="Session is closed"):
        session.label(served, sweep, progress=lambda what, done, total: done and session.close())
    for call in (session.label, partial(session.calibrate, prepared=0)):
        with pytest.raises(DaemonError, match="Session is closed"):
            call(served, sweep)
    assert repr(session).endswith("closed>")


def test_an_idle_session_leaves_the_daemon_and_comes_back(session, served, model, sweep, monkeypatch):
    monkeypatch.setattr("readoutd.client.session.link_pool.IDLE", 0.05)
    session.label(served, sweep)
    eventually(lambda: not session._pool._idle)
    assert_same(session.label(served, sweep), model, sweep)


def test_the_progress_line_is_ascii_shows_after_a_second_and_only_where_it_is_seen(capsys):
    times, stream = iter([0, 0.9, 1.2, 1.3, 3.0]), io.StringIO()
    line = ProgressLine(stream, lambda: next(times))
    for done in (1, 2000, 3000, 4000):
        line("labelling q0", done, 5000)
    line.erase()
    shown = ["labelling q0: 2,000 of 5,000, 1 s", "labelling q0: 4,000 of 5,000, 3 s"]
    assert stream.getvalue().split("\r") == ["", *shown, " " * len(shown[1]), ""]
    with shown_progress(None) as piped, shown_progress(True) as forced:
        assert (isinstance(piped, ProgressLine), isinstance(forced, ProgressLine)) == (False, True)
