"""Drift detection: find the shot at which a model's error rates changed.

Errors are Bernoulli trials with one rate for each prepared state, so states may come in any order or in blocks. Every
split of the record is scored by the log-likelihood ratio of "one set of rates before, another after" against "one set".
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from readoutd.labels import MAX_STATES, NONE, STATE_MASK, Confusion

MIN_LOG_RATIO = 20.0
"""The log-likelihood ratio that counts as a change. One split of a steady record reaches it with a chance of 1e-8."""
_SPLIT_TOLERANCE = 4.0
"""A split whose log-likelihood ratio is within this much of the best may be the true one."""
_STRIDE = 32
_MAX_SPLITS = 384


@dataclass(frozen=True)
class ChangePoint:
    """A change in a model's error rates. Shots numbered ``start`` and higher came after it.

    ``before`` and ``after`` are fidelities, over the states seen on both sides.
    """

    start: int
    before: float
    after: float

    @property
    def is_drop(self) -> bool:
        return self.after < self.before


class DriftDetector:
    """Finds change points in the running record of one model's errors.

    Its memory is bounded: the older a stretch of the record, the coarser its splits. ``expected`` is the model's
    held-out confusion. It opens the record, so that a model that is already wrong when its first shot comes shows a
    change too. Shots of a state beyond the model's ``states`` do not count.
    """

    def __init__(self, expected: Confusion, start: int, states: int = MAX_STATES) -> None:
        self._states = states
        opening = np.stack([expected.answered - np.diag(expected.assigned), expected.answered], axis=-1)
        self._totals = [np.zeros_like(opening), opening]  # running sums of [state, (errors, shots)]
        self._numbers = [start, start]  # the first shot after each sum
        self._unexamined = False

    def add(self, first: int, prepared: np.ndarray, labels: np.ndarray) -> None:
        """Record consecutive shots, of which the first has the number ``first``."""
        stride = max(_STRIDE, -(-len(prepared) // _MAX_SPLITS))
        sums = self._totals[-1] + _running_sums(prepared, np.where(prepared < self._states, labels, NONE), stride)
        if len(self._numbers) > 2 and self._numbers[-1] - self._numbers[-2] < _STRIDE:
            del self._totals[-1], self._numbers[-1]
        self._totals += list(sums)
        self._numbers += [first + min(stride * (step + 1), len(prepared)) for step in range(len(sums))]
        while len(self._numbers) > _MAX_SPLITS:
            older = slice(2, len(self._numbers) // 2, 2)
            del self._totals[older], self._numbers[older]
        self._unexamined = True

    def examine(self, smallest: float) -> ChangePoint | None:
        """The latest change of at least ``smallest`` in fidelity, or None. The record then starts again from there."""
        change = None
        while self._unexamined and (found := _best_split(np.array(self._totals) - self._totals[0], smallest)):
            split, before, after = found
            del self._totals[:split], self._numbers[:split]
            change = ChangePoint(self._numbers[0], before, after)
        self._unexamined = False
        return change


def _running_sums(prepared: np.ndarray, labels: np.ndarray, stride: int) -> np.ndarray:
    """Cumulative counts ``[steps, state, (errors, shots)]``, after each ``stride`` shots and after the last."""
    steps = -(-len(prepared) // stride)
    scored = (labels != NONE) & (prepared < MAX_STATES)
    cells = np.arange(len(prepared)) // stride * MAX_STATES + prepared
    wrong = scored & (labels & STATE_MASK != prepared)
    counts = [np.bincount(cells[which], minlength=steps * MAX_STATES) for which in (wrong, scored)]
    return np.stack(counts, axis=-1).reshape(steps, MAX_STATES, 2).cumsum(axis=0)


def _log_likelihood(counts: np.ndarray) -> np.ndarray:
    errors, shots = counts[..., 0], counts[..., 1]
    return (xlogy(errors, errors) + xlogy(shots - errors, shots - errors) - xlogy(shots, shots)).sum(axis=-1)


def _best_split(before: np.ndarray, smallest: float) -> tuple[int, float, float] | None:
    """The first split that is surely past a change, with the fidelities before and after; None without a change.

    It errs late, because shots from before the change spoil a fit more than a few shots less would.
    """
    after = before[-1] - before
    log_ratio = _log_likelihood(before) + _log_likelihood(after) - _log_likelihood(before[-1])
    shared = (before[..., 1] > 0) & (after[..., 1] > 0)
    old, new = (shared * (1 - counts[..., 0] / np.maximum(counts[..., 1], 1)) for counts in (before, after))
    log_ratio[np.abs(new - old).sum(axis=1) < smallest * shared.sum(axis=1)] = 0
    best = int(log_ratio.argmax())
    if log_ratio[best] < MIN_LOG_RATIO:
        return None
    latest = int(np.flatnonzero(log_ratio >= log_ratio[best] - _SPLIT_TOLERANCE)[-1])
    return latest + 1, float(old[best, shared[best]].mean()), float(new[best, shared[best]].mean())
