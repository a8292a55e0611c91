"""Fit a drift to a window of shots by Newton's method, with the populations free."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from readoutd.model.check.description import quarter_turn, times
from readoutd.model.check.drift import BlobGeometry, Drift
from readoutd.model.check.scoring import SCALE_SCORE, SHIFT_SCORE, TURN_SCORE, WIDTH_SCORE
from readoutd.model.check.window import ShotWindow, WindowSums

PHASE, GAIN, OFFSET_I, OFFSET_Q, NOISE = range(5)
TURN = (PHASE, GAIN, NOISE)
OFFSET = (OFFSET_I, OFFSET_Q, NOISE)
EVERYTHING = (PHASE, GAIN, OFFSET_I, OFFSET_Q, NOISE)
"""The parameters that a kind of drift leaves free."""

_ROUNDS = 10
_SETTLED = 0.3  # χ² of a step


@dataclass(frozen=True, eq=False)
class DriftFit:
    """A drift of one kind, fitted to a window.

    pivot: the point of the calibrated IQ plane that stays in place as the phase and the gain are varied.
    information: of all five parameters, with the noise's as that of its logarithm.
    """

    sums: WindowSums
    kind: tuple[int, ...]
    pivot: complex
    scores: np.ndarray
    information: np.ndarray

    @classmethod
    def at(cls, sums: WindowSums, kind: tuple[int, ...], pivot: complex, geometry: BlobGeometry) -> "DriftFit":
        """The fit as it stands at the drift of these sums."""
        drift, paired = sums.drift, geometry.description.paired
        lever = geometry.centroid - pivot.real * geometry.offsets[0] - pivot.imag * geometry.offsets[1]
        slopes = np.zeros((len(EVERYTHING), len(sums.scores)))
        if paired:
            slopes[PHASE, TURN_SCORE], slopes[PHASE, SHIFT_SCORE:] = 1, quarter_turn(lever) * drift.gain / drift.noise
        slopes[GAIN, SCALE_SCORE], slopes[GAIN, SHIFT_SCORE:] = 1 / drift.noise, lever / drift.noise
        back = cmath.rect(1 / drift.noise, -drift.phase)
        slopes[OFFSET_I : OFFSET_Q + 1, SHIFT_SCORE:] = times(back if paired else back.real, geometry.offsets)
        slopes[NOISE, WIDTH_SCORE] = 1
        scores = slopes @ sums.scores
        information = slopes @ sums.products @ slopes.T - np.outer(scores, scores) / (sums.shots + 1)
        # A weak prior keeps what the shots do not show where it is.
        unit = np.square(geometry.offsets[0]).sum() / drift.noise**2 or 1.0
        size = max(drift.gain, drift.noise) ** -2
        information += np.diag([10, 10 * size, 0.3 * unit, 0.3 * unit, 4] + 1e-6 * np.abs(np.diag(information)))
        return cls(sums, kind, pivot, scores, information)

    @property
    def drift(self) -> Drift:
        return self.sums.drift

    def newton_step(self, kind: tuple[int, ...]) -> tuple[np.ndarray, float]:
        """The best change of these parameters, with zeros for the others, and the χ² that it would gain."""
        free, step = list(kind), np.zeros(len(EVERYTHING))
        step[free] = np.linalg.solve(self.information[free][:, free], self.scores[free])
        return step, float(step @ self.scores)

    def errors(self) -> np.ndarray:
        """Independent changes of the parameters ``[free, 5]``, each of one standard error."""
        free, changes = list(self.kind), np.zeros((len(self.kind), len(EVERYTHING)))
        changes[:, free] = np.linalg.inv(np.linalg.cholesky(self.information[free][:, free]))
        return changes

    def changed(self, step: np.ndarray) -> Drift:
        """The drift with its parameters changed by ``step``."""
        drift, (phase, gain, real, imaginary, noise) = self.drift, step.tolist()
        new = Drift(drift.phase + phase, abs(drift.gain + gain), 0j, drift.noise * math.exp(max(-1, min(noise, 1))))
        return replace(new, offset=drift.offset + (drift.factor - new.factor) * self.pivot + complex(real, imaginary))


def fit_drift(window: ShotWindow, start: Drift, kind: tuple[int, ...], noise: float, pivot: complex = 0j) -> DriftFit:
    """Fit the parameters of ``kind``, from ``start``. ``noise`` is that of `ShotWindow.sums`."""
    geometry = window.geometry
    if kind == EVERYTHING and geometry.description.baseband:  # about the blobs' middle, the valley is straight
        pivot = complex(*(geometry.offsets @ geometry.centroid)) / (np.square(geometry.offsets[0]).sum() or 1.0)
    fit = DriftFit.at(window.sums(start, noise), kind, pivot, geometry)
    for _ in range(_ROUNDS):
        step, gain = fit.newton_step(kind)
        inliers = max(fit.sums.shots * (1 - fit.sums.outliers), 1.0)
        variance = 1 + fit.scores[NOISE] / (inliers * fit.sums.features)
        if abs(variance - 1) > 0.3:  # the scores' products are the information only where the noise is about right
            step *= min(variance, 1)
            step[NOISE] = 0.5 * math.log(max(variance, 0.01))
        elif gain < _SETTLED:
            break
        for share in (1, 0.3, 0.05):
            if (sums := window.sums(fit.changed(share * step), noise)).log_likelihood > fit.sums.log_likelihood:
                fit = DriftFit.at(sums, kind, pivot, geometry)
                break
        else:
            break
    return fit
