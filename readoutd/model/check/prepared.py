"""Check a model's labels against the states in which calibration shots were prepared."""

import math
from functools import cached_property

import numpy as np

from readoutd.labels import MAX_STATES, STATE_MASK, Confusion

_EVIDENCE = 18.0  # the log-likelihood ratio at which an error rate counts as raised
_RECENT = 500  # shots over which a stated error rate is taken


class _RaisedRate:
    """Page's cumulative-sum test of whether an error rate is ``raised`` rather than ``usual``."""

    def __init__(self, usual: float, raised: float) -> None:
        usual, raised = min(usual, 0.98), min(raised, 0.99)
        self._wrong, self._right = math.log(raised / usual), math.log((1 - raised) / (1 - usual))
        self.reset()

    def reset(self) -> None:
        self.raised, self._evidence = False, 0.0

    def add(self, wrong: int, shots: int) -> None:
        evidence = self._evidence + wrong * self._wrong + (shots - wrong) * self._right
        self._evidence = min(max(evidence, 0.0), _EVIDENCE)
        self.raised = self._evidence > 0 if self.raised else self._evidence == _EVIDENCE


class PreparedCheck:
    """Notices the states whose calibration shots get other labels than they did when the model was fitted.

    A state is *contradicted* when most do, and *worse* when ``tolerance`` more of them do, and more.
    """

    def __init__(self, confusion: Confusion, states: int, tolerance: float) -> None:
        self._confusion, self._states, self._tolerance = confusion, states, tolerance
        self._contradicted: list[_RaisedRate] = []  # the tests begin with the first calibration shots
        self._worse: list[_RaisedRate] = []
        self._recent = [(0.0, 0.0)] * states

    @cached_property
    def usual(self) -> np.ndarray:
        """Each state's error rate when the model was fitted."""
        return 1 - np.diag(self._confusion.assigned)[: self._states] / self._fitted_shots()

    @property
    def contradicted(self) -> list[int]:
        return [state for state, rate in enumerate(self._contradicted) if rate.raised]

    @property
    def worse(self) -> list[int]:
        return [state for state, rate in enumerate(self._worse) if rate.raised]

    def add(self, prepared: np.ndarray, labels: np.ndarray, rough: bool) -> set[int]:
        """Count calibration shots, and return the states among them. ``rough`` labels can only contradict."""
        if not self._worse:
            self._begin_tests()
        starts = np.minimum(labels & STATE_MASK, MAX_STATES)
        cells = np.bincount(np.minimum(prepared, MAX_STATES) * 4 + starts, minlength=16).reshape(4, 4).tolist()
        seen = set()
        for state, (wrong_before, before) in enumerate(self._recent):
            if shots := sum(cells[state][:MAX_STATES]):
                wrong, was = shots - cells[state][state], self._contradicted[state].raised
                self._contradicted[state].add(wrong, shots)
                if not rough:
                    self._worse[state].add(wrong, shots)
                if was and not self._contradicted[state].raised:
                    self._worse[state].reset()
                is_news = was != self._contradicted[state].raised or not self._worse[state].raised
                kept = 0.0 if is_news else min(1.0, _RECENT / before) if before else 0.0
                self._recent[state] = kept * wrong_before + wrong, kept * before + shots
                seen.add(state)
        return seen

    def error_rates(self, states: list[int]) -> dict[int, float]:
        """The share of each of these states' latest shots that got another label."""
        return {state: self._recent[state][0] / self._recent[state][1] for state in states}

    def forget(self, *, contradictions: bool) -> None:
        """Forget that states are worse, and perhaps that they are contradicted."""
        for rate in self._worse + (self._contradicted if contradictions else []):
            rate.reset()

    def _fitted_shots(self) -> np.ndarray:
        return np.maximum(self._confusion.answered[: self._states], 1)

    def _begin_tests(self) -> None:
        shots = self._fitted_shots()
        limits = self.usual + self._tolerance + 2 * np.sqrt((self.usual + 1 / shots) / shots)
        self._contradicted = [_RaisedRate(max(0.5, each), max(0.85, each + 0.1)) for each in limits]
        self._worse = [_RaisedRate(each, each + 0.05) for each in limits]
