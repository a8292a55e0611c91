"""The wire's rules, against one real daemon."""

import msgpack
import numpy as np
import pytest

import readoutd
from readoutd.shots.shots import DTYPES
from tests.daemon.wires import Wires, frame, metric

CHANNELS = ("q0", "q1", "q10", "bad", "counted", "many", "gaps")


@pytest.fixture(scope="module")
def devices(saved):
    """Shots and a model for each channel that is not on the paper's device."""
    found = {name: readoutd.simulate(name, shots=1500) for name in ("qutrit", "unlocked", "raw")}
    codes = np.random.default_rng(0).normal(60, 9, (1000, 4, 2)) + 9 * (np.arange(1000) % 2)[:, None, None]
    found["codes"] = readoutd.Shots(codes.round(), np.arange(1000) % 2)
    return {name: (shots, saved(shots, details=True)) for name, shots in found.items()}


@pytest.fixture(scope="module")
def running(serving, models, devices, tmp_path_factory):
    files = dict.fromkeys(CHANNELS, models[0].path) | {"q1": models[1].path}
    files |= {name: model.path for name, (_, model) in devices.items()} | {"twin": devices["unlocked"][1].path}
    (config := tmp_path_factory.mktemp("frames") / "limits.toml").write_text('[limits]\nframe = "8MiB"\n')
    flags = [f"--model={name}={path}" for name, path in files.items()]
    with serving("--config", config, "--retrain", "off", *flags) as daemon:
        yield daemon


def same(answer, result):
    return answer["labels"].tolist() == result.labels.tolist() and answer["p1"].tobytes() == result.p1.tobytes()


@pytest.mark.parametrize("size", [0, 1, 3, 17, 50, 51, 256, 4000])
def test_labels_equal_those_of_classify_at_any_frame_size(running, shots, models, size):
    answer = running.wires.ask("q0", shots.traces[:size], source="me", run="rabi", sent_ns=12345, unknown=[1, 2])
    whole = models[0].model.classify(shots)
    assert (answer["labels"].tolist(), answer["p1"].tolist()) == (
        whole.labels[:size].tolist(),
        whole.p1[:size].tolist(),
    )
    echoed = {"v": 1, "source": "me", "run": "rabi", "sent_ns": 12345, "status": "ok", "model": models[0].id}
    assert echoed.items() <= answer.items()


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_sample_type(running, devices, dtype):
    shots, saved = devices["codes"]
    assert same(running.wires.ask("codes", shots.traces.astype(dtype)), saved.model.classify(shots))


def test_a_shot_with_nan_or_infinity_alone_gets_no_label(running, shots, models):
    traces = shots.traces[:6].copy()
    traces[1, 7, 0], traces[4, -1, 1] = np.nan, np.inf
    answer, clean = running.wires.ask("q0", traces), models[0].model.classify(shots[:6])
    assert answer["labels"].tolist() == [255 if shot in (1, 4) else clean.labels[shot] for shot in range(6)]
    assert np.flatnonzero(np.isnan(answer["p1"])).tolist() == [1, 4]


def test_three_states_give_p2(running, devices):
    shots, saved = devices["qutrit"]
    assert running.wires.ask("qutrit", shots.traces[:30])["p2"] == saved.model.classify(shots[:30]).p2.tobytes()


def test_a_channel_without_a_model_answers_none(running, shots):
    answer = running.wires.ask("fresh", shots.traces[:3])
    assert (answer["status"], answer["model"], answer["labels"].tolist()) == ("no-model", None, [255] * 3)
    assert (running.status("fresh")["model"], running.status("fresh")["labels"]["none"]) == (None, 3)


BAD = {
    "not a msgpack map": lambda traces: [b"\xc1 junk"],
    "this one has 1": lambda traces: [],
    "this one has 3": lambda traces: [frame(traces), b"more"],
    "162 samples per shot, but model": lambda traces: [frame(traces[:, 1:])],
    "one quadrature": lambda traces: [frame(traces[..., :1])],
    "sample period of 1 s": lambda traces: [frame(traces, sample_period=1.0)],
    "v is 2": lambda traces: [frame(traces, v=2)],
    "data has 2,608 bytes": lambda traces: [frame(traces, shape=[2**62, 4, 2])],
    "limits.samples": lambda traces: [frame(traces, shape=[1, 65_537, 2])],
    "limits.frame": lambda traces: [frame(np.zeros((7000, 163, 2), np.float32))],
    "nested too deeply": lambda traces: [b"\x81\xa1v" + b"\x91" * 100_000],
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_frame_is_rejected_with_the_cause_and_the_next_is_served(running, shots, cause):
    before = running.status("bad")["rejected"]
    running.wires.send_parts(b"shots/bad/", *BAD[cause](shots.traces[:2]))
    running.wires.send("bad", shots.traces[:2])
    rejected, served = running.wires.receive(), running.wires.receive()
    assert (rejected["status"], rejected["model"], len(rejected["labels"]), len(rejected["p1"])) == (
        "rejected",
        None,
        0,
        0,
    )
    assert cause in rejected["error"]
    assert (served["status"], running.status("bad")["rejected"]) == ("ok", before + 1)


def test_a_message_without_a_valid_topic_is_only_counted(running, shots):
    before = running.control.status()["stray_messages"]
    for topic in (b"shots/q0", b"shots//", b"shots/../", b"shots/q0/x/", b"shots/\xff/"):
        running.wires.send_parts(topic, frame(shots.traces[:1]))
    assert running.wires.ask("q10", shots.traces[:1])["channel"] == "q10"
    assert running.control.status()["stray_messages"] == before + 5


def test_an_unreadable_frame_makes_no_channel(running):
    running.wires.send_parts(b"shots/nobody/", msgpack.packb({"seq": 7}))
    answer = running.wires.receive()
    assert (answer["channel"], answer["seq"], answer["status"]) == ("nobody", 7, "rejected")
    assert "nobody" not in running.control.status()["channels"]


def test_lost_repeated_and_late_frames_are_counted_and_a_repeat_is_not_scored(running, shots):
    for source, seq in [("a", 5), ("a", 6), ("a", 6), ("b", 0), ("a", 10), ("a", 8), ("b", 1), (None, 3), (None, 0)]:
        answer = running.wires.ask("gaps", shots.traces[:2], seq, source=source, prepared=shots.prepared[:2])
        assert (answer["seq"], answer["status"]) == (seq, "ok")
    counts = {"frames": 9, "missed": 2, "repeated": 1, "out_of_order": 1, "shots": 18, "calibration_shots": 16}
    assert counts.items() <= running.status("gaps").items()
    assert metric(running.daemon, "readoutd_frames_missed_total", channel="gaps") >= 2


def test_counts_are_exact_as_soon_as_the_answer_is_in(running, shots):
    labels = running.wires.ask("counted", shots.traces[:900], prepared=shots.prepared[:900], learn=False)["labels"]
    assert metric(running.daemon, "readoutd_shots_total", channel="counted", label="t1") == (labels == 17).sum()
    status = running.status("counted")
    assert status["fidelity"] == pytest.approx(((labels & 15) == shots.prepared[:900]).mean())
    assert metric(running.daemon, "readoutd_frame_latency_seconds_count", channel="counted") == status["frames"] == 1


def test_many_publishers_on_one_channel(running, shots):
    with Wires(running.daemon) as other:
        for _ in range(300):
            running.wires.send("many", shots.traces[:1], source="one")
            other.send("many", shots.traces[:2], source="two")
        answers = [running.wires.receive() for _ in range(600)]
    for source in ("one", "two"):
        assert [answer["seq"] for answer in answers if answer["source"] == source] == list(range(300))
    assert {"shots": 900, "missed": 0, "repeated": 0}.items() <= running.status("many").items()


def test_a_multiplexed_frame_is_answered_by_each_channel_with_its_own_model(running, shots, models):
    prepared = np.column_stack([shots.prepared[:400], 1 - shots.prepared[:400]])
    running.wires.send("line", shots.traces[:400], 0, channels=["q10", "q1"], prepared=prepared)
    answers = {answer["channel"]: answer for answer in (running.wires.receive(), running.wires.receive())}
    assert same(answers["q10"], models[0].model.classify(shots[:400]))
    assert same(answers["q1"], models[1].model.classify(shots[:400]))
    running.wires.send("line", shots.traces[:1], 3, channels=["q10", "q1"])
    running.wires.receive(), running.wires.receive()
    channels = running.control.status()["channels"]
    assert channels["q10"]["fidelity"] > 0.9 > 0.1 > channels["q1"]["fidelity"]
    assert (channels["q10"]["missed"], channels["q1"]["missed"], "line" in channels) == (2, 2, False)


def test_each_channel_gets_its_column_of_phase_and_a_frame_without_is_rejected(running, devices):
    shots, saved = devices["unlocked"]
    part, phases = shots[:40], {"unlocked": shots.phase[:40], "twin": shots.phase[:40] + np.float32(1)}
    running.wires.send("turning", part.traces, channels=list(phases), phase=np.column_stack(list(phases.values())))
    for answer in (running.wires.receive(), running.wires.receive()):
        assert same(answer, saved.model.classify(part.traces, phases[answer["channel"]]))
    assert "no phase" in running.wires.ask("unlocked", part.traces)["error"]


def test_clipped_samples_are_counted_and_another_range_is_rejected(running, devices):
    shots, _ = devices["raw"]
    low, high = shots.adc_range
    traces = shots.traces[:4].clip(low + 1, high - 1).astype(shots.traces.dtype)
    traces[0, :3], traces[2, 9] = high, low
    assert running.wires.ask("raw", traces, adc_range=[low, high])["status"] == "ok"
    assert running.wires.ask("raw", traces)["status"] == "ok"  # the model's range stands in
    assert running.status("raw")["clipped_samples"] == 8
    assert "ADC range" in running.wires.ask("raw", traces, adc_range=[low, 2 * high])["error"]


def test_a_tap_gets_the_frames_of_its_stream(running, shots):
    assert running.control._tap("q0", "token") == []
    sent = [frame(shots.traces[:size], 9000 + size) for size in (1, 300)]
    for payload in sent:
        running.wires.send_parts(b"shots/q0/", payload)
        running.wires.receive()
    running.wires.ask("q10", shots.traces[:1])
    assert running.control._tap("q0", "token") == sent


@pytest.mark.parametrize("name", ["qutrit", "unlocked", "raw", "codes"])
def test_details_equal_those_of_classify_and_come_only_when_asked_for(running, devices, name):
    shots, saved = devices[name]
    extra = {} if shots.phase is None else {"phase": shots.phase[:70]}
    answer = running.wires.ask(name, shots.traces[:70], details=True, **extra)
    expected = saved.model.classify(shots[:70], details=True)
    for key in ("p_start", "p_end"):
        sent = np.frombuffer(answer[key], "<f4").reshape(70, -1)
        np.testing.assert_allclose(sent, getattr(expected, key), atol=1e-5)
    assert list(answer["outlier"]) == expected.outlier.tolist()
    assert answer["uncertainty"]["modes"] == expected.uncertainty.modes.tolist()
    assert answer["uncertainty"]["assumed"] == list(expected.uncertainty.assumed)
    assert not {"p_start", "outlier"} & running.wires.ask(name, shots.traces[:70], **extra).keys()
    assert running.wires.ask(name, shots.traces[:0], details=True, **dict.fromkeys(extra, b""))["p_start"] == b""
    assert "p_start" not in running.wires.ask("fresh", shots.traces[:3], details=True)
