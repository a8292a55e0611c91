"""``classify`` with details, and with a folder of models."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import readoutd
from tests.one_fold import one_fold

FIXTURES = Path(__file__).parents[1] / "fixtures" / "models"


def test_details_are_saved_in_either_format(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("readoutd.shots.storage.BLOCK", 1000)
    model, stored = FIXTURES / "v1-details" / "traces.onnx", np.load(FIXTURES / "v1-details" / "traces.npz")
    np.savez(data := tmp_path / "a.npz", traces=stored["traces"])
    for name in ("l.npz", "l.csv"):
        result = cli("classify", model, data, "--details", "--out", tmp_path / name)
        assert f"; {stored['outlier'].sum()} resemble no state" in result.stdout
    arrays, table = np.load(tmp_path / "l.npz"), pd.read_csv(tmp_path / "l.csv")
    assert list(table) == ["label", "p1", "p_start_0", "p_start_1", "p_end_0", "p_end_1", "outlier"]
    for name in ("p_start", "p_end"):
        np.testing.assert_allclose(arrays[name], stored[name], atol=1e-4)
        np.testing.assert_array_equal(table.filter(like=name).astype("f4"), arrays[name])
    assert table["outlier"].tolist() == arrays["outlier"].tolist() == stored["outlier"].tolist()


def test_a_released_model_says_that_it_has_no_details(cli, tmp_path):
    np.savez(data := tmp_path / "a.npz", traces=np.load(FIXTURES / "v1" / "bank.npz")["traces"])
    result = cli("classify", FIXTURES / "v1" / "bank.onnx", data, "--details", "--out", tmp_path / "l.npz")
    assert "cannot give details" in result.stderr
    assert list(np.load(tmp_path / "l.npz")) == ["labels", "p1"]


def test_a_folder_labels_each_qubit_of_a_table_with_its_own_model(cli, rng, tmp_path):
    def qubit(name, states, count, turn):
        state = np.arange(count) % states
        points = (20 * state + rng.normal(size=(count, 2)) @ [1, 1j]) * turn
        return pd.DataFrame({"qubit": name, "I": points.real, "Q": points.imag, "state": state})

    pd.concat([qubit("=A1", 2, 400, 1), qubit("B", 3, 600, -1j)]).to_csv(tmp_path / "a.csv", index=False)
    with one_fold():
        cli("train", tmp_path / "a.csv", "--all-channels", "--method", "bank", "--out", tmp_path / "m")
    fresh = pd.concat([qubit("=A1", 2, 50, 1), qubit("B", 3, 90, -1j), qubit("C", 2, 10, 1)])
    fresh.drop(columns="state").to_csv(tmp_path / "b.csv", index=False)
    for name in ("l.npz", "l.csv"):
        result = cli("classify", tmp_path / "m", tmp_path / "b.csv", "--details", "--out", tmp_path / name)
        assert "has no model for C" in result.stderr
        assert "qubit B: labelled 90 shots, 30 as 0, 30 as 1, 30 as 2" in result.stdout
    arrays, table = np.load(tmp_path / "l.npz"), pd.read_csv(tmp_path / "l.csv")
    assert table["channel"].tolist() == ["A1"] * 50 + ["B"] * 90
    assert table["label"].tolist() == [*arrays["A1/labels"], *arrays["B/labels"]] == fresh["state"][:140].tolist()
    assert table["p_start_2"].isna().tolist() == [True] * 50 + [False] * 90
    assert arrays["B/p_start"].shape == (90, 3)
    assert cli("classify", tmp_path / "m", tmp_path / "b.csv", "--channel", "B", "--out", tmp_path / "l.npz").stdout
    assert list(np.load(tmp_path / "l.npz")) == ["B/labels", "B/p1", "B/p2"]
    refused = cli("classify", tmp_path / "m", tmp_path / "b.csv", "--channel", "C", "--out", tmp_path / "l.npz")
    assert (refused.returncode, "has no C.onnx" in refused.stderr) == (2, True)


@pytest.mark.filterwarnings("ignore::readoutd.ReadoutWarning")
def test_a_folder_labels_the_qubits_of_a_line(cli, tmp_path):
    line, fresh = readoutd.simulate("multiplexed", 600), readoutd.simulate("multiplexed", 200, 1)
    (tmp_path / "m").mkdir()
    with one_fold():
        for name in ("q1", "q3"):
            readoutd.train(line, "matched-filter", channel=name).save(tmp_path / "m" / f"{name}.onnx")
    readoutd.write_shots(tmp_path / "a.npz", readoutd.Shots(fresh.traces, phase=fresh.phase, channels=fresh.channels))
    assert cli("classify", tmp_path / "m", tmp_path / "a.npz", "--out", tmp_path / "l.npz").returncode == 0
    for name in ("q1", "q3"):
        assert np.mean(np.load(tmp_path / "l.npz")[f"{name}/labels"] & 15 == fresh.channel(name).start_state) > 0.9
