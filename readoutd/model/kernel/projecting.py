"""The kernel's first half: from traces of any sample type to a row for each filter."""

import math

import numpy as np

from readoutd.model.kernel.lanes import (
    LANES,
    advance,
    fma,
    if_greater,
    load,
    load_one,
    pointer_to,
    prefetch,
    splat,
    store,
    store_sums,
)
from readoutd.model.kernel.parts import LINE, Pointer, inlined, round_up


@inlined
def _centre(source: Pointer, first: int, shots: int, inputs: int, centre: Pointer, staged: Pointer) -> None:
    """Convert traces to float32 and subtract the centre, into rows of whole cache lines."""
    for shot in range(shots):
        trace = advance(source, (first + shot) * inputs)
        target = advance(staged, shot * round_up(inputs, LINE))
        if inputs < LANES:
            for at in range(inputs):
                target[at] = np.float32(load_one(trace, at)) - centre[at]
            continue
        last = inputs - LANES  # the last vector overlaps the one before it, so that nothing past the trace is read
        for at in range(0, last, LANES):
            store(target, at, load(trace, at) - load(centre, at))
        store(target, last, load(trace, last) - load(centre, last))


@inlined
def stage(data: np.ndarray, code: int, first: int, shots: int, inputs: int, centre: Pointer, staged: Pointer) -> None:
    """Convert and centre traces of the sample type ``DTYPES[code]`` into ``staged``, as `_centre` does."""
    if code == 0:
        _centre(pointer_to(data, np.float32), first, shots, inputs, centre, staged)
    elif code == 1:
        _centre(pointer_to(data, np.float64), first, shots, inputs, centre, staged)
    elif code == 2:
        _centre(pointer_to(data, np.int8), first, shots, inputs, centre, staged)
    elif code == 3:
        _centre(pointer_to(data, np.uint8), first, shots, inputs, centre, staged)
    elif code == 4:
        _centre(pointer_to(data, np.int16), first, shots, inputs, centre, staged)
    elif code == 5:
        _centre(pointer_to(data, np.uint16), first, shots, inputs, centre, staged)
    else:
        _centre(pointer_to(data, np.int32), first, shots, inputs, centre, staged)


@inlined
def project(staged: Pointer, width: int, filters: Pointer, count: int, rows: Pointer, ahead: Pointer) -> None:
    """Apply ``count`` filters, two at a time, to four staged shots, which fill four lanes of each filter's row.

    Meanwhile it prefetches the bytes from ``ahead`` on: a frame that has just been received is in another core's cache.
    """
    for index in range(0, count, 2):
        pair = advance(filters, index * width)
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0)
        for step in range(width // LANES):
            at = step * LANES
            prefetch(ahead, (index * width // 2 + at) * 4)
            a, b = load(pair, at), load(pair, width + at)
            x0, x1 = load(staged, at), load(staged, width + at)
            x2, x3 = load(staged, 2 * width + at), load(staged, 3 * width + at)
            a0, a1, a2, a3 = fma(a, x0, a0), fma(a, x1, a1), fma(a, x2, a2), fma(a, x3, a3)
            b0, b1, b2, b3 = fma(b, x0, b0), fma(b, x1, b1), fma(b, x2, b2), fma(b, x3, b3)
        store_sums(rows, index * LANES, a0, a1, a2, a3)
        store_sums(rows, (index + 1) * LANES, b0, b1, b2, b3)


@inlined
def project_in_place(
    traces: Pointer, inputs: int, centre: Pointer, present: Pointer, width: int, pair: Pointer, rows: Pointer
) -> None:
    """`project` for one pair of filters and float32 traces that are not staged, which spares half the work.

    It reads past the end of each trace into the next, and masks out the values at which ``present`` is zero.
    """
    zero = a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0)
    for step in range(width // LANES):
        at = step * LANES
        a, b, c = load(pair, at), load(pair, width + at), load(centre, at)
        x0, x1 = load(traces, at) - c, load(traces, inputs + at) - c
        x2, x3 = load(traces, 2 * inputs + at) - c, load(traces, 3 * inputs + at) - c
        if at + LANES > inputs:
            kept = load(present, at)
            x0, x1 = if_greater(kept, zero, x0, zero), if_greater(kept, zero, x1, zero)
            x2, x3 = if_greater(kept, zero, x2, zero), if_greater(kept, zero, x3, zero)
        a0, a1, a2, a3 = fma(a, x0, a0), fma(a, x1, a1), fma(a, x2, a2), fma(a, x3, a3)
        b0, b1, b2, b3 = fma(b, x0, b0), fma(b, x1, b1), fma(b, x2, b2), fma(b, x3, b3)
    store_sums(rows, 0, a0, a1, a2, a3)
    store_sums(rows, LANES, b0, b1, b2, b3)


@inlined
def project_one(staged: Pointer, width: int, filters: Pointer, count: int, rows: Pointer) -> None:
    """`project` for a lone shot, at a quarter of the work."""
    for index in range(0, count, 4):
        # Where only two filters are left they are taken twice, and the rows after theirs are spare.
        first, second = advance(filters, index * width), advance(filters, min(index + 2, count - 2) * width)
        a = b = c = d = splat(0)
        for step in range(width // LANES):
            at = step * LANES
            x = load(staged, at)
            a, b = fma(load(first, at), x, a), fma(load(first, width + at), x, b)
            c, d = fma(load(second, at), x, c), fma(load(second, width + at), x, d)
        sums = advance(rows, index * LANES)
        store_sums(sums, 0, a, b, c, d)
        sums[LANES], sums[2 * LANES], sums[3 * LANES] = sums[1], sums[2], sums[3]


@inlined
def undo_phase(rows: Pointer, features: int, phase: Pointer, shots: int, spare: Pointer) -> None:
    """Undo the carrier's phase φ: row i becomes cos φ · row i + sin φ · row (``features`` + i)."""
    for shot in range(shots):
        angle = load_one(phase, shot)
        spare[shot], spare[LANES + shot] = math.cos(angle), math.sin(angle)
    for row in range(features):
        direct, turned = load(rows, row * LANES), load(rows, (features + row) * LANES)
        store(rows, row * LANES, fma(load(spare, 0), direct, load(spare, LANES) * turned))
