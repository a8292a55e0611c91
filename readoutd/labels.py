"""Label codes, the confusion matrix, and assignment fidelity."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

STATE_MASK = 0x0F
DECAYED = 0x10
T1 = DECAYED | 1
T1_FROM_2 = DECAYED | 2
NONE = 255
"""The label of a shot without an answer."""
UNKNOWN = 255
"""The prepared state of a shot that is no calibration shot."""
MAX_STATES = 3

LABEL_NAMES = {0: "0", 1: "1", 2: "2", T1: "t1", T1_FROM_2: "t1-2", NONE: "none"}
LABELS = tuple(LABEL_NAMES)
"""The columns of a confusion matrix, in order."""

Z95 = 1.959963984540054
"""Standard errors in a two-sided 95% interval."""

_COLUMN = np.full(256, LABELS.index(NONE), np.intp)
for _index, _label in enumerate(LABELS[:-1]):
    _COLUMN[:NONE][np.arange(NONE) & (DECAYED | STATE_MASK) == _label] = _index
_STARTS = np.array([[label & STATE_MASK == state for state in range(MAX_STATES)] for label in LABELS], np.int64)


@dataclass(frozen=True, eq=False)
class Confusion:
    """A confusion matrix: calibration shots by prepared state and label, and the fidelity that follows.

    Shots labelled ``none`` are counted apart: they enter no probability. Two matrices can be added.

    Attributes:
        counts: int64 ``[3, 6]``. A row for each prepared state, and a column for each of the labels ``0``, ``1``,
            ``2``, ``t1``, ``t1-2`` and ``none``.

    Examples:
        >>> prepared, labels = np.array([0, 0, 0, 0, 1, 1, 1, 1]), np.array([0, 0, 0, 1, 1, 1, 1, 17])
        >>> readoutd.Confusion.of(prepared, labels)
        <Confusion: fidelity 0.8750
          |0⟩: 3 as 0, 1 as 1
          |1⟩: 3 as 1, 1 as t1>
    """

    counts: np.ndarray

    @classmethod
    def of(cls, prepared: np.ndarray, labels: np.ndarray) -> "Confusion":
        """Count shots by prepared state and label.

        Args:
            prepared: Integers ``[shots]``. Shots with 255, for unknown, are left out.
            labels: Label codes ``[shots]``, as in a `Classification`.
        """
        known = prepared < MAX_STATES
        cells = prepared[known].astype(np.intp) * len(LABELS) + _COLUMN[labels[known]]
        return cls(np.bincount(cells, minlength=MAX_STATES * len(LABELS)).reshape(MAX_STATES, len(LABELS)))

    @classmethod
    def empty(cls) -> "Confusion":
        """A matrix of no shots, to add others to."""
        return cls(np.zeros((MAX_STATES, len(LABELS)), np.int64))

    def __repr__(self) -> str:
        fidelity = "unknown" if self.fidelity is None else f"{self.fidelity:.4f}"
        rows = [
            f"|{state}⟩: " + ", ".join(f"{shots:,} as {name}" for name, shots in row.items() if shots)
            for state, row in self.as_json().items()
        ]
        return "\n  ".join([f"<Confusion: fidelity {fidelity}", *rows]) + ">"

    def __add__(self, other: "Confusion") -> "Confusion":
        return Confusion(self.counts + other.counts)

    @property
    def assigned(self) -> np.ndarray:
        """Counts by ``[prepared, starting state]``: ``t1`` counts as 1."""
        return self.counts @ _STARTS

    @property
    def answered(self) -> np.ndarray:
        """Shots with an answer, by prepared state."""
        return self.counts[:, :-1].sum(axis=1)

    @property
    def unanswered(self) -> int:
        """The number of shots labelled ``none``."""
        return int(self.counts[:, -1].sum())

    @property
    def states(self) -> tuple[int, ...]:
        """The prepared states that have an answered shot."""
        return tuple(int(state) for state in np.flatnonzero(self.answered))

    def probability(self, start: int, prepared: int) -> float | None:
        """P(starting state | prepared state), or None without shots of that prepared state.

        Args:
            start: The state in which the label says that the shot began: ``t1`` counts as 1.
            prepared: The prepared state.
        """
        shots = self.answered[prepared]
        return float(self.assigned[prepared, start] / shots) if shots else None

    @property
    def fidelity(self) -> float | None:
        """The mean over prepared states of P(starting state = prepared); None with fewer than two states."""
        if len(self.states) < 2:
            return None
        return float(np.mean(self._correct_and_total()[0] / self._correct_and_total()[1]))

    @property
    def interval(self) -> tuple[float, float] | None:
        """The fidelity's 95% interval: each state's Wilson interval, combined in quadrature (Newcombe's method)."""
        if len(self.states) < 2:
            return None
        correct, total = self._correct_and_total()
        rate = correct / total
        low, high = np.transpose([wilson(k, n) for k, n in zip(correct, total, strict=True)])
        below, above = np.linalg.norm(rate - low) / len(rate), np.linalg.norm(high - rate) / len(rate)
        return float(rate.mean() - below), float(rate.mean() + above)

    @property
    def t1_fraction(self) -> float | None:
        """The share of shots prepared in |1⟩ that were labelled ``t1``."""
        shots = self.answered[1]
        return float(self.counts[1, LABELS.index(T1)] / shots) if shots else None

    def as_json(self) -> dict[str, dict[str, int]]:
        """The counts as ``{prepared: {label name: shots}}``, for the states that were prepared."""
        return {
            str(state): dict(zip(LABEL_NAMES.values(), row.tolist(), strict=True))
            for state, row in enumerate(self.counts)
            if row.any()
        }

    @classmethod
    def from_json(cls, rows: dict[str, dict[str, int]]) -> "Confusion":
        """Read the counts back from JSON.

        Args:
            rows: What `as_json` gave.
        """
        names = LABEL_NAMES.values()
        return cls(np.array([[rows.get(str(s), {}).get(name, 0) for name in names] for s in range(MAX_STATES)]))

    def _correct_and_total(self) -> tuple[np.ndarray, np.ndarray]:
        present = self.answered > 0
        return np.diag(self.assigned)[present], self.answered[present]


def confusion_figures(confusion: Confusion) -> dict[str, Any]:
    """The figures that every command's JSON gives for labelled calibration shots."""
    return {
        "fidelity": confusion.fidelity,
        "interval": confusion.interval,
        "t1_fraction": confusion.t1_fraction,
        "shots": int(confusion.counts.sum()),
        "unanswered": confusion.unanswered,
        "confusion": confusion.as_json(),
    }


def wilson(successes: float, trials: float, z: float = Z95) -> tuple[float, float]:
    """Wilson's score interval for a proportion. It has a width even where no trial failed."""
    centre = (successes + z * z / 2) / (trials + z * z)
    half = z * math.sqrt(successes * (trials - successes) / trials + z * z / 4) / (trials + z * z)
    return max(0.0, centre - half), min(1.0, centre + half)


def paired_difference(prepared: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The fidelity of the labels ``first`` less that of ``second`` on the same shots, and its standard error.

    Shots that both get right, or both wrong, cancel, so this resolves a far smaller difference than two intervals do.
    """
    gain = ((first & STATE_MASK) == prepared).astype(np.float64) - ((second & STATE_MASK) == prepared)
    return mean_over_states(prepared, gain)


def mean_over_states(prepared: np.ndarray, gain: np.ndarray) -> tuple[float, float]:
    """The mean over the prepared states of each one's mean of a value per shot, and its standard error."""
    gains = [gain[prepared == state] for state in range(MAX_STATES) if (prepared == state).any()]
    variance = sum(each.var() / max(1, len(each) - 1) for each in gains)
    return float(np.mean([each.mean() for each in gains])), math.sqrt(variance) / len(gains)


def state_probabilities(p1: np.ndarray, p2: np.ndarray | None) -> np.ndarray:
    """A model's ``p1`` and ``p2`` as ``[shots, states]``."""
    return np.stack([1 - p1, p1] if p2 is None else [1 - p1 - p2, p1, p2], axis=1)
