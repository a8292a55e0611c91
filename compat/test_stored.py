"""The second promise: what a release stored opens, whole, in today's program."""

import json
import shutil
import subprocess

import numpy as np
import pytest

import readoutd
from compat.daemons import serving
from readoutd.daemon.settings.config_file import load_config

CONFIG = """
state = "state"
budget = "10s"
retrain = "propose"
retraining = { method = "matched-filter", min_shots = 100 }

[channels.q0]
model = "filter.onnx"
retrain = "off"

[channels.Q1]
budget = "20s"
"""


def within(old, new):
    """Whether some JSON is all there in other JSON, which may have further keys."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(key in new and within(each, new[key]) for key, each in old.items())
    if isinstance(old, list):
        return isinstance(new, list) and len(old) == len(new) and all(map(within, old, new))
    return old == new


@pytest.mark.parametrize("engine", ["numba", "onnxruntime"])
def test_its_models_and_shot_files_give_the_same_labels(stored, engine):
    folder, ids = stored
    assert len(ids) == 7
    for name, model_id in ids.items():
        model, expected = readoutd.load_model(folder / f"{name}.onnx", engine), np.load(folder / f"{name}-labels.npz")
        shots = readoutd.read_shots(folder / f"{name}-shots.npz")
        np.testing.assert_array_equal(shots.traces, expected["traces"])
        np.testing.assert_array_equal(shots.prepared, expected["prepared"])
        result = model.classify(shots)
        assert model.id == model_id
        np.testing.assert_array_equal(result.labels, expected["labels"], name)
        np.testing.assert_allclose(result.p1, expected["p1"], atol=1e-3, err_msg=name)


def test_its_models_keep_their_metadata(release, today, stored):
    for name in ("bank", "wrapped"):
        old, new = (each.command("inspect", f"{name}.onnx", "--json", cwd=stored[0]) for each in (release, today))
        assert within(json.loads(old), json.loads(new))


def test_its_state_folder_and_configuration_serve_the_same_models(release, today, stored, tmp_path):
    folder, ids = shutil.copytree(stored[0], tmp_path / "lab"), stored[1]
    (folder / "lab.toml").write_text(CONFIG)
    with serving(release, folder, "--config", "lab.toml") as daemon:

        def operator(line):
            return release.command(*line.split(), "--control", daemon.control, cwd=folder)

        for line in ("q0 svm.onnx", "q0 bank.onnx", "Q1 wrapped.onnx --hold", "q2 points.onnx", "q3 filter.onnx"):
            operator(f"model push {line}")
        operator("model push q3 svm.onnx")
        operator("model rollback q3")
        before = json.loads(operator("model list --json"))
    assert [len(before["channels"][name]["history"]) for name in ("q0", "Q1", "q3")] == [3, 1, 3]

    with (
        serving(today, folder, "--config", "lab.toml") as daemon,
        readoutd.Control(daemon.control) as control,
        readoutd.ShotPublisher(daemon.shots, timeout=60) as digitizer,
        readoutd.LabelSubscriber(daemon.labels) as answers,
    ):
        assert within(before, control.list())
        for channel, name in {"q0": "bank", "Q1": "wrapped", "q2": "points", "q3": "filter"}.items():
            expected = np.load(folder / f"{name}-labels.npz")
            digitizer.send(channel, expected["traces"])
            answer = answers.receive(60)
            assert (answer.model, answer.labels.tolist()) == (ids[name], expected["labels"].tolist())
        channels = control.status()["channels"]
        settings = {name: (channels[name]["budget"], channels[name]["retraining"]["mode"]) for name in ("q0", "Q1")}
        assert settings == {"q0": (10, "off"), "Q1": (20, "propose")}
        assert [control.rollback("q0")["model"] for _ in range(2)] == [ids["svm"], ids["filter"]]


def test_every_key_of_its_configuration_means_what_it_meant(release):
    files = sorted((release.source / "tests" / "fixtures" / "config").glob("*.toml"))
    assert files
    for file in files:
        assert within(release.program("read_config.py", file), load_config(file).model_dump(mode="json"))


def test_its_recorder_records_todays_daemon_in_a_file_that_opens(release, today, stored, tmp_path):
    sent = readoutd.read_shots(stored[0] / "phase-shots.npz")
    with serving(today, tmp_path, "--retrain", "off") as daemon, readoutd.ShotPublisher(daemon.shots) as digitizer:
        flags = "--out", "live.npz", "--shots", "600", "--control", daemon.control
        line = [release.python, "-I", "-m", "readoutd", "record", "q0", *flags]
        with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as recorder:
            try:
                assert "recording" in recorder.stderr.readline()
                digitizer.send("q0", sent)
                assert recorder.wait(60) == 0
            finally:
                recorder.kill()
    recorded = readoutd.read_shots(tmp_path / "live.npz")
    for name in ("traces", "prepared", "phase", "sample_period", "adc_range"):
        np.testing.assert_array_equal(getattr(recorded, name), getattr(sent, name))


def test_its_device_files_simulate(release):
    files = sorted((release.source / "readoutd" / "sim" / "devices").glob("*.toml"))
    files += (release.source / "tests" / "fixtures" / "device").glob("*.toml")
    assert len(files) > 10
    assert [len(readoutd.simulate(file, 6)) for file in files] == [6] * len(files)
