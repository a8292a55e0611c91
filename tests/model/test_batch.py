"""Strided arrays, lines and threads, against one kernel on a contiguous copy."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import readoutd
from readoutd import ConfigError, Correction, DataError, ReadoutWarning
from readoutd.model.batch import line
from readoutd.model.batch.line import LineKernel
from readoutd.model.batch.threads import share, thread_limit
from readoutd.model.kernel.run import Kernel, pack
from readoutd.model.pieces import LabelledLine, classify_in_pieces, per_shot_arrays
from readoutd.progress import silent
from readoutd.shots import storage
from readoutd.shots.shots import DTYPES
from tests.model.test_kernel import random_network, random_shots
from tests.one_fold import quick_train

MODELS = Path(__file__).parents[2] / "models"


def as_bytes(arrays):
    arrays = per_shot_arrays(arrays).values() if isinstance(arrays, readoutd.Classification) else arrays
    return [None if each is None else each.tobytes() for each in arrays]


def scattered(values, order, steps):
    """The same values in an array whose axes lie in this order in memory, and are read with these steps."""
    room = np.full([values.shape[axis] * abs(steps[axis]) for axis in order], 77, values.dtype)
    view = room.transpose(np.argsort(order))[tuple(slice(None, None, step) for step in steps)]
    view[...] = values
    return view


@pytest.fixture(scope="module")
def model():
    return readoutd.load_model(MODELS / "paper-bank.onnx")


@pytest.fixture(scope="module")
def traces():
    return readoutd.simulate("paper", 301, seed=3).traces


@pytest.fixture
def threads_used(monkeypatch):
    """The number of threads of each call that was shared, on a machine that is made to have three cores."""
    used = []
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    monkeypatch.setattr(line, "share", lambda *arguments: (used.append(arguments[-1]), share(*arguments)))
    return used


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("samples", "quadratures"), [(1, 2), (3, 1), (16, 2), (19, 2), (22, 1)])
def test_any_strides_give_the_same_bits(dtype, samples, quadratures):
    network = random_network(9, samples, quadratures, turned=True)
    kernel = Kernel(pack(network))
    for shots in (0, 3, 1030):
        values, phase = random_shots(network, shots, dtype)
        expected = as_bytes(kernel.run(values, dtype, shots, phase))
        for order in permutations(range(3)):
            for steps in [(1, 1, 1), (2, 1, 1), (-1, 1, 1), (1, -2, 1), (1, 1, -1)]:
                (found,) = LineKernel([kernel]).run(scattered(values, order, steps), phase[:, None])
                assert as_bytes(found) == expected, (shots, order, steps)


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(2, 3), st.booleans()), min_size=1, max_size=4), st.booleans())
def test_each_tone_of_a_line_has_its_own_kernel_and_phases(tones, is_fortran):
    networks = [random_network(at, 300, 2, f, states, turned=turned) for at, (f, states, turned) in enumerate(tones)]
    kernels = [Kernel(pack(each)).corrected(Correction(0.1 * at)) for at, each in enumerate(networks)]
    values = random_shots(networks[0], 171, "int16")[0]
    phase = np.random.default_rng(0).uniform(-3, 3, (171, len(tones))).astype(np.float32)
    together = LineKernel(kernels).run(np.asfortranarray(values) if is_fortran else values, phase)
    for kernel, column, found in zip(kernels, phase.T, together, strict=True):
        assert as_bytes(found) == as_bytes(kernel.run(values, "int16", 171, column))


@pytest.mark.parametrize("engine", ["numba", "onnxruntime"])
@pytest.mark.parametrize("shots", [0, 1, 301])
def test_complex_arrays_in_any_layout_get_the_answers_of_real_ones(model, traces, engine, shots):
    model, traces = readoutd.load_model(model.content, engine), traces[:shots]
    expected = as_bytes(model.classify(traces, details=True))
    for dtype in ("c8", "c16", ">c8", np.clongdouble):
        field = (traces[..., 0] + 1j * traces[..., 1]).astype(dtype)
        for order, steps in [((0, 1), (1, 1)), ((0, 1), (-2, 1)), ((0, 1), (1, 3)), ((1, 0), (1, 1))]:
            found = as_bytes(model.classify(scattered(field, order, steps), details=True))
            assert found[:2] == expected[:2]
            assert field.itemsize > 8 or found == expected


@pytest.mark.parametrize("engine", ["numba", "onnxruntime"])
@pytest.mark.parametrize("device", ["qutrit", "integrated"])
def test_one_plain_shot_gets_the_answer_of_any_other_call(device, engine):
    model = readoutd.load_model(MODELS / f"{device}-bank.onnx", engine)
    real = readoutd.simulate(device, 1).traces.astype(np.float32)
    field = real.view(np.complex64)[..., 0]
    expected = as_bytes(model.classify(real, threads=1))
    forms = [real, scattered(real, (2, 1, 0), (1, -2, 1)), scattered(field, (1, 0), (3, 2)), field.astype(complex)]
    results = [model.classify(each, warn=False) for each in forms]
    model.classify(-real, warn=False)  # must leave the earlier results alone
    assert [as_bytes(each) for each in results] == [expected] * len(forms)


def test_complex_points_and_a_repeated_shot(model, traces):
    points = readoutd.load_model(MODELS / "integrated-bank.onnx")
    pairs = readoutd.simulate("integrated", 3000).traces.astype(np.float32)
    field = pairs.view(np.complex64)[:, 0, 0]
    assert as_bytes(points.classify(field[::2])) == as_bytes(points.classify(pairs[::2].copy()))
    with pytest.raises(DataError, match="must be complex"):
        points.classify(np.array(field[0]))
    repeated = model.classify(np.broadcast_to(traces[5], (99, 163, 2)), warn=False)
    assert set(repeated.p1.tolist()) == set(model.classify(traces[5:6]).p1.tolist())


def test_a_large_batch_is_shared_as_far_as_it_may_be(model, traces, threads_used, monkeypatch):
    large = np.resize(traces, (15_001, 163, 2))
    expected = as_bytes(np.resize(each, 15_001) for each in per_shot_arrays(model.classify(traces)).values())
    for limit, threads, used in [("1", None, []), ("2,1", None, [2]), ("", None, [3]), ("", 1, []), ("1", 64, [3])]:
        monkeypatch.setenv("OMP_NUM_THREADS", limit)
        threads_used.clear()
        assert as_bytes(model.classify(large, threads=threads)) == expected
        assert threads_used == used
    model.classify(large[:2000], threads=3)
    assert threads_used == [3]
    assert not [thread for thread in threading.enumerate() if thread.name == "readoutd-classify"]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no affinity mask")
def test_the_affinity_mask_limits_the_threads():
    def pinned():
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        return thread_limit(8)

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(pinned).result() == 1


@pytest.mark.parametrize("threads", [0, -1, 1.5, "2"])
def test_a_wrong_limit_on_threads_is_refused(model, traces, threads):
    with pytest.raises(ConfigError, match="must be a whole number from 1"):
        model.classify(traces, threads=threads)


def test_several_threads_can_call_one_model(model, traces, threads_used):
    large = np.resize(traces, (9000, 163, 2))
    batches = [large, traces[:7], np.asfortranarray(traces), large[::-1], traces[::2]] * 4
    expected = [as_bytes(model.classify(np.ascontiguousarray(each), threads=1)) for each in batches[:5]] * 4
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda each: as_bytes(model.classify(each, threads=2)), batches)) == expected
    assert threads_used == [2] * 8


def test_an_error_in_another_thread_reaches_the_caller_and_a_refused_thread_is_done_without(monkeypatch):
    def new_worker():
        if threading.current_thread() is not caller:
            raise MemoryError
        return lambda *piece: pieces.append(piece)

    def refuse(_):
        raise RuntimeError("can't start new thread")

    caller, pieces = threading.current_thread(), []
    with pytest.raises(MemoryError):
        share(new_worker, 10, 4, 2)
    pieces.clear()
    monkeypatch.setattr(threading.Thread, "start", refuse)
    share(new_worker, 10, 4, 2)
    assert pieces == [(0, 4), (4, 8), (8, 10)]


@pytest.fixture(scope="module")
def three_qubits():
    """A line in mV with a phase for each qubit, and models: with the phase, in volts, and on onnxruntime."""
    shots = readoutd.simulate("fast", 600)
    phase = np.random.default_rng(0).uniform(-0.3, 0.3, (600, 4))
    models = {
        "c": quick_train(readoutd.Shots(shots.traces, shots.prepared, phase=phase[:, 2]), "matched-filter"),
        "a": quick_train(readoutd.Shots(shots.traces / 1000, shots.prepared, unit="V"), "matched-filter"),
    }
    models["b"] = readoutd.load_model(models["c"].content, "onnxruntime")
    return models, readoutd.Shots(shots.traces, phase=phase, channels=["a", "b", "c", "unknown"], unit="mV")


def test_a_line_gets_the_answers_of_each_qubit_alone(three_qubits, tmp_path):
    models, shots = three_qubits
    corrections = {"c": Correction(0.2, 1.1), "a": None}
    found = readoutd.classify_channels(models, shots, corrections=corrections, details=True)
    assert list(found) == ["a", "b", "c"]
    for name, model in models.items():
        alone = model.classify(shots.channel(name), correction=corrections.get(name), details=True)
        assert as_bytes(found[name]) == as_bytes(alone)
    plain = readoutd.classify_channels({"c": models["c"], "b": models["b"]}, shots.traces, shots.phase[:, [2, 1]])
    models["c"].save(tmp_path / "c.onnx")
    for name, result in [*plain.items(), *readoutd.classify_channels(tmp_path, shots).items()]:
        assert as_bytes(result) == as_bytes(models[name].classify(shots.channel(name)))


def test_a_line_in_pieces_gets_them_too(three_qubits, monkeypatch):
    models, shots = three_qubits
    monkeypatch.setattr(storage, "BLOCK", 2**16)
    monkeypatch.setattr(storage, "SMALL", 0)
    labelled = LabelledLine(models, shots)
    for name, model in models.items():
        alone = [as_bytes(each) for each in classify_in_pieces(model, shots.channel(name), silent, details=True)]
        assert len(alone) > 1
        assert [as_bytes(each) for each in labelled.pieces(name, silent, details=True)] == alone


def test_a_lines_mistakes_are_named(three_qubits, tmp_path):
    models, shots = three_qubits
    with pytest.raises(DataError, match=r"qubit c: .* give `phase`"):
        readoutd.classify_channels(models, shots.traces)
    with pytest.raises(DataError, match=r"phase has shape \[600, 4\], but these traces need \[600, 3\]"):
        readoutd.classify_channels(models, shots.traces, shots.phase)
    with pytest.raises(DataError, match="qubit a: the shots have 50 samples"):
        readoutd.classify_channels({"a": models["a"]}, shots.traces[:, :50])
    with pytest.raises(ConfigError, match="corrections names 'q9'"):
        readoutd.classify_channels(models, shots, corrections={"q9": Correction()})
    with pytest.raises(ConfigError, match="needs the qubits' names"):
        readoutd.classify_channels(tmp_path, shots.traces)
    with pytest.warns(ReadoutWarning, match="qubit a: .* far from every state") as caught:
        readoutd.classify_channels({"a": models["a"]}, shots.traces)
    assert caught[0].filename == __file__
