"""The soft-decoding example, against stim's own measurement noise and the simulator's truth."""

import io
import re
from contextlib import redirect_stdout
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pymatching
import pytest
from matplotlib.image import imread

from examples import soft_decoding
from examples.soft_decoding import SoftDecoder, gain, memory_circuit
from tests.one_fold import one_fold

# Short traces and many decays, so that few runs show the gains.
DECAYING_QUBIT = """
[[qubits]]
kappa = "1.21MHz"
shift = "-2.8MHz"
separation = 55.56
t1 = "4us"

[digitizer]
samples = 20
sample_period = "128ns"
"""


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """A small run of the example: what it printed, its plot, and the readout that it trained."""
    folder = tmp_path_factory.mktemp("soft")
    plot, device = folder / "rates.png", folder / "decaying.toml"
    device.write_text(DECAYING_QUBIT)
    options = "--distances 3 --runs 2500 --gate-noise 0.0005 --calibration-shots 4000"
    spy = patch.object(soft_decoding, "run_memory", wraps=soft_decoding.run_memory)
    with one_fold(), spy as run_memory, redirect_stdout(io.StringIO()) as printed:
        soft_decoding.main([*options.split(), "--device", str(device), "--plot", str(plot)])
    return SimpleNamespace(printed=printed.getvalue(), plot=plot, readout=run_memory.call_args.args[1])


@pytest.mark.parametrize(("distance", "gate_noise"), [(3, 0.003), (5, 0.003), (3, 0.0)])
def test_with_one_error_rate_it_decodes_as_pymatching_does_stims_noisy_measurements(distance, gate_noise):
    noisy = memory_circuit(distance, gate_noise, misread=0.04)
    record = noisy.compile_sampler(seed=1).sample(1000)
    events, observed = noisy.compile_m2d_converter().convert(measurements=record, separate_observables=True)
    matching = pymatching.Matching.from_detector_error_model(noisy.detector_error_model(decompose_errors=True))
    expected = (matching.decode_batch(events) != observed)[:, 0]

    decoder = SoftDecoder(memory_circuit(distance, gate_noise))
    assert len(decoder.measurements) == distance * (distance**2 - 1) // 2 + distance**2  # Z checks, and data qubits
    failed = decoder.failures(np.where(record[:, decoder.measurements], 0.96, 0.04))
    assert expected.sum() > 5
    assert (failed != expected).sum() <= 2  # where two matchings weigh the same


def test_a_measurement_known_to_be_worthless_costs_nothing(rng):
    """A distance-5 code corrects any four erasures, but not any four errors."""
    circuit = memory_circuit(5, 0.0)
    decoder = SoftDecoder(circuit)
    states = circuit.compile_sampler(seed=2).sample(300)[:, decoder.measurements]
    wrong = np.zeros_like(states)
    wrong[:, -25:] = rng.permuted(np.tile(np.arange(25) < 4, (len(states), 1)), axis=1)
    read = states ^ wrong
    assert decoder.failures(np.where(read, 0.99, 0.01)).sum() > 20
    assert decoder.failures(0.5 + np.where(read, 1, -1) * np.where(wrong, 0.01, 0.49)).sum() == 0


def test_each_measurement_gets_a_new_shot_of_its_state_and_honest_probabilities(example, rng):
    readout = example.readout
    states = rng.random((2, 100, 100)) < 0.5
    p1 = np.stack([readout.measure(each) for each in states], axis=1)
    unsure = p1[2][(p1[2] > 0.01) & (p1[2] < 0.99)]  # elsewhere float32 rounds different shots alike
    assert len(np.unique(unsure)) > 0.99 * len(unsure) > 300
    wrong = ((p1 > 0.5) != states).mean(axis=(1, 2, 3))
    claimed = np.minimum(p1, 1 - p1).mean(axis=(1, 2, 3))
    assert 0.07 > wrong[0] > 1.08 * wrong[1] > 0.03
    assert claimed == pytest.approx(wrong, rel=0.15)


def test_the_gains_interval_covers_the_true_ratio(rng):
    covered = 0
    for _ in range(1000):
        draws = rng.random(4000)
        _, low, high = gain(draws < 0.06, (draws > 0.04) & (draws < 0.07))
        covered += low < 2 < high
    assert 930 <= covered <= 970
    assert gain(np.arange(100) < 5, np.arange(100) < 2) is None


def test_the_example_prints_falling_rates_and_plots_them(example):
    rows = re.findall(r"(\d+)  ([\d.]+)% \(([\d.]+)% to ([\d.]+)%\)", example.printed)
    errors, rates, lows, highs = np.array(rows, float).T
    assert errors[0] > errors[1] > errors[2]
    assert rates == pytest.approx(errors / 25)
    assert (lows < rates).all()
    assert (rates < highs).all()
    assert lows[0] > highs[2]
    assert imread(example.plot).std() > 0
