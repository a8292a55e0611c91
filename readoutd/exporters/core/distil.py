"""Distil a model into a few linear scores, of which the hardware takes the largest.

Scores are ``[members, points]``, where a member is one linear score. Member 0 is the reference, and its score stays 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

_FLOOR = 0.002  # bounds what one point can cost, which brings the log loss nearer to a count of errors
_ABSENT = -1e4
_PRIOR_STRENGTH = 0.5  # the weight, in points, of the prior that holds the weights to their starting values


@dataclass(frozen=True, eq=False)
class Objective:
    """One output that the members must reproduce, such as the starting state.

    answers: that output's value where each member has the highest score.
    truth: the model's probability of each answer, ``[answers, points]``.
    """

    answers: np.ndarray
    truth: np.ndarray
    importance: float = 1.0

    def among(self, members: Sequence[int]) -> "Objective":
        """The same objective for a subset of the members."""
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


def choose_members(scores: np.ndarray, objectives: Sequence[Objective], first: Sequence[int], count: int) -> list[int]:
    """Choose ``count`` members greedily: those in ``first``, then each time the one that lowers the loss most."""
    chosen = list(first)

    def loss_with(member: int, bests: list[np.ndarray]) -> float:
        total = 0.0
        for objective, best in zip(objectives, bests, strict=True):
            raised, row = best.copy(), objective.answers[member]
            raised[row] = np.maximum(best[row], scores[member])
            total += objective.loss(raised)[0]
        return total

    while len(chosen) < count:
        bests = [objective.among(chosen).best(scores[chosen]) for objective in objectives]
        losses = {member: loss_with(member, bests) for member in range(len(scores)) if member not in chosen}
        chosen.append(min(losses, key=losses.__getitem__))
    return chosen


def tune_members(weights: np.ndarray, points: np.ndarray, objectives: Sequence[Objective]) -> np.ndarray:
    """Tune ``weights [members, terms]`` to lower the objectives' loss on ``points [terms, points]``.

    In this way a member makes up for its neighbours that were not chosen.
    """

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        scores = changed(flat).astype(np.float32) @ points
        total, slopes = 0.5 * _PRIOR_STRENGTH * flat @ flat, np.zeros_like(scores)
        for objective in objectives:
            best = objective.best(scores)
            value, gradient = objective.loss(best)
            total += value
            slopes += gradient[objective.answers] * (scores == best[objective.answers])
        return total, (slopes[1:] @ points.T).ravel() + _PRIOR_STRENGTH * flat

    def changed(flat: np.ndarray) -> np.ndarray:
        return weights + np.vstack([np.zeros(len(points)), flat.reshape(-1, len(points))])

    return changed(minimize(loss, np.zeros(weights[1:].size), jac=True, method="L-BFGS-B", options={"maxfun": 120}).x)
