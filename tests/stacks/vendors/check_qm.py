"""qm-qua's real result handles, with a stand-in for the server behind them."""

import json
from types import SimpleNamespace

import pytest
from qm import QopCaps, StreamsManager, generate_qua_script, qua
from qm.api.models.capabilities import ServerCapabilities
from qm.api.models.jobs import JobNamedResult, JobNamedResultHeader, JobResultItemSchema, JobStreamingState
from qm.exceptions import StreamProcessingDataLossError

import readoutd
from readoutd.stacks import by_state, join_shots, qm
from tests.stacks.vendors.oracle import (
    RABI,
    STATES,
    assert_same_shots,
    assert_true_labels,
    assert_true_populations,
    draw,
    run_manual,
)

QUBITS, WINDOW = {"q0": ("I", "Q")}, {"duration_ns": 2560, "slices": 8}


class Server:
    """Serves arrays whose first axis is a stream's items. Each look at the job's state moves it on, unevenly."""

    id = "job"

    def __init__(self, streams, *, single=False, steps=1, loses_data=False):
        self.streams, self.single, self.steps, self.loses_data, self.step = streams, single, steps, loses_data, 0

    def _type(self, name):
        item = self.streams[name]
        return json.dumps(
            [["value", item.dtype.str, list(item.shape[1:])] if item.ndim > 1 else ["value", item.dtype.str]]
        )

    def get_job_result_schema(self):
        return {name: JobResultItemSchema(name, self._type(name), (1,), self.single, 0) for name in self.streams}

    def get_job_state(self):
        self.step = min(self.step + 1, self.steps)
        return JobStreamingState(self.id, self.step == self.steps, False, self.loses_data)

    def get_named_header(self, name, flat_struct):
        share = (self.step / self.steps) ** (1 + list(self.streams).index(name))
        return JobNamedResultHeader(
            int(share * len(self.streams[name])), self._type(name), (1,), self.loses_data, False
        )

    def get_job_named_result(self, name, start, count, timeout):
        items = self.streams[name][start : start + count]
        yield JobNamedResult(items.tobytes(), len(items), name)


def job_of(streams, **options):
    capabilities = ServerCapabilities(QopCaps.qop2_caps())
    return SimpleNamespace(result_handles=StreamsManager(Server(streams, **options), capabilities, None))


def demodulated(volts, suffix=""):
    """What dual_demod gives for a window of 2,560 ns."""
    values = volts * (2560 / volts.shape[-1]) / 4096
    return {f"I{suffix}": values.real, f"Q{suffix}": values.imag}


def test_the_recipe():
    calibration, rabi = draw(STATES, 1000), draw(RABI, 1000)
    machine = SimpleNamespace(execute=lambda drawn: job_of(demodulated(drawn.traces), steps=7))
    names = run_manual("Quantum Machines", 0, machine=machine, calibration=calibration, rabi=rabi)
    assert len(names["parts"]) > 3
    assert_true_populations(names["excited"], rabi)


@pytest.mark.parametrize("slices", [8, 16])
def test_the_program_for_slices_serialises(slices):
    measure_slices = run_manual("Quantum Machines", 1)["measure_slices"]
    with qua.program() as program:
        streams = qua.declare_output_stream(), qua.declare_output_stream()
        measure_slices("resonator", *streams, slices)
        with qua.stream_processing():
            for name, stream in zip("IQ", streams, strict=True):
                stream.buffer(slices).buffer(21).save_all(name)
    script = generate_qua_script(program)
    assert script.count("dual_demod.sliced(") == 2
    assert f", {640 // slices}, a1)" in script
    assert "SERIALIZATION WAS NOT COMPLETE" not in script


@pytest.mark.parametrize("buffer", [(), (8,), (21, 8), (168,), (2, 21, 8)])
def test_any_buffering_gives_the_same_volts(buffer):
    drawn = draw(RABI, 6)
    streams = {name: values.reshape(-1, *buffer) for name, values in demodulated(drawn.traces).items()}
    assert_same_shots(qm.read(job_of(streams, steps=3), QUBITS, loops=(6, 21), **WINDOW), drawn.traces)
    parts = qm.stream(job_of(streams, steps=11), QUBITS, loops=(6, 21), **WINDOW, interval=0)
    assert_same_shots(join_shots(parts), drawn.traces)
    fetched = job_of(streams).result_handles.fetch_results()
    assert_same_shots(qm.read(fetched, QUBITS, loops=(6, 21), **WINDOW), drawn.traces)


def test_one_whole_buffer_may_end_in_save_but_not_for_a_stream():
    drawn = draw(RABI, 6)
    job = job_of({name: values[None] for name, values in demodulated(drawn.traces).items()}, single=True)
    assert_same_shots(qm.read(job, QUBITS, loops=(6, 21), **WINDOW), drawn.traces)
    with pytest.raises(readoutd.DataError, match="end it in save_all"):
        next(qm.stream(job, QUBITS, loops=(6, 21), **WINDOW))


def test_an_average_is_refused():
    averages = {name: values.mean(axis=0, keepdims=True) for name, values in demodulated(draw(RABI, 6).traces).items()}
    with pytest.raises(readoutd.DataError, match=r"q0: stream 'I' .* drop average\(\)"):
        qm.read(job_of(averages, single=True), QUBITS, loops=(6, 21), **WINDOW)


def test_a_job_that_ends_early_yields_its_shots_and_then_says_so():
    drawn, parts = draw(RABI, 6), []
    with pytest.raises(readoutd.DataError, match="ran to its end"):
        parts.extend(qm.stream(job_of(demodulated(drawn.traces), steps=2), QUBITS, loops=(10, 21), **WINDOW))
    assert_same_shots(join_shots(parts), drawn.traces)


def test_lost_data_is_not_hidden():
    with pytest.raises(StreamProcessingDataLossError):
        qm.read(job_of(demodulated(draw(RABI, 6).traces), loses_data=True), QUBITS, loops=(6, 21), **WINDOW)


def test_two_qubits_with_local_models(train):
    qubits = {"a": ("I0", "Q0"), "b": ("I1", "Q1")}

    def measured(drawn, **layout):
        streams = demodulated(drawn[0], "0") | demodulated(drawn[1], "1")
        return qm.read(job_of(streams), qubits, duration_ns=2560, **layout)

    runs = [measured([draw(state, 1000, 1, qubit=qubit).traces for qubit in (0, 1)], loops=1000) for state in STATES]
    rabi = [draw(RABI, 300, 1), draw(1 - RABI, 300, 1, qubit=1)]
    shots = measured([each.traces.swapaxes(0, 1) for each in rabi], loops=(21, 300), shot_axis=1)
    results = shots.label(train(by_state(*runs)), details=True)
    for qubit, drawn in zip(qubits, rabi, strict=True):
        assert_true_labels(results[qubit], drawn)
