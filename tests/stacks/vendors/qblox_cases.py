"""What both of Qblox's schedulers are tested for. Each one's file supplies `schedule` and `run`."""

import numpy as np
import pytest
from qblox_instruments import DummyBinnedAcquisitionData

import readoutd
from readoutd.stacks import by_state, join_labels, qblox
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

SLICE_NS = 320


def hardware(config_type):
    """A cluster with one readout module for each of two qubits."""
    cluster = {
        "instrument_type": "Cluster",
        "ref": "internal",
        "modules": {k: {"instrument_type": "QRM"} for k in "12"},
    }
    wires = [[f"cluster.module{k + 1}.complex_{way}_0", f"q{k}:res"] for k in (0, 1) for way in ("output", "input")]
    description = {"config_type": config_type, "hardware_description": {"cluster": cluster}}
    return description | {"hardware_options": {}, "connectivity": {"graph": wires}}


def put_in(cluster, traces):
    """Give each qubit's module its values, which the instrument sums over a slice."""
    for index, values in enumerate(traces):
        bins = [DummyBinnedAcquisitionData((each.real, each.imag), 0, 1) for each in SLICE_NS * values.ravel()]
        cluster.modules[index].set_dummy_binned_acquisition_data(sequencer=0, acq_index_name="0", data=bins)


class Cases:
    @pytest.fixture
    def measure(self, schedule, run):
        def dataset(*drawn):
            shots, steps, slices = drawn[0].traces.shape
            return run(schedule(shots, steps, slices, len(drawn)), [each.traces for each in drawn])

        return dataset

    def test_the_recipe(self, measure):
        rabi = draw(RABI, 100)
        names = run_manual("Qblox", 0, run=measure, calibration=draw(STATES, 1000), rabi=rabi)
        assert_true_populations(names["excited"], rabi)
        labels = names["result"]["q0"].labels
        assert labels.dims == ("repetition", "acq_index")
        np.testing.assert_allclose(labels["amplitude"], AMPLITUDES)
        twice = join_labels([names["result"]] * 2)["q0"]
        assert twice.p_start.shape == (200, 21, 2)
        assert twice.labels["repetition"].values.tolist() == list(range(200))

    def test_sixteen_slices_and_a_wrong_number(self, measure):
        dataset = measure(drawn := draw(RABI[:4], 3, 16))
        assert_same_shots(qblox.read(dataset, {"q0": "q0"}, slices=16), drawn.traces, within=1e-6)
        with pytest.raises(readoutd.DataError, match="give slices=16"):
            qblox.read(dataset, {"q0": "q0"})
        with pytest.raises(readoutd.DataError, match="'amplitude' changes within 32"):
            qblox.read(dataset.drop_vars(["slice", "slice_q0"], errors="ignore"), {"q0": "q0"}, slices=32)
        with pytest.raises(readoutd.DataError, match="no acquisition 0; there are: 'q0'"):
            qblox.read(dataset, {"q0": 0})

    def test_averages_are_refused(self, averaged_schedule, run):
        with pytest.raises(readoutd.DataError, match="so they are averaged"):
            qblox.read(run(averaged_schedule, [np.ones(1) / 2]), {"q0": "q0"})

    def test_two_qubits_with_local_models(self, measure, train):
        qubits = {"a": "q0", "b": "q1"}
        calibration = qblox.read(measure(*(draw(STATES, 500, 1, qubit=qubit) for qubit in (0, 1))), qubits)
        models = train(by_state(calibration[:, 0], calibration[:, 1]))
        rabi = draw(RABI, 100, 1), draw(1 - RABI, 100, 1, qubit=1)
        results = qblox.read(measure(*rabi), qubits).label(models, details=True)
        for qubit, drawn in zip(qubits, rabi, strict=True):
            assert_true_labels(results[qubit], drawn)


def add_sweep(schedule, clock, acquire_slices, steps, slices, qubits, *, shared=True):
    for qubit in [f"q{index}" for index in range(qubits)]:
        schedule.add_resource(clock(f"{qubit}.ro", 50e6))
        for amplitude in AMPLITUDES[:steps]:
            acquire_slices(
                schedule, qubit, {"amplitude" if qubit == "q0" or shared else f"amplitude_{qubit}": amplitude}, slices
            )
    return schedule
