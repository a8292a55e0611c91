"""The kernel against plain onnxruntime, on random networks of awkward sizes."""

import ctypes
import mmap
import os
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st

from readoutd.model.graph import read_network, write_network
from readoutd.model.kernel.run import Kernel, pack
from readoutd.model.network import Head, Network, Projection, Rbf
from readoutd.shots.shots import DTYPES


def random_network(seed, samples=21, quadratures=2, features=5, states=3, centres=0, squares=0, turned=False):
    random, inputs, histories = np.random.default_rng(seed), samples * quadratures, 1 + seed % 23

    def normal(*shape, size=1.0):
        return (size * random.standard_normal(shape)).astype(np.float32)

    def filters():
        return normal(inputs, features, size=0.02 / np.sqrt(inputs * features))

    projection = Projection(60 + normal(inputs), filters(), normal(features, size=0.1), filters() if turned else None)
    middle = Rbf(normal(centres, features, size=0.3), normal(centres, 3), normal(3)) if centres else None
    last = 3 if centres else features
    head = Head(
        normal(last + min(squares, last) ** 2, histories),
        normal(histories),
        random.random((histories, states), np.float32) + 0.01,
        normal(histories, states),
        normal(last, states),
        normal(states),
    )
    return Network(samples, quadratures, projection, head, middle)


def random_shots(network, shots, dtype="float32"):
    random = np.random.default_rng(shots)
    traces = random.uniform(0, 120, (shots, network.samples, network.quadratures)).astype(dtype)
    return traces, random.uniform(-7, 7, shots).astype(np.float32)


def plain_onnxruntime(network, traces, phase):
    session = onnxruntime.InferenceSession(write_network(network).SerializeToString())
    return session.run(None, {"traces": traces.astype(np.float32)} | ({"phase": phase} if network.needs_phase else {}))


def assert_engines_agree(network, shots, dtype="float32"):
    traces, phase = random_shots(network, shots, dtype)
    labels, *probabilities = Kernel(pack(network)).run(traces, dtype, shots, phase)
    expected_labels, *expected = plain_onnxruntime(network, traces, phase)
    assert labels.tolist() == expected_labels.tolist()
    np.testing.assert_allclose(probabilities[: len(expected)], expected, atol=1e-4)


networks = st.builds(
    random_network,
    seed=st.integers(0, 1000),
    samples=st.integers(1, 40),
    quadratures=st.integers(1, 2),
    features=st.integers(1, 19),
    states=st.integers(2, 3),
    centres=st.sampled_from([0, 0, 1, 30]),
    squares=st.integers(0, 3),
    turned=st.booleans(),
)


@given(networks, st.integers(1, 50), st.sampled_from(DTYPES))
def test_the_kernel_agrees_with_onnxruntime(network, shots, dtype):
    assert_engines_agree(network, shots, dtype)


@given(networks)
def test_a_shots_answer_is_the_same_to_the_last_bit_in_any_frame(network):
    kernel, (traces, phase) = Kernel(pack(network)), random_shots(network, 45)
    whole = kernel.run(traces, "float32", 45, phase)
    for size in (1, 3, 5, 15):
        parts = [
            kernel.run(traces[at : at + size], "float32", size, phase[at : at + size]) for at in range(0, 45, size)
        ]
        for output in (0, 1):
            assert np.concatenate([part[output] for part in parts]).tobytes() == whole[output].tobytes()


@given(networks)
def test_a_graph_gives_its_network_back(network):
    assert np.array_equal(
        pack(read_network(write_network(network), network.samples, network.quadratures)), pack(network)
    )


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("centres", [0, 9])
def test_a_shot_that_is_not_finite_gets_no_label_and_spares_its_neighbours(bad, centres):
    network = random_network(3, centres=centres, turned=True)
    traces, phase = random_shots(network, 20)
    clean = Kernel(pack(network)).run(traces, "float32", 20, phase)[0]
    traces[0, 0, 0] = traces[7, -1, -1] = phase[19] = bad
    clean[[0, 7, 19]] = 255
    for labels, p1, p2 in (
        Kernel(pack(network)).run(traces, "float32", 20, phase),
        plain_onnxruntime(network, traces, phase),
    ):
        assert labels.tolist() == clean.tolist()
        assert np.isnan(p1).tolist() == np.isnan(p2).tolist() == (clean == 255).tolist()


@pytest.mark.parametrize("dtype", DTYPES)
def test_unaligned_bytes_and_full_scale_codes(dtype):
    network = random_network(5)
    traces, _ = random_shots(network, 9, dtype)
    if traces.dtype.kind != "f":
        traces[0], traces[1] = np.iinfo(dtype).min, np.iinfo(dtype).max
    kernel = Kernel(pack(network))
    answer = kernel.run(memoryview(b"x" + traces.tobytes())[1:], dtype, 9)
    assert answer[1].tobytes() == kernel.run(traces.astype(np.float32), "float32", 9)[1].tobytes()


def test_a_buffer_of_the_wrong_size_never_reaches_the_kernel():
    kernel = Kernel(pack(random_network(1, turned=True)))
    with pytest.raises(ValueError, match="are not 2 traces"):
        kernel.run(bytes(4 * 42), "float32", 2, np.zeros(2, np.float32))
    with pytest.raises(ValueError, match="needs a phase"):
        kernel.run(bytes(8 * 42), "float32", 2, np.zeros(1, np.float32))
    with pytest.raises(ValueError, match="are not a trace"):
        kernel.run_spaced(np.zeros((4, 20, 2), np.float32)[::2], np.dtype(np.float32), np.zeros(2))


def test_eight_lanes_on_a_generic_processor_without_any_cache_folder(tmp_path):
    program = """
from unittest import mock
import numba
from numba.core import caching
caching.CacheImpl._locator_classes = []  # as where no folder is writable
with mock.patch("llvmlite.binding.get_host_cpu_features", dict):
    from readoutd.model.kernel.lanes import LANES
from tests.model.test_kernel import assert_engines_agree, random_network
assert LANES == 8
for shots in (1, 5, 37):
    assert_engines_agree(random_network(7, centres=30, squares=2, turned=True), shots, "int16")
    assert_engines_agree(random_network(8, samples=531, features=7, turned=True), shots)
"""
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True, timeout=300)
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize("samples", [8, 9, 15, 21])
def test_a_pair_of_filters_that_reads_traces_in_place_sees_nothing_of_the_next_shot(samples):
    network = random_network(4, samples=samples, features=2)
    kernel, (traces, _) = Kernel(pack(network)), random_shots(network, 37)
    traces[1::3, 0] = np.nan
    alone = np.concatenate([kernel.run(trace, "float32", 1)[1] for trace in traces])
    assert np.isnan(alone).tolist() == [shot % 3 == 1 for shot in range(37)]
    np.testing.assert_array_equal(kernel.run(traces, "float32", 37)[1], alone)


@pytest.mark.parametrize("inputs", [511, 512, 513, 528, 1304])
@pytest.mark.parametrize(("features", "turned"), [(1, False), (6, False), (19, True)])
def test_long_records_are_summed_in_stretches_with_the_same_answers(inputs, features, turned):
    network = random_network(2, samples=inputs, quadratures=1, features=features, turned=turned)
    assert_engines_agree(network, 23, "uint16")
    kernel, (traces, phase) = Kernel(pack(network)), random_shots(network, 23, "uint16")
    alone = [kernel.run(traces[at], "uint16", 1, phase[at : at + 1])[1] for at in range(23)]
    assert np.concatenate(alone).tobytes() == kernel.run(traces, "uint16", 23, phase)[1].tobytes()


@pytest.mark.skipif(sys.platform != "linux", reason="needs mprotect")
@pytest.mark.parametrize("dtype", DTYPES)
def test_nothing_past_the_last_trace_is_read(dtype):
    pages = np.frombuffer(mmap.mmap(-1, 2 * mmap.PAGESIZE), np.uint8)
    assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(pages.ctypes.data + mmap.PAGESIZE), mmap.PAGESIZE, 0)
    for samples, shots in [(1, 1), (1, 6), (21, 1), (21, 4), (21, 7)]:
        network = random_network(6, samples=samples)
        kernel, (traces, _) = Kernel(pack(network)), random_shots(network, shots, dtype)
        last = pages[mmap.PAGESIZE - traces.nbytes : mmap.PAGESIZE]
        last[:] = np.frombuffer(traces, np.uint8)
        assert kernel.run(last, dtype, shots)[1].tobytes() == kernel.run(traces, dtype, shots)[1].tobytes()
