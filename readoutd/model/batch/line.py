"""Label an array for every tone on its line in one pass: a block is fetched once, and meets each tone in the cache."""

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
from readoutd.model.kernel.run import GAP, ITEMSIZES, SAMPLE_TYPES, Kernel, warm
from readoutd.model.native import array_at, call_kernel
from readoutd.model.network import Labels

_BLOCK_BYTES = 112 * 1024  # fits any second-level cache, and comes from the heap rather than from fresh pages
_MOST_SHOTS = 1024  # in a block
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
            traces = array_at(source, np.uint8, 0)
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


def run_line(
    kernels: Sequence[Kernel], traces: np.ndarray, phase: np.ndarray | None = None, threads: int | None = 1
) -> list[Labels]:
    """What each kernel's ``run`` gives for traces ``[shots, samples, quadratures]`` with any strides.

    ``phase`` is ``[shots, kernels]``. A batch that repays them gets up to `thread_limit` of ``threads``.
    """
    shots, count = len(traces), len(kernels)
    for kernel in kernels:
        if traces.shape[1:] != (kernel.samples, kernel.quadratures):
            raise ValueError(f"traces {traces.shape} are not of {kernel.samples} by {kernel.quadratures} values")
        if kernel.needs_phase and np.shape(phase) != (shots, count):  # type: ignore[arg-type]
            raise ValueError(f"these networks need a phase for each of the {shots} shots and {count} tones")
    is_phased = any(kernel.needs_phase for kernel in kernels)
    angles = np.ascontiguousarray(phase, np.float32).ravel() if is_phased else _NO_FLOATS
    labels, p1 = np.empty(count * shots, np.uint8), np.empty(count * shots, np.float32)
    p2 = np.empty_like(p1) if any(kernel.states > 2 for kernel in kernels) else p1
    layout = (np.frombuffer(traces[:1, :1, :1], np.uint8), SAMPLE_TYPES[traces.dtype][0], *traces.strides)
    classify_line, classify = warm_line(), native_address(warm())

    def label(own: Sequence[Kernel], unlock: bool, first: int, stop: int) -> None:
        tones = np.array([number for kernel in own for number in kernel.place], np.int64)
        block = block_for(traces.shape[1] * traces.shape[2])
        classify_line(classify, tones, *layout, first, stop, angles, labels, p1, p2, block, unlock)

    shares = int(shots * sum(1 / kernel.shots_per_thread for kernel in kernels))
    if shares < 2 or (threads := min(shares, thread_limit(threads))) < 2:
        label(kernels, False, 0, shots)
    else:
        step = (shots // (2 * shares) // LINE + 1) * LINE
        share(lambda: partial(label, [kernel.twin() for kernel in kernels], True), shots, step, threads)
    rows = [slice(tone * shots, (tone + 1) * shots) for tone in range(count)]
    return [(labels[row], p1[row], p2[row] if k.states > 2 else None) for row, k in zip(rows, kernels, strict=True)]
