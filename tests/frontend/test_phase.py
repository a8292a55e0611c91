from dataclasses import replace

import numpy as np
import pytest

from bench.baselines import fidelity
from readoutd import Shots, TrainingError, simulate
from readoutd.labels import paired_difference
from readoutd.learn.frontend.frontend import fit_front_end
from readoutd.sim.device import load_device
from tests.one_fold import quick_train


def held_out(shots):
    half = len(shots) // 2
    return quick_train(shots[:half], "matched-filter").classify(shots[half:]).labels


def turned(shots, phase, offset):
    values = (shots.traces @ [1, 1j]) * np.exp(1j * phase)[:, None] + offset
    return replace(shots, traces=values, phase=phase)


@pytest.mark.parametrize("spread", [np.pi, 0.3, 0.003, 0])
@pytest.mark.parametrize("name", ["integrated", "paper"])
def test_a_phase_is_undone_about_an_offset_that_does_not_turn(name, spread):
    shots = simulate(name, 6000)
    phase = 1 + np.random.default_rng(0).uniform(-spread, spread, 6000)
    unlocked = turned(shots, phase, (40 - 25j) * shots.traces.std())
    assert abs(paired_difference(shots.prepared[3000:], held_out(unlocked), held_out(shots))[0]) < 0.003


@pytest.mark.parametrize(("name", "frequency"), [("unlocked", -62e6), ("raw", 50e6), ("raw", 450e6)])
def test_an_unlocked_carrier_at_an_if_is_undone(name, frequency):
    shots = simulate(load_device(name).changed(qubit={"if_frequency": frequency}, digitizer={"locked": False}), 4000)
    assert fidelity(shots[2000:], held_out(shots)) > 0.96
    assert fidelity(shots[2000:], held_out(replace(shots, phase=None))) < 0.6


@pytest.mark.parametrize("spread", [0.5, 0.03, 0])
def test_a_real_tone_whose_phase_hardly_moves_keeps_its_offset(spread):
    prepared = np.arange(1000) % 2
    phase = np.random.default_rng(0).uniform(-spread, spread, (1000, 1))
    tone = 300 * (1 + prepared[:, None]) * np.cos(0.2 * np.pi * np.arange(1000) + phase)
    records = 2000 + tone + np.random.default_rng(1).normal(0, 200, tone.shape)
    front = fit_front_end(Shots(records[..., None], prepared, phase=phase[:, 0]), np.arange(1000))
    assert np.std(front.centre - 2000) < 60
    assert front.centre.mean() == pytest.approx(2000, abs=10)


def test_a_phase_of_the_opposite_sign_is_named():
    shots = simulate("unlocked", 600)
    with pytest.raises(TrainingError, match="change the sign of phase"):
        quick_train(replace(shots, phase=-shots.phase), "matched-filter")


def test_one_quadrature_at_baseband_cannot_be_turned():
    shots = simulate("homodyne", 200)
    with pytest.raises(TrainingError, match="leave the phase out"):
        quick_train(replace(shots, phase=np.linspace(0, 1, 200)), "matched-filter")
