"""Choose C and gamma by cross-validating scikit-learn's SVC on a subsample."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import softmax
from sklearn import config_context
from sklearn.metrics.pairwise import euclidean_distances
from sklearn.svm import SVC

SHOTS = 1500
_FOLDS = 3
_GRID = {0.25: (16.0, 2.0), 1.0: (4.0,), 4.0: (4.0,)}
"""Values of C for each gamma, which is in units of one over the total variance. The first pair suits most qubits."""
_SHARPNESS = np.geomspace(0.05, 8, 24)
_LEAD = 1.5  # standard errors by which another pair must beat the first


@dataclass(frozen=True, eq=False)
class SvmParameters:
    """A pair of C and gamma, with the results of its cross-validation."""

    penalty: float  # C
    gamma: float
    losses: np.ndarray  # each shot's Brier score when it was held out, weighted so that the states count alike
    support: np.ndarray  # the shots that were a support vector in some fold


def tune_svm(points: np.ndarray, prepared: np.ndarray) -> SvmParameters:
    """Choose C and gamma for points ``[shots, features]``. Each state needs at least three shots."""
    distances = euclidean_distances(points.astype(np.float32), squared=True)
    folds = np.empty(len(prepared), int)
    folds[np.argsort(prepared, kind="stable")] = np.arange(len(prepared)) % _FOLDS
    candidates: list[SvmParameters] = []
    for width, penalties in _GRID.items():
        gamma = float(width / (points.var(axis=0).sum() or 1.0))
        kernel = np.exp(np.float32(-gamma) * distances)
        for penalty in penalties:
            decisions, support = _cross_validate(kernel, prepared, folds, penalty)
            candidates.append(SvmParameters(penalty, gamma, _brier(decisions, prepared), support))
        if min(candidates, key=lambda parameters: parameters.losses.mean()).gamma < gamma:
            break  # a narrower kernel has stopped helping

    def excess_loss_bound(parameters: SvmParameters) -> float:
        excess = parameters.losses - candidates[0].losses
        return excess.mean() + _LEAD * excess.std() / np.sqrt(len(excess))

    return min(candidates, key=excess_loss_bound)


@config_context(assume_finite=True, skip_parameter_validation=True)
def _cross_validate(
    kernel: np.ndarray, prepared: np.ndarray, folds: np.ndarray, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """Held-out decision values ``[shots, pairs of states]``, positive for a pair's first, and the support vectors."""
    states = int(prepared.max()) + 1
    decisions, support = np.zeros((len(prepared), states * (states - 1) // 2)), np.zeros(len(prepared), bool)
    for fold in range(_FOLDS):
        held = folds == fold
        columns = np.compress(~held, kernel, axis=1)
        machine = SVC(C=penalty, kernel="precomputed", class_weight="balanced", decision_function_shape="ovo", tol=0.05)
        values = machine.fit(columns[~held], prepared[~held]).decision_function(columns[held])
        decisions[held] = values if states > 2 else -values[:, None]  # scikit-learn flips the sign of a lone pair
        support[np.flatnonzero(~held)[machine.support_]] = True
    return decisions, np.flatnonzero(support)


def _brier(decisions: np.ndarray, prepared: np.ndarray) -> np.ndarray:
    """Each shot's Brier score, at the best softmax sharpness.

    These tell pairs of C and gamma apart on far fewer shots than a count of errors does.
    """
    counts = np.bincount(prepared)
    scores = np.full((len(counts), len(prepared)), np.inf)
    for values, (first, second) in zip(decisions.T, combinations(range(len(counts)), 2), strict=True):
        scores[first], scores[second] = np.minimum(scores[first], values), np.minimum(scores[second], -values)
    errors = softmax(_SHARPNESS[:, None, None] * scores, axis=1) - np.eye(len(counts))[:, prepared]
    losses = (errors**2).sum(axis=1) * counts.mean() / counts[prepared]
    return losses[losses.mean(axis=1).argmin()]
