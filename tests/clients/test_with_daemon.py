"""The clients and their commands against a real daemon, used only as the manual describes it."""

import json
import re
import signal
import subprocess
import sys
import urllib.request
from collections import Counter
from contextlib import contextmanager
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

import readoutd
from readoutd.daemon.launch import launch
from readoutd.shots.native import write_shots
from tests.clients.sockets import PATIENCE, free_address
from tests.wire.frames import GOLDEN, PROTOS, golden, validate


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A daemon that serves one model on q0, q1 and q2, and a file of shots for it."""
    folder = tmp_path_factory.mktemp("lab")
    prepared = np.arange(2000) % 2
    traces = np.random.default_rng(0).normal(size=(2000, 4, 2)) + prepared[:, None, None]
    shots = readoutd.Shots(traces.astype(np.float32), prepared)
    model = readoutd.train(shots, "matched-filter")
    model.save(folder / "model.onnx")
    write_shots(folder / "shots.npz", shots)
    models = [part for name in ("q0", "q1", "q2") for part in ("--model", f"{name}={folder / 'model.onnx'}")]
    with launch(*models, "--retrain", "off") as daemon:
        yield SimpleNamespace(
            daemon=daemon,
            shots=shots,
            file=folder / "shots.npz",
            expected=model.classify(shots),
            model=model,
            flags=("--shots", daemon.shots, "--labels", daemon.labels),
        )


def calibration_counts(daemon, channel):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{daemon.http}/metrics") as reply:
        families = list(text_string_to_metric_families(reply.read().decode()))
    return {
        (int(sample.labels["prepared"]), sample.labels["label"]): sample.value
        for family in families
        for sample in family.samples
        if sample.name == "readoutd_calibration_shots_total" and sample.labels["channel"] == channel
    }


def test_measured_three_state_shots_from_training_to_the_metric(cli, measured, tmp_path):
    points = np.load(measured / "iq_readout_three_states.npy")
    np.save(tmp_path / "first.npy", points[:, :25_000])
    np.save(tmp_path / "second.npy", points[:, 25_000:])
    axes, model = ("--axes", "state,shot,iq"), tmp_path / "q0.onnx"
    assert cli("train", tmp_path / "first.npy", *axes, "--out", model).returncode == 0

    serving = launch("--model", f"q0={model}", "--retrain", "off")
    with serving as daemon, readoutd.LabelSubscriber(daemon.labels) as reader:
        flags = "--shots", daemon.shots, "--labels", daemon.labels, "--timeout", PATIENCE
        replayed = json.loads(cli("replay", tmp_path / "second.npy", *axes, "--to", "q0", *flags, "--json").stdout)
        labels = np.concatenate([reader.receive(PATIENCE).labels for _ in range(replayed["frames"]["ok"])])
        counts = calibration_counts(daemon, "q0")

    from_labels = np.mean((labels.reshape(3, 25_000) & 15) == np.arange(3)[:, None])
    assert from_labels >= 0.961
    assert sum(counts.values()) == 75_000
    assert sum(counts[state, str(state)] for state in range(3)) / 75_000 == pytest.approx(from_labels, abs=1e-12)
    assert replayed["fidelity"] == pytest.approx(from_labels, abs=1e-12)


def test_the_first_frame_of_new_clients_is_answered_every_time(lab):
    for _ in range(10):
        with (
            readoutd.ShotPublisher(lab.daemon.shots) as digitizer,
            readoutd.LabelSubscriber(lab.daemon.labels, channels=["q0"]) as answers,
        ):
            seq = digitizer.send("q0", lab.shots.traces, prepared=None, run=None)
            answer = answers.receive(timeout=PATIENCE)
        assert (answer.channel, answer.seq, answer.status, answer.model) == ("q0", seq, "ok", lab.model.id)
        np.testing.assert_array_equal(answer.labels, lab.expected.labels)
        np.testing.assert_array_equal(answer.p1, lab.expected.p1)


def test_the_example_in_the_manual(lab):
    example = re.findall(r"```python\n(.*?)```", (PROTOS.parent / "docs" / "clients.md").read_text(), re.DOTALL)[1]
    example = example.replace("Publisher(", f"Publisher({lab.daemon.shots!r}").replace("1.0", str(PATIENCE))
    example = example.replace("Subscriber(", f"Subscriber({lab.daemon.labels!r}, ")
    printed = subprocess.check_output([sys.executable, "-c", example], cwd=lab.file.parent, text=True)
    assert printed.startswith(f"True ok {lab.expected.labels[:8]}")


def test_the_client_without_readoutd(lab, tmp_path):
    np.save(tmp_path / "traces.npy", lab.shots.traces[:50])
    line = [sys.executable, "-X", "importtime", PROTOS / "client.py", tmp_path / "traces.npy", "q0"]
    done = subprocess.run([*line, lab.daemon.shots, lab.daemon.labels], capture_output=True, text=True, check=True)
    labels, p1 = np.loadtxt(done.stdout.splitlines(), unpack=True)
    assert labels.tolist() == lab.expected.labels[:50].tolist()
    np.testing.assert_allclose(p1, lab.expected.p1[:50], rtol=1e-6)
    assert "readoutd" not in done.stderr


def test_the_daemons_answers_meet_the_schema(lab, context):
    writer, reader = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    writer.rcvtimeo = reader.rcvtimeo = 1000 * PATIENCE
    reader.subscribe("labels/")
    reader.connect(lab.daemon.labels)
    with readoutd.ShotPublisher(lab.daemon.shots) as digitizer:
        while not reader.poll(100):
            digitizer.send("q0", lab.shots[:1])
        digitizer.send("q0", lab.shots[:1], run="last")
        while msgpack.unpackb(payload := reader.recv_multipart()[1]).get("run") != "last":
            pass
    validate(payload, "answer")

    writer.connect(lab.daemon.shots)
    writer.recv()
    for name in ("frame-minimal", "frame-calibration", "frame-multiplexed"):
        writer.send_multipart([GOLDEN[name]["topic"].replace("q0", "new").encode(), golden(name)])
    writer.send_multipart([b"shots/new/", b"\xc1"])
    statuses = Counter()
    for _ in range(5):
        topic, payload = reader.recv_multipart()
        validate(payload, "answer")
        statuses[topic.decode(), msgpack.unpackb(payload)["status"]] += 1
    rejected = {(f"labels/{name}/", "rejected"): 1 for name in ("new", "q1", "q2")}
    assert statuses == {("labels/new/", "no-model"): 2, **rejected}


def test_replay_prints_the_fidelity_of_what_came_back(cli, lab):
    outcome = cli("replay", lab.file, "--to", "q0", "--frame-size", 300, *lab.flags)
    assert f"fidelity {np.mean((lab.expected.labels & 15) == lab.shots.prepared):.4f}" in outcome.stdout
    assert (outcome.returncode, "frames: 7 ok" in outcome.stdout) == (0, True)


def test_replay_keeps_to_its_rate(cli, lab):
    replayed = json.loads(cli("replay", lab.file, "--to", "q0", "--rate", 4000, "--json", *lab.flags).stdout)
    assert replayed["frames"] == {"ok": 10}
    assert replayed["seconds"] >= 1800 / 4000


def test_an_interrupted_loop_reports_no_interval_for_its_repeated_shots(lab):
    line = [sys.executable, "-m", "readoutd", "replay", lab.file, "--to", "q2", "--loop", "--json", *lab.flags]
    with (
        readoutd.LabelSubscriber(lab.daemon.labels, "q2") as reader,
        subprocess.Popen(line, stdout=subprocess.PIPE) as process,
    ):
        try:
            while reader.receive(PATIENCE).seq < 20:
                pass
        finally:
            process.send_signal(signal.SIGINT)
        replayed = json.load(process.stdout)
    assert (process.returncode, replayed["interval"]) == (0, None)
    assert replayed["fidelity"] > 0.9


def test_replay_scores_each_qubit_of_a_line(cli, lab, tmp_path):
    prepared = np.column_stack([lab.shots.prepared, 1 - lab.shots.prepared])
    write_shots(tmp_path / "line.npz", readoutd.Shots(lab.shots.traces, prepared, channels=("q1", "q2")))
    channels = json.loads(cli("replay", tmp_path / "line.npz", "--to", "line", "--json", *lab.flags).stdout)["channels"]
    assert channels["q1"]["fidelity"] == pytest.approx(1 - channels["q2"]["fidelity"])
    assert channels["q1"]["fidelity"] > 0.9


def test_replay_gives_no_fidelity_without_a_model(cli, lab):
    outcome = cli("replay", lab.file, "--to", "bare", "--json", *lab.flags)
    replayed = json.loads(outcome.stdout)
    assert (replayed["fidelity"], replayed["labels"]) == (None, {"none": 2000})
    assert "found no model" in outcome.stderr


def test_replay_passes_on_why_shots_were_rejected(cli, lab, tmp_path):
    write_shots(tmp_path / "short.npz", readoutd.Shots(lab.shots.traces[:, :3], lab.shots.prepared))
    outcome = cli("replay", tmp_path / "short.npz", "--to", "q0", *lab.flags)
    assert (outcome.returncode, outcome.stdout, "3 samples per shot" in outcome.stderr) == (2, "", True)


@pytest.mark.parametrize(("wrong", "words"), [("--shots", "readoutd serve"), ("--labels", "no answer came")])
def test_replay_names_the_address_that_is_silent(cli, lab, wrong, words):
    flags = {"--shots": lab.daemon.shots, "--labels": lab.daemon.labels, wrong: free_address(), "--timeout": "2s"}
    outcome = cli("replay", lab.file, "--to", "q0", *(part for flag in flags.items() for part in flag))
    assert (outcome.returncode, words in outcome.stderr, flags[wrong] in outcome.stderr) == (2, True, True)


@contextmanager
def recorder(daemon, *arguments):
    line = [sys.executable, "-m", "readoutd", "record", "--control", daemon.control, *map(str, arguments)]
    with subprocess.Popen(line, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process:
        try:
            assert "recording" in process.stderr.readline()
            yield process
            process.wait(PATIENCE)
        finally:
            process.kill()


def test_a_recording_holds_what_was_replayed(cli, lab, tmp_path):
    with recorder(lab.daemon, "q0", "--shots", 1500, "--out", tmp_path / "live.npz") as process:
        for channel in ("q1", "q0"):
            cli("replay", lab.file, "--to", channel, *lab.flags)
    recorded = readoutd.read_shots(tmp_path / "live.npz")
    assert process.returncode == 0
    np.testing.assert_array_equal(recorded.traces, lab.shots.traces[:1500])
    np.testing.assert_array_equal(recorded.prepared, lab.shots.prepared[:1500])


def test_an_interrupted_recording_is_saved(cli, lab, tmp_path):
    with recorder(lab.daemon, "q0", "--out", tmp_path / "live.npz") as process:
        cli("replay", lab.file, "--to", "q0", *lab.flags)
        process.send_signal(signal.SIGINT)
    assert (process.returncode, len(readoutd.read_shots(tmp_path / "live.npz"))) == (0, 2000)


def test_record_replaces_no_file_and_writes_no_empty_one(cli, lab, tmp_path):
    flags = "--control", lab.daemon.control, "--seconds", 0
    assert "add --force" in cli("record", "q0", "--out", lab.file, *flags).stderr
    outcome = cli("record", "silent", "--out", tmp_path / "none.npz", *flags)
    assert (outcome.returncode, "no shots came" in outcome.stderr, list(tmp_path.iterdir())) == (2, True, [])
