"""qblox-scheduler's HardwareAgent, on the dummy cluster."""

import numpy as np
import pytest
from qblox_scheduler import ClockResource, DType, HardwareAgent, IdlePulse, IQIntegration, Schedule, arange, linspace

import readoutd
from readoutd.stacks import qblox
from tests.stacks.vendors import qblox_cases
from tests.stacks.vendors.oracle import RABI, assert_same_shots, draw, run_manual


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    hardware = qblox_cases.hardware("QbloxHardwareCompilationConfig")
    agent = HardwareAgent(hardware, output_dir=tmp_path_factory.mktemp("data"), create_dummy_connections=True)

    def dataset(schedule, traces):
        qblox_cases.put_in(agent.get_clusters()["cluster"], traces)
        return agent.run(schedule, save_to_experiment=False, save_snapshot=False)

    return dataset


@pytest.fixture
def schedule():
    acquire = run_manual("Qblox", 1)["acquire_slices"]
    return lambda shots, *sweep: qblox_cases.add_sweep(Schedule("sweep", shots), ClockResource, acquire, *sweep)


@pytest.fixture
def averaged_schedule(schedule):
    made = schedule(10, 0, 1, 1)
    made.add(IQIntegration("q0:res", "q0.ro", 320e-9, acq_label="q0"))
    return made


class TestScheduler(qblox_cases.Cases):
    def test_a_loop_of_ones_own_inside_the_sweep(self, schedule, run):
        drawn, made = draw(RABI[:3], 5, 1), schedule(1, 0, 1, 1)
        with (
            made.loop(linspace(0, 0.5, 3, DType.AMPLITUDE)) as amplitude,
            made.loop(arange(0, 5, 1, DType.NUMBER)) as shot,
        ):
            made.add(IQIntegration("q0:res", "q0.ro", 320e-9, acq_label="q0", coords={"amp": amplitude, "shot": shot}))
            made.add(IdlePulse(1e-6))
        shots = qblox.read(run(made, [drawn.traces.swapaxes(0, 1)]), {"q0": "q0"}, shots="shot")
        assert shots.qubits["q0"].shape == (5, 3)
        assert_same_shots(shots, drawn.traces.swapaxes(0, 1), within=1e-6)
        assert_same_shots(shots[:, 2], drawn.traces[:, 2], within=1e-6)

    def test_qubits_whose_sweeps_differ_are_refused_because_the_scheduler_mixes_them(self, schedule, run):
        made = schedule(2, 0, 2, 2)
        for qubit, steps in (("q0", 3), ("q1", 2)):
            for step in range(steps):
                run_manual("Qblox", 1)["acquire_slices"](made, qubit, {"step": -step}, 2)
        dataset = run(made, [np.arange(12) / 16, np.arange(8) / 16])
        assert dataset["q0"].count() < 12
        with pytest.raises(readoutd.DataError, match="give every qubit the same coords"):
            qblox.read(dataset, {"q0": "q0"}, slices=2)
