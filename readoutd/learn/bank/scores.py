"""Derivatives of each shot's log-likelihood. Their spread gives the fit's uncertainty, and their mean tests it."""

import numpy as np

from readoutd.learn.bank.histories import NEXT_STATE
from readoutd.learn.bank.mixture import Mixture
from readoutd.learn.calibration import Calibration

_DIRECTIONS = 6
_TEST_SHOTS = 12_000
_FARTHEST = 2000  # noise widths between the states, beyond which rounding outweighs the noise and nothing is tested
_TOLERANCE = 0.03  # the excess of noise that is ignored, as a share of the noise's variance


def shot_scores(mixture: Mixture, calibration: Calibration) -> np.ndarray:
    """The derivatives of each shot's log-likelihood, ``[parameters, shots]``.

    The parameters are each state's jump rate, each prepared state's probability of a wrong start, and then those whose
    uncertainty widens theirs: the states' means, and the noise along the main directions.
    """
    histories, jumps, states = mixture.histories, mixture.jumps, np.arange(calibration.states)[:, None]
    posterior = mixture.posterior(calibration)
    count, dwell = histories.jumps_and_dwell_times
    right, stays = (histories.start == states) @ posterior, np.diag(jumps.starts)[:, None]
    features, places = _along_main_directions(mixture, calibration)
    return np.vstack(
        [
            (count / jumps.rates - dwell).T @ posterior,
            (calibration.prepared == states) * ((1 - right) / (1 - stays) - right / stays),
            *(features * (share @ posterior) - (places.T * share) @ posterior for share in state_shares(mixture).T),
            _excess_noise(features, places, posterior),
        ]
    )


def noise_is_as_modelled(mixture: Mixture, calibration: Calibration) -> bool:
    """Whether the shots of every prepared state scatter about their histories as the shared noise says."""
    if np.linalg.norm(mixture.white[1] - mixture.white[0]) > _FARTHEST:
        return True
    some = calibration.at_most(_TEST_SHOTS)
    features, places = _along_main_directions(mixture, some)
    excess = _excess_noise(features, places, mixture.posterior(some))
    i, j = np.triu_indices(len(features))
    # A few shots that happen to lie close together understate their own spread, so it is at least a Gaussian's.
    spread = np.sqrt(1 + (i == j))
    for state, shots in enumerate(some.counts):
        each = excess[:, some.prepared == state]
        if np.any(np.abs(each.mean(axis=1)) > _TOLERANCE + 4 * np.maximum(each.std(axis=1), spread) / np.sqrt(shots)):
            return False
    return True


def _along_main_directions(mixture: Mixture, calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """The shots ``[directions, shots]`` and the histories' centres ``[histories, directions]``, in noise widths."""
    basis = mixture.basis()[:, :_DIRECTIONS]
    features = (basis.T @ mixture.whitener).astype(np.float32) @ calibration.rows.T
    return features.astype(np.float64), mixture.white @ basis


def _excess_noise(features: np.ndarray, places: np.ndarray, posterior: np.ndarray) -> np.ndarray:
    """Each shot's expected ``(z − m)(z − m)ᵀ − 1``, as the rows of its upper triangle."""
    i, j = np.triu_indices(len(features))
    expected = places.T @ posterior
    crossed = features[i] * (features[j] - expected[j]) - expected[i] * features[j]
    return crossed + (places[:, i] * places[:, j]).T @ posterior - (i == j)[:, None]


def state_shares(mixture: Mixture) -> np.ndarray:
    """Roughly how far each history's centre follows each state's mean, ``[histories, states]``."""
    white, start = mixture.white, mixture.histories.start
    target = np.array(NEXT_STATE)[start]
    line = white[start] - white[target]
    own = np.clip(np.sum((white - white[target]) * line, axis=1) / (np.square(line).sum(axis=1) + 1e-12), 0, 1)
    identity = np.eye(mixture.histories.states)
    return identity[start] * own[:, None] + identity[target] * (1 - own[:, None])
