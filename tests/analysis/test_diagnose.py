import json

import numpy as np
import pytest

import readoutd
from readoutd.analysis.advice import advise
from readoutd.analysis.replacement import without_decays
from readoutd.analysis.subclasses import find_clusters
from readoutd.analysis.time_sweep import TimeSweep
from readoutd.analysis.train_test_split import split_in_halves
from readoutd.errors import ConfigError
from readoutd.shots.native import write_shots
from readoutd.sim.receiver import true_separation


@pytest.fixture(autouse=True)
def short_sweep(monkeypatch):
    monkeypatch.setattr("readoutd.analysis.time_sweep._STEPS", 2)


def test_the_figures_are_those_put_into_the_simulation(diagnosis, device):
    result = json.loads(json.dumps(diagnosis.as_json(), allow_nan=False))
    assert result["t1_seconds"] == diagnosis.t1_seconds == pytest.approx(device.qubit.t1, rel=0.15)
    assert result["heating_probability"] == pytest.approx(device.qubit.heating, abs=0.012)
    assert result["separation"] == pytest.approx(true_separation(device), rel=0.15)
    for name in ("t1_seconds", "heating_probability", "separation", "achievable_fidelity", "fidelity"):
        assert result[f"{name}_interval"][0] < result[name] < result[f"{name}_interval"][1]


def test_the_budget_sums_to_the_error_and_names_decay(diagnosis):
    assert list(diagnosis.error_budget) == ["overlap", "decay", "heating", "preparation"]
    assert sum(diagnosis.error_budget.values()) == pytest.approx(1 - diagnosis.fidelity)
    assert "is decay during the measurement" in diagnosis.advice


@pytest.mark.parametrize(
    ("qubit", "cause"),
    [({"separation": 5}, "is the overlap"), ({"preparation_error": [0.06, 0.06]}, "is wrong preparation")],
)
def test_the_advice_follows_the_fault(device, qubit, cause):
    short = device.changed(qubit=qubit, digitizer={"samples": 8, "sample_period": 325e-9})
    assert cause in readoutd.diagnose(readoutd.simulate(short, 2000)).advice


def test_the_advice_admits_what_few_errors_cannot_tell():
    budget = {"overlap": 0.01, "decay": 0.05, "heating": 0.0, "preparation": 0.04}
    assert "50% of all errors, is decay during the measurement:" in advise(budget, 5000, has_traces=True)
    assert "preparation is as large" in advise(budget, 50, has_traces=True)
    assert "record more" in advise(budget, 3, has_traces=True)


def test_the_saved_indices_are_shots_that_jumped(diagnosis, shots, tmp_path):
    diagnosis.save_indices(tmp_path / "jumps.npz")
    with np.load(tmp_path / "jumps.npz") as saved:
        for name, state, fewest in (("t1", 1, 300), ("heating", 0, 40)):
            assert len(saved[name]) > fewest
            assert (shots.prepared[saved[name]] == state).all()
            assert np.isfinite(shots.jump_time[saved[name]]).mean() > 0.85


@pytest.mark.parametrize("k", [3, 5])
def test_subclasses_share_out_each_state_and_are_named_by_what_their_shots_did(shots, k):
    halves = split_in_halves(shots, 0, None)[0]
    subclasses = find_clusters(halves.whole, k).subclasses
    assert [each.prepared for each in subclasses] == [0] * k + [1] * k
    assert sorted(np.concatenate([each.members for each in subclasses])) == list(range(len(shots)))
    assert "T1 decay" in [each.name for each in subclasses]
    for each in subclasses:
        jumped = np.isfinite(shots.jump_time[halves.indices[each.members]]).mean()
        low, high = {"typical": (0, 0.3), "partly T1 decay": (0.3, 0.9)}.get(each.name, (0.8, 1))
        assert low <= jumped <= high


def test_without_the_t1_cluster_every_method_gains(diagnosis, shots):
    before = readoutd.compare(shots, "lda-diagonal,lda,qda-diagonal,qda").methods
    assert len(diagnosis.replacement) == 12
    for old, new in zip(before, diagnosis.replacement, strict=False):
        assert new.name == old.name
        assert new.fidelity > old.fidelity + 0.01


def test_replacement_carries_no_training_shot_into_the_test(shots):
    halves = split_in_halves(shots, 0, None)[0]
    clusters = find_clusters(halves.whole, 3)
    replaced = without_decays(halves, clusters, 0)
    first, second = ({row.tobytes() for row in half.rows} for half in (replaced.first, replaced.second))
    assert not first & second
    assert not {row.tobytes() for row in halves.whole.rows[clusters.jumped[1].members]} & (first | second)
    changed = np.flatnonzero((replaced.whole.rows != halves.whole.rows).any(axis=1))
    np.testing.assert_array_equal(changed, clusters.jumped[1].members)


def test_a_point_of_the_sweep_is_the_comparison_of_traces_cut_there(diagnosis, shots):
    sweep = diagnosis.as_json()["time_sweep"]
    cut = readoutd.Shots(shots.traces[:, : sweep["samples"][3]], shots.prepared)
    assert sweep["fidelity"]["lda-diagonal"][3] == readoutd.compare(cut, "lda-diagonal").methods[0].fidelity
    assert sweep["seconds"][-1] == pytest.approx(2.6e-6)
    assert sweep["best_fidelity"] > sweep["plain_filter_fidelity"] == max(sweep["fidelity"]["lda-diagonal"])
    assert sweep["shortest_seconds"] < 1.5e-6 < sweep["best_seconds"]


def test_the_shortest_time_lies_between_the_swept_lengths():
    fidelity = {"lda-diagonal": [0.8, 0.99, 0.98], "bank": [0.9, 0.999, None]}
    sweep = TimeSweep([100, 201, 300], fidelity, None, {})
    assert (sweep.best_method, sweep.best_samples, sweep.shortest_samples) == ("bank", 201, 151)


def test_without_a_sample_period_there_is_decay_per_window(shots, cli, tmp_path):
    write_shots(tmp_path / "shots.npz", readoutd.Shots(shots.traces[:2000, ::2], shots.prepared[:2000]))
    result = json.loads(cli("diagnose", tmp_path / "shots.npz", "--json", "--indices", tmp_path / "jumps.npz").stdout)
    assert result["t1_seconds"] is result["time_sweep"]["best_seconds"] is None
    assert result["decay_per_window"] == pytest.approx(1 - np.exp(-2.6 / 14), abs=0.04)
    with np.load(tmp_path / "jumps.npz") as saved:
        assert len(saved["t1"]) == result["t1_cluster"]["shots"]


def test_a_qubit_that_never_jumps_has_no_t1_and_no_clusters(device):
    steady = device.changed(qubit={"t1": None, "heating": 0}, digitizer={"samples": 13, "sample_period": 200e-9})
    result = readoutd.diagnose(readoutd.simulate(steady, 2000)).as_json()
    assert [result[key] for key in ("t1_seconds", "t1_cluster", "heating_cluster", "replacement")] == [None] * 4
    assert {each["name"] for each in result["subclasses"]} == {"typical"}


@pytest.mark.parametrize("noise", [0, 1])
def test_states_that_do_not_differ_give_no_figures(noise, cli, tmp_path):
    traces = noise * np.random.default_rng(0).normal(size=(600, 10, 2))
    write_shots(tmp_path / "noise.npz", readoutd.Shots(traces, np.arange(600) % 2, 1e-7))
    outcome = cli("diagnose", tmp_path / "noise.npz", "--json")
    unknown = "separation achievable_fidelity t1_seconds heating_probability error_budget time_sweep replacement"
    assert {json.loads(outcome.stdout)[key] for key in unknown.split()} == {None}
    assert "cannot be told apart" in outcome.stderr


def test_one_sample_gives_what_can_be_known_and_says_what_needs_traces(cli, tmp_path):
    write_shots(tmp_path / "points.npz", readoutd.simulate("integrated", 10_000))
    result = json.loads(cli("diagnose", tmp_path / "points.npz", "--json").stdout)
    assert result["separation"] == pytest.approx(24, rel=0.1)
    assert sum(result["error_budget"].values()) == pytest.approx(1 - result["fidelity"])
    assert result["t1_seconds"] is result["heating_probability"] is result["time_sweep"] is None
    printed = cli("diagnose", tmp_path / "points.npz").stdout
    assert "need traces" in printed
    assert f"{result['fidelity']:.4f}" in printed


def test_measured_shots_of_three_states(measured):
    shots = readoutd.read_shots(f"{measured}/tergite_three_states.hdf5:yq06[:,11]", axes="state,shot,iq")
    result = readoutd.diagnose(shots).as_json()
    assert [pair["states"] for pair in result["pairs"]] == [(0, 1), (0, 2), (1, 2)]
    assert result["fidelity"] == pytest.approx(0.907, abs=0.01)
    assert all(pair["achievable_fidelity"] > result["fidelity"] for pair in result["pairs"])


def test_times_of_a_raw_record_are_in_its_own_samples():
    result = readoutd.diagnose(readoutd.simulate("raw", 1000)).as_json()
    assert result["time_sweep"]["samples"][-1] == result["samples"] == 1304
    assert result["time_sweep"]["seconds"][-1] == pytest.approx(2.608e-6)
    assert result["t1_seconds"] == pytest.approx(14e-6, rel=0.4)


def test_more_subclasses_than_shots_are_refused(shots):
    with pytest.raises(ConfigError, match="from 1 to 49"):
        readoutd.diagnose(shots[:100], k=50)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (["--html", "shots.npz"], "overwrite the input"),
        (["--html", "absent/report.html"], "no folder"),
        (["--html", "."], "is a folder"),
        (["--html", "same", "--indices", "same"], "two files"),
    ],
)
def test_a_bad_output_is_refused_before_the_work(shots, cli, tmp_path, monkeypatch, outputs, message):
    monkeypatch.chdir(tmp_path)
    write_shots("shots.npz", shots[:10])
    outcome = cli("diagnose", "shots.npz", *outputs)
    assert outcome.returncode == 2
    assert message in outcome.stderr
