"""Fit the Gaussian mixture of each state to the features of calibration shots."""

from dataclasses import dataclass

import numpy as np

_ROUNDS = 15
_PRIOR_SHOTS = 15  # the weight, in shots, of the prior that holds a part to its starting mean and covariance
_BACKGROUND = 20.0  # χ² beyond a blob's mean one, at which the background is as dense as the blob


@dataclass(frozen=True, eq=False)
class StateMixture:
    """Gaussian parts ``[parts, states, ...]``, heaviest first, and what the fit found of each shot.

    core: ``[shots, states]``, the probability that the shot is in the state's first part.
    outliers: the share of the shots that lie in no part.
    """

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    core: np.ndarray
    outliers: float


def log_densities(weights: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """The log of each part's density at its mean, ``[parts, states]``, in units of the even background of outliers."""
    heights = -0.5 * np.linalg.slogdet(covariances)[1]
    return np.log(weights) + heights - heights[0].mean() + (covariances.shape[-1] + _BACKGROUND) / 2


def fit_state_mixture(features: np.ndarray, prepared: np.ndarray, states: int) -> StateMixture:
    """Fit a blob, a tail towards the next state and a halo to each state, in features of about unit noise.

    Each prepared state is a mixture of all states, so a hot qubit or a weak pi pulse leaves the blobs as they are.
    """
    size = features.shape[1]
    terms = np.vstack([np.ones(len(features)), features.T, (features.T[:, None] * features.T).reshape(size**2, -1)])
    members = (prepared == np.arange(states)[:, None]).astype(np.float64)
    means = _first_means(features, prepared, states)
    nearest = np.square(features[:, None] - means).sum(axis=2).argmin(axis=1)
    offsets = features - means[nearest]
    distances = np.square(offsets).sum(axis=1)
    close = offsets[distances <= 9 * np.median(distances)]
    covariance = close.T @ close / len(close) + 1e-4 * np.eye(size)
    mixing = 0.9 * np.eye(states) + 0.1 / states

    start = np.ones((1, states)), means[None], np.tile(covariance, (1, states, 1, 1))
    blobs, mixing = _fit(terms, members, start, mixing, shared=True)
    means, covariance = blobs.means[0], blobs.covariances[0, 0]
    towards = means[[1, 0, 1][:states]] - means
    tails = covariance + towards[:, :, None] * towards[:, None, :] / 16
    start = (
        np.tile([[0.92], [0.04], [0.04]], states),
        np.stack([means, means + 0.4 * towards, means]),
        np.stack([blobs.covariances[0], tails, 2 * blobs.covariances[0]]),
    )
    return _fit(terms, members, start, mixing, shared=False)[0]


def _first_means(features: np.ndarray, prepared: np.ndarray, states: int) -> np.ndarray:
    """Each state's median. For an excited state it is that of the shots beyond their mean, as seen from |0⟩."""
    means = np.array([np.median(features[prepared == state], axis=0) for state in range(states)])
    for state in range(1, states):
        own = features[prepared == state]
        distances = np.linalg.norm(own - means[0], axis=1)
        usual = distances <= 2 * np.quantile(distances, 0.95)
        along = own[usual] @ (own[usual].mean(axis=0) - means[0])
        means[state] = np.median(own[usual][along >= min(along.mean(), np.quantile(along, 0.9))], axis=0)
    return means


def _fit(
    terms: np.ndarray,
    members: np.ndarray,
    start: tuple[np.ndarray, np.ndarray, np.ndarray],
    mixing: np.ndarray,
    shared: bool,
) -> tuple[StateMixture, np.ndarray]:
    """Run EM. ``mixing[state, prepared]`` is P(state | prepared), and ``shared`` gives all parts one covariance."""
    weights, means, covariances = start
    parts, states, size = means.shape
    outliers = 0.002
    for _ in range(_ROUNDS if shared else 2 * _ROUNDS):
        precisions = np.linalg.inv(covariances)
        linear = np.einsum("psij,psj->psi", precisions, means)
        constant = log_densities(weights, covariances) - 0.5 * np.sum(linear * means, axis=-1)
        table = np.concatenate([constant[..., None], linear, -0.5 * precisions.reshape(parts, states, -1)], axis=-1)
        posteriors = np.exp(np.maximum(table.reshape(parts * states, -1) @ terms, -60)).reshape(parts, states, -1)
        posteriors *= mixing @ members
        totals = posteriors.sum(axis=(0, 1)) + outliers
        posteriors /= totals
        outliers = max(float(np.mean(outliers / totals)), 2e-4)
        mixing = posteriors.sum(axis=0) @ members.T + 0.1
        mixing /= mixing.sum(axis=0)

        moments = (posteriors.reshape(parts * states, -1) @ terms.T).reshape(parts, states, -1)
        counts, sums = moments[..., 0], moments[..., 1 : 1 + size]
        weights = (counts + 1) / (counts + 1).sum(axis=0)
        pull = np.where(np.arange(parts) == 0, 0.5, _PRIOR_SHOTS)[:, None, None]
        means = (sums + pull * start[1]) / (counts[..., None] + pull)
        cross = (sums - counts[..., None] * means / 2)[..., None] * means[..., None, :]
        scatters = moments[..., 1 + size :].reshape(parts, states, size, size) - cross - cross.swapaxes(2, 3)
        if shared:
            scatters, counts = np.broadcast_to(scatters.sum(axis=1), scatters.shape), np.full_like(counts, counts.sum())
        covariances = (scatters + _PRIOR_SHOTS * start[2]) / (counts[..., None, None] + _PRIOR_SHOTS)
        covariances = covariances + 0.002 * start[2][0]  # coarse ADC codes must not collapse a part
    order = np.argsort(-weights, axis=0, kind="stable"), np.arange(states)
    return StateMixture(weights[order], means[order], covariances[order], posteriors[order][0].T, outliers), mixing
