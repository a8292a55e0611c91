"""LabOne Q in emulation, with simulated shots in place of the emulated instrument's counting pattern."""

from contextlib import nullcontext

import numpy as np
import pytest
from laboneq import simple as lq
from laboneq.controller.devices.zi_emulator import DevEmuSHFQABase

import readoutd
from readoutd.stacks import laboneq
from tests.stacks.vendors.oracle import (
    RABI,
    STATES,
    assert_same_shots,
    assert_true_labels,
    assert_true_populations,
    draw,
    run_manual,
)

PROBE = lq.pulse_library.const(length=200e-9, amplitude=0.1)
HANDLES = [f"q0/slice{k}" for k in range(16)]


@pytest.fixture(scope="module")
def session():
    setup = lq.DeviceSetup("lab")
    setup.add_dataserver(host="127.0.0.1", port=8004)  # never reached in emulation, as the network guard shows
    setup.add_instruments(lq.SHFQC(uid="qc", address="dev12000", device_options="SHFQC/QC6CH/16W"))
    for name in ("measure", *(f"acquire{k}" for k in range(16))):
        port = "QACHANNELS/0/OUTPUT" if name == "measure" else "QACHANNELS/0/INPUT"
        setup.add_connections("qc", lq.create_connection(to_signal=f"q0/{name}", ports=port))
        setup.logical_signal_groups["q0"].logical_signals[name].calibration = lq.SignalCalibration(
            oscillator=lq.Oscillator(frequency=1e8, modulation_type=lq.ModulationType.SOFTWARE),
            local_oscillator=lq.Oscillator(frequency=7e9),
        )
    connected = lq.Session(setup, configure_logging=False)
    connected.connect(do_emulation=True)
    return connected


@pytest.fixture
def upcoming(monkeypatch):
    """The values ``[..., integrators]`` that the instrument gives in each real-time run."""
    runs = []

    def push(self, channel, length, averages, job_id=0):
        values = runs.pop(0).reshape(length, -1)
        self._set_val(f"qachannels/{channel}/readout/result/acquired", length * averages)
        for unit, wave in enumerate(values.T):
            node = f"qachannels/{channel}/readout/result/data/{unit}/wave"
            self._set_val(node, (wave.copy(), self._make_measurement_properties(job_id)))

    monkeypatch.setattr(DevEmuSHFQABase, "_push_readout_result", push)
    return runs


def experiment(shots, steps, slices=8, *, reads=1, near_time=0, samples=4096, **options):
    names = ["q0/measure", *(f"q0/acquire{k}" for k in range(slices))]
    made = lq.Experiment(signals=[lq.ExperimentSignal(name, map_to=name) for name in names])
    options = {
        "averaging_mode": lq.AveragingMode.SINGLE_SHOT,
        "acquisition_type": lq.AcquisitionType.INTEGRATION,
    } | options
    with made.sweep(parameter=lq.SweepParameter("flux", np.arange(near_time))) if near_time else nullcontext():
        with made.acquire_loop_rt(shots, **options), made.sweep(parameter=lq.SweepParameter("step", np.arange(steps))):
            for _ in range(reads):
                with made.section():
                    made.play("q0/measure", PROBE)
                    run_manual("LabOne Q", 1)["acquire_slices"](made, "q0", slices, samples)
                with made.section():
                    made.delay("q0/measure", 4e-6)
        if near_time:
            made.call("on_step")
    return made


def test_the_recipe(session, upcoming):
    rabi = draw(RABI, 400)
    upcoming += [draw(STATES, 1000).traces, rabi.traces]
    names = run_manual("LabOne Q", 0, session=session, calibration=experiment(1000, 2), rabi=experiment(400, 21))
    assert_true_populations(names["excited"], rabi)


def test_sixteen_slices_from_a_compiled_experiment(session, upcoming):
    drawn, compiled = draw(RABI, 5, 16), session.compile(experiment(5, 21, 16))
    upcoming.append(drawn.traces[..., sorted(range(16), key=str)])  # signals get integrators in alphabetical order
    assert_same_shots(laboneq.read(session.run(compiled), {"q0": HANDLES}, compiled), drawn.traces)


def test_near_time_steps_as_they_run_and_as_a_whole(session, upcoming):
    drawn, steps = draw(RABI[:12].reshape(3, 2, 2), 5, 1), []
    upcoming += list(drawn.traces.swapaxes(0, 1))
    made, qubits = experiment(5, 2, 1, reads=2, near_time=3), {"q0": HANDLES[0]}
    session.register_neartime_callback(
        lambda context: steps.append(laboneq.read_step(context, qubits, made)), "on_step"
    )
    whole = laboneq.read(session.run(made), qubits, made)
    assert whole.qubits["q0"].shape == (5, 3, 2, 2)
    assert len(steps) == 3
    for index, step in enumerate(steps):
        assert_same_shots(step, drawn.traces[:, index])
        assert_same_shots(whole[:, index, :, -1], drawn.traces[:, index, :, -1])


def test_raw_traces(session):
    made = experiment(3, 2, 1, samples=512, acquisition_type=lq.AcquisitionType.RAW)
    shots = laboneq.read(session.run(made), {"q0": HANDLES[0]}, made, sample_period=0.5e-9)
    # The emulator counts ten for each trace in I, and the samples in Q.
    assert_same_shots(shots, 10 * np.arange(6)[:, None] + 1j * np.arange(512))


def test_raw_traces_that_labone_q_mixes_are_refused(session):
    results = session.run(made := experiment(3, 2, 1, reads=2, samples=512, acquisition_type=lq.AcquisitionType.RAW))
    assert results.get_data(HANDLES[0])[0, 0, :3, 0].tolist() == [0, 2j, 4j]  # every other sample
    with pytest.raises(readoutd.DataError, match="give each readout its own"):
        laboneq.read(results, {"q0": HANDLES[0]}, made)


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({"averaging_mode": lq.AveragingMode.CYCLIC}, "SINGLE_SHOT"),
        ({"acquisition_type": lq.AcquisitionType.DISCRIMINATION}, "INTEGRATION"),
    ],
)
def test_averages_and_states_are_refused(session, options, fix):
    made = experiment(4, 4, 1, **options)
    results = session.run(made)
    with pytest.raises(readoutd.DataError, match=fix):
        laboneq.read(results, {"q0": HANDLES[0]}, made)
    with pytest.raises(readoutd.DataError, match="give the experiment that gave these results"):
        laboneq.read(results, {"q0": HANDLES[0]}, experiment(4, 4, 1))


def test_errors_of_the_run_are_passed_on(session):
    results = session.run(made := experiment(4, 4, 1))
    results.execution_errors.append(([0], made.get_rt_acquire_loop().uid, "holdoff error"))
    with pytest.warns(readoutd.ReadoutWarning, match="holdoff error"):
        laboneq.read(results, {"q0": HANDLES[0]}, made)


def test_two_qubits_with_local_models(session, upcoming, train):
    def measured(*drawn):
        upcoming.append(np.concatenate([each.traces for each in drawn], axis=-1))
        made = experiment(*drawn[0].states.shape, 2)
        return laboneq.read(session.run(made), {"a": HANDLES[0], "b": HANDLES[1]}, made)

    models = train(measured(*(draw(STATES, 1000, 1, qubit=qubit) for qubit in (0, 1))), [0, 1])
    rabi = draw(RABI, 300, 1), draw(1 - RABI, 300, 1, qubit=1)
    results = measured(*rabi).label(models, details=True)
    for qubit, drawn in zip("ab", rabi, strict=True):
        assert_true_labels(results[qubit], drawn)
