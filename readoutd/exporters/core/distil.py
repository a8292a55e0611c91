"""Make a few linear scores, of which hardware takes the largest, answer as a whole model does.

Scores are ``[members, points]``. Member 0 is the reference, and its score stays 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

_FLOOR = 0.002  # bounds what one point can cost, which brings the log loss nearer to a count of errors
_ABSENT = -1e4
_TRUST = 0.5  # in the starting weights, in points' worth


@dataclass(frozen=True, eq=False)
class Objective:
    """Something to get right, such as the starting state.

    answers: what each member says.
    truth: the model's probability of each answer, ``[answers, points]``.
    """

    answers: np.ndarray
    truth: np.ndarray
    importance: float = 1.0

    def among(self, members: Sequence[int]) -> "Objective":
        return replace(self, answers=self.answers[list(members)])

    def best(self, scores: np.ndarray) -> np.ndarray:
        """The highest score for each answer."""
        return np.array([scores[self.answers == each].max(axis=0, initial=_ABSENT) for each in range(len(self.truth))])

    def loss(self, best: np.ndarray) -> tuple[float, np.ndarray]:
        """The log loss of these highest scores, and its gradient."""
        shares = np.exp(np.maximum(best - best.max(axis=0), -30))
        shares /= shares.sum(axis=0)
        pull = self.truth * shares / (shares + _FLOOR)
        loss = -np.sum(self.truth * np.log(shares + _FLOOR), dtype=np.float64)
        return self.importance * float(loss), self.importance * (shares * pull.sum(axis=0) - pull)


def choose(scores: np.ndarray, questions: Sequence[Objective], first: Sequence[int], count: int) -> list[int]:
    """``count`` members: those in ``first``, and then each time the one that lowers the loss most."""
    chosen = list(first)

    def loss_with(member: int, bests: list[np.ndarray]) -> float:
        total = 0.0
        for question, best in zip(questions, bests, strict=True):
            raised, row = best.copy(), question.answers[member]
            raised[row] = np.maximum(best[row], scores[member])
            total += question.loss(raised)[0]
        return total

    while len(chosen) < count:
        bests = [question.among(chosen).best(scores[chosen]) for question in questions]
        losses = {member: loss_with(member, bests) for member in range(len(scores)) if member not in chosen}
        chosen.append(min(losses, key=losses.__getitem__))
    return chosen


def tune_members(weights: np.ndarray, points: np.ndarray, questions: Sequence[Objective]) -> np.ndarray:
    """Better ``weights [members, terms]`` for ``points [terms, points]``. A member takes up its missing neighbours."""

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        scores = changed(flat).astype(np.float32) @ points
        total, slopes = 0.5 * _TRUST * flat @ flat, np.zeros_like(scores)
        for question in questions:
            best = question.best(scores)
            value, gradient = question.loss(best)
            total += value
            slopes += gradient[question.answers] * (scores == best[question.answers])
        return total, (slopes[1:] @ points.T).ravel() + _TRUST * flat

    def changed(flat: np.ndarray) -> np.ndarray:
        return weights + np.vstack([np.zeros(len(points)), flat.reshape(-1, len(points))])

    return changed(minimize(loss, np.zeros(weights[1:].size), jac=True, method="L-BFGS-B", options={"maxfun": 120}).x)
