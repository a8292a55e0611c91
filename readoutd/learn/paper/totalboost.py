"""TotalBoost: Warmuth, Liao and Rätsch, "Totally corrective boosting algorithms that maximize the margin" (2006).

A hypothesis has an agreement uₙ with each example: 1 where it is right, −1 where it is wrong. Its edge under a
distribution d is d·u. Each round asks for a hypothesis with a large edge, and then moves to the distribution that is
closest to the first one, in relative entropy, among those that hold *every* hypothesis so far to the edge

    γ̂ = (the least edge that a hypothesis had when it was chosen) − precision.

Boosting ends when there is no such distribution. A linear program then finds the vote with the largest least margin.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, linprog, minimize
from scipy.special import logsumexp

EDGE_TOLERANCE = 1e-4
_BATCH = 400


@dataclass(frozen=True, eq=False)
class Vote:
    """TotalBoost's result: the hypotheses' weights, summing to 1; the least margin of an example; and the last γ̂."""

    weights: np.ndarray
    margin: float
    edge_limit: float


def total_boost(learn: Callable[[np.ndarray], np.ndarray], start: np.ndarray, precision: float, rounds: int) -> Vote:
    """Run TotalBoost from the distribution ``start``, for at most ``rounds`` rounds.

    ``learn`` takes a distribution over the examples, fits a hypothesis, and returns its agreements.
    """
    agreements = np.empty((rounds, len(start)))
    distribution, multipliers, limit = start, np.zeros(0), np.inf
    for done in range(1, rounds + 1):
        agreements[done - 1] = learn(distribution)
        limit = min(limit, agreements[done - 1] @ distribution - precision)
        projection = project_distribution(start, agreements[:done], limit, np.append(multipliers, 0.0))
        if projection is None:
            break
        distribution, multipliers = projection
    return Vote(*max_margin_vote(agreements[:done], distribution), float(limit))


def project_distribution(
    start: np.ndarray, agreements: np.ndarray, limit: float, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The distribution closest to ``start`` with ``agreements @ d ≤ limit`` and its multipliers; None if none exists.

    It is ``d ∝ start · exp(−α @ agreements)``, where α ≥ 0 minimises ``log Σ start · exp(−α @ agreements) + limit·Σα``.
    That minimum is minus the relative entropy, which cannot exceed ``−log min(start)``: a lower value proves that the
    constraints cannot be met.
    """
    log_start = np.log(start)
    floor = log_start.min() - 1e-9

    def tilt(multipliers: np.ndarray) -> tuple[np.ndarray, float]:
        exponents = log_start - multipliers @ agreements
        log_total = logsumexp(exponents)
        return np.exp(exponents - log_total), log_total

    def dual(multipliers: np.ndarray) -> tuple[float, np.ndarray]:
        distribution, log_total = tilt(multipliers)
        return log_total + limit * multipliers.sum(), limit - agreements @ distribution

    def stop_if_infeasible(intermediate_result: OptimizeResult) -> None:
        if intermediate_result.fun < floor:
            raise StopIteration

    result = minimize(
        dual,
        guess,
        method="L-BFGS-B",
        jac=True,
        bounds=[(0, None)] * len(guess),
        callback=stop_if_infeasible,
        options={"gtol": EDGE_TOLERANCE / 2, "ftol": 0, "maxiter": 1000},
    )
    distribution = tilt(result.x)[0]
    if result.fun < floor or (agreements @ distribution).max() > limit + EDGE_TOLERANCE:
        return None
    return distribution, result.x


def max_margin_vote(agreements: np.ndarray, hardness: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights that maximise the least margin, and that margin.

    Few examples bind, so the program starts from the hardest and takes in others only where they fall short.
    """
    hypotheses = len(agreements)
    binding = np.argsort(-hardness, kind="stable")[:_BATCH]
    while True:
        solution = linprog(  # the unknowns are the weights and then the margin
            np.append(np.zeros(hypotheses), -1.0),
            A_ub=np.column_stack([-agreements[:, binding].T, np.ones(len(binding))]),
            b_ub=np.zeros(len(binding)),
            A_eq=[np.append(np.ones(hypotheses), 0.0)],
            b_eq=[1.0],
            bounds=[(0, None)] * hypotheses + [(None, None)],
        ).x
        weights, margin = solution[:-1], float(solution[-1])
        margins = weights @ agreements
        short = np.setdiff1d(np.flatnonzero(margins < margin - 1e-6), binding)
        if not len(short):
            return weights, margin
        binding = np.append(binding, short[np.argsort(margins[short], kind="stable")[:_BATCH]])
