"""Derivatives of each shot's log-likelihood. Their spread gives the fit's uncertainty, and their mean tests it."""

import numpy as np

from readoutd.learn.bank.histories import NEXT_STATE
from readoutd.learn.bank.mixture import Mixture
from readoutd.learn.calibration import Calibration

_DIRECTIONS = 6
_TEST_SHOTS = 12_000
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
            *(features * (share @ posterior) - (places.T * share) @ posterior for share in _shares(mixture).T),
            _excess_noise(features, places, posterior),
        ]
    )


def noise_is_as_modelled(mixture: Mixture, calibration: Calibration) -> bool:
    """Whether the shots of every prepared state scatter about their histories as the shared noise says."""
    some = calibration.at_most(_TEST_SHOTS)
    excess = _excess_noise(*_along_main_directions(mixture, some), mixture.posterior(some))
    return all(
        np.all(np.abs(each.mean(axis=1)) < _TOLERANCE + 4 * each.std(axis=1) / np.sqrt(each.shape[1]))
        for each in (excess[:, some.prepared == state] for state in range(some.states))
    )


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


def _shares(mixture: Mixture) -> np.ndarray:
    """Roughly how far each history's centre follows each state's mean, ``[histories, states]``."""
    white, start = mixture.white, mixture.histories.start
    target = np.array(NEXT_STATE)[start]
    line = white[start] - white[target]
    own = np.clip(np.sum((white - white[target]) * line, axis=1) / (np.square(line).sum(axis=1) + 1e-12), 0, 1)
    identity = np.eye(mixture.histories.states)
    return identity[start] * own[:, None] + identity[target] * (1 - own[:, None])
