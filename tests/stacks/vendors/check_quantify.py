"""quantify-scheduler's InstrumentCoordinator, on the dummy cluster."""

import numpy as np
import pytest
from qblox_instruments import Cluster, ClusterType
from quantify_core.data.handling import set_datadir
from quantify_scheduler import ClockResource, InstrumentCoordinator, QuantumDevice, Schedule, SerialCompiler
from quantify_scheduler.enums import BinMode
from quantify_scheduler.instrument_coordinator.components.qblox import ClusterComponent
from quantify_scheduler.operations import SSBIntegrationComplex, ThresholdedAcquisition

import readoutd
from readoutd.stacks import qblox
from tests.stacks.vendors import qblox_cases
from tests.stacks.vendors.oracle import run_manual


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    set_datadir(tmp_path_factory.mktemp("data"))
    cluster = Cluster("cluster", dummy_cfg=dict.fromkeys((1, 2), ClusterType.CLUSTER_QRM))
    component, coordinator, device = (
        ClusterComponent(cluster),
        InstrumentCoordinator("coordinator"),
        QuantumDevice("lab"),
    )
    coordinator.add_component(component)
    device.hardware_config(
        qblox_cases.hardware("quantify_scheduler.backends.qblox_backend.QbloxHardwareCompilationConfig")
    )

    def dataset(schedule, traces):
        qblox_cases.put_in(component.instrument, traces)
        coordinator.prepare(SerialCompiler().compile(schedule, device.generate_compilation_config()))
        coordinator.start()
        coordinator.wait_done()
        return coordinator.retrieve_acquisition()

    return dataset


@pytest.fixture
def schedule():
    acquire = run_manual("Qblox", 2)["acquire_slices"]
    return lambda shots, *sweep: qblox_cases.add_sweep(
        Schedule("sweep", shots), ClockResource, acquire, *sweep, shared=False
    )


@pytest.fixture
def averaged_schedule(schedule):
    made = schedule(10, 0, 1, 1)
    made.add(SSBIntegrationComplex("q0:res", "q0.ro", 320e-9, acq_channel="q0"))
    return made


class TestScheduler(qblox_cases.Cases):
    def test_thresholded_acquisitions_are_refused(self, schedule, run):
        made = schedule(4, 0, 1, 1)
        made.add(ThresholdedAcquisition("q0:res", "q0.ro", 320e-9, acq_channel="q0", bin_mode=BinMode.APPEND))
        with pytest.raises(readoutd.DataError, match="ThresholdedAcquisition gives no I and Q"):
            qblox.read(run(made, [np.zeros(4)]), {"q0": "q0"})
