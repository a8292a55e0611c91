"""The arithmetic that all our methods share, as plain weights.

    trace ──Projection──▶ features ──(Rbf or Foreign)──▶ features ──Head──▶ label, probabilities

A method is a way to fill in these weights. `readoutd.model.graph` writes them as ONNX and reads them back, and
`readoutd.model.kernel` runs them.
"""

from dataclasses import dataclass

import numpy as np

Labels = tuple[np.ndarray, np.ndarray, np.ndarray | None]
"""What a network gives for some shots: labels, p1, and p2, which is None with two states."""


@dataclass(frozen=True, eq=False)
class Projection:
    """Linear filters: ``z = (x − centre) @ weights + bias``, with x a trace flattened to I₀, Q₀, I₁, Q₁, ...

    With ``turned``, the carrier's phase φ is undone first:
    ``z = cos φ · (x − centre) @ weights + sin φ · (x − centre) @ turned + bias``.
    """

    centre: np.ndarray  # [inputs]
    weights: np.ndarray  # [inputs, features]
    bias: np.ndarray  # [features]
    turned: np.ndarray | None = None  # [inputs, features]


@dataclass(frozen=True, eq=False)
class Rbf:
    """Decision values of a Gaussian-kernel machine: ``exp(−|z − centres|²) @ weights + bias``.

    The kernel's width is in the scale of z: the projection has been multiplied by √gamma.
    """

    centres: np.ndarray  # [centres, features]
    weights: np.ndarray  # [centres, decisions]
    bias: np.ndarray  # [decisions]


@dataclass(frozen=True, eq=False)
class Foreign:
    """A serialised ONNX model from float32 ``[shots, features]`` to float32 ``[shots, decisions]``.

    Only onnxruntime runs a network that has one.
    """

    onnx: bytes


@dataclass(frozen=True, eq=False)
class Head:
    """A mixture over histories, from features z to the label and the probability of each prepared state.

        terms     = z, then zᵢ·zⱼ for i, j < squares (row by row)
        posterior = softmax(terms @ weights + bias)
        evidence  = posterior @ priors                 the state is its largest; p1 and p2 are its shares
        margin    = posterior @ decays + z @ decay_weights + decay_bias

    A shot assigned to state s is flagged as decayed where ``margin[s] > 0``.
    """

    weights: np.ndarray  # [features + squares², histories]
    bias: np.ndarray  # [histories]
    priors: np.ndarray  # [histories, states], not negative: P(history | prepared state)
    decays: np.ndarray  # [histories, states]
    decay_weights: np.ndarray  # [features, states]
    decay_bias: np.ndarray  # [states]

    @classmethod
    def without_decay(cls, weights: np.ndarray, bias: np.ndarray, priors: np.ndarray, squares: int = 0) -> "Head":
        """A head that never says ``t1``. A tie, as with no signal, goes to the lower state whatever the rounding."""
        features, states = len(weights) - squares**2, priors.shape[1]
        priors = priors * (1 - 1e-5 * np.arange(states))
        return cls(weights, bias, priors, np.zeros_like(priors), np.zeros((features, states)), np.zeros(states))

    @property
    def states(self) -> int:
        return self.priors.shape[1]

    @property
    def squares(self) -> int:
        """The number of leading features that also enter through their products, for blobs of unequal shape."""
        return round((len(self.weights) - len(self.decay_weights)) ** 0.5)


@dataclass(frozen=True, eq=False)
class Network:
    """A whole discriminator for traces of ``[samples, quadratures]``: a projection, a middle layer if any, a head."""

    samples: int
    quadratures: int
    projection: Projection
    head: Head
    middle: Rbf | Foreign | None = None

    @property
    def needs_phase(self) -> bool:
        return self.projection.turned is not None


def cost_network(network: Network | None, fallback: Network) -> Network:
    """The network on which the cost of a drift is measured: a model's own, or its fallback if that is foreign."""
    return fallback if network is None or isinstance(network.middle, Foreign) else network
