"""qibolab's dummy platform, with simulated shots in place of its random values."""

import numpy as np
import pytest
from qibolab import AcquisitionType, AveragingMode, ExecutionParameters, Parameter, Sweeper, create_platform
from qibolab.instruments.dummy import DummyInstrument

import readoutd
from readoutd.stacks import qibolab
from tests.stacks.vendors.oracle import (
    AMPLITUDES,
    RABI,
    STATES,
    assert_same_shots,
    assert_true_labels,
    assert_true_populations,
    draw,
    run_manual,
)

PLATFORM = create_platform("dummy")
NATIVES = PLATFORM.natives.single_qubit


@pytest.fixture
def upcoming(monkeypatch):
    """The complex values of each acquisition to come, which must have the shape that qibolab expects."""
    acquisitions = []

    def values(self, options, shape):
        pairs = np.stack([(each := acquisitions.pop(0)).real, each.imag], axis=-1)
        assert pairs.shape == shape
        return pairs

    monkeypatch.setattr(DummyInstrument, "values", values)
    return acquisitions


def sweeper(sequence, steps):
    return Sweeper(parameter=Parameter.amplitude, values=AMPLITUDES[:steps], pulses=[sequence[0][1]])


@pytest.mark.parametrize("slices", [8, 16])
def test_the_recipe(upcoming, slices):
    def readout():
        return run_manual("qibolab", 1)["sliced_readout"](PLATFORM.qubits[0], NATIVES[0].MZ()[0][1].probe, slices)

    rabi = draw(RABI, 1000, slices)
    for drawn in (draw(0, 1000, slices), draw(1, 1000, slices), rabi):
        upcoming += list(np.moveaxis(drawn.traces, -1, 0))
    sequences = {"ground": readout(), "flipped": NATIVES[0].RX() | readout(), "rabi": NATIVES[0].RX() | readout()}
    names = run_manual("qibolab", 0, platform=PLATFORM, amplitude=sweeper(sequences["rabi"], 21), **sequences)
    assert_true_populations(names["excited"], rabi)


def test_raw_traces_in_a_sweep(upcoming):
    sequence = NATIVES[0].RX() | NATIVES[0].MZ()
    pulse = sequence.acquisitions[0][1]
    upcoming.append(traces := np.resize(draw(RABI[:3], 4, 160).traces, (4, 3, int(pulse.acquisition.duration))))
    options = ExecutionParameters(nshots=4, acquisition_type=AcquisitionType.RAW)
    shots = qibolab.read(
        PLATFORM.execute([sequence], [[sweeper(sequence, 3)]], **dict(options)), {"q0": pulse.id}, options
    )
    assert shots.qubits["q0"].shape == (4, 3)
    assert_same_shots(shots, traces)


def test_averages_and_states_are_refused():
    sequence = NATIVES[0].RX() | NATIVES[0].MZ()
    single = {"nshots": 10, "acquisition_type": AcquisitionType.INTEGRATION}
    averaged = single | {"averaging_mode": AveragingMode.CYCLIC}
    for used, told, fix in [
        ({}, {}, "INTEGRATION"),
        (averaged, averaged, "SINGLESHOT"),
        (averaged, single, r"\[2, 2\]"),
    ]:
        results = PLATFORM.execute([sequence], [[sweeper(sequence, 2)]], **used)
        with pytest.raises(readoutd.DataError, match=fix):
            qibolab.read(results, {"q0": sequence.acquisitions[0][1]}, told)


def test_two_qubits_with_local_models(upcoming, train):
    def measured(*drawn):
        upcoming.extend(each.traces[..., 0] for each in drawn)
        shots, steps = drawn[0].states.shape
        sequence = NATIVES[0].RX() | (NATIVES[0].MZ() + NATIVES[1].MZ())
        options = {"nshots": shots, "acquisition_type": AcquisitionType.INTEGRATION}
        qubits = {qubit: pulse for qubit, (_, pulse) in zip("ab", sequence.acquisitions, strict=True)}
        return qibolab.read(PLATFORM.execute([sequence], [[sweeper(sequence, steps)]], **options), qubits, options)

    models = train(measured(draw(STATES, 1000, 1), draw(1 - STATES, 1000, 1, qubit=1)), {"a": [0, 1], "b": [1, 0]})
    rabi = {"a": draw(RABI, 300, 1), "b": draw(1 - RABI, 300, 1, qubit=1)}
    for qubit, result in measured(*rabi.values()).label(models, details=True).items():
        assert_true_labels(result, rabi[qubit])
