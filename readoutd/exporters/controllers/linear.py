"""A model's matched filter as complex weights and a threshold, and the same on another time grid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from readoutd.model.network import Network


@dataclass(frozen=True, eq=False)
class LinearFilter:
    """A linear discriminator, as complex weights and a threshold.

    A shot z is in |1⟩ where ``Re Σ conj(weights)·z > threshold``. A single quadrature is the real part. ``centre`` is a
    trace between the states.
    """

    weights: np.ndarray  # complex [samples]
    threshold: float
    centre: np.ndarray  # complex [samples]

    @classmethod
    def of(cls, matched_filter: Network) -> "LinearFilter":
        """The filter of |1⟩ against |0⟩, which is the first feature of a model's fallback."""
        projection, shape = matched_filter.projection, (matched_filter.samples, matched_filter.quadratures)
        weights, centre = (as_complex(each.reshape(shape)) for each in (projection.weights[:, 0], projection.centre))
        return cls(weights, np.vdot(weights, centre).real - float(projection.bias[0]), centre)

    def in_units(self, offset: complex, scale: float) -> "LinearFilter":
        """The filter that makes the same decisions for shots that are given as ``(z − offset) × scale``."""
        threshold = (self.threshold - (np.conj(self.weights).sum() * offset).real) * scale
        return LinearFilter(self.weights, threshold, (self.centre - offset) * scale)

    def approximated_by(self, weights: np.ndarray) -> "LinearFilter":
        """The filter with other weights, and the threshold that keeps the centre's margin.

        An offset in the traces then magnifies no error of the weights.
        """
        return replace(
            self, weights=weights, threshold=self.threshold + np.vdot(weights - self.weights, self.centre).real
        )

    def labels(self, shots: np.ndarray) -> np.ndarray:
        """The label, 0 or 1, of each complex trace in ``[shots, samples]``."""
        return ((shots @ np.conj(self.weights)).real > self.threshold).astype(np.uint8)


def as_complex(values: np.ndarray) -> np.ndarray:
    """I + iQ from ``[..., 2]``, or I from ``[..., 1]``."""
    return values.astype(np.float64) @ np.array([1, 1j])[: values.shape[-1]]


def carrier(frequency: float, period: float, samples: int) -> np.ndarray:
    """The carrier exp(2πi·f·t), with t = 0 at the first sample."""
    return np.exp(2j * np.pi * frequency * period * np.arange(samples))


def analytic(weights: np.ndarray, cycles_per_sample: float) -> np.ndarray:
    """Complex weights whose real part is these real ones, and whose spectrum lies on the side of the given tone."""
    positive = signal.hilbert(weights.real, 2 * len(weights))[: len(weights)]
    return positive if cycles_per_sample % 1 < 0.5 else np.conj(positive)


def rebinned(weights: np.ndarray, period: float, new_period: float, count: int) -> np.ndarray:
    """Resample weights to ``count`` on another grid. Each is shared out by overlap, so the sums stay the same."""
    running = np.concatenate([[0], np.cumsum(weights)])
    return np.diff(np.interp(np.arange(count + 1) * (new_period / period), np.arange(len(running)), running))
