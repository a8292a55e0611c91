"""A session through lost, late and shed frames, and through a restart of the daemon."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count

import numpy as np
import pytest

import readoutd
from readoutd import DaemonError, DaemonTimeout
from readoutd.client.session.waiting import Silence
from readoutd.daemon.launch import launch
from readoutd.wire.keys import write_keys
from tests.retrain.rig import blobs, eventually
from tests.session.relay import relayed
from tests.session.test_label import assert_same


def each_nth(period, change):
    numbers = count(1)
    return lambda fields: change(fields) if next(numbers) % period == 0 else [fields]


def overrun(status):
    return lambda fields: [fields | {"status": status, "labels": b"\1" * len(fields["labels"])}]


@pytest.fixture
def _short_silence(monkeypatch):
    monkeypatch.setattr("readoutd.client.session.waiting._FIRST_SILENCE", 0.1)


@pytest.mark.usefixtures("_short_silence")
@pytest.mark.parametrize(
    ("way", "change"),
    [
        ("frames", lambda fields: []),
        ("answers", lambda fields: []),
        ("frames", lambda fields: [fields, fields]),
        ("answers", lambda fields: [fields | {"source": fields["source"] + "2", "labels": fields["labels"][::-1]}]),
        ("answers", overrun("shed")),
        ("answers", overrun("fallback")),
    ],
    ids=["frames lost", "answers lost", "frames doubled", "another's answers", "shed", "fallback"],
)
def test_every_shot_gets_its_own_label_whatever_becomes_of_some_frames(
    daemon, control, served, model, sweep, way, change
):
    control.push("beside", model)
    with relayed(daemon, **{way: each_nth(7, change)}) as session:
        assert_same(session.label(served, sweep[:5]), model, sweep[:5])
        for result in session.label("line", sweep[5:12], channels=[served, "beside"]).values():
            assert_same(result, model, sweep[5:12])


@pytest.mark.usefixtures("_short_silence")
def test_answers_that_come_late_and_out_of_order_are_not_mistaken(daemon, served, model, sweep):
    held = []

    def delay(fields):
        held.append(fields)
        return [held.pop() for _ in range(3)] if len(held) == 3 else []

    with relayed(daemon, answers=delay) as session:
        for part in (sweep[:8], sweep[8:16, ::-1]):
            assert_same(session.label(served, part), model, part)


@pytest.mark.parametrize(
    ("change", "words"), [(lambda fields: [], "did not answer; check"), (overrun("shed"), "answered only `shed`")]
)
def test_a_call_that_gets_no_further_raises_and_the_next_one_works(daemon, served, model, sweep, change, words):
    broken = threading.Event()
    with relayed(daemon, answers=lambda fields: change(fields) if broken.is_set() else [fields]) as session:
        session.label(served, sweep[0])
        broken.set()
        session._timeout = 1.0  # only now, so that a busy machine cannot fail the other calls
        with pytest.raises(DaemonTimeout, match=f"with 0 of 6,000 shots labelled, for 1 s the daemon {words}"):
            session.label(served, sweep)
        broken.clear()
        session._timeout = 120.0
        assert_same(session.label(served, sweep), model, sweep)


def test_the_wait_for_an_answer_doubles_in_silence_and_follows_a_slow_network():
    silence = Silence(timeout=30)
    assert [silence.is_too_long(waited) for waited in (0.9, 1.1, 1.9, 2.1, 3.9)] == [False, True, False, True, False]
    silence.note_answer(0.01)
    assert silence.is_too_long(1.1)
    silence.note_answer(3.0)
    assert [silence.is_too_long(waited) for waited in (11.9, 12.1)] == [False, True]


def test_a_session_with_keys_outlives_a_daemon_that_is_killed_and_returns_elsewhere(
    model, sweep, rng, tmp_path, monkeypatch
):
    write_keys(tmp_path, ["daemon", "client"])
    model.save(tmp_path / "q0.onnx")
    (tmp_path / "small.toml").write_text("limits.frame = '8KiB'\ntrainer.nice = 0\n")
    flags = ["--key=daemon.key_secret", "--allow=client.key", "--state=state", "--streams=q0,q1", "--model=q0=q0.onnx"]
    flags += ["--control", "ipc://control", "--labels", "ipc://labels"]
    keys = {"key": tmp_path / "client.key_secret", "server_key": tmp_path / "daemon.key"}
    calibration, under_way, killed = blobs(1000, rng), [threading.Event(), threading.Event()], threading.Event()

    def pause_until_killed(event, after):
        reports = count(1)
        return lambda *_: next(reports) < after or (event.set(), killed.wait(120))

    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        first = stack.enter_context(launch(*flags, cwd=tmp_path))
        monkeypatch.chdir(tmp_path.parent)
        address = f"ipc://{tmp_path.name}/control"
        session, idle = (stack.enter_context(readoutd.connect(address, timeout=180, **keys)) for _ in range(2))
        with pytest.raises(DaemonTimeout, match="give --key and --server-key"):
            readoutd.connect(address, timeout=0.2)
        with pytest.raises(DaemonError, match=r"does not take stream q2.* --streams"):
            session.label("q2", sweep)
        with pytest.raises(DaemonError, match=r"does not take stream q2.* --streams"):
            session.calibrate("q2", calibration)
        assert_same(idle.label("q0", sweep), model, sweep)

        long = np.tile(sweep, (8, 1, 1))
        labelling = pool.submit(session.label, "q0", long, progress=pause_until_killed(under_way[0], 2))
        options = {"method": "matched-filter", "progress": pause_until_killed(under_way[1], 3)}
        pool.submit(session.calibrate, "q1", calibration, **options)
        assert all(event.wait(120) for event in under_way)
        first.stop(signal.SIGKILL)
        killed.set()
        second = stack.enter_context(launch(*flags, "--config=small.toml", cwd=tmp_path))

        assert_same(labelling.result(), model, long)
        assert_same(idle.label("q0", sweep), model, sweep)
        eventually(lambda: "channel q1: fitting a client's calibration" in second.log())
        session.close()  # the rest is as in any calibration, and would cost the start of a trainer
