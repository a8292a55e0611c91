"""The compiled part of the check: compare blocks of shots with the mixture, and say whether they stray from it.

A block has up to `BLOCK` shots, as a row for each feature, and populations of its own. The mixture stands in a *pose*:

    features = shift + turn · (scale · mean + width · noise)

A block's *sums* are its log-likelihood, the scores of the pose's parameters with their information, and the moments of
the shots about each blob. The populations' share of the scores is taken out, so that no change of theirs shows.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numba import types

from readoutd.model.check.description import MAX_COMPONENTS, MAX_FEATURES
from readoutd.model.check.rows import BLOCK, STEP, STRIDE, blend, combine, dot, scratch_rows, sum_products
from readoutd.model.kernel.lanes import LANES, advance, exp, fma, if_greater, load, pointer_to, splat, store
from readoutd.model.kernel.parts import Pointer, compiled, internal, round_up

COS, SIN, SCALE, LEVEL, SHIFT = range(5)
"""A pose's fields: the turn and the scale, each divided by the width; a term of the log density; and the shift."""
TURN_SCORE, SCALE_SCORE, WIDTH_SCORE, SHIFT_SCORE = range(4)
SHOTS, LOG_LIKELIHOOD, OUTLIERS, SCORES = range(4)
"""The sums' first fields. After the scores come their information, and then a record for each state."""
BAR = LOG_LIKELIHOOD
"""In the usual sums, the factor by which every χ² must exceed that which chance gives."""
MEMBERS, CORE, RESIDUALS = range(3)
"""A state's record: its shots, those in its blob, their summed residuals, and then the residuals' products."""

_MAX_SCORES = SHIFT_SCORE + MAX_FEATURES + 3
_FAR = 1e4  # noise widths, beyond which a shot is only far, and its square still fits a float32
_STRAY = 28.0  # χ² of one moment

# The rows of the scratch space. _PRESENT is 1 for a shot and 0 for padding, and _POPULATIONS holds those few numbers.
# They are NumPy's integers, because numba compiles a function again for each of Python's that it is called with.
_POPULATIONS, _PRESENT, _TOTAL, _PRODUCT, _STATE = np.arange(1, 6)
_POINT = _STATE + 4
_RESIDUAL = _POINT + MAX_FEATURES
_SCORE = _RESIDUAL + MAX_FEATURES
_DENSITY = _SCORE + _MAX_SCORES
_ALONG = _DENSITY + MAX_COMPONENTS
_PULL = _ALONG + MAX_COMPONENTS
ROWS = scratch_rows(int(_PULL) + MAX_COMPONENTS * MAX_FEATURES)
MATRIX = np.zeros((_MAX_SCORES, _MAX_SCORES + 1))
"""Scratch space, which all monitors share: the compiled functions hold the GIL."""


def sums_size(features: int, states: int) -> int:
    """The length of a block's sums."""
    scores = SHIFT_SCORE + features
    return SCORES + scores + scores**2 + states * (RESIDUALS + features + features**2)


@internal
def _unpose(block: Pointer, size: int, shots: int, pose: np.ndarray, paired: bool, rows: Pointer) -> None:
    """Bring a block's features into the mixture's own frame, and mark the padding after them."""
    cos, far, near, width = splat(pose[COS]), splat(_FAR), splat(-_FAR), round_up(shots, STEP)
    for at in range(size):
        other = at ^ 1 if paired else at
        cross = splat(-pose[SIN] if at & 1 else pose[SIN])
        own_shift, other_shift = splat(pose[SHIFT + at]), splat(pose[SHIFT + other])
        for shot in range(0, width, LANES):
            value = cross * (load(block, other * BLOCK + shot) - other_shift)
            value = fma(cos, load(block, at * BLOCK + shot) - own_shift, value)
            store(
                rows, (_POINT + at) * STRIDE + shot, if_greater(value, far, far, if_greater(value, near, value, near))
            )
    for shot in range(0, width, LANES):
        store(rows, _PRESENT * STRIDE + shot, splat(1))
    for shot in range(shots, width):
        rows[_PRESENT * STRIDE + shot] = 0


@internal
def _densities(mixture: np.ndarray, states: int, size: int, width: int, pose: np.ndarray, rows: Pointer) -> None:
    """Each component's pull ``precision · residual`` and its density, and each state's, in units of the background."""
    for state in range(states + 1):
        blend(rows, _STATE + state, 1.0 if state == states else 0.0, _PRESENT, 0.0, _PRESENT, width)
    for component in range(len(mixture)):
        table, pull = pointer_to(mixture[component], np.float32), _PULL + component * size
        for at in range(size):
            blend(rows, _RESIDUAL + at, 1.0, _POINT + at, -pose[SCALE] * table[at], _PRESENT, width)
        for at in range(size):
            combine(rows, pull + at, advance(table, size + at * size), _RESIDUAL, size, width)
        combine(rows, _ALONG + component, table, pull, size, width)
        sum_products(rows, _PRODUCT, pull, _RESIDUAL, 1, size, width)
        height, own = splat(min(table[size + size * size] + pose[LEVEL], 40.0)), _STATE + component % states
        for shot in range(0, width, LANES):
            density = exp(fma(splat(-0.5), load(rows, _PRODUCT * STRIDE + shot), height))
            store(rows, (_DENSITY + component) * STRIDE + shot, density)
            store(rows, own * STRIDE + shot, load(rows, own * STRIDE + shot) + density)


@internal
def _mix(states: int, width: int, rows: Pointer) -> None:
    """Bring the populations to a sum of 1, and set the row of totals to 1 / the mixture's density."""
    populations, total = advance(rows, _POPULATIONS * STRIDE), 0.0
    for state in range(states + 1):
        populations[state] = max(populations[state], 2e-4)
        total += populations[state]
    for state in range(states + 1):
        populations[state] /= total
    combine(rows, _TOTAL, populations, _STATE, states + 1, width)
    for shot in range(0, width, LANES):
        inverse = load(rows, _PRESENT * STRIDE + shot) / load(rows, _TOTAL * STRIDE + shot)
        store(rows, _TOTAL * STRIDE + shot, inverse)


@internal
def _fit_populations(states: int, shots: int, width: int, rows: Pointer) -> None:
    """Fit the states' and the background's populations: two rounds of EM, then Newton's steps towards each state.

    EM alone takes hundreds of rounds to empty a state whose blob overlaps another.
    """
    populations, settled = advance(rows, _POPULATIONS * STRIDE), 0
    for state in range(states + 1):
        populations[state] = 1
    for _ in range(2):
        _mix(states, width, rows)
        for state in range(states + 1):
            populations[state] *= dot(rows, _STATE + state, _TOTAL, width) / shots
    for step in range(3 * states):
        _mix(states, width, rows)
        chosen = step % states
        sum_products(rows, _PRODUCT, _STATE + chosen, _TOTAL, 0, 1, width)
        blend(rows, _PRODUCT, 1.0, _PRODUCT, -1.0, _PRESENT, width)
        score = dot(rows, _PRODUCT, _PRESENT, width)
        share = score / (dot(rows, _PRODUCT, _PRODUCT, width) + 0.01)
        share = min(max(share, -0.9 * populations[chosen] / (1 - populations[chosen])), 0.9)
        settled = settled + 1 if share * score < 0.05 else 0
        if settled == states:
            return
        for state in range(states + 1):
            populations[state] *= 1 - share
        populations[chosen] += share
    _mix(states, width, rows)


@internal
def _shot_scores(
    components: int, states: int, size: int, width: int, scale: float, paired: bool, rows: Pointer
) -> None:
    """Turn the densities into posteriors, and fill the rows of each shot's scores: the pose's, then the states'."""
    populations, shifts = advance(rows, _POPULATIONS * STRIDE), _SCORE + SHIFT_SCORE
    for component in range(components):
        density, factor = (_DENSITY + component) * STRIDE, splat(populations[component % states])
        for shot in range(0, width, LANES):
            posterior = factor * load(rows, density + shot) * load(rows, _TOTAL * STRIDE + shot)
            store(rows, density + shot, if_greater(posterior, splat(1e-9), posterior, splat(0)))  # denormals are slow
    for at in range(size):
        sum_products(rows, shifts + at, _DENSITY, _PULL + at, size, components, width)
    sum_products(rows, _SCORE + SCALE_SCORE, _DENSITY, _ALONG, 1, components, width)
    for at in range(size):  # the point turned by 90°
        other = at ^ 1 if paired else at
        blend(rows, _RESIDUAL + at, (1.0 if at & 1 else -1.0) * paired, _POINT + other, 0.0, _PRESENT, width)
    sum_products(rows, _SCORE + TURN_SCORE, shifts, _RESIDUAL, 1, size, width)
    widening = _SCORE + WIDTH_SCORE
    sum_products(rows, widening, shifts, _POINT, 1, size, width)
    blend(rows, widening, 1.0, widening, -scale, _SCORE + SCALE_SCORE, width)
    for state in range(states):
        share = populations[state]
        sum_products(rows, _PRODUCT, _STATE + state, _TOTAL, 0, 1, width)
        blend(rows, widening, 1.0, widening, -share * size, _PRODUCT, width)
        blend(rows, shifts + size + state, share, _PRODUCT, -share, _PRESENT, width)


@internal
def _eliminate(matrix: np.ndarray, pivot: int, ridge: float) -> float:
    """Take a variable out of the earlier ones: a Schur complement. Column −1 has the scores. Returns its χ²."""
    variance = max(matrix[pivot, pivot], 0.0) + ridge
    for row in range(pivot):
        factor = matrix[row, pivot] / variance
        for column in range(pivot):
            matrix[row, column] -= factor * matrix[pivot, column]
        matrix[row, -1] -= factor * matrix[pivot, -1]
    return float(matrix[pivot, -1] ** 2 / variance)


@internal
def _sum_block(
    block: np.ndarray,
    shots: int,
    mixture: np.ndarray,
    states: int,
    paired: bool,
    pose: np.ndarray,
    in_full: bool,
    sums: np.ndarray,
    rows: Pointer,
    matrix: np.ndarray,
) -> None:
    """Fill a block's sums. The log-likelihood and the products of different residuals come only ``in_full``."""
    size, populations, width = len(block), advance(rows, _POPULATIONS * STRIDE), round_up(shots, STEP)
    count = SHIFT_SCORE + size
    _unpose(pointer_to(block, np.float32), size, shots, pose, paired, rows)
    _densities(mixture, states, size, width, pose, rows)
    _fit_populations(states, shots, width, rows)
    _shot_scores(len(mixture), states, size, width, pose[SCALE], paired, rows)
    sums[SHOTS], sums[OUTLIERS] = shots, populations[states] * dot(rows, _TOTAL, _PRESENT, width)
    sums[LOG_LIKELIHOOD] = 0
    for first in range(0, shots if in_full else 0, 8):  # a logarithm costs as much as many products
        product = 1.0
        for shot in range(first, min(first + 8, shots)):
            product *= rows[_TOTAL * STRIDE + shot]
        sums[LOG_LIKELIHOOD] -= math.log(product)

    for row in range(count + states):
        matrix[row, -1] = dot(rows, _SCORE + row, _PRESENT, width)
        for column in range(row + 1):
            matrix[row, column] = matrix[column, row] = dot(rows, _SCORE + row, _SCORE + column, width)
    for state in range(states):
        record = SCORES + count + count * count + state * (RESIDUALS + size + size * size)
        sums[record + MEMBERS] = matrix[count + state, -1] + shots * populations[state]
        sums[record + CORE] = dot(rows, _DENSITY + state, _PRESENT, width)
        for at in range(size):
            blend(rows, _RESIDUAL + at, 1.0, _POINT + at, -pose[SCALE] * mixture[state, at], _PRESENT, width)
            sum_products(rows, _PRODUCT, _DENSITY + state, _RESIDUAL + at, 0, 1, width)
            sums[record + RESIDUALS + at] = dot(rows, _PRODUCT, _PRESENT, width)
            products = record + RESIDUALS + size
            for other in range(0 if in_full else at, at + 1):
                product = dot(rows, _PRODUCT, _RESIDUAL + other, width)
                sums[products + at * size + other] = sums[products + other * size + at] = product
    for pivot in range(count + states - 1, count - 1, -1):
        _eliminate(matrix, pivot, 0.3)
    for row in range(count):
        sums[SCORES + row] = matrix[row, -1]
        for column in range(count):
            sums[SCORES + count + row * count + column] = matrix[row, column]


@internal
def _stray(total: np.ndarray, usual: np.ndarray, size: int, states: int, matrix: np.ndarray) -> float:
    """How far sums are from the ``usual`` ones for a shot: the largest χ², as a share of that which counts.

    The usual sums rest on ``usual[SHOTS]`` shots, and those of a state's blob on its ``CORE``.
    """
    count, shots = SHIFT_SCORE + size, total[SHOTS]
    for row in range(count):
        matrix[row, -1] = total[SCORES + row] - shots * usual[SCORES + row]
        for column in range(count):
            matrix[row, column] = total[SCORES + count + row * count + column]
    for row in range(count):  # about most of their mean, or χ² could never exceed the number of shots
        for column in range(count):
            matrix[row, column] -= 0.8 * total[SCORES + row] * total[SCORES + column] / (shots + 10)
    chi2 = 0.0
    for pivot in range(count - 1, -1, -1):
        chi2 += _eliminate(matrix, pivot, 1.0 + 1e-4 * total[SCORES + count + pivot * count + pivot])
    worst = chi2 / (11 + 2 * count) / (1 + 0.5 * shots / usual[SHOTS])
    expected = shots * usual[OUTLIERS]
    outliers = (total[OUTLIERS] - expected) ** 2 / (total[OUTLIERS] + expected + 0.01 * shots + 2) / 10
    for state in range(states):
        record = SCORES + count + count * count + state * (RESIDUALS + size + size * size)
        core = total[record + CORE]
        if usual[record + MEMBERS] < 0:  # marks a state whose coming would settle a doubt
            worst = max(worst, 1.01 * usual[BAR] if total[record + MEMBERS] > 20 + 0.1 * shots else 0.0)
        for at in range(size if core > 10 else 0):
            mean, square = record + RESIDUALS + at, record + RESIDUALS + size + at * size + at
            moved = (total[mean] / core - usual[mean]) ** 2 / usual[square]
            ratio = total[square] / core / usual[square]
            widened = 2 * ((ratio - 1) / (ratio + 1)) ** 2
            worst = max(worst, max(moved, widened) / (1 / core + 1 / usual[record + CORE]) / _STRAY)
    return max(worst / usual[BAR], outliers)


@internal
def _tidy(block: np.ndarray, shots: int, phase: np.ndarray, carried: int, rows: Pointer) -> int:
    """Undo the carrier's phase, and close up over the shots with NaN or infinity. Returns how many are left."""
    for shot in range(min(shots, len(phase)) if carried else 0):
        cos, sin = np.float32(math.cos(phase[shot])), np.float32(math.sin(phase[shot]))
        for at in range(0, carried, 2):
            real, imaginary = block[at, shot], block[at + 1, shot]
            block[at, shot], block[at + 1, shot] = cos * real + sin * imaginary, cos * imaginary - sin * real
    values, guard = pointer_to(block, np.float32), splat(0)
    for at in range(len(block)):
        for shot in range(shots, round_up(shots, STEP)):
            block[at, shot] = 0
        for shot in range(0, shots, LANES):
            guard = fma(load(values, at * BLOCK + shot), load(values, at * BLOCK + shot), guard)
    store(rows, 0, guard)
    total = 0.0
    for lane in range(LANES):
        total += rows[lane]
    if total < 1e30:
        return shots
    kept = 0
    for shot in range(shots):
        finite = True
        for at in range(len(block)):
            finite &= math.isfinite(block[at, shot])
            block[at, kept] = min(max(block[at, shot], -1e17), 1e17)
        kept += finite
    for at in range(len(block)):
        for shot in range(kept, shots):
            block[at, shot] = 0
    return kept


def _score(
    blocks: np.ndarray,
    sizes: np.ndarray,
    sums: np.ndarray,
    mixture: np.ndarray,
    states: int,
    paired: bool,
    carried: int,
    scratch: np.ndarray,
    matrix: np.ndarray,
    first: int,
    end: int,
    pose: np.ndarray,
    usual: np.ndarray,
    phase: np.ndarray,
) -> int:
    """Sum the blocks numbered from ``first`` to below ``end``, in rings of ``blocks``, ``sizes`` and ``sums``.

    Without ``usual``, all are summed afresh, and the last row of ``sums`` gets their total. With it, only the newest
    is, once tidied. The result is then the number of newest blocks that stray most, or 0 if none do.
    """
    slots, total, screening = len(blocks), sums[-1], len(usual) > 0
    rows = pointer_to(scratch, np.float32)
    if screening:
        newest = (end - 1) % slots
        sizes[newest] = _tidy(blocks[newest], sizes[newest], phase, carried, rows)
    for at in range(len(total)):
        total[at] = 0
    worst, stretch = 1.0, 0
    longest = end - first
    if screening and (usual[BAR] > 1.5 or sizes[(end - 1) % slots] < 80):  # then it will do when half a stretch is new
        longest = min(longest, 2 * (end & -end))
    for length in range(1, longest + 1):
        slot = (end - length) % slots
        own = sums[slot]
        if not sizes[slot]:
            for at in range(len(total)):
                own[at] = 0
        elif length == 1 or not screening:
            _sum_block(blocks[slot], sizes[slot], mixture, states, paired, pose, not screening, own, rows, matrix)
        for at in range(len(total)):
            total[at] += own[at]
        if screening and (length & (length - 1) == 0 or length == longest):
            stray = _stray(total, usual, blocks.shape[1], states, matrix)
            if stray > worst:
                worst, stretch = 1.25 * stray, length  # in doubt, leave out the shots from before the change
    return stretch


SCORE_SIGNATURE = types.intp(
    *(types.float32[:, :, ::1], types.intp[::1], types.float64[:, ::1], types.float32[:, ::1]),
    *(types.intp, types.boolean, types.intp, types.float32[::1], types.float64[:, ::1], types.intp, types.intp),
    *(types.float64[::1], types.float64[::1], types.float32[::1]),
)


@cache
def warm_scoring() -> Callable[..., int]:
    """Compile `_score`, or load it from numba's cache."""
    return compiled(_score, SCORE_SIGNATURE, scratch_rows)
