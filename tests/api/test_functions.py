"""The public functions do what their commands do, and refuse what a Python user gets wrong."""

import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

import readoutd
from readoutd import ConfigError, DataError, ModelError, ReadoutWarning, TrainingError
from tests.one_fold import one_fold

pytestmark = pytest.mark.filterwarnings("error::readoutd.errors.ReadoutWarning")


@pytest.fixture(scope="module")
def line():
    return readoutd.simulate("multiplexed", 1200)


@pytest.fixture(scope="module")
def models(line):
    with one_fold():
        return readoutd.train_channels(line[:600], "matched-filter")


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_evaluate_agrees_with_scikit_learn_and_with_its_command(cli, model, fresh, tmp_path):
    model.save(tmp_path / "q0.onnx")
    readoutd.write_shots(tmp_path / "fresh.npz", fresh)
    complex_shots = readoutd.Shots(fresh.traces[..., 0] + 1j * fresh.traces[..., 1], list(fresh.prepared))
    evaluation = readoutd.evaluate(tmp_path / "q0.onnx", complex_shots)
    assert evaluation.fidelity == pytest.approx(balanced_accuracy_score(fresh.prepared, evaluation.labels & 15))
    assert evaluation.t1_fraction == np.mean(evaluation.labels[fresh.prepared == 1] == 17) > 0
    printed = cli("evaluate", tmp_path / "q0.onnx", tmp_path / "fresh.npz", "--json").stdout
    assert json.loads(printed) == json.loads(json.dumps(evaluation.as_json()))


def test_a_flattered_fidelity_is_warned_of_once_in_python_and_once_by_the_command(cli, model, shots, tmp_path):
    with pytest.warns(ReadoutWarning, match="trained on these shots") as caught:
        assert readoutd.evaluate(model, shots).trained_on
    assert [warning.filename for warning in caught] == [__file__]
    model.save(tmp_path / "q0.onnx")
    readoutd.write_shots(tmp_path / "shots.npz", shots)
    assert cli("evaluate", tmp_path / "q0.onnx", tmp_path / "shots.npz").stderr.count("trained on these shots") == 1


@one_fold()
def test_train_channels_saves_the_models_of_train_and_of_its_command(cli, line, models, tmp_path):
    assert models["q3"].content == readoutd.train(line[:600], "matched-filter", channel="q3").content
    readoutd.write_shots(tmp_path / "line.npz", line[:600])
    cli("train", tmp_path / "line.npz", "--all-channels", "--method", "matched-filter", "--out", tmp_path / "all")
    assert contents(tmp_path / "all") == {f"{name}.onnx": each.content for name, each in models.items()}


def test_a_dead_qubit_costs_the_others_nothing_and_is_named(shots, tmp_path):
    with pytest.warns(ReadoutWarning, match="no model for qubit dead: too few shots"):
        models = readoutd.train_channels({"dead": shots[:8], "../q 1": shots}, "matched-filter", out=tmp_path / "new")
    assert (list(models), list(models.failures)) == (["../q 1"], ["dead"])
    assert contents(tmp_path / "new") == {"q_1.onnx": models["../q 1"].content}
    assert "no model for qubit dead" in repr(models)


def test_evaluate_channels_takes_models_or_their_folder(line, models, tmp_path):
    whole = readoutd.evaluate_channels(models, line[600:])
    assert whole.channels["q2"].fidelity == readoutd.evaluate(models["q2"], line[600:], channel="q2").fidelity
    assert np.diag(whole.cross_fidelity) == pytest.approx([2 * each.fidelity - 1 for each in whole.channels.values()])
    for name in ("q1", "q4"):
        models[name].save(tmp_path / f"{name}.onnx")
    with pytest.warns(ReadoutWarning, match="has no model for q0, q2, q3"):
        some = readoutd.evaluate_channels(tmp_path, line[600:])
    np.testing.assert_array_equal(some.cross_fidelity, whole.cross_fidelity[np.ix_([1, 4], [1, 4])])


def test_shots_from_different_recordings_of_a_line_get_no_cross_fidelity(line, models):
    result = readoutd.evaluate_channels(models, {"q0": line[600:900], "q1": line[900:]})
    assert result.cross_fidelity is None
    assert result.fidelity > 0.9


@pytest.mark.parametrize("offset", [(0.5, -0.25), 0.5 - 0.25j, np.array([0.5, -0.25])])
def test_export_writes_the_files_of_its_command(cli, model, tmp_path, offset):
    model.save(tmp_path / "q0.onnx")
    flags = "--scale", 0.001, "--offset", "0.5,-0.25", "--if-frequency", "50MHz"
    assert cli("export", tmp_path / "q0.onnx", "--target", "qm", "--out", tmp_path / "a", *flags).returncode == 0
    result = readoutd.export(model, "qm", str(tmp_path / "b"), scale=0.001, offset=offset, if_frequency=50e6)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert (tmp_path / "b" / "weights.json").read_text("utf-8") == result.files["weights.json"]


def test_an_export_in_the_wrong_units_warns(model, tmp_path):
    with pytest.warns(ReadoutWarning, match="the threshold will be wrong"):
        readoutd.export(model, "qm", tmp_path, scale=1000)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda m, s: readoutd.evaluate(m, s.traces), DataError, "takes Shots, not ndarray"),
        (lambda m, s: readoutd.evaluate(m, replace(s, prepared=None)), DataError, "no shot has a prepared state"),
        (lambda m, s: readoutd.evaluate(m, s[:0]), DataError, "no shot has a prepared state"),
        (lambda m, s: readoutd.evaluate({"q0": m}, s), ModelError, "use evaluate_channels"),
        (lambda m, s: readoutd.evaluate(".", s), ModelError, "use evaluate_channels"),
        (lambda m, s: readoutd.evaluate(s, m), DataError, "takes Shots, not Model"),
        (lambda m, s: readoutd.evaluate(m, readoutd.simulate("multiplexed", 4)), DataError, "several qubits: q0, q1"),
        (lambda m, s: readoutd.evaluate_channels({"q1": m}, {"q0": s}), ConfigError, "none of the qubits q0"),
        (lambda m, s: readoutd.evaluate_channels(m, {"q0": s}), ConfigError, "models is a Model"),
        (lambda m, s: readoutd.train_channels(s), DataError, "needs the qubits' names"),
        (lambda m, s: readoutd.train_channels({"q0": s[:8]}), TrainingError, "no model for qubit q0"),
        (lambda m, s: readoutd.train_channels({"q0": s}, jobs=0), ConfigError, "jobs is 0"),
        (lambda m, s: readoutd.train_channels({"q0": s}, if_frequency={"q9": 1e6}), ConfigError, "the qubit q9"),
        (lambda m, s: readoutd.train_channels({"q0": s, "Q0": s}, out="new"), ConfigError, "share a file name"),
        (lambda m, s: readoutd.export(m, "opx", "new"), ConfigError, "no target 'opx'"),
        (lambda m, s: readoutd.export(m, "qm", "new", scale=float("nan")), ConfigError, "scale is nan"),
        (lambda m, s: readoutd.export(m, "qm", "new", offset=[0, np.inf]), ConfigError, "offset is"),
        (lambda m, s: readoutd.export(m, "verilog", "new", bits=7.5), ConfigError, "whole number"),
        (lambda m, s: readoutd.wrap(object(), s), ModelError, "convert it first"),
        (lambda m, s: readoutd.wrap("absent.onnx", s), ModelError, "cannot read"),
        (lambda m, s: readoutd.write_shots(s, "a.npz"), DataError, r"write_shots\(path, shots\) takes Shots"),
        (lambda m, s: readoutd.write_shots("a.npz", s, prepared=[0]), DataError, "set it in Shots"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(model, fresh, tmp_path, monkeypatch, call, error, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(error, match=words):
        call(model, fresh)
    assert list(tmp_path.iterdir()) == []
