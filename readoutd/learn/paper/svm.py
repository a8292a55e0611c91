"""Soft-margin support vector machines, one against one where there are more than two classes."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np
from scipy.optimize import minimize
from sklearn.model_selection import KFold
from sklearn.svm import SVC

from readoutd.labels import STATE_MASK
from readoutd.learn.paper.examples import Examples, subsample_note
from readoutd.learn.paper.rules import DecisionRule, KernelMachine, Polynomial, gaussian_kernel, pairs

FOLDS = 10
TUNING_SHOTS = 2000
KERNEL_SHOTS = 6000
"""The most shots whose kernel matrix is held at once. A fit that needs more is made on a subsample, unless thorough."""
LINEAR_COSTS = (1.0, 0.1, 10.0, 100.0)
RBF_COSTS = (1.0, 0.3, 3.0, 10.0)
"""The values of C to try, for features whose variances sum to 1. The first is the default, and wins a tie."""

_FIRST_SHOTS = 2000
_PRUNING_TURNS = 8
_KEPT_MARGIN = 1.2
_HINGE_ROUNDING = 0.1
_MARGIN_TOLERANCE = 0.01


def fit_linear_svm(examples: Examples) -> DecisionRule:
    """Fit a linear SVM, with C from `LINEAR_COSTS`."""
    return _fit_tuned(examples, _linear_svm, LINEAR_COSTS)


def fit_rbf_svm(examples: Examples) -> DecisionRule:
    """Fit an SVM with the kernel ``exp(−|x − x′|² / v)``, where v is the sum of the features' variances."""
    return _fit_tuned(examples, _rbf_svm, RBF_COSTS)


def _fit_tuned(
    examples: Examples, fit: Callable[[Examples, float], DecisionRule], costs: tuple[float, ...]
) -> DecisionRule:
    """Fit with the C that loses least fidelity in 10-fold cross-validation."""
    if not examples.tune:
        return fit(examples, costs[0])
    sample = examples if examples.thorough else examples.at_most(TUNING_SHOTS)
    errors, weights = np.zeros(len(costs)), sample.weights
    for kept, held in KFold(min(FOLDS, len(sample)), shuffle=True, random_state=examples.seed).split(sample.labels):
        for index, cost in enumerate(costs):
            labels = fit(sample[kept], cost).label(sample.features[held])
            errors[index] += weights[held] @ ((labels ^ sample.labels[held]) & STATE_MASK != 0)
    return fit(examples, costs[np.argmin(errors.round(6))])


def _pair_problems(examples: Examples) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each pair of classes, the indices of its shots and their sides, −1 or 1."""
    problems = []
    for first, second in examples.classes[pairs(len(examples.classes))]:
        members = np.flatnonzero(np.isin(examples.labels, (first, second)))
        problems.append((members, np.where(examples.labels[members] == second, 1.0, -1.0)))
    return problems


def _total_variance(features: np.ndarray) -> float:
    return float(features.var(axis=0, dtype=np.float64).sum()) or 1.0


def _linear_svm(examples: Examples, cost: float) -> DecisionRule:
    scale = _total_variance(examples.features) ** -0.5
    planes = np.transpose(
        [
            max_margin_plane(scale * examples.features[members], sides, cost * examples.weights[members])
            for members, sides in _pair_problems(examples)
        ]
    )
    return DecisionRule(examples.classes, Polynomial(scale * planes[:-1], planes[-1]), {"C": cost})


def max_margin_plane(features: np.ndarray, sides: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The soft-margin plane ``(w, b)``, which minimises ``|w|²/2 + Σ costs · hinge(1 − sides · (w·x + b))``.

    The hinge's corner is rounded, so that Newton's method applies. The dual solvers of libsvm and liblinear need
    minutes on oversampled traces, whose variances span many decades; Newton's method is not slowed by that.
    """
    signed = np.column_stack([features, np.ones(len(features))]) * sides[:, None]
    penalty = np.append(np.ones(features.shape[1]), 0.0)

    def objective(plane: np.ndarray, rounding: float) -> tuple[float, np.ndarray]:
        excess = 1 + rounding / 2 - signed @ plane
        slope = np.clip(excess / rounding, 0, 1)
        loss = costs @ (slope * (excess - rounding * slope / 2))
        return loss + penalty @ plane**2 / 2, penalty * plane - (costs * slope) @ signed

    def curvature(plane: np.ndarray, rounding: float) -> np.ndarray:
        corner = np.abs(1 - signed @ plane) < rounding / 2
        rows = signed[corner] * np.sqrt(costs[corner] / rounding)[:, None]
        return rows.T @ rows + np.diag(penalty + 1e-9)

    plane = np.zeros(signed.shape[1])
    for rounding in (2.5, _HINGE_ROUNDING):
        options = {"gtol": 1e-5 * costs.sum() ** 0.5, "initial_trust_radius": 10.0}
        plane = minimize(objective, plane, (rounding,), "trust-exact", True, curvature, options=options).x
    return plane


def _rbf_svm(examples: Examples, cost: float) -> DecisionRule:
    gamma = 1 / _total_variance(examples.features)
    weights, biases = np.zeros((len(examples), len(pairs(len(examples.classes))))), []
    random = np.random.default_rng(examples.seed)
    for pair, (members, sides) in enumerate(_pair_problems(examples)):
        costs = cost * examples.weights[members]
        solution = _solve_dual(examples.features[members], sides, costs, gamma, random, examples.thorough)
        if solution is None:
            rule = _rbf_svm(examples.at_most(KERNEL_SHOTS), cost)
            return replace(rule, note=subsample_note(KERNEL_SHOTS))
        weights[members, pair] = solution[0]
        biases.append(solution[1])
    support = weights.any(axis=1)
    machine = KernelMachine(examples.features[support], gamma, weights[support], np.array(biases))
    return DecisionRule(examples.classes, machine, {"C": cost, "support_vectors": int(support.sum())})


def _solve_dual(
    features: np.ndarray,
    sides: np.ndarray,
    costs: np.ndarray,
    gamma: float,
    random: np.random.Generator,
    thorough: bool,
) -> tuple[np.ndarray, float] | None:
    """Each shot's signed multiplier, and the bias; None where that would take too many shots at once.

    Only shots within the margin shape the solution. So libsvm sees a working set, which grows until no other shot is
    within the margin, and the kernel comes from matrix products, which are far quicker than libsvm's own loop.
    """
    working = np.zeros(len(features), bool)
    for side in (-1, 1):
        working[random.permutation(np.flatnonzero(sides == side))[: _FIRST_SHOTS // 2]] = True
    for turn in count():
        chosen = np.flatnonzero(working)
        if len(chosen) <= KERNEL_SHOTS:
            solver, inputs = SVC(kernel="precomputed"), gaussian_kernel(features[chosen], features[chosen], gamma)
        elif thorough:
            solver, inputs = SVC(gamma=gamma), features[chosen]
        else:
            return None
        solver.fit(inputs, sides[chosen], sample_weight=costs[chosen])
        support = chosen[solver.support_]
        machine = KernelMachine(features[support], gamma, solver.dual_coef_.T, solver.intercept_)
        margins = sides * machine.decide(features)[:, 0]
        missed = np.flatnonzero(~working & (margins < 1 - _MARGIN_TOLERANCE))
        if not len(missed):
            break
        if not thorough and turn == 0 and len(support) / len(chosen) * len(features) > KERNEL_SHOTS:
            return None
        if turn < _PRUNING_TURNS:  # from then on the set only grows, so the loop must end
            working &= margins < _KEPT_MARGIN
        working[random.permutation(missed)[:_FIRST_SHOTS]] = True
    multipliers = np.zeros(len(features))
    multipliers[support] = solver.dual_coef_[0]
    return multipliers, float(solver.intercept_[0])
