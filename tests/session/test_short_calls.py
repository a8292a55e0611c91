"""`Session.label` called again and again with a few shots, as in a feedback loop."""

import numpy as np
import pytest

import readoutd
from readoutd import DaemonError, DataError, FrameError, ReadoutWarning
from readoutd.client.session import session as session_module
from readoutd.client.session import short_call
from tests.one_fold import quick_train
from tests.retrain.rig import eventually
from tests.session.relay import relayed
from tests.session.test_faults import each_nth, overrun
from tests.session.test_label import assert_same

pytestmark = pytest.mark.filterwarnings("error::readoutd.ReadoutWarning")


@pytest.fixture
def planned(monkeypatch):
    """An item for each call that took the general path. No call does so just because the machine is busy."""
    calls, labelling = [], session_module.Labelling
    monkeypatch.setattr(session_module, "Labelling", lambda *given: calls.append(given) or labelling(*given))
    monkeypatch.setattr(short_call, "_PROMPT", 60.0)
    monkeypatch.setattr("readoutd.client.session.link_pool.IDLE", 60.0)
    return calls


@pytest.mark.parametrize("part", [7, np.s_[:1], np.s_[:0], np.s_[::-40], np.s_[None, :3, None]], ids=str)
def test_a_repeated_call_is_planned_once_and_gives_the_models_labels(session, served, model, sweep, part, planned):
    for row in sweep[:5]:
        result = session.label(served, row[part])
        assert_same(result, model, row[part])
        assert (result.p2, result.p_start, result.suspect) == (None, None, None)
    assert len(planned) == 1


def test_points_real_arrays_and_a_third_state_keep_their_shapes(session, control, channel, planned):
    shots = readoutd.simulate("qutrit", 1200)
    points = readoutd.Shots(shots.traces.mean(axis=1, keepdims=True), shots.prepared)
    control.push(channel, model := quick_train(points, "matched-filter"))
    for start in 0, 6, 12:
        some = points.traces[start : start + 6]
        offline = model.classify(some, warn=False)
        for shape, given in ((3, 2), some.reshape(3, 2, 2)), ((6,), some.reshape(6, 2) @ [1, 1j]):
            result = session.label(channel, given, points=True)
            np.testing.assert_array_equal(result.labels, offline.labels.reshape(shape))
            np.testing.assert_allclose(result.p2, offline.p2.reshape(shape), atol=1e-4)
    assert len(planned) == 2
    with pytest.raises(DataError, match="give points=True"):
        session.label(channel, given)


def test_a_slow_answer_is_waited_for_and_its_frame_is_not_sent_again(
    session, control, served, model, sweep, monkeypatch
):
    monkeypatch.setattr(short_call, "_PROMPT", 0.0)
    for row in sweep[:10]:
        assert_same(session.label(served, row[:3]), model, row[:3])
    eventually(lambda: control.status()["channels"][served]["shots"] >= 30)
    assert control.status()["channels"][served]["shots"] == 30


@pytest.mark.parametrize(
    "change",
    [lambda fields: [], lambda fields: [fields, fields], overrun("shed"), overrun("fallback")],
    ids=["lost", "doubled", "shed", "fallback"],
)
def test_each_call_gets_its_own_labels_whatever_becomes_of_some_answers(
    daemon, served, model, sweep, change, monkeypatch
):
    monkeypatch.setattr("readoutd.client.session.waiting._FIRST_SILENCE", 0.1)
    with relayed(daemon, answers=each_nth(4, change)) as session:
        for row in sweep[:8]:
            assert_same(session.label(served, row[:20]), model, row[:20])


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        ({"suspect": "the phase has turned"}, ReadoutWarning, "3 of the 3 shots .* the phase has turned"),
        ({"model": "another"}, ReadoutWarning, "model another labelled these shots, not model"),
        ({"status": "no-model"}, DaemonError, "has no model"),
        ({"status": "rejected", "error": "too long"}, DataError, "rejected the shots: too long"),
        ({"labels": b"\0", "p1": bytes(4)}, FrameError, "3 shots were answered with 1"),
    ],
    ids=["suspect", "another model", "no model", "rejected", "too few"],
)
@pytest.mark.usefixtures("planned")
def test_a_repeated_call_warns_and_raises_like_a_first_one(daemon, served, model, sweep, change, kind, words):
    with relayed(daemon, answers=each_nth(3, lambda fields: [fields | change])) as session:
        session._calibrated[served] = model.id
        for row in sweep[:2]:
            session.label(served, row[:3])
        with pytest.raises(kind, match=words):
            session.label(served, sweep[2, :3])


def test_options_progress_and_closing_hold_for_a_repeated_call(session, served, sweep):
    reports = []
    for _ in range(2):
        session.label(served, sweep[0])
        assert session.label(served, sweep[0], details=True).p_start.shape == (200, 2)
        session.label(served, sweep[0], progress=lambda _, done, total: reports.append(done))
    assert reports.count(200) == 2
    session.close()
    with pytest.raises(DaemonError, match="closed"):
        session.label(served, sweep[0])
