"""Run the kernel: pack a network's weights, compile the loop over a frame, and call it."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, Self

import numpy as np

from readoutd.correction import Correction, drifted, turned
from readoutd.labels import MAX_STATES, NONE
from readoutd.model.kernel.deciding import decide
from readoutd.model.kernel.lanes import LANES, advance, keep_loops_rolled, load, pointer_to, store
from readoutd.model.kernel.parts import KERNEL_SIGNATURE, LINE, TILE, compiled, round_up
from readoutd.model.kernel.projecting import ITEMSIZES, STRETCH, project, project_one, undo_phase
from readoutd.model.kernel.tiles import spaced
from readoutd.model.network import Foreign, Labels, Network
from readoutd.shots.shots import DTYPES

SAMPLE_TYPES = {
    key: (code, np.dtype(name).itemsize) for code, name in enumerate(DTYPES) for key in (name, np.dtype(name))
}
_BYTE, _FLOAT = np.dtype(np.uint8), np.dtype(np.float32)
_CACHED_BYTES = 2**20
GAP = 8
"""What each byte between one trace and the next adds to the kernel's ``code``."""
_NO_PHASE = np.zeros(0, np.float32)
_PRODUCTS_PER_THREAD, _PRODUCTS_PER_VALUE = 2**25, 8  # a millisecond, and what fetching a value costs
_FEWEST_PER_THREAD = 128


def pack(network: Network) -> np.ndarray:
    """A network's sizes and weights as one flat float32 array, in the order in which the kernel reads them."""
    projection, middle, head = network.projection, network.middle, network.head
    if isinstance(middle, Foreign):
        raise TypeError("only onnxruntime runs a network with a foreign part")
    features = len(projection.bias)
    centres, decisions = middle.weights.shape if middle else (0, 0)
    histories = len(head.bias)
    sizes = [network.samples, network.quadratures, head.states, network.needs_phase, features, centres, decisions]
    filters = np.hstack([projection.weights] + ([] if projection.turned is None else [projection.turned])).T
    parts = [
        _padded(np.array([*sizes, head.squares, histories]), LINE),
        _padded(projection.centre, LINE),
        _padded(filters, 2, LINE),
        _padded(projection.bias, LINE),
    ]
    if middle:  # −|z − c|² = 2 z·c − |z|² − |c|², with |z|² as one more input
        distances = np.vstack([2 * middle.centres.T, -np.ones(centres)])
        parts += [_layer(distances, -np.square(middle.centres).sum(axis=1)), _layer(middle.weights, middle.bias)]
    mixing = np.hstack([_padded(head.priors, 1, MAX_STATES), np.ones((histories, 1)), head.decays])
    parts += [
        _layer(head.weights, head.bias),
        _layer(mixing, np.zeros(mixing.shape[1])),
        _layer(head.decay_weights, head.decay_bias),
    ]
    return np.concatenate([np.ravel(each) for each in parts], dtype=np.float32)


def pack_filters(filters: np.ndarray, centre: np.ndarray, samples: int, quadratures: int) -> np.ndarray:
    """Filters ``[features, inputs]`` alone, for the check. To the kernel that is a network of no states."""
    header = np.array([samples, quadratures, 0, 0, len(filters), 0, 0, 0, 0])
    parts = [_padded(header, LINE), _padded(centre, LINE), _padded(filters, 2, LINE)]
    return np.concatenate([np.ravel(each) for each in parts], dtype=np.float32)


def _corrected(packed: np.ndarray, correction: Correction) -> np.ndarray:
    """A packed network that undoes a drift first. The drift goes into the centre and the filters, so it costs nothing.

    With ``x = G·x₀ + offset`` and ``GᵀG = gain²``: ``w·(x₀ − centre) = (G·w / gain²)·(x − G·centre − offset)``.
    """
    samples, quadratures, _, needs_phase, features = (int(size) for size in packed[:5])
    inputs, count = samples * quadratures, features * (1 + needs_phase)
    width, packed = inputs + -inputs % LINE, packed.copy()
    rows = packed[LINE : LINE + (1 + count) * width].reshape(1 + count, width)[:, :inputs]
    traces = rows.reshape(1 + count, samples, quadratures)
    centre, filters = drifted(traces[0], correction), turned(traces[1:], correction.phase) / correction.gain
    rows[0], rows[1:] = centre.ravel(), filters.reshape(count, inputs)
    return packed


def _padded(array: np.ndarray, *multiples: int) -> np.ndarray:
    return np.pad(array, [(0, -size % multiple) for size, multiple in zip(array.shape, multiples, strict=True)])


def _layer(weights: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """A dense layer in the kernel's order: ``[groups of 16 outputs, bias and then inputs, 16]``."""
    table = _padded(np.vstack([bias, weights]), 1, LINE)
    return table.reshape(len(table), -1, LINE).transpose(1, 0, 2)


def _classify(
    memory: np.ndarray,
    depth: int,
    data: np.ndarray,
    code: int,
    phase: np.ndarray,
    labels: np.ndarray,
    p1: np.ndarray,
    p2: np.ndarray,
) -> None:
    """Label a frame of shots, into ``labels``, ``p1`` and ``p2``.

    ``code`` is the sample type's index in `DTYPES`, plus `GAP` times the bytes between the traces, if they lie apart.
    ``data`` begins at the first trace. Its length only guides prefetching: 0 says that the traces are in the cache.
    ``memory`` is scratch space (three areas of ``depth`` rows), then `pack`'s array, then a stretch of four traces.
    For `pack_filters`'s array, ``p1`` gets a row of equal length for each filter instead.
    """
    keep_loops_rolled()
    rows = pointer_to(memory, np.float32)
    hidden, sums = advance(rows, depth * LINE), advance(rows, 2 * depth * LINE)
    header = advance(rows, 3 * depth * LINE)
    inputs, needs_phase, features = int(header[0]) * int(header[1]), int(header[3]), int(header[4])
    width, filter_count = round_up(inputs, LINE), round_up(features * (1 + needs_phase), 2)
    centre = advance(header, LINE)
    bias = advance(centre, (1 + filter_count) * width)
    staging = advance(rows, len(memory) - TILE * STRETCH)
    gap, code = code // GAP, code % GAP
    itemsize = ITEMSIZES[code]
    stride = inputs * itemsize + gap
    # Two filters take less time than prefetching does, unless the traces must come from beyond the caches.
    is_far = len(data) > 0 and (filter_count > 2 or max(len(data), len(labels) * inputs * itemsize) > _CACHED_BYTES)
    pace = (2 * LANES * itemsize + filter_count - 1) // filter_count if is_far else 0

    for first in range(0, len(labels), LANES):
        shots = min(LANES, len(labels) - first)
        for lane in range(0, shots, TILE):
            trace, lanes = advance(pointer_to(data, np.uint8), (first + lane) * stride), advance(rows, lane)
            if shots - lane == 1:
                project_one(((trace,), code, inputs, centre), filter_count, lanes, sums)
            else:
                tile = spaced(trace, stride, shots - lane, TILE), code, inputs, centre
                project(tile, filter_count, lanes, staging, hidden, TILE * stride, pace)
        if not header[2]:
            for row in range(features):
                store(pointer_to(p1, np.float32), row * (len(p1) // features) + first, load(rows, row * LANES))
            continue
        if needs_phase:
            undo_phase(rows, features, advance(pointer_to(phase, np.float32), first), shots, sums)
        if shots == 1:  # two calls, so that each is compiled for its step
            decide(header, bias, rows, hidden, sums, np.intp(1))
        else:
            decide(header, bias, rows, hidden, sums, np.intp(LANES))
        for shot in range(shots):
            p2[first + shot] = sums[2 * LANES + shot]  # before p1, which is the same array with two states
            p1[first + shot] = sums[LANES + shot]
            labels[first + shot] = NONE if math.isnan(sums[LANES + shot]) else int(sums[shot])


@cache
def warm() -> Callable[..., None]:
    """Compile the kernel, or load it from numba's cache. There is one signature, so nothing compiles later."""
    return compiled(_classify, KERNEL_SIGNATURE)


class Kernel:
    """The kernel with one network's weights. It holds the GIL as it runs, so threads can share its scratch space."""

    def __init__(self, packed: np.ndarray) -> None:
        self.samples, self.quadratures, self.states, phased, features, centres, decisions, squares, histories = (
            int(size) for size in packed[:9]
        )
        self.needs_phase = bool(phased)
        self._inputs = self.samples * self.quadratures
        carried = 4 * features if self._inputs > STRETCH else 0  # `project`'s sums lie in the second and third areas
        self._depth = max(2 * features + decisions + squares**2, centres, histories, carried, 2 * TILE) + TILE
        scratch = 3 * self._depth * LINE
        size = scratch + len(packed) + -len(packed) % LINE + TILE * STRETCH
        memory = np.zeros(size + LINE, np.float32)
        address = memory.ctypes.data
        start = -(address // memory.itemsize) % LINE
        self._memory = memory[start : start + size]
        self._memory[scratch : scratch + len(packed)] = packed
        self._packed = self._memory[scratch : scratch + len(packed)]
        self._classify = warm()
        self.place = (address + start * memory.itemsize, size, self._depth)
        """The address and length of the kernel's ``memory``, and its ``depth``."""
        products = len(packed) + _PRODUCTS_PER_VALUE * self._inputs
        self.shots_per_thread = max(_FEWEST_PER_THREAD, _PRODUCTS_PER_THREAD // products)
        """The fewest shots that repay starting a thread."""

    def corrected(self, correction: Correction) -> Self:
        """A kernel for the same network that undoes this drift first."""
        return type(self)(_corrected(self._packed, correction))

    def twin(self) -> "Kernel":
        """A kernel with the same weights and scratch space of its own, for a thread that releases the GIL."""
        return Kernel(self._packed)

    def run(self, data: Any, dtype: str | np.dtype, shots: int, phase: np.ndarray | None = None) -> Labels:
        """Labels, p1 and p2 (None with two states) for ``shots`` traces in a contiguous buffer of any alignment."""
        code, itemsize = SAMPLE_TYPES[dtype]
        samples = np.frombuffer(data, _BYTE)
        if len(samples) != shots * self._inputs * itemsize:
            raise ValueError(f"{len(samples)} bytes are not {shots} traces of {self._inputs} {dtype} values")
        return self._label(samples, code, shots, phase)

    def one_shot_runner(self, dtype: np.dtype) -> Callable[[np.ndarray], Labels]:
        """`run` as a function of one trace with any strides. It checks nothing: the caller knows its shape and type."""
        if self.needs_phase:
            raise ValueError("this network needs a phase for each shot")
        classify, memory, depth, code = self._classify, self._memory, self._depth, SAMPLE_TYPES[dtype][0]
        empty, frombuffer, has_p2 = np.empty, np.frombuffer, self.states > 2  # each look-up would add a few percent

        def run_one(trace: np.ndarray) -> Labels:
            labels, p1 = empty(1, _BYTE), empty(1, _FLOAT)
            p2 = empty(1, _FLOAT) if has_p2 else p1
            classify(memory, depth, frombuffer(trace.ravel(), _BYTE), code, _NO_PHASE, labels, p1, p2)
            return labels, p1, p2 if has_p2 else None

        return run_one

    def run_spaced(self, traces: np.ndarray, dtype: np.dtype, phase: np.ndarray | None = None) -> Labels:
        """`run` for an array in which each trace is contiguous, wherever the next one lies."""
        code, itemsize = SAMPLE_TYPES[dtype]
        first = np.frombuffer(traces[:1], _BYTE)
        if len(first) != self._inputs * itemsize:
            raise ValueError(f"{len(first)} bytes are not a trace of {self._inputs} {dtype} values")
        return self._label(first, code + GAP * (traces.strides[0] - len(first)), len(traces), phase)

    def _label(self, samples: np.ndarray, code: int, shots: int, phase: np.ndarray | None) -> Labels:
        if not self.needs_phase:
            phase = _NO_PHASE
        elif phase is None or np.shape(phase) != (shots,):
            raise ValueError(f"this network needs a phase for each of the {shots} shots")
        else:
            phase = np.ascontiguousarray(phase, np.float32)
        labels, p1 = np.empty(shots, _BYTE), np.empty(shots, _FLOAT)
        p2 = np.empty(shots, _FLOAT) if self.states > 2 else None
        self._classify(self._memory, self._depth, samples, code, phase, labels, p1, p1 if p2 is None else p2)
        return labels, p1, p2
