"""Mutated frames and model files: each must be refused with a sentence, or be safe to use."""

import json
import random
import warnings
from collections.abc import Iterator
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
import onnx
from onnx import numpy_helper

import readoutd
from bench.figure import Figure
from bench.fuzz_loop import fuzz_with_bounds_checks
from bench.mutate import Findings, fuzz, mutants, mutate_bytes, mutate_msgpack, mutate_value
from readoutd.errors import ModelError
from readoutd.model.file import read_model, write_model
from readoutd.shots.shots import DTYPES, Shots
from readoutd.wire.answer import decode_answer, encode_rejection
from readoutd.wire.frame import RejectedFrame, decode_frame, encode_frame

_SAMPLES = 4
_OPERATORS = ("Add", "Mul", "Div", "Gemm", "Gather", "Reshape", "Expand", "Tile", "Exp", "Loop", "Unknown")


def _calibration(count: int, states: int = 2) -> Shots:
    prepared = np.arange(count) % states
    noise = np.random.default_rng(0).normal(size=(count, _SAMPLES, 2))
    return Shots((noise + 2 * prepared[:, None, None]).astype(np.float32), prepared, 16e-9)


def fuzz_frames(count: int, seed: int = 0) -> Findings:
    """A frame that the decoder takes goes on through the kernel, which checks no bounds itself."""
    model = readoutd.train(_calibration(400), "matched-filter")
    traces = np.abs(_calibration(3).traces)
    line = Shots(traces, np.ones((3, 2)), 2e-9, np.ones((3, 2)), (0, 4095), ("q1", "q2"))
    kinds = [*(Shots(traces.astype(dtype)) for dtype in DTYPES), line, line, _calibration(3), _calibration(2100)]
    originals = [encode_frame(shots, 7, source="s", run="r", sent_ns=1, learn=False) for shots in kinds]

    def serve(payload: bytes) -> None:
        try:
            frame = decode_frame(payload)
        except RejectedFrame as rejected:
            decode_answer("q0", encode_rejection(rejected, str(rejected)))
            raise
        shots = frame.as_shots()
        if shots.traces.shape[1:] == (_SAMPLES, 2):
            model.classify(shots.traces)

    return fuzz(serve, mutants(originals, count, seed, mutate_msgpack), RejectedFrame)


def fuzz_models(count: int, seed: int = 0) -> Findings:
    """A model that loads must also label a batch."""
    two, three = _calibration(400), _calibration(600, 3)
    turning = Shots(two.traces, two.prepared, phase=np.zeros(len(two)))
    plans = (two, "matched-filter"), (three, "matched-filter"), (turning, "matched-filter"), (two, "svm")
    originals = [readoutd.train(shots, method).content for shots, method in plans]

    def use(content: bytes) -> None:
        model = readoutd.load_model(content)
        with warnings.catch_warnings(action="ignore", category=readoutd.ReadoutWarning):  # of shots without noise
            model.classify(np.ones((37, model.info.samples, model.info.quadratures), np.int16), np.zeros(37))

    return fuzz(use, mutants(originals, count, seed, _mutate_model), ModelError)


def _mutate_model(content: bytes, rng: random.Random) -> bytes:
    """The checksum stops most damaged bytes, so the other mutants are changed inside and given a valid one."""
    if rng.random() < 0.6:
        return mutate_bytes(content, rng)
    graph = onnx.load_from_string(content)
    text = _metadata(content)
    match rng.randrange(3):
        case 0:
            text = json.dumps(mutate_value(json.loads(text), rng))
        case 1:
            _mutate_weight(rng.choice(graph.graph.initializer), rng)
        case _:
            _mutate_node(graph.graph, rng)
    unchecked: Any = SimpleNamespace(format_version=1, model_dump_json=lambda: text)
    return write_model(graph, unchecked)


@cache
def _metadata(content: bytes) -> str:
    return read_model(content).info.model_dump_json()


def _mutate_weight(tensor: onnx.TensorProto, rng: random.Random) -> None:
    array = numpy_helper.to_array(tensor)
    rows = np.atleast_1d(array)
    changed = rng.choice(
        (
            *(array.T, array[None], rows[1:], rows[..., :-1], rows[:0], np.concatenate([rows, rows], axis=-1)),
            *(-array, array * 0, array * 2**30, array + np.float32("nan"), np.full_like(array, 2**30)),
            array.astype(rng.choice((np.float16, np.float64, np.int32, np.bool_))),
        )
    )
    tensor.CopyFrom(numpy_helper.from_array(np.asarray(changed), tensor.name))


def _mutate_node(graph: onnx.GraphProto, rng: random.Random) -> None:
    node = rng.choice(graph.node)
    match rng.randrange(4):
        case 0:
            node.op_type = rng.choice(_OPERATORS)
        case 1:
            node.input[rng.randrange(len(node.input))] = rng.choice(graph.node).output[0]
        case 2 if node.attribute:
            rng.choice(node.attribute).i = rng.choice((-1, 0, 2, 2**40))
        case _:
            graph.node.remove(node)


def figures() -> Iterator[Figure]:
    yield fuzz_frames(50_000).figure("frame decoder")
    yield fuzz_with_bounds_checks(20_000).figure("compiled loop with bounds checks, against the Python path")
    yield fuzz_models(25_000).figure("model loader")
