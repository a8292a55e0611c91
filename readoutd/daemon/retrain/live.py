"""Live fidelity: one model's answers to its most recent calibration shots."""

import numpy as np

from readoutd.labels import MAX_STATES, NONE, Confusion

WINDOW_SHOTS = 2000
WINDOW_SECONDS = 600.0
FEWEST_SHOTS = 50
"""Of each state. A fidelity of 0.97 then has a standard error of 0.017."""


class LiveWindow:
    """The labels of the last `WINDOW_SHOTS` answered shots of each prepared state, none older than `WINDOW_SECONDS`."""

    def __init__(self) -> None:
        self._labels = np.zeros((MAX_STATES, WINDOW_SHOTS), np.uint8)
        self._times = np.full((MAX_STATES, WINDOW_SHOTS), -np.inf)
        self._next = [0] * MAX_STATES

    def score(self, prepared: np.ndarray, labels: np.ndarray, now: float) -> None:
        """Add calibration shots to the window. Those without a label or a known prepared state are skipped."""
        answered = labels != NONE
        for state in range(MAX_STATES):
            given = labels[answered & (prepared == state)][-WINDOW_SHOTS:]
            if len(given):
                slots = np.arange(self._next[state], self._next[state] + len(given)) % WINDOW_SHOTS
                self._labels[state, slots], self._times[state, slots] = given, now
                self._next[state] = int(slots[-1]) + 1

    def confusion(self, now: float) -> Confusion:
        """The confusion matrix of the shots that are in the window at ``now``."""
        recent = self._times >= now - WINDOW_SECONDS
        return Confusion.of(np.repeat(np.arange(MAX_STATES), recent.sum(axis=1)), self._labels[recent])


def scored_rows(shots: Confusion, states: int) -> Confusion:
    """The rows of a confusion matrix on which a figure may rest, for a model of so many ``states``.

    Fidelity weighs all prepared states alike, so a state counts only if the model knows it and it has `FEWEST_SHOTS`.
    """
    scored = (shots.answered >= FEWEST_SHOTS) & (np.arange(MAX_STATES) < states)
    return Confusion(shots.counts * scored[:, None])


def live_fidelity(scored: Confusion) -> float | None:
    """The fidelity of what `scored_rows` returned; None unless both |0⟩ and |1⟩ are among them."""
    return scored.fidelity if scored.answered[:2].all() else None
