"""Tune the bank for a device whose noise is not Gaussian, or differs between the states.

A compressing amplifier, or gain and phase that wander, give each state noise of its own shape. Then each state gets a
few more filters along its own widest directions, and all filters are tuned on the log loss, as far as held-out shots
gain by it. This step is skipped where the noise is as the bank assumes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import softmax

from readoutd.learn.bank.histories import JumpHistory
from readoutd.learn.bank.mixture import Likelihoods, Mixture
from readoutd.learn.calibration import Calibration

_MOST_SHOTS = 40_000
_DIRECTIONS = 2  # for each state
_PRIOR_WIDTH = 0.3  # noise widths by which a centre may be expected to move
_PATIENCE = 15


@dataclass(frozen=True, eq=False)
class BankFilters:
    """The bank's filters: a basis of features, and each history's centre and prior.

    Given history h, the features ``(x − origin) Wᵀ basis`` are Gaussian, of unit width, about ``places[h]``.
    """

    origin: np.ndarray
    basis: np.ndarray  # [inputs, features]
    places: np.ndarray  # [histories, features]
    priors: np.ndarray  # [histories, states]
    histories: tuple[JumpHistory, ...]


def refined(filters: BankFilters, mixture: Mixture, calibration: Calibration) -> BankFilters:
    """The tuned filters, or the given ones if those are as good on held-out shots."""
    calibration = calibration.at_most(_MOST_SHOTS)
    fitted_on, held_out = calibration.split(0, 5)
    wider = _widened(filters, mixture, fitted_on)
    training, testing = _Loss(wider, mixture, fitted_on), _Loss(wider, mixture, held_out)
    iterates = [np.zeros(wider.places.size + wider.priors.size)]
    losses = [testing.by_shot(_moved(wider, iterates[0])).sum()]

    def stop_early(intermediate_result: OptimizeResult) -> None:
        iterates.append(intermediate_result.x.copy())
        losses.append(testing.by_shot(_moved(wider, iterates[-1])).sum())
        if len(losses) - np.argmin(losses) > _PATIENCE:
            raise StopIteration

    minimize(
        training.with_prior, iterates[0], jac=True, method="L-BFGS-B", callback=stop_early, options={"maxiter": 80}
    )
    tuned = _moved(wider, iterates[np.argmin(losses)])
    gain = _Loss(filters, mixture, held_out).by_shot(filters) - testing.by_shot(tuned)
    return tuned if gain.sum() > np.sqrt(np.square(gain).sum()) else filters


def _widened(filters: BankFilters, mixture: Mixture, calibration: Calibration) -> BankFilters:
    """Add two histories without a jump on each of a state's widest directions, and those directions as features."""
    posterior = mixture.posterior(calibration)
    # Wander and compression act on the signal, so such directions lie among its turned and scaled forms.
    means = mixture.templates.means
    forms = [*means, *(means @ np.array([[0, 1], [-1, 0]]) if calibration.quadratures == 2 else [])]
    loudest = np.linalg.eigh(np.cov(calibration.rows[:4000], rowvar=False))[1][:, -4:]
    more = mixture.whitener @ np.column_stack([loudest, *(form.ravel() for form in forms)])
    more /= np.linalg.norm(more, axis=0) + 1e-12
    axes, sizes, _ = np.linalg.svd(more - filters.basis @ (filters.basis.T @ more), full_matrices=False)
    basis = np.hstack([filters.basis, axes[:, sizes > 0.1][:, :4]])

    places = (mixture.white - mixture.whitener @ filters.origin) @ basis
    features = _features(filters.origin, basis, mixture, calibration)
    owners, centres = [], []
    for state in range(calibration.states):
        offsets = features - places[state][:, None]
        variances, directions = np.linalg.eigh(offsets * posterior[state] @ offsets.T / (posterior[state].sum() + 1))
        for step in (directions * 1.5 * np.sqrt(np.maximum(variances - 1, 0.2))).T[-_DIRECTIONS:]:
            owners += [state, state]
            centres += [places[state] + step, places[state] - step]
    priors = np.vstack([filters.priors, filters.priors[owners] / (2 * _DIRECTIONS + 2)])
    priors[: calibration.states] /= _DIRECTIONS + 1
    histories = (*filters.histories, *(JumpHistory(state) for state in owners))
    return BankFilters(filters.origin, basis, np.vstack([places, centres]), priors / priors.sum(axis=0), histories)


def _features(origin: np.ndarray, basis: np.ndarray, mixture: Mixture, calibration: Calibration) -> np.ndarray:
    """``[features, shots]``."""
    weights = basis.T @ mixture.whitener
    return weights.astype(np.float32) @ calibration.rows.T - (weights @ origin).astype(np.float32)[:, None]


def _moved(filters: BankFilters, change: np.ndarray) -> BankFilters:
    """The filters with a change of their parameters applied.

    ``change`` holds the moves of the places, in units of `_PRIOR_WIDTH`, and then those of the priors' logarithms.
    """
    moves, factors = np.split(change, [filters.places.size])
    places = filters.places + _PRIOR_WIDTH * moves.reshape(filters.places.shape)
    priors = softmax(np.log(filters.priors) + factors.reshape(filters.priors.shape), axis=0)
    return BankFilters(filters.origin, filters.basis, places, priors, filters.histories)


class _Loss:
    """The log loss, −log P(prepared state | trace), with the states weighted equally."""

    def __init__(self, start: BankFilters, mixture: Mixture, calibration: Calibration) -> None:
        self._start, self._prepared = start, calibration.prepared
        self._features = _features(start.origin, start.basis, mixture, calibration)
        self._weights = (len(calibration) / calibration.states / calibration.counts)[calibration.prepared]
        self._is_prepared = calibration.prepared == np.arange(calibration.states)[:, None]

    def _evidence(self, filters: BankFilters) -> tuple[np.ndarray, np.ndarray]:
        scores = filters.places.astype(np.float32) @ self._features
        scores -= 0.5 * np.square(filters.places).sum(axis=1, keepdims=True).astype(np.float32)
        likelihoods = Likelihoods(scores, self._prepared, len(self._is_prepared)).values
        return likelihoods, (filters.priors.T.astype(np.float32) @ likelihoods).astype(np.float64) + 1e-30

    def _losses(self, evidence: np.ndarray) -> np.ndarray:
        return self._weights * np.log(evidence.sum(axis=0) / np.sum(evidence * self._is_prepared, axis=0))

    def by_shot(self, filters: BankFilters) -> np.ndarray:
        return self._losses(self._evidence(filters)[1])

    def with_prior(self, change: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss plus a unit Gaussian prior on the change, and its gradient."""
        filters = _moved(self._start, change)
        likelihoods, evidence = self._evidence(filters)
        by_evidence = (self._weights * (1 / evidence.sum(axis=0) - self._is_prepared / evidence)).astype(np.float32)
        by_prior = filters.priors * (likelihoods @ by_evidence.T)
        likelihoods *= filters.priors.astype(np.float32) @ by_evidence
        by_place = likelihoods @ self._features.T - by_prior.sum(axis=1, keepdims=True) * filters.places
        slopes = np.r_[_PRIOR_WIDTH * by_place.ravel(), (by_prior - filters.priors * by_prior.sum(axis=0)).ravel()]
        return float(self._losses(evidence).sum() + 0.5 * change @ change), slopes + change
