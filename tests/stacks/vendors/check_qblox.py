"""qblox-scheduler's HardwareAgent, on the dummy cluster."""

import pytest
from qblox_scheduler import ClockResource, DType, HardwareAgent, IdlePulse, IQIntegration, Schedule, arange, linspace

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
