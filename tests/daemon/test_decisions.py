"""Budget, backlog, order and runs, decided without a socket."""

import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import readoutd
from bench.mutate import mutants, mutate_msgpack
from readoutd.daemon.loop.reporter import QUEUE_LIMIT
from readoutd.daemon.loop.runs import RUN_TIMEOUT, RunTracker
from readoutd.daemon.loop.taps import LEASE, MAX_TAPS, AnswerFeed, Taps
from readoutd.daemon.supervisor.traffic_counter import read_batch
from readoutd.model.engines import engine_for
from tests.daemon.rig import Outbox, Rig
from tests.daemon.wires import frame


@pytest.fixture(scope="module")
def svm(shots):
    """A model whose answers differ from its fallback's."""
    return readoutd.train(shots[:600], method="svm")


@pytest.mark.parametrize(("waited", "late"), [(1.4e-3, False), (1.6e-3, True)])
def test_the_budget_grows_with_the_shots_and_counts_waiting(shots, svm, waited, late):
    rig = Rig()
    rig.serve("q0", svm)
    rig.send("q0", shots.traces[:100])
    rig.now += waited
    (answer,) = rig.run()
    assert (answer["status"], answer["late"]) == ("ok", late)
    assert answer["p1"].tolist() == svm.classify(shots[:100]).p1.tolist()


@pytest.mark.parametrize("policy", ["fallback", "shed"])
def test_a_frame_that_would_overrun_gets_its_policy_and_the_next_the_model(shots, svm, policy):
    rig, traces = Rig(on_overrun=policy), shots.traces[:100]
    rig.serve("q0", svm, shot_cost=4e-6)
    rig.send("q0", traces)
    rig.now += 1.2e-3  # within the budget of 1.5 ms, but 0.4 ms of work is not
    rig.send("q0", traces, 1)
    first, second = rig.run()
    assert (first["status"], first["late"], second["status"]) == (policy, False, "ok")
    if policy == "shed":
        assert (first["model"], set(first["labels"]), np.isnan(first["p1"]).sum()) == (None, {255}, 100)
    else:
        _, p1, _ = engine_for(svm.info.fallback).run(traces, "float32", 100)
        assert (first["model"], first["p1"].tolist()) == (svm.id, p1.tolist())
        assert first["p1"].tolist() != second["p1"].tolist()


def test_a_channel_has_its_own_policy(shots, svm):
    rig = Rig(channels={"q1": {"on_overrun": "shed"}})
    for channel in ("q0", "q1"):
        rig.serve(channel, svm)
        rig.send(channel, shots.traces[:1])
    rig.now += 1
    assert [answer["status"] for answer in rig.run()] == ["ok", "shed"]


def test_a_full_backlog_sheds_the_flooded_channel_and_the_quiet_one_waits_one_turn(shots, svm):
    rig = Rig(limits={"backlog": "1MiB"})
    rig.serve("flood", svm), rig.serve("quiet", svm)
    for seq in range(100):
        rig.send("flood", shots.traces[:64], seq)
        if seq == 50:
            rig.send("quiet", shots.traces[:64])
        assert rig.backlog.size <= 2**20
    shed = len(rig.answers)
    answers = rig.run()
    flood = [answer for answer in answers if answer["channel"] == "flood"]
    assert [answer["seq"] for answer in flood] == list(range(100))
    assert [answer["status"] for answer in flood] == ["shed"] * shed + ["ok"] * (100 - shed)
    assert 80 < shed < 100
    assert (answers[shed + 1]["channel"], answers[shed + 1]["status"]) == ("quiet", "ok")
    assert rig.backlog.size == 0


def test_a_turn_is_a_few_small_frames(shots, svm):
    rig = Rig()
    rig.serve("flood", svm), rig.serve("quiet", svm)
    for seq in range(10):
        rig.send("flood", shots.traces[:1], seq)
    rig.send("quiet", shots.traces[:1])
    answers = rig.run()
    assert 1 < [answer["channel"] for answer in answers].index("quiet") < 10
    assert [answer["seq"] for answer in answers if answer["channel"] == "flood"] == list(range(10))


def test_frames_shed_behind_a_worker_are_answered_in_their_turn(shots, svm):
    rig, worker = Rig(limits={"backlog": "20kB"}), Outbox()
    rig.serve("q0", svm, worker=worker), rig.serve("q1", svm)
    for seq in range(30):
        rig.send("q0", shots.traces[:1], seq)
        assert rig.run() == []
    assert rig.ask("q1", shots.traces[:1])["status"] == "ok"
    channel = rig.receiver.channels["q0"]
    answers = []
    while channel.worker_request:
        rig.labeller.worker_answered(channel, {"labels": b"\1", "p1": bytes(4), "p2": None})
        answers += rig.run()
    assert [answer["seq"] for answer in answers] == list(range(30))
    assert [answer["status"] for answer in answers[:2]] == ["ok", "shed"]
    assert Counter(answer["status"] for answer in answers)["ok"] == len(worker.messages)


@given(st.lists(st.tuples(st.sampled_from(["a", "b", "new", "line", "bad", "turn"]), st.integers(0, 40)), max_size=60))
def test_every_frame_gets_one_answer_on_each_channel_in_order(shots, models, steps):
    rig, expected = Rig(limits={"backlog": "100kB"}), {"a": [], "b": [], "new": []}
    rig.serve("a", models[0].model), rig.serve("b", models[1].model)
    for number, (what, size) in enumerate(steps):
        if what == "turn":
            if rig.backlog.turns:
                rig.labeller.take_turn(rig.now)
            continue
        stream, extra = {"line": ("line", {"channels": ["b", "a"]}), "bad": ("a", {"dtype": 1})}.get(what, (what, {}))
        rig.send(stream, shots.traces[:size], number, **extra)
        for channel in extra.get("channels", [stream]):
            expected[channel].append(number)
    answers = rig.run()
    assert {name: [each["seq"] for each in answers if each["channel"] == name] for name in expected} == expected
    assert rig.backlog.size == 0


def test_no_damaged_frame_goes_unanswered_or_upsets_the_next(shots, models):
    rig, model = Rig(), models[0].model
    rig.serve("q0", model)
    extras = {"prepared": shots.prepared[:2], "source": "a", "run": "r", "sent_ns": 1, "adc_range": [-1, 1]}
    originals = [frame(shots.traces[:2], **extras), frame(shots.traces[:2], phase=bytes(8), channels=["q0"])]
    for mutant in mutants(originals, 1500, 0, mutate_msgpack):
        rig.receiver.receive(b"shots/q0/", random.choice([mutant, memoryview(mutant)]), rig.now)
        assert len(rig.run()) >= 1
        for message in rig.report():
            if message["is"] in ("calibration", "preview"):
                read_batch(message)
    assert rig.ask("q0", shots.traces[:9])["p1"].tolist() == model.classify(shots[:9]).p1.tolist()


def test_channels_beyond_the_limit_are_rejected_and_not_kept(shots):
    rig = Rig(limits={"channels": 2})
    assert rig.ask("bad", shots.traces[:1], dtype="complex")["status"] == "rejected"
    assert rig.ask("q0", shots.traces[:1])["status"] == "no-model"
    rig.send("line", shots.traces[:1], channels=["q1", "q2"])
    answers = {answer["channel"]: answer for answer in rig.run()}
    assert (answers["q1"]["status"], answers["q2"]["status"]) == ("no-model", "rejected")
    assert "limits.channels" in answers["q2"]["error"]
    assert list(rig.receiver.channels) == ["q0", "q1"]


def test_a_small_frame_cannot_ask_for_a_huge_answer():
    rig = Rig(limits={"frame": "1MiB"})
    rig.send("line", np.zeros((500_000, 1, 1), np.int8), channels=[f"q{index}" for index in range(200)])
    assert {(answer["status"], len(answer["labels"])) for answer in rig.run()} == {("rejected", 0)}


def test_what_reaches_the_retrainer(shots, models):
    rig, part = Rig(), shots[:10]
    rig.serve("q0", models[0].model)
    rig.send("q0", part.traces, 0, prepared=part.prepared, source="s")
    rig.send("q0", part.traces, 0, prepared=part.prepared, source="s")  # a repeat
    rig.send("q0", part.traces, 1, prepared=part.prepared, source="s", learn=False)
    rig.send("q0", part.traces[:, :50], 2, prepared=part.prepared, source="s")
    rig.send("q0", part.traces, 3, prepared=np.full(10, 255, np.uint8), source="s")
    assert [answer["status"] for answer in rig.run()] == ["ok", "ok", "ok", "rejected", "ok"]
    batches = [read_batch(message) for message in rig.report() if message["is"] == "calibration"]
    (learned, _), (scored, _), (short, answered) = batches
    assert np.array_equal(learned.shots.traces, part.traces)
    assert learned.labels.tolist() == scored.labels.tolist() == models[0].model.classify(part).labels.tolist()
    assert (scored.shots, scored.model) == (None, models[0].id)
    assert (short.shots.samples, short.model, answered) == (50, None, False)


def test_a_supervisor_that_falls_behind_loses_traces_but_not_scores(shots, models):
    rig = Rig()
    rig.serve("q0", models[0].model)
    rig.supervisor.queued = QUEUE_LIMIT + 1
    rig.ask("q0", shots.traces[:10], prepared=shots.prepared[:10])
    messages = {message["is"]: message for message in rig.report()}
    observed, _ = read_batch(messages["calibration"])
    assert (observed.shots, len(observed.labels), messages["report"]["channels"]["q0"]["unlearned"]) == (None, 10, 10)


def test_a_promotion_waits_for_the_first_frame_of_the_next_run(shots, models):
    rig, (old, new, _) = Rig(), models
    rig.serve("q0", old.model)
    rig.ask("q0", shots.traces[3000:], run="rabi")
    rig.offer("q0", new.model)
    used = [rig.ask("q0", shots.traces[:1], run=run)["model"] for run in ("rabi", None, "rabi", "ramsey", "ramsey")]
    assert used == [old.id] * 3 + [new.id] * 2


def test_a_promotion_does_not_wait_where_the_active_model_does_not_fit(shots, models, saved):
    rig, short = Rig(), saved(readoutd.Shots(shots.traces[:1000, :80], shots.prepared[:1000]))
    rig.serve("q0", models[0].model)
    assert rig.ask("q0", shots.traces[:1, :80], run="rabi")["status"] == "rejected"
    rig.offer("q0", short.model)
    assert rig.ask("q0", shots.traces[:1, :80], run="rabi")["model"] == short.id


def test_runs_that_interleave_have_no_boundary_until_one_falls_silent():
    runs = RunTracker()
    steps = [
        (None, 0),
        ("a", 1),
        ("cal", 2),
        ("a", 3),
        ("cal", 4),
        (None, 5),
        ("a", 4 + RUN_TIMEOUT),
        (None, 5 + 2 * RUN_TIMEOUT),
    ]
    assert [runs.observe(*step) for step in steps] == [True, True, True, False, False, False, True, True]


def test_taps_are_few_and_lapse():
    taps = Taps(AnswerFeed())
    assert [taps.read(b"a", str(token), 0) for token in range(MAX_TAPS + 1)] == [[]] * MAX_TAPS + [None]
    taps.copy(b"a", b"1", 0.1), taps.copy(b"b", b"2", 0.2), taps.copy(b"a", b"3", 0.3)
    assert taps.read(b"a", "0", 1) == [b"1", b"3"]
    taps.expire(LEASE + 0.5)
    assert list(taps.open) == [(b"a", "0")]
