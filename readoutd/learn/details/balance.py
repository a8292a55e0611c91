"""Check a fitted jump mixture against the prepared states, and rescale its states if it leans toward one."""

import numpy as np

from readoutd.learn.details.likelihood import Evaluated, Likelihood

_CHANCE = 2.5  # standard errors
_ROUNDS = 8


def balancing_factors(
    likelihood: Likelihood, best: Evaluated, weights: np.ndarray, preparation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A factor for each state's density, and the error of each state's population that comes with those factors.

    The pooled calibration shots must give the same populations as they do with their prepared states known. Where the
    clouds are not of the mixture's shape they do not, and every population between 0 and 1 would be off. The factors
    restore that. They are 1, with no error, unless the difference is beyond chance.
    """
    shots = likelihood.shots
    shares, of_state = shots.counts / shots.counts.sum(), weights.T @ best.densities
    known = preparation[shots.prepared].T * of_state
    known /= known.sum(axis=0)
    wanted, factors = known @ shares, np.ones(len(preparation))
    errors = np.zeros(len(preparation))
    for index in range(_ROUNDS):
        pooled = (wanted * factors)[:, None] * of_state
        pooled /= pooled.sum(axis=0)
        excess = pooled @ shares - wanted
        if index == 0:
            errors = np.sqrt(np.square(pooled - known) @ shares / shots.counts.sum())
            if np.all(np.abs(excess) <= _CHANCE * errors + 1e-4):
                return factors, 0 * errors
        response = np.diag(pooled @ shares) - pooled * shares @ pooled.T
        factors *= np.exp(np.clip(-np.linalg.solve(response + 1e-6 * np.eye(len(factors)), excess), -0.3, 0.3))
    return factors, errors
