"""qiskit-experiments on its mock backend, with simulated shots in place of its Gaussian blobs."""

import copy
import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_experiments.data_processing import BaseDiscriminator, DataProcessor, DiscriminatorNode, MemoryToCounts
from qiskit_experiments.framework import ExperimentData, ExperimentDecoder, ExperimentEncoder
from qiskit_experiments.library import MultiStateDiscrimination
from qiskit_experiments.test.mock_iq_backend import MockMultiStateBackend

import readoutd
from readoutd.stacks import qiskit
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

CALIBRATION = draw(STATES, 1000, 1)


class Backend(MockMultiStateBackend):
    """Gives each circuit the next step of these sweeps."""

    def __init__(self, *drawn):
        super().__init__([0, 1])
        self.upcoming = [step for each in drawn for step in memory(each)]

    def _draw_iq_shots(self, prob, shots):
        return self.upcoming.pop(0).tolist()


def memory(*drawn):
    """``[circuits, shots, slots, 2]``, with a slot for each."""
    points = np.concatenate([each.traces for each in drawn], axis=-1).swapaxes(0, 1)
    return np.stack([points.real, points.imag], axis=-1)


def circuits(count):
    made = [QuantumCircuit(1) for _ in range(count)]
    for circuit, amplitude in zip(made, AMPLITUDES, strict=False):
        circuit.rx(10 * amplitude, 0)
        circuit.measure_all()
    return made


def analysis_result(data, name):
    assert data.errors() == ""
    return data.analysis_results(name, dataframe=True).iloc[0].value


def test_the_recipe():
    rabi = draw(RABI, 1000, 1)
    names = run_manual("qiskit-experiments", 0, backend=Backend(CALIBRATION, rabi), rabi=circuits(21))
    assert 0.94 < analysis_result(names["analysed"], "fidelity") < 0.98
    assert_true_populations(names["excited"], rabi)
    assert names["result"]["q0"].suspect is None
    # The plot's background has both states, and only the shots that were labelled wrongly are marked.
    axes = names["analysed"].figure(0).figure.axes[0]
    assert len(np.unique(axes.images[0].get_array())) == 2
    marked = sum(len(each.get_offsets()) for each in axes.collections) - 2002
    assert marked == round(2000 * (1 - analysis_result(names["analysed"], "fidelity")))
    with pytest.raises(readoutd.ConfigError, match=r"from_config\(config, readoutd.connect\(\)\)"):
        qiskit.Discriminator.from_config(analysis_result(names["analysed"], "discriminator_config"))


def test_a_node_with_one_discriminator_or_one_for_each_slot(daemon):
    discriminators = [qiskit.Discriminator(daemon, qubit, method="matched-filter") for qubit in "ab"]
    for qubit, each in enumerate(discriminators):
        each.fit(memory(draw(STATES, 1000, 1, qubit=qubit)).reshape(-1, 2), ["0"] * 1000 + ["1"] * 1000)
    assert isinstance(discriminators[0], BaseDiscriminator)
    rabi = draw(RABI, 100, 1), draw(1 - RABI, 100, 1, qubit=1)
    for used, drawn in ((discriminators[0], rabi[:1]), (copy.deepcopy(discriminators), rabi)):
        data = [{"memory": each.tolist()} for each in memory(*drawn)]
        truth = np.array(
            [["".join(map(str, shot[::-1])) for shot in step] for step in np.transpose([each.states for each in drawn])]
        )
        found = DataProcessor("memory", [DiscriminatorNode(used)])(data)
        assert np.mean(found == truth) > 0.94 ** len(drawn)
        counts = DataProcessor("memory", [DiscriminatorNode(used), MemoryToCounts()])(data)
        assert counts[5] == dict(zip(*np.unique(found[5], return_counts=True), strict=True))


def test_experiment_data_with_two_slots():
    rabi, data = (draw(RABI, 10, 1), draw(1 - RABI, 10, 1, qubit=1)), ExperimentData()
    data.add_data([{"memory": each.tolist()} for each in memory(*rabi)])
    shots = qiskit.read(data, {"a": 0, "b": 1})
    assert shots.qubits["b"].shape == (10, 21)
    assert_same_shots(shots, rabi[1].traces.swapaxes(0, 1), "b")
    with pytest.raises(readoutd.DataError, match="no memory slot 2"):
        qiskit.read(data, {"c": 2})


def test_averages_are_refused():
    result = Backend(CALIBRATION).run(circuits(2), meas_return="avg").result()
    with pytest.raises(readoutd.DataError, match="meas_return='single'"):
        qiskit.read(result, {"q0": 0})


@pytest.mark.usefixtures("whole_product")
def test_a_local_model_is_trained_by_the_analysis_and_restored_from_its_config():
    experiment = MultiStateDiscrimination([0], Backend(CALIBRATION), n_states=2)
    experiment.analysis.set_options(discriminator=qiskit.Discriminator(method="matched-filter"))
    analysed = experiment.run(backend_run=True, shots=1000).block_for_results()
    saved = json.dumps(analysis_result(analysed, "discriminator_config"), cls=ExperimentEncoder)
    restored = qiskit.Discriminator.from_config(json.loads(saved, cls=ExperimentDecoder))
    rabi = draw(RABI, 300, 1)
    result = qiskit.read(Backend(rabi).run(circuits(21), shots=300).result(), {"q0": 0}).label(
        restored.discriminator, details=True
    )["q0"]
    assert_true_labels(result, rabi)
    found = DiscriminatorNode(restored)(memory(rabi))
    np.testing.assert_array_equal(found.astype(int), result.labels.T & 15)
