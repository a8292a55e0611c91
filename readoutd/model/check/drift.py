"""A drift of the receiver as the check fits it, and where it puts the blobs."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from readoutd.correction import Correction
from readoutd.model.check.description import ShotDescription, times


@dataclass(frozen=True)
class Drift:
    """``received − zero = gain · exp(i · phase) · (calibrated − zero) + offset``, with ``noise`` times the noise."""

    phase: float = 0.0
    gain: float = 1.0
    offset: complex = 0j
    noise: float = 1.0

    @property
    def factor(self) -> complex:
        return cmath.rect(self.gain, self.phase)

    @classmethod
    def of(cls, factor: complex, offset: complex, noise: float) -> "Drift":
        return cls(cmath.phase(factor), abs(factor), offset, noise)


NO_DRIFT = Drift()
GAINS = (1 / 3, 3.0)
"""Beyond these a gain is no drift, and the probabilities are wrong even where the labels are right."""


class BlobGeometry:
    """The places and distances of a description's blobs, in float64.

    centres: ``[states, features]``, counted from zero.

    What takes linear algebra is worked out when it is first needed: the shot loop makes one of these in each swap.
    """

    def __init__(self, description: ShotDescription) -> None:
        self.description = description
        self.centroid, self.offsets = description.centroid.astype(np.float64), description.offsets.astype(np.float64)
        self.centres = self.centroid + description.means[0]

    @cached_property
    def whitener(self) -> np.ndarray:
        """The matrix that turns a row of features into noise widths."""
        return np.linalg.inv(np.linalg.cholesky(self.covariance)).T

    @cached_property
    def covariance(self) -> np.ndarray:
        """The blobs' mean covariance."""
        return self.description.covariances[0].mean(axis=0, dtype=np.float64)

    @cached_property
    def separation(self) -> float:
        """The noise widths between the two closest blobs."""
        distances = self.widths(self.centres[:, None] - self.centres)
        return float(distances[np.triu_indices(len(distances), 1)].min())

    @cached_property
    def small_move(self) -> float:
        """The noise widths by which a blob can move and surely be the same blob."""
        return max(min(1.0, 0.4 * self.separation), 0.2 * self.separation)

    def reach(self, *, wide: bool) -> float:
        """The noise widths within which a blob counts as the same: `small_move`, or up to twice that if ``wide``."""
        return min((1 + wide) * self.small_move, 0.4 * self.separation)

    def widths(self, differences: np.ndarray) -> np.ndarray:
        """The lengths of differences ``[..., features]``, in noise widths."""
        return np.sqrt(np.square(differences @ self.whitener).sum(axis=-1))

    def moved(self, features: np.ndarray, drift: Drift) -> np.ndarray:
        """Where a drift puts features."""
        factor = drift.factor if self.description.paired else drift.factor.real
        return times(factor, features) + drift.offset.real * self.offsets[0] + drift.offset.imag * self.offsets[1]

    def shift(self, drift: Drift) -> float:
        """The noise widths by which a drift's offset moves every blob."""
        return float(self.widths(np.array([drift.offset.real, drift.offset.imag]) @ self.offsets))

    def apart(self, one: Drift, other: Drift) -> np.ndarray:
        """For each state, the noise widths between the places at which two drifts put its blob."""
        difference = self.moved(self.centres, one) - self.moved(self.centres, other)
        turn = cmath.rect(1, -other.phase) if self.description.paired else 1
        return self.widths(times(turn, difference)) / other.noise

    def factor_between(self, before: np.ndarray, after: np.ndarray) -> complex:
        """The turn and gain about zero that bring the features ``before`` closest to ``after``."""
        if self.description.paired:
            before, after = (np.ascontiguousarray(each, np.float64).view(np.complex128) for each in (before, after))
        return complex(np.vdot(before, after) / (np.vdot(before, before).real + 1e-12))

    def can_take_place_of(self, state: int) -> bool:
        """Whether a turn and a gain can put another state's blob where this one's is."""
        target = self.centres[state]
        others = np.delete(self.centres, state, axis=0)
        return any(self.widths(times(self.factor_between(each, target), each) - target) < 2 for each in others)

    def correction(self, drift: Drift) -> Correction:
        """A drift in the digitizer's own terms, where it turns about 0."""
        zero = complex(*self.description.zero)
        if self.description.filters.shape[2] == 2:
            offset = drift.offset + (1 - drift.factor) * zero
        else:
            offset = complex(drift.offset.real + (1 - drift.gain) * zero.real)
        return Correction(math.remainder(drift.phase, math.tau), max(drift.gain, 1e-30), (offset.real, offset.imag))

    def drift(self, correction: Correction) -> Drift:
        """The drift of which this is the `correction`, with noise that has followed the gain."""
        drift = Drift(correction.phase, correction.gain, 0j, correction.gain)
        return replace(drift, offset=complex(*correction.offset) - complex(*self.correction(drift).offset))

    def can_follow(self, drift: Drift) -> bool:
        """Whether a drift is one that can be undone."""
        return GAINS[0] < drift.gain < GAINS[1] and (self.description.paired or not drift.phase)
