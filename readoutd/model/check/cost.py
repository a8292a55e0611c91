"""What a change of the shots costs a model in fidelity, from the sample of calibration shots that it carries."""

import numpy as np

from readoutd.labels import STATE_MASK, state_probabilities
from readoutd.model.check.describing import head_network
from readoutd.model.check.description import ShotDescription
from readoutd.model.check.drift import Drift
from readoutd.model.kernel.run import Kernel, pack
from readoutd.model.network import Network

_GOLDEN_ANGLE = 2.399963229728653


def pack_head(network: Network) -> np.ndarray:
    """The weights that a `FidelityCost` needs, of a model's ``cost_network``."""
    return pack(head_network(network))


class FidelityCost:
    """Changes a model's calibration shots, runs the model on them, and says how much fidelity it loses.

    A label is scored by the probability that the model gave that state before the change. That is several times less
    noisy than a count of errors, and never shows a gain.
    """

    def __init__(self, description: ShotDescription, head: np.ndarray) -> None:
        self._head, self._response = Kernel(head), description.response
        self._direct, self._turned = description.sample.astype(np.float32) * np.float32(description.sample_scale)
        count = len(self._direct)
        # The sample's carrier has been undone, so any spread of phases will do for an offset.
        angles = _GOLDEN_ANGLE * np.arange(count) * bool(description.carrier)
        self._carrier, self._shifts = np.stack([np.cos(angles), np.sin(angles)], axis=1), description.shifts
        self._noise = np.random.default_rng(0).standard_normal((count, len(self._response)), np.float32)
        self._white = np.random.default_rng(1).standard_normal(self._direct.shape, np.float32) @ description.white
        # The mix of features in which white noise stands out most, scaled to give its variance.
        filters = description.filters.reshape(len(self._response), -1).astype(np.float64)
        variances, axes = np.linalg.eigh(filters @ filters.T)
        self._white_meter = axes[:, -1] / np.sqrt(variances[-1])
        labels, p1, p2 = self._head.run(self._direct, "float32", count)
        # A shot without a label has 15 in its state's bits, and is right with probability 0.
        self._right = np.zeros((count, STATE_MASK + 1))
        self._right[:, : description.states] = np.nan_to_num(state_probabilities(p1, p2))
        self._shots, self._states = np.arange(count), self._right.argmax(axis=1)
        self._before = self._fidelity(labels)

    def of(self, drift: Drift, moves: np.ndarray | None = None, noise: np.ndarray | None = None) -> float:
        """The loss by a drift, and then by further changes in the description's features.

        moves: ``[states, features]``, added to each state's shots.
        noise: ``[features, features]``; independent numbers of unit variance times this are added to each shot.
            The model's other features get the white noise that would explain it.
        """
        factor, offset = drift.factor, drift.offset
        with np.errstate(over="ignore", invalid="ignore"):
            shift = np.tensordot([factor.real - 1, factor.imag, offset.real, offset.imag], self._shifts, 1)
            features = factor.real * self._direct + factor.imag * self._turned
            features += (self._carrier @ shift).astype(np.float32)
            if moves is not None and moves.any():
                features += (moves @ self._response).astype(np.float32)[self._states]
            if noise is not None and noise.any():
                features += self._noise @ (noise @ self._response).astype(np.float32)
                features += np.float32(np.linalg.norm(noise @ self._white_meter)) * self._white
        return max(0.0, self._before - self._fidelity(self._head.run(features, "float32", len(features))[0]))

    def _fidelity(self, labels: np.ndarray) -> float:
        return float(self._right[self._shots, labels & STATE_MASK].mean())
