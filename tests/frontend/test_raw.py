import re
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnxruntime
import pytest

from bench.baselines import fidelity
from readoutd import Shots, TrainingError, load_model, simulate
from readoutd.labels import paired_difference
from readoutd.learn.frontend.frontend import fit_front_end
from readoutd.sim.bayes import BayesRule
from readoutd.sim.device import load_device
from tests.one_fold import one_fold, quick_train

RAW = load_device("raw")


def front_end(shots, if_frequency=None):
    return fit_front_end(shots, np.arange(len(shots)), if_frequency)


@pytest.fixture(scope="module")
def raw():
    return simulate(RAW, 1000)


def test_raw_codes_reach_the_bayes_rule_in_plain_onnxruntime():
    model, test = quick_train(simulate(RAW, 6000), "bank"), simulate(RAW, 12_000, seed=1)
    labels = onnxruntime.InferenceSession(model.content).run(["label"], {"traces": test.traces.astype(np.float32)})[0]
    assert (labels == model.classify(test).labels).mean() > 0.9995
    assert paired_difference(test.prepared, labels, BayesRule(RAW).classify(test.traces).labels)[0] > -0.002
    assert model.info.if_frequency == pytest.approx(50e6, abs=50e3)


def test_signed_and_offset_binary_codes_give_the_same_labels_at_full_scale():
    unsigned = simulate(RAW.changed(digitizer={"bits": 16, "gain": 9000}), 1500)
    signed = replace(unsigned, traces=(unsigned.traces.astype(int) - 2**15).astype(np.int16), adc_range=None)
    first, second = (quick_train(each, "matched-filter").classify(each).labels for each in (unsigned, signed))
    assert (unsigned.traces.min(), unsigned.traces.max()) == (0, 65535)
    assert (first == second).mean() > 0.998
    assert fidelity(signed, second) > 0.95


@pytest.mark.parametrize(
    ("quadratures", "true", "found"), [(1, 23.4e6, 23.4e6), (1, 380e6, 120e6), (2, -180e6, -180e6), (2, 0, None)]
)
def test_the_tone_is_found(quadratures, true, found):
    shots = simulate(RAW.changed(qubit={"if_frequency": true}, digitizer={"quadratures": quadratures}), 600)
    assert front_end(shots).if_frequency == pytest.approx(found, abs=50e3)


@pytest.mark.parametrize("name", ["paper", "fast", "bright", "homodyne", "qutrit", "kerr", "harsh", "integrated"])
def test_short_baseband_traces_are_only_centred_and_scaled(name):
    front = front_end(simulate(name, 1500))
    assert (front.demodulator, front.rejection, front.if_frequency, front.warnings) == (None, None, None, ())


def test_the_tone_is_found_without_a_sample_period(raw):
    front = front_end(replace(raw, sample_period=None))
    assert (front.tone, front.if_frequency) == (pytest.approx(0.1, abs=1e-4), None)


@pytest.mark.parametrize("true", [1.5e6, 6e6, 246e6, 450e6])
def test_tones_near_zero_or_the_nyquist_frequency_or_above_it(true):
    shots = simulate(RAW.changed(qubit={"if_frequency": true}), 4000)
    model = quick_train(shots[:2000], "matched-filter", if_frequency=true)
    assert fidelity(shots[2000:], model.classify(shots[2000:]).labels) > 0.955


def test_a_wrong_if_is_refused_with_the_right_one(raw):
    with pytest.raises(TrainingError, match=r"differ at (49\.\d+|50[.\d]*) MHz, but not at the IF of 80 MHz"):
        front_end(raw, 80e6)
    with pytest.raises(TrainingError, match=r"differ at -62 MHz.*check its sign"):
        front_end(simulate("unlocked", 600), 62e6)
    with pytest.raises(TrainingError, match="--sample-period"):
        front_end(replace(raw, sample_period=None), 50e6)


def test_a_signal_that_decimation_would_lose_is_reported(raw):
    assert re.search("loses (99|100)%", front_end(raw, 0.0).warnings[0])


def test_a_short_pulse_at_the_start_of_a_long_record_is_found():
    prepared, time = np.arange(600) % 2, np.arange(4000)
    records = np.random.default_rng(0).normal(size=(600, 4000)) + np.outer(
        prepared, 0.6 * np.cos(0.7 * time) * (time < 300)
    )
    assert front_end(Shots(records[..., None], prepared)).tone == pytest.approx(0.7 / (2 * np.pi), abs=0.002)


def test_a_signal_that_fills_the_spectrum_is_kept_whole():
    rng, prepared = np.random.default_rng(0), np.arange(600) % 2
    records = 0.3 * rng.normal(size=(2, 300, 2))[prepared] + rng.normal(size=(600, 300, 2))
    assert front_end(Shots(records, prepared)).shape == (300, 2)


def test_states_that_do_not_differ_have_no_tone(raw):
    assert front_end(replace(raw, prepared=np.arange(1000) // 2 % 2)).if_frequency is None


def test_an_offset_beyond_float32_is_reported():
    shots = simulate("integrated", 200)
    assert "subtract the offset" in front_end(Shots(shots.traces.astype(float) + 1e4, shots.prepared)).warnings[0]


def test_memory_grows_no_faster_than_the_records():
    def peak(samples):
        shots = simulate(RAW.changed(digitizer={"samples": samples}), 600)
        tracemalloc.start()
        front_end(shots).calibration(shots, np.arange(600), 0)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(16_000) < 8 * peak(2000)


def test_the_command_takes_the_if_and_the_sample_period(cli, raw, tmp_path):
    np.savez(tmp_path / "raw.npz", traces=raw.traces, prepared=raw.prepared)
    options = "--if-frequency", "50MHz", "--sample-period", "2ns", "--method", "matched-filter"
    assert cli("train", tmp_path / "raw.npz", *options, "--out", tmp_path / "m.onnx").returncode == 0
    model = load_model(tmp_path / "m.onnx")
    assert (model.info.if_frequency, model.info.samples) == (50e6, 1304)
    assert fidelity(raw, model.classify(raw).labels) > 0.96


@one_fold()
def test_the_recipes_in_the_manual_run(cli, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/raw-records.md").read_text(encoding="utf-8")
    lines = re.findall(r"^readoutd (.*)", manual, re.MULTILINE)
    monkeypatch.chdir(tmp_path)
    for line in lines:
        outcome = cli(*line.replace("4000", "1000").replace("bank", "matched-filter").split())
        assert outcome.returncode == 0, outcome.stderr
    assert "cross-fidelity" in outcome.stdout.lower()
