import numpy as np
import pytest

from bench.baselines import fidelity
from bench.bench_raw import per_tone_filter
from readoutd import TrainingError, simulate
from readoutd.labels import paired_difference
from readoutd.learn.frontend.frontend import fit_front_end
from readoutd.sim.device import load_device
from tests.one_fold import quick_train


@pytest.fixture(scope="module")
def crowded():
    return simulate("crowded", 12_000)


def test_each_channel_finds_its_own_tone_and_sees_its_neighbours(crowded):
    for qubit in load_device("crowded").qubits:
        front = fit_front_end(crowded.channel(qubit.name), np.arange(1500))
        assert front.if_frequency == pytest.approx(qubit.if_frequency, abs=0.1e6)
        assert front.rejection is not None


def test_a_qubit_alone_has_no_neighbours():
    shots = simulate(load_device("crowded").alone("q2"), 1500)
    assert fit_front_end(shots, np.arange(1500)).rejection is None


def test_strong_crosstalk_is_rejected_better_than_by_a_filter_for_each_tone(crowded):
    training, test = crowded.channel("q2")[:4000], crowded.channel("q2")[4000:]
    labels = quick_train(crowded[:4000], "bank", channel="q2").classify(test).labels
    lead, error = paired_difference(test.prepared, labels, per_tone_filter(training, test, 67e6, 6e6))
    assert lead > 3 * error
    for neighbour in 1, 3:
        excited = crowded.prepared[4000:, neighbour] == 1
        errors = (labels & 1).astype(float) - test.prepared
        assert abs(errors[excited].mean() - errors[~excited].mean()) < 0.015


@pytest.mark.parametrize("digitizer", [{}, {"locked": False}, {"quadratures": 1}])
def test_weak_crosstalk_costs_next_to_nothing(digitizer):
    line = load_device("multiplexed").changed(digitizer=digitizer)
    shots = simulate(line, 8000).channel("q3")
    labels = quick_train(shots[:3000], "bank").classify(shots[3000:]).labels
    assert fidelity(shots[3000:], labels) > 0.975


@pytest.mark.parametrize("megahertz", [38, 0])
def test_neighbours_prepared_in_step_are_not_read_instead(megahertz):
    line = load_device("multiplexed")
    qubits = [line.qubits[2].model_dump() | {"if_frequency": megahertz * 1e6}, line.qubits[3].model_dump()]
    shots = simulate(line.changed(qubits=qubits), 8000)
    in_step = shots.prepared[:, 0] == shots.prepared[:, 1]
    own = shots.channel("q2")
    with pytest.raises(TrainingError, match=r"several frequencies \((38 M|0 )Hz, 97 MHz\).*--if-frequency"):
        quick_train(own[in_step], "matched-filter")
    model = quick_train(own[in_step], "matched-filter", if_frequency=megahertz * 1e6)
    assert any("also differ at 97 MHz" in warning for warning in model.info.warnings)
    assert fidelity(own[~in_step], model.classify(own[~in_step]).labels) > 0.975
