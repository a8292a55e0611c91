"""The compiled part of the check: compare blocks of shots with the mixture, and say whether they stray from it.

A block has up to `BLOCK` shots, as a row for each feature, and populations of its own. The mixture stands in a *pose*:

    features = shift + turn · (scale · mean + width · noise)

A block's *sums* are its log-likelihood, the scores of the pose's parameters with their information, and the moments of
the shots about each blob. The populations' share of the scores is taken out, so that no change of theirs shows.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from readoutd.model.check.description import MAX_COMPONENTS, MAX_FEATURES
from readoutd.model.kernel.lanes import LANES, exp, load, pointer_to, store
from readoutd.model.kernel.parts import OPTIONS, compiled

BLOCK = 256

COS, SIN, SCALE, LEVEL, SHIFT = range(5)
"""A pose's fields: the turn and the scale, each divided by the width; a term of the log density; and the shift."""
TURN_SCORE, SCALE_SCORE, WIDTH_SCORE, SHIFT_SCORE = range(4)
SHOTS, LOG_LIKELIHOOD, OUTLIERS, SCORES = range(4)
"""The sums' first fields. After the scores come their information, and then a record for each state."""
MEMBERS, CORE, RESIDUALS = range(3)
"""A state's record: its shots, those in its blob, their summed residuals, and then the residuals' products."""

_MAX_SCORES = SHIFT_SCORE + MAX_FEATURES + 3
_FAR = 1e4  # noise widths, beyond which a shot is only far, and its square still fits a float32
_STRAY = 28.0  # χ² of one moment
_FAST: dict[str, Any] = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}}
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True}
_step = numba.njit(**OPTIONS, **_FAST, **_INTERNAL)

# The rows of the scratch space.
_POINT, _RESIDUAL = 0, MAX_FEATURES
_TOTAL = _RESIDUAL + MAX_FEATURES
_PRODUCT = _TOTAL + 1
_STATE = _PRODUCT + 1
_SCORE = _STATE + 4
_DENSITY = _SCORE + _MAX_SCORES
_PULL = _DENSITY + MAX_COMPONENTS
ROWS = np.zeros((_PULL + MAX_COMPONENTS * MAX_FEATURES, BLOCK), np.float32)
MATRIX = np.zeros((_MAX_SCORES + 2, _MAX_SCORES + 2))
"""Scratch space, which all monitors share: the compiled functions hold the GIL."""


def sums_size(features: int, states: int) -> int:
    """The length of a block's sums."""
    scores = SHIFT_SCORE + features
    return SCORES + scores + scores**2 + states * (RESIDUALS + features + features**2)


@_step
def _dot(rows: np.ndarray, a: int, b: int, shots: int) -> float:
    total = np.float32(0)
    for shot in range(shots):
        total += rows[a, shot] * rows[b, shot]
    return float(total)


@_step
def _sum(rows: np.ndarray, a: int, shots: int) -> float:
    total = np.float32(0)
    for shot in range(shots):
        total += rows[a, shot]
    return float(total)


@_step
def _fill(rows: np.ndarray, target: int, value: float, shots: int) -> None:
    for shot in range(shots):
        rows[target, shot] = np.float32(value)


@_step
def _add_scaled(rows: np.ndarray, target: int, factor: float, a: int, shots: int) -> None:
    for shot in range(shots):
        rows[target, shot] += np.float32(factor) * rows[a, shot]


@_step
def _add_product(rows: np.ndarray, target: int, factor: float, a: int, b: int, shots: int) -> None:
    for shot in range(shots):
        rows[target, shot] += np.float32(factor) * rows[a, shot] * rows[b, shot]


@_step
def _multiply(rows: np.ndarray, target: int, a: int, b: int, shots: int) -> None:
    for shot in range(shots):
        rows[target, shot] = rows[a, shot] * rows[b, shot]


@_step
def _unpose(block: np.ndarray, shots: int, pose: np.ndarray, paired: bool, rows: np.ndarray) -> None:
    """Bring a block's features into the mixture's own frame."""
    cos, sin, far = np.float32(pose[COS]), np.float32(pose[SIN]), np.float32(_FAR)
    for at in range(len(block)):
        other = at ^ 1 if paired else at
        cross = -sin if at & 1 else sin
        own_shift, other_shift = np.float32(pose[SHIFT + at]), np.float32(pose[SHIFT + other])
        for shot in range(shots):
            value = cos * (block[at, shot] - own_shift) + cross * (block[other, shot] - other_shift)
            rows[_POINT + at, shot] = min(max(value, -far), far)


@_step
def _residuals(mean: np.ndarray, scale: float, size: int, shots: int, rows: np.ndarray) -> None:
    for at in range(size):
        centre = np.float32(scale * mean[at])
        for shot in range(shots):
            rows[_RESIDUAL + at, shot] = rows[_POINT + at, shot] - centre


@_step
def _densities(mixture: np.ndarray, states: int, size: int, shots: int, pose: np.ndarray, rows: np.ndarray) -> None:
    """Each component's pull ``precision · residual`` and its density, and each state's, in units of the background."""
    for state in range(states):
        _fill(rows, _STATE + state, 0.0, shots)
    _fill(rows, _STATE + states, 1.0, shots)
    for component in range(len(mixture)):
        table, density = mixture[component], _DENSITY + component
        _residuals(table, pose[SCALE], size, shots, rows)
        _fill(rows, density, min(table[size + size * size] + pose[LEVEL], 40.0), shots)
        for at in range(size):
            pull = _PULL + component * size + at
            _fill(rows, pull, 0.0, shots)
            for other in range(size):
                _add_scaled(rows, pull, table[size + at * size + other], _RESIDUAL + other, shots)
            _add_product(rows, density, -0.5, pull, _RESIDUAL + at, shots)
        values = pointer_to(rows[density], np.float32)
        for shot in range(0, shots, LANES):
            store(values, shot, exp(load(values, shot)))
        _add_scaled(rows, _STATE + component % states, 1.0, density, shots)


@_step
def _mix(states: int, shots: int, populations: np.ndarray, rows: np.ndarray) -> None:
    """Set the row of totals to 1 / the mixture's density."""
    _fill(rows, _TOTAL, 0.0, shots)
    for state in range(states + 1):
        _add_scaled(rows, _TOTAL, populations[state], _STATE + state, shots)
    for shot in range(shots):
        rows[_TOTAL, shot] = np.float32(1) / rows[_TOTAL, shot]


@_step
def _fit_populations(states: int, shots: int, populations: np.ndarray, rows: np.ndarray) -> None:
    """Fit the states' and the background's populations: two rounds of EM, then Newton's steps towards each state.

    EM alone takes hundreds of rounds to empty a state whose blob overlaps another.
    """
    for state in range(states + 1):
        populations[state] = 1 / (states + 1)
    for step in range(2 + 3 * states):
        _mix(states, shots, populations, rows)
        if step < 2:
            for state in range(states + 1):
                populations[state] *= _dot(rows, _STATE + state, _TOTAL, shots) / shots
        else:
            chosen = step % states
            for shot in range(shots):
                rows[_PRODUCT, shot] = rows[_STATE + chosen, shot] * rows[_TOTAL, shot] - np.float32(1)
            share = _sum(rows, _PRODUCT, shots) / (_dot(rows, _PRODUCT, _PRODUCT, shots) + 0.01)
            share = min(max(share, -0.9 * populations[chosen] / (1 - populations[chosen])), 0.9)
            for state in range(states + 1):
                populations[state] *= 1 - share
            populations[chosen] += share
        total = 0.0
        for state in range(states + 1):
            populations[state] = max(populations[state], 2e-4)
            total += populations[state]
        for state in range(states + 1):
            populations[state] /= total
    _mix(states, shots, populations, rows)


@_step
def _shot_scores(
    mixture: np.ndarray,
    states: int,
    size: int,
    shots: int,
    scale: float,
    paired: bool,
    populations: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Turn the densities into posteriors, and fill the rows of each shot's scores: the pose's, then the states'."""
    first_state = _SCORE + SHIFT_SCORE + size
    for row in range(_SCORE, first_state + states):
        _fill(rows, row, 0.0, shots)
    for component in range(len(mixture)):
        density, factor = _DENSITY + component, np.float32(populations[component % states])
        for shot in range(shots):
            posterior = factor * rows[density, shot] * rows[_TOTAL, shot]
            rows[density, shot] = posterior if posterior > 1e-9 else 0  # denormal products would be slow
        _add_scaled(rows, first_state + component % states, 1.0, density, shots)
        for at in range(size):
            pull = _PULL + component * size + at
            _add_product(rows, _SCORE + SHIFT_SCORE + at, 1.0, density, pull, shots)
            _add_product(rows, _SCORE + SCALE_SCORE, mixture[component, at], density, pull, shots)
    _add_scaled(rows, _SCORE + WIDTH_SCORE, -scale, _SCORE + SCALE_SCORE, shots)
    for at in range(size):
        pull = _SCORE + SHIFT_SCORE + at
        _add_product(rows, _SCORE + WIDTH_SCORE, 1.0, pull, _POINT + at, shots)
        if paired:
            _add_product(rows, _SCORE + TURN_SCORE, 1.0 if at & 1 else -1.0, pull, _POINT + (at ^ 1), shots)
    for state in range(states):
        _add_scaled(rows, _SCORE + WIDTH_SCORE, -float(size), first_state + state, shots)
        _add_scaled(rows, first_state + state, -populations[state], _STATE + states, shots)


@_step
def _eliminate(matrix: np.ndarray, pivot: int, ridge: float) -> float:
    """Take a variable out of the earlier ones: a Schur complement. Column −1 has the scores. Returns its χ²."""
    variance = max(matrix[pivot, pivot], 0.0) + ridge
    for row in range(pivot):
        factor = matrix[row, pivot] / variance
        for column in range(pivot):
            matrix[row, column] -= factor * matrix[pivot, column]
        matrix[row, -1] -= factor * matrix[pivot, -1]
    return float(matrix[pivot, -1] ** 2 / variance)


@_step
def _sum_block(
    block: np.ndarray,
    shots: int,
    mixture: np.ndarray,
    states: int,
    paired: bool,
    pose: np.ndarray,
    likelihood: bool,
    sums: np.ndarray,
    rows: np.ndarray,
    matrix: np.ndarray,
) -> None:
    size, populations = len(block), matrix[-1]
    count = SHIFT_SCORE + size
    _unpose(block, shots, pose, paired, rows)
    _densities(mixture, states, size, shots, pose, rows)
    _fit_populations(states, shots, populations, rows)
    _shot_scores(mixture, states, size, shots, pose[SCALE], paired, populations, rows)
    sums[SHOTS], sums[OUTLIERS], sums[LOG_LIKELIHOOD] = shots, populations[states] * _sum(rows, _TOTAL, shots), 0
    if likelihood:
        for shot in range(shots):
            sums[LOG_LIKELIHOOD] -= math.log(rows[_TOTAL, shot])

    for row in range(count + states):
        matrix[row, -1] = _sum(rows, _SCORE + row, shots)
        for column in range(row + 1):
            matrix[row, column] = matrix[column, row] = _dot(rows, _SCORE + row, _SCORE + column, shots)
    for state in range(states):
        record = SCORES + count + count * count + state * (RESIDUALS + size + size * size)
        sums[record + MEMBERS] = matrix[count + state, -1] + shots * populations[state]
        sums[record + CORE] = _sum(rows, _DENSITY + state, shots)
        _residuals(mixture[state], pose[SCALE], size, shots, rows)
        for at in range(size):
            _multiply(rows, _PRODUCT, _DENSITY + state, _RESIDUAL + at, shots)
            sums[record + RESIDUALS + at] = _sum(rows, _PRODUCT, shots)
            products = record + RESIDUALS + size
            for other in range(0 if likelihood else at, at + 1):
                product = _dot(rows, _PRODUCT, _RESIDUAL + other, shots)
                sums[products + at * size + other] = sums[products + other * size + at] = product
    for pivot in range(count + states - 1, count - 1, -1):
        _eliminate(matrix, pivot, 0.3)
    for row in range(count):
        sums[SCORES + row] = matrix[row, -1]
        for column in range(count):
            sums[SCORES + count + row * count + column] = matrix[row, column]


@_step
def _stray(total: np.ndarray, usual: np.ndarray, size: int, states: int, matrix: np.ndarray) -> float:
    """How far sums are from the ``usual`` ones for a shot: the largest χ², as a share of that which counts.

    The usual sums rest on ``usual[SHOTS]`` shots, and those of a state's blob on its ``CORE``.
    """
    count, shots = SHIFT_SCORE + size, total[SHOTS]
    for row in range(count):
        matrix[row, -1] = total[SCORES + row] - shots * usual[SCORES + row]
        for column in range(count):
            matrix[row, column] = total[SCORES + count + row * count + column]
    chi2 = 0.0
    for pivot in range(count - 1, -1, -1):
        chi2 += _eliminate(matrix, pivot, 1.0 + 1e-4 * total[SCORES + count + pivot * count + pivot])
    worst = chi2 / (11 + 2 * count) / (1 + 0.5 * shots / usual[SHOTS])
    expected = shots * usual[OUTLIERS]
    worst = max(worst, (total[OUTLIERS] - expected) ** 2 / (total[OUTLIERS] + expected + 0.01 * shots + 2) / 10)
    for state in range(states):
        record = SCORES + count + count * count + state * (RESIDUALS + size + size * size)
        core = total[record + CORE]
        if usual[record + MEMBERS] < 0:  # marks a state whose coming would settle a doubt
            worst = max(worst, 1.01 if total[record + MEMBERS] > 20 + 0.1 * shots else 0.0)
        for at in range(size if core > 10 else 0):
            mean, square = record + RESIDUALS + at, record + RESIDUALS + size + at * size + at
            moved = (total[mean] / core - usual[mean]) ** 2 / usual[square]
            widened = math.log(total[square] / core / usual[square] + 1e-9) ** 2 / 2
            worst = max(worst, max(moved, widened) / (1 / core + 1 / usual[record + CORE]) / _STRAY)
    return worst


@_step
def _tidy(block: np.ndarray, shots: int, phase: np.ndarray, carried: int) -> int:
    """Undo the carrier's phase, and close up over the shots with NaN or infinity. Returns how many are left."""
    for shot in range(min(shots, len(phase)) if carried else 0):
        cos, sin = np.float32(math.cos(phase[shot])), np.float32(math.sin(phase[shot]))
        for at in range(0, carried, 2):
            real, imaginary = block[at, shot], block[at + 1, shot]
            block[at, shot], block[at + 1, shot] = cos * real + sin * imaginary, cos * imaginary - sin * real
    total = 0.0
    for at in range(len(block)):
        total += _dot(block, at, at, shots)
    if total < 1e30:
        return shots
    kept = 0
    for shot in range(shots):
        finite = True
        for at in range(len(block)):
            finite &= abs(block[at, shot]) < 1e17
            block[at, kept] = block[at, shot]
        kept += finite
    return kept


def _score(
    blocks: np.ndarray,
    sizes: np.ndarray,
    sums: np.ndarray,
    first: int,
    end: int,
    mixture: np.ndarray,
    states: int,
    paired: bool,
    pose: np.ndarray,
    usual: np.ndarray,
    phase: np.ndarray,
    carried: int,
    rows: np.ndarray,
    matrix: np.ndarray,
) -> int:
    """Sum the blocks numbered from ``first`` to below ``end``, in rings of ``blocks``, ``sizes`` and ``sums``.

    Without ``usual``, all are summed afresh, and the last row of ``sums`` gets their total. With it, only the newest
    is, once tidied. The result is then the number of newest blocks that stray most, or 0 if none do.
    """
    slots, total, screening = len(blocks), sums[-1], len(usual) > 0
    if screening:
        newest = (end - 1) % slots
        sizes[newest] = _tidy(blocks[newest], sizes[newest], phase, carried)
    for at in range(len(total)):
        total[at] = 0
    worst, stretch = 1.0, 0
    for length in range(1, end - first + 1):
        slot = (end - length) % slots
        own = sums[slot]
        if not sizes[slot]:
            for at in range(len(total)):
                own[at] = 0
        elif length == 1 or not screening:
            _sum_block(blocks[slot], sizes[slot], mixture, states, paired, pose, not screening, own, rows, matrix)
        for at in range(len(total)):
            total[at] += own[at]
        if screening and (length & (length - 1) == 0 or length == end - first):
            stray = _stray(total, usual, blocks.shape[1], states, matrix)
            if stray > worst:
                worst, stretch = 1.25 * stray, length  # in doubt, leave out the shots from before the change
    return stretch


@cache
def warm_scoring() -> Callable[..., int]:
    """Compile `_score`, or load it from numba's cache."""
    single, double, whole = types.float32, types.float64, types.intp
    rings = (single[:, :, ::1], whole[::1], double[:, ::1], whole, whole)
    mixture = (double[:, ::1], whole, types.boolean, double[::1], double[::1])
    return compiled(_score, whole(*rings, *mixture, single[::1], whole, single[:, ::1], double[:, ::1]), **_FAST)
