"""Label an array for every tone on its line in one pass: a block is fetched once, and meets each tone in the cache."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numba import types

from readoutd.model import native
from readoutd.model.batch import gathering
from readoutd.model.batch.gathering import gather
from readoutd.model.batch.threads import share, thread_limit
from readoutd.model.kernel.lanes import intrinsic, keep_loops_rolled
from readoutd.model.kernel.parts import LINE, compiled, native_address
from readoutd.model.kernel.projecting import ITEMSIZES
from readoutd.model.kernel.run import GAP, SAMPLE_TYPES, Kernel, warm
from readoutd.model.native import array_at, call_kernel
from readoutd.model.network import Labels

_BLOCK_BYTES = 112 * 1024  # fits any second-level cache beside the weights
_MOST_SHOTS = 1024  # in a block
_BYTE, _FLOAT = np.dtype(np.uint8), np.dtype(np.float32)
_NO_FLOATS = np.zeros(0, np.float32)


@intrinsic
def _release_gil(typing: Any) -> Any:
    def emit(context: Any, builder: Any, *_: Any) -> Any:
        return builder.ptrtoint(context.get_python_api(builder).save_thread(), context.get_value_type(types.intp))

    return types.intp(), emit


@intrinsic
def _regain_gil(typing: Any, state: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        python = context.get_python_api(builder)
        python.restore_thread(builder.inttoptr(values[0], python.voidptr))

    return types.void(types.intp), emit


def _classify_line(
    classify: int,
    tones: np.ndarray,
    data: np.ndarray,
    code: int,
    shot_step: int,
    sample_step: int,
    quadrature_step: int,
    first: int,
    stop: int,
    phase: np.ndarray,
    labels: np.ndarray,
    p1: np.ndarray,
    p2: np.ndarray,
    block: np.ndarray,
    unlock: int,
) -> None:
    """Label the shots from ``first`` to ``stop`` with each tone's kernel, by the function at the address ``classify``.

    ``tones`` is each kernel's ``place``. ``data`` begins at the first value of shot 0, and the steps are in bytes.
    ``phase`` is flat ``[shots, tones]``, the results are flat ``[tones, shots]``, and ``block`` is from `block_for`.
    With ``unlock`` it releases the GIL, and then no other thread may use these kernels.
    """
    keep_loops_rolled()
    state = _release_gil() if unlock else 0
    count, size = len(tones) // 3, ITEMSIZES[code]
    header = array_at(tones[0] + 3 * tones[2] * LINE * 4, np.float32, LINE)
    samples, quadratures, shots = int(header[0]), int(header[1]), len(labels) // count
    trace = samples * quadratures * size
    in_order = (samples == 1 or sample_step == quadratures * size) and (quadratures == 1 or quadrature_step == size)
    step = min(_MOST_SHOTS, max(1, _BLOCK_BYTES // trace // LINE) * LINE)
    if in_order and count == 1 and len(phase) == 0:
        step = stop - first
    while first < stop:
        some, source, gap = min(step, stop - first), np.intp(data.ctypes.data) + first * shot_step, shot_step - trace
        if not in_order:
            target = (np.intp(block.ctypes.data) + 4 * _MOST_SHOTS + 63) // 64 * 64
            gather(source, (shot_step, sample_step, quadrature_step), some, samples, quadratures, size, target)
            source, gap = target, 0
        for tone in range(count):
            for shot in range(some if len(phase) else 0):
                block[shot] = phase[(first + shot) * count + tone]
            at, memory = tone * shots + first, array_at(tones[3 * tone], np.float32, tones[3 * tone + 1])
            own = (
                array_at(np.intp(labels.ctypes.data) + at, np.uint8, some),
                array_at(np.intp(p1.ctypes.data) + 4 * at, np.float32, some),
                array_at(np.intp(p2.ctypes.data) + 4 * at, np.float32, some),
            )
            traces = array_at(source, np.uint8, shots * trace if in_order and tone == 0 else 0)
            call_kernel(
                classify, (memory, tones[3 * tone + 2], traces, code + GAP * gap, block, own[0], own[1], own[2])
            )
        first += some
    if unlock:
        _regain_gil(state)


@cache
def warm_line() -> Callable[..., None]:
    """Compile the pass over a line, or load it from numba's cache."""
    floats, data, word = types.float32[::1], types.Array(types.uint8, 1, "C", readonly=True), types.intp
    results = (types.uint8[::1], floats, floats)
    signature = types.void(word, types.int64[::1], data, *[word] * 6, floats, *results, floats, word)
    return compiled(_classify_line, signature, gathering, native)


def block_for(inputs: int) -> np.ndarray:
    """Scratch space for traces of so many values: a block's phases, and then its traces if they must be gathered."""
    return np.empty(_MOST_SHOTS + LINE + max(_BLOCK_BYTES, LINE * inputs * max(ITEMSIZES)) // 4, np.float32)


class LineKernel:
    """The kernels of a line's tones, or just one. As with a `Kernel`, threads can share it."""

    def __init__(self, kernels: Sequence[Kernel]) -> None:
        self._kernels, self._shape = kernels, (kernels[0].samples, kernels[0].quadratures)
        if any((kernel.samples, kernel.quadratures) != self._shape for kernel in kernels):
            raise ValueError("the kernels of a line must take traces of one shape")
        self._needs_phase = any(kernel.needs_phase for kernel in kernels)
        self._has_p2 = [kernel.states > 2 for kernel in kernels]
        self._shots_per_thread = math.ceil(1 / sum(1 / kernel.shots_per_thread for kernel in kernels))
        self._tones = np.array([kernel.place for kernel in kernels], np.int64).ravel()
        self._block = block_for(math.prod(self._shape))
        self._classify_line, self._classify = warm_line(), native_address(warm())

    def run(self, traces: np.ndarray, phase: np.ndarray | None = None, threads: int | None = 1) -> list[Labels]:
        """What each kernel's ``run`` gives for traces ``[shots, samples, quadratures]`` with any strides.

        ``phase`` is ``[shots, kernels]``. A batch that repays them gets up to `thread_limit` of ``threads``.
        """
        shots, count = len(traces), len(self._kernels)
        if traces.shape[1:] != self._shape:
            raise ValueError(f"traces of shape {traces.shape} are not of {self._shape} values each")
        if not self._needs_phase:
            phase = _NO_FLOATS
        elif phase is None or np.shape(phase) != (shots, count):
            raise ValueError(f"these networks need a phase for each of the {shots} shots and {count} tones")
        else:
            phase = np.ascontiguousarray(phase, np.float32).ravel()
        labels, p1 = np.empty(count * shots, _BYTE), np.empty(count * shots, _FLOAT)
        p2 = np.empty_like(p1) if any(self._has_p2) else p1
        layout = (np.frombuffer(traces[:1, :1, :1], _BYTE), SAMPLE_TYPES[traces.dtype][0], *traces.strides)
        arrays, shares = (phase, labels, p1, p2), shots // self._shots_per_thread
        workers = min(shares, thread_limit(threads)) if shares > 1 else 1
        if workers == 1:
            self._label(layout, arrays, False, 0, shots)
        else:
            step = (self._shots_per_thread // 4 // LINE + 1) * LINE
            share(lambda: partial(self._twin()._label, layout, arrays, True), shots, step, workers)
        results, start = [], 0
        for has_p2 in self._has_p2:
            row = slice(start, start := start + shots)
            results.append((labels[row], p1[row], p2[row] if has_p2 else None))
        return results

    def _twin(self) -> "LineKernel":
        return LineKernel([kernel.twin() for kernel in self._kernels])

    def _label(self, layout: tuple[Any, ...], arrays: tuple[Any, ...], unlock: bool, first: int, stop: int) -> None:
        self._classify_line(self._classify, self._tones, *layout, first, stop, *arrays, self._block, unlock)
