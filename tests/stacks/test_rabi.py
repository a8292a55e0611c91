"""examples/rabi.py, run as a user would, and the simulated sweep behind it."""

import runpy
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest

import readoutd
from readoutd.daemon.launch import launch
from readoutd.sim.sweep import simulate_sweep

EXAMPLE = Path(__file__).parents[2] / "examples" / "rabi.py"


def test_the_example_finds_the_true_populations(tmp_path, monkeypatch, capsys):
    (config := tmp_path / "daemon.toml").write_text('budget = "10s"\nretraining.method = "bank"\ntrainer.nice = 0\n')
    with launch("--config", config) as daemon:
        monkeypatch.setattr(sys, "argv", ["rabi.py", "--control", daemon.control, "--out", str(tmp_path / "rabi.png")])
        runpy.run_path(str(EXAMPLE), run_name="__main__")
    amplitude, excited, errors, truth = np.loadtxt(capsys.readouterr().out.splitlines()[-21:]).T
    ideal = np.sin(np.pi * amplitude / 2) ** 2
    assert np.all(np.abs(excited - truth) < 4 * errors)
    assert 0.3 < np.mean(((excited - ideal) / errors) ** 2) < 3
    assert errors[5] == pytest.approx(0.5 / 1000**0.5, rel=0.15)  # binomial, at one half
    assert matplotlib.image.imread(tmp_path / "rabi.png").std() > 0


def test_a_simulated_sweep_has_its_probabilities_and_uses_no_shot_twice():
    chance = np.array([[0, 0.2], [0.7, 1]])
    sweep = simulate_sweep(chance, 5000, "integrated")
    assert sweep.traces.shape == (5000, 2, 2, 1, 2)
    expected = chance * (1 - 0.008) + (1 - chance) * 0.012  # with that device's preparation errors
    assert np.all(np.abs(sweep.start_state.mean(axis=0) - expected) < 4 * np.sqrt(expected * (1 - expected) / 5000))
    assert len(np.unique(sweep.traces.reshape(-1, 2), axis=0)) == 20_000
    labels = readoutd.load_model(EXAMPLE.parents[1] / "models" / "integrated-bank.onnx").label(sweep.traces).labels
    assert np.mean(labels & 15 == sweep.start_state) > 0.96


@pytest.mark.parametrize("arguments", [([1.5],), ([np.nan],), ([],), ([0.5], 0), ([0.5], 10, "multiplexed")])
def test_a_sweep_that_cannot_be_simulated_is_refused(arguments):
    with pytest.raises(readoutd.ConfigError):
        simulate_sweep(*arguments)
