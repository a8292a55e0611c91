"""The kernel's first half: from traces of any sample type to a row for each filter."""

import math
from typing import Any

import numpy as np

from readoutd.model.kernel.lanes import LANES, advance, fma, keep_apart, keep_loops_rolled, load, load_one, store
from readoutd.model.kernel.parts import LINE, TILE, Pointer, called, inlined, round_up
from readoutd.model.kernel.tiles import (
    add_products,
    load_centred,
    load_each,
    load_run,
    no_products,
    prefetch_each,
    spaced,
    store_run,
    store_totals,
)
from readoutd.shots.shots import DTYPES

STRETCH = 512
"""Values of a trace that meet every filter before the next ones do, so that they stay in the first-level cache."""
ITEMSIZES = tuple(np.dtype(name).itemsize for name in DTYPES)
_ZERO: Any = np.intp(0)
_WIDE = LANES == 16  # whether there are registers for four filters of four shots
_LONE_FILTERS = 8
_FLOAT32, _INT16 = (np.intp(DTYPES.index(name)) for name in ("float32", "int16"))


@inlined
def _add_fresh(
    sums: Any, filters: Any, tile: Any, code: int, start: int, stop: int, staged: Pointer, stage: bool, ahead: Any
) -> Any:
    """Add each filter's products with each centred trace to ``sums``. With ``stage``, keep the centred values.

    ``ahead`` is the byte after the start of each trace at which prefetching begins, and the bytes for each vector.
    """
    keep_loops_rolled()
    traces, _, _, centre = tile
    fetched, pace = ahead
    while start + LANES <= stop:
        if pace:
            prefetch_each(traces, fetched)
            fetched += pace
        values = load_centred(traces, code, start, load(centre, start), None)
        if stage:
            store_run(advance(staged, start), STRETCH, values)
        sums = add_products(sums, load_each(filters, start), values)
        start += LANES
    if start < stop:
        values = load_centred(traces, code, start, load(centre, start), stop - start)
        if stage:
            store_run(advance(staged, start), STRETCH, values)
        sums = add_products(sums, load_each(filters, start), values)
    return sums


@called
def _apply(
    filters: Any,
    tile: Any,
    staged: Pointer,
    start: int,
    is_first: bool,
    stage: bool,
    carried: Pointer,
    rows: Pointer,
    ahead: Any,
) -> None:
    """Apply some filters to the stretch at ``start``. Their sums are ``carried`` on, and at last go into ``rows``."""
    keep_apart()
    keep_loops_rolled()
    traces, code, inputs, _ = tile
    stage &= len(filters) == 4 or not _WIDE
    sums, stop = no_products(filters, traces), min(start + STRETCH, inputs)
    if start:
        sums = load_run(carried, LANES, sums)
    if not is_first:
        fetched, pace = ahead
        while start < stop:
            if pace:
                prefetch_each(traces, fetched)
                fetched += pace
            sums = add_products(sums, load_each(filters, start), load_run(advance(staged, start), STRETCH, traces))
            start += LANES
    elif code == _FLOAT32:  # the usual types get loops of their own, with no branch on the type
        sums = _add_fresh(sums, filters, tile, _FLOAT32, start, stop, staged, stage, ahead)
    elif code == _INT16:
        sums = _add_fresh(sums, filters, tile, _INT16, start, stop, staged, stage, ahead)
    else:
        sums = _add_fresh(sums, filters, tile, code, start, stop, staged, stage, ahead)
    if stop < inputs:
        store_run(carried, LANES, sums)
    else:
        store_totals(rows, LANES, sums)


@inlined
def project(
    tile: Any, count: int, rows: Pointer, staging: Pointer, carried: Pointer, following: int, pace: int
) -> None:
    """Apply ``count`` filters to four traces, which fill four lanes of each filter's row.

    ``tile`` is pointers to the traces, their type's index in `DTYPES`, their length, and the centre, which the filters
    follow. The first filters leave the centred traces in ``staging`` for the rest. Traces longer than `STRETCH` need
    four rows of ``carried`` for each filter.

    Meanwhile it prefetches the traces that lie ``following`` bytes on, ``pace`` bytes for each vector that meets two
    filters: a frame that has just been received is in another core's cache, and a large array in none.
    """
    keep_loops_rolled()
    _, code, inputs, centre = tile
    width, start = round_up(inputs, LINE), _ZERO
    while start < inputs:
        vectors = (min(STRETCH, inputs - start) + LANES - 1) // LANES
        staged, done, fetched = advance(staging, -start), _ZERO, following + start * ITEMSIZES[code]
        while done < count:
            filters, own_rows = advance(centre, (1 + done) * width), advance(rows, done * LANES)
            sums, is_first, is_wide = advance(carried, done * TILE * LANES), done == 0, _WIDE and count - done >= 4
            done += 4 if is_wide else 2
            ahead = fetched, 2 * pace if is_wide else pace
            fetched += vectors * ahead[1]
            if is_wide:
                _apply(spaced(filters, width, 4, 4), tile, staged, start, is_first, done < count, sums, own_rows, ahead)
            else:
                _apply(spaced(filters, width, 2, 2), tile, staged, start, is_first, done < count, sums, own_rows, ahead)
        start += STRETCH


@called
def project_one(tile: Any, count: int, rows: Pointer, spare: Pointer) -> None:
    """`project` for a lone shot. It stages nothing, so that it touches little memory but the weights."""
    keep_apart()
    keep_loops_rolled()
    traces, code, inputs, centre = tile
    width = round_up(inputs, LINE)
    for done in range(0, count, _LONE_FILTERS):
        filters = spaced(advance(centre, (1 + done) * width), width, count - done, _LONE_FILTERS)
        store_totals(
            spare, 4, _add_fresh(no_products(filters, traces), filters, tile, code, 0, inputs, spare, False, (0, 0))
        )
        for index in range(min(_LONE_FILTERS, count - done)):
            rows[(done + index) * LANES] = spare[index]


@inlined
def undo_phase(rows: Pointer, features: int, phase: Pointer, shots: int, spare: Pointer) -> None:
    """Undo the carrier's phase φ: row i becomes cos φ · row i + sin φ · row (``features`` + i)."""
    keep_loops_rolled()
    for shot in range(shots):
        angle = load_one(phase, shot)
        spare[shot], spare[LANES + shot] = math.cos(angle), math.sin(angle)
    for row in range(features):
        direct, turned = load(rows, row * LANES), load(rows, (features + row) * LANES)
        store(rows, row * LANES, fma(load(spare, 0), direct, load(spare, LANES) * turned))
