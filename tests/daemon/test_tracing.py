"""Record a real daemon's answers, pull the models that they name, and get the same labels again."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import onnxruntime
import pytest

import readoutd
from readoutd.client.recording import Recording
from readoutd.shots.answers import answer_arrays
from readoutd.shots.native import write_native
from tests.daemon.wires import PATIENCE, eventually

ROOT = Path(__file__).parents[2]
SLOW_MODEL = ROOT / "models" / "paper-svm.onnx"
SETTINGS = """
trainer.nice = 0
limits.history = 2
retrain = "off"
budget = "100s"
channels.drifting.follow_drift = true
channels.b.follow_drift = true
[channels.hurried]
on_overrun = "fallback"
budget = "100us"
shot_budget = 0
follow_drift = true
"""


@pytest.fixture(scope="module")
def running(serving, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tracing")
    (folder / "readoutd.toml").write_text(SETTINGS)
    with serving("--config", folder / "readoutd.toml", "--state", folder / "state") as daemon:
        daemon.state = folder / "state"
        yield daemon


@contextmanager
def recording(running, stream, out, *flags):
    line = [sys.executable, "-m", "readoutd", "record", stream, "--control", running.daemon.control, "--out", out]
    with subprocess.Popen([*line, *flags], stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "recording" in process.stderr.readline()
            yield process
            process.send_signal(signal.SIGINT)
            process.printed = "".join(process.communicate(timeout=PATIENCE))
            assert process.returncode == 0, process.printed
        finally:
            process.kill()


def turned(traces, angle):
    values = (traces[..., 0] + 1j * traces[..., 1]) * np.exp(1j * angle)
    return np.stack([values.real, values.imag], axis=-1).astype("f4")


def onnx_labels(content, traces, correction=None):
    """The labels from plain onnxruntime, after undoing a correction by its documented formula."""
    if correction:
        traces = turned(traces - np.array(correction.offset), -correction.phase) / np.float32(correction.gain)
    return onnxruntime.InferenceSession(content).run(["label"], {"traces": traces.astype("f4")})[0]


def joined(answers, key):
    return np.concatenate([each[key] for each in answers])


def test_a_recording_across_swaps_and_drift_is_reproduced(running, models, shots, cli, tmp_path, capsys):
    file, heard, control = tmp_path / "run.npz", [], ("--control", running.daemon.control)
    with recording(running, "drifting", file) as recorder:
        heard.append(running.wires.ask("drifting", shots.traces[:100]))
        for model in models[:2]:
            running.control.push("drifting", model.path)
            for step in range(12):
                rows = slice(step * 300, step * 300 + 300)
                heard.append(running.wires.ask("drifting", turned(shots.traces[rows], 0.08 * step)))
    recorded, answers = readoutd.read_shots(file), readoutd.read_answers(file)
    assert answers.models == {models[0].id: 3600, models[1].id: 3600}
    assert "100 no-model" in recorder.printed
    np.testing.assert_array_equal(answers.labels, joined(heard, "labels"))
    np.testing.assert_array_equal(answers.p1, joined(heard, "p1"))
    starts = np.cumsum([0] + [len(each["labels"]) for each in heard])
    for start, each in zip(starts, heard, strict=False):
        origin = answers.origins[answers.origin[start]]
        assert (origin.status, origin.model, origin.suspect) == (each["status"], each["model"], each.get("suspect"))
        assert (origin.correction and origin.correction.as_json()) == each.get("correction")
    assert len({each.correction for each in answers.origins}) > 3
    oracle = np.full(len(recorded), 255)
    for rows, origin in list(answers.stretches())[1:]:
        oracle[rows] = onnx_labels(running.control.pull(origin.model), recorded.traces[rows], origin.correction)
    assert np.count_nonzero(oracle != answers.labels) <= 2

    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "tracing.md").read_text("utf-8"), re.DOTALL)
    exec(example.replace("tcp://127.0.0.1:7403", running.daemon.control).replace("run.npz", str(file)), {})  # noqa: S102
    assert set(capsys.readouterr().out.splitlines()) == {f"{each.id} True" for each in models[:2]}

    out, one = tmp_path / "labels.npz", tmp_path / "one.onnx"
    assert "served drifting from" in cli("model", "pull", models[0].id[:5], "--out", one, *control).stdout
    assert one.read_bytes() == models[0].model.content
    printed = cli("classify", one, file, "--out", out).stdout
    assert "3,600 of 3,600 labels agree" in printed
    assert f"the other models are {models[1].id} (3,600)" in printed
    np.testing.assert_array_equal(np.load(out)["labels"][100:3700], answers.labels[100:3700])
    assert "agree" not in cli("classify", one, file, "--out", out, "--no-answers").stdout
    assert np.mean(np.load(out)["labels"][100:3700] != answers.labels[100:3700]) > 0.005  # the correction matters
    assert "are not used" in cli("classify", one, f"{file}:traces[:50]", "--out", out).stderr

    assert cli("model", "pull", file, "--out", tmp_path / "pulled", "--state", running.state).returncode == 0
    for folder in (tmp_path / "pulled", running.state):
        assert "7,200 of 7,200 labels agree" in cli("classify", folder, file, "--out", out).stdout
        np.testing.assert_array_equal(np.load(out)["labels"], answers.labels)
        np.testing.assert_allclose(np.load(out)["p1"], answers.p1, atol=1e-5)


def test_each_qubit_of_a_line_has_its_own_answers(running, models, shots, cli, tmp_path):
    file, out, heard = tmp_path / "line.npz", tmp_path / "labels.npz", {"a": [], "b": [], "c": []}
    running.control.push("a", models[0].path), running.control.push("b", models[1].path)
    with recording(running, "line", file):
        for step in range(6):
            running.wires.ask("a", shots.traces[-300:], step)  # the same channel and seq, from another stream
            running.wires.send("line", turned(shots.traces[step * 300 :][:300], 0.1 * step), channels=list(heard))
            for each in [running.wires.receive() for _ in heard]:
                heard[each["channel"]].append(each)
    answers = readoutd.read_answers(file)
    for name, each in heard.items():
        np.testing.assert_array_equal(answers.channel(name).p1, joined(each, "p1"))
    assert "1,800 of 1,800 labels agree" in cli("classify", models[1].path, file, "--out", out).stdout
    np.testing.assert_array_equal(np.load(out)["labels"], answers.labels[:, 1])
    outcome = cli("classify", running.state, file, "--out", out)
    assert (outcome.stdout.count("1,800 of 1,800 labels agree"), "answered for c" in outcome.stderr) == (2, True)


def test_frames_that_share_their_numbers_keep_their_own_answers(running, models, shots, tmp_path):
    running.control.push("q0", models[0].path)
    frames = [(0, {}), (1, {}), (1, {}), (1, {"source": "x"}), (2, {}), (0, {}), (1, {}), (2, {})]
    with recording(running, "q0", tmp_path / "run.npz"):
        for place, (seq, extra) in enumerate(frames):
            running.wires.send("q0", shots.traces[place * 20 :][:20], seq, **extra)
        heard = [running.wires.receive() for _ in frames]
    del heard[2]  # a repeat is not recorded
    np.testing.assert_array_equal(readoutd.read_answers(tmp_path / "run.npz").p1, joined(heard, "p1"))
    assert len(readoutd.read_shots(tmp_path / "run.npz")) == 140


def test_fallback_answers_are_reproduced_also_across_a_new_shot_loop(running, shots, cli, tmp_path):
    file, out, traces = tmp_path / "run.npz", tmp_path / "labels.npz", shots.traces
    running.control.push("hurried", SLOW_MODEL)
    with Recording(tmp_path, stream="hurried") as recorder:

        def fetch():
            recorder.add_tapped(running.control._tap_with_answers("hurried", "t"))
            if recorder.awaited:
                fetch()

        fetch()
        heard = [running.wires.ask("hurried", turned(traces, 0.15))]
        fetch()
        os.kill(running.control.status()["pids"]["shot-loop"], signal.SIGKILL)
        eventually(lambda: running.control.status()["restarts"]["shot-loop"] and running.control.status()["ready"])
        running.wires.synchronise()
        fetch()
        heard.append(running.wires.ask("hurried", turned(traces, 0.3)))
        fetch()
        write_native(file, recorder.shots(), answer_arrays(recorder.answers()))
    answers = readoutd.read_answers(file)
    assert {each["status"] for each in heard} == {each.status for each in answers.origins} == {"fallback"}
    assert answers.origins[-1].correction
    np.testing.assert_array_equal(answers.p1, joined(heard, "p1"))
    printed = cli("classify", SLOW_MODEL, file, "--out", out).stdout
    assert f"{len(answers):,} by the fallback filter; {len(answers):,} of {len(answers):,} labels agree" in printed
    np.testing.assert_allclose(np.load(out)["p1"], answers.p1, atol=1e-5)


def test_a_model_outlives_its_place_among_the_rollbacks(running, models, cli, tmp_path):
    running.control.push("q1", models[2].path)
    for turn in range(6):
        running.control.push("q1", models[turn % 2].path)
    assert running.control.list("q1")["channels"]["q1"]["history"][0]["stored"]
    assert running.control.pull(models[2].id.upper()) == models[2].model.content
    outcome = cli("model", "pull", models[2].id, "--out", tmp_path, "--control", running.daemon.control, "--json")
    (spell,) = json.loads(outcome.stdout)["served"]
    assert (spell["channel"], spell["from"] < spell["until"]) == ("q1", True)
    assert running.control.activate("q1", models[2].id[:4])["model"] == models[2].id
    for given, words in [("0" * 12, "no record that there ever was"), ("../format", "hex digits"), (None, "a str")]:
        with pytest.raises(readoutd.DaemonError, match=words):
            running.control.pull(given)
