"""Judge an explanation of the shots: whether the change is both certain and harmful, and whether it can be undone."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from readoutd.model.check import causes
from readoutd.model.check.causes import Fault
from readoutd.model.check.cost import FidelityCost
from readoutd.model.check.description import times
from readoutd.model.check.drift import GAINS, NO_DRIFT, BlobGeometry, Drift
from readoutd.model.check.explaining import LEVER, STIR, Explanation
from readoutd.model.check.fitting import NOISE, DriftFit

HARMFUL = 0.008
"""The loss of fidelity from which a change counts, once it is surely that large."""
_SURE = 2.5  # standard errors that are taken off a loss
_CERTAIN = 12.0  # the log-likelihood ratio from which a change is believed at all
_SLIGHT = 0.25  # noise widths; a real qubit's blobs stir by less all the time
_STRAY_SHARE = 0.04  # of shots in no blob, beyond twice the calibration's
_MISSHAPEN = 0.7  # noise widths by which a blob misses the place that the drift gives it


@dataclass(frozen=True)
class Verdict:
    """What the shots say of a model.

    fault: what makes its labels suspect, if anything does.
    cost: the estimated loss of fidelity, after any correction; 0 unless the change is certain.
    drift: the drift, where it is certain and there is only one that it could be.
    followed: whether that drift is to be undone.
    """

    fault: Fault | None = None
    cost: float = 0.0
    drift: Drift | None = None
    followed: bool = False


class _Leftover:
    """What a fitted drift does not explain, as far as it is certain, in the mixture's frame.

    moves: each blob's distance from its place. noise: a factor of the covariance that the signal's gain does not give.
    widening: the largest factor by which the noise has grown. strays: the share of shots in no blob.
    """

    def __init__(self, fit: DriftFit, geometry: BlobGeometry, spread: float) -> None:
        description, drift, sums = geometry.description, fit.drift, fit.sums
        counts, means, products = sums.moments()
        size, total = len(geometry.centroid), max(counts.sum(), 1.0)
        lengths = geometry.widths(means) + 1e-12
        errors = np.sqrt(1 / np.maximum(counts, 1) + description.states / description.shots)
        self.moves = means * np.maximum(0, 1 - (math.sqrt(size) + _SURE) * errors / lengths)[:, None]

        shares = (counts + 1e-9) / (counts + 1e-9).sum()
        root = np.linalg.cholesky(np.tensordot(shares, description.covariances[0], 1))
        scatter = np.tensordot(shares, products - means[:, :, None] * means[:, None, :], 1)
        inverse = np.linalg.inv(root)
        variances, axes = np.linalg.eigh(inverse @ scatter @ inverse.T)
        overall = math.exp(-2 * _SURE * math.sqrt(spread) * np.linalg.norm(fit.errors()[:, NOISE]))
        one_way = (1 + (math.sqrt(size) + _SURE) * math.sqrt(spread / total)) ** -2
        variances = np.maximum(variances * one_way, np.minimum(variances, 1) * overall)
        self.noise = (root @ axes * np.sqrt(np.maximum(variances - (drift.gain / drift.noise) ** 2, 0))).T
        self.widening = drift.noise * math.sqrt(max(variances.max(), 0))
        strays = sums.outliers - 4 * math.sqrt(sums.outliers * (1 - sums.outliers) / sums.shots)
        self.strays = sums.outliers if strays > _STRAY_SHARE + 2 * description.outliers else 0.0


class Judge:
    """Turns explanations of one model's shots into verdicts."""

    def __init__(self, geometry: BlobGeometry, cost: FidelityCost) -> None:
        self._geometry, self._cost = geometry, cost
        # Where a model sees more of a trace than the check does, a change of the trace's shape costs more than can be
        # estimated. So a blob that misses its place by this many noise widths counts, whatever it seems to cost.
        features, own = geometry.description.response.shape
        self._sees_all = own <= features or geometry.description.filters.shape[1] == 1
        self._reshaped = math.inf if self._sees_all else max(_MISSHAPEN / 2, 0.03 * geometry.separation)

    def verdict(self, explanation: Explanation, spread: float, last: Verdict, follow: bool) -> Verdict:
        """The verdict on an explanation. ``spread`` is its `uncertainty`.

        It takes less to keep up the ``last`` verdict than to reach it, so that a doubtful one does not flicker.
        """
        geometry, fit = self._geometry, explanation.best
        drift, leftover = fit.drift, _Leftover(fit, geometry, spread)
        if leftover.strays:
            cost = leftover.strays / 2
            noisy = explanation.scatter and causes.changed([causes.more_noise(explanation.scatter)], None)
            return Verdict(noisy or causes.strays(leftover.strays), cost)
        moved = geometry.apart(drift, NO_DRIFT)
        ratio = (fit.sums.log_likelihood - explanation.home.sums.log_likelihood) / spread
        needed = _CERTAIN / 3 if last.fault or last.followed else _CERTAIN
        certain = ratio > needed or moved[fit.sums.occupied].max() > geometry.small_move
        if not (certain or leftover.moves.any() or leftover.noise.any()):
            return Verdict()
        missed = geometry.widths(leftover.moves).max()
        misshapen = missed > _MISSHAPEN
        reshaped = missed > self._reshaped * (0.7 if last.fault else 1)
        known = drift if certain and not (explanation.ambiguous or misshapen) else None
        if follow and known and geometry.can_follow(drift):
            scale = drift.noise / drift.gain
            cost = self._cost.of(NO_DRIFT, scale * leftover.moves, scale * leftover.noise)
            fault = self._fault(fit, leftover, cost, None, undone=True) if cost > HARMFUL or reshaped else None
            return Verdict(fault, cost, drift, followed=True)

        # Where the occupied blobs lie near zero, the least stir of theirs would imply a large move of the others.
        seen = moved[fit.sums.occupied].max()
        stirred = certain and seen > (_SLIGHT if moved.max() < LEVER * seen else STIR)
        sure = 0.0 if last.fault and not explanation.jumped else _SURE * math.sqrt(spread)
        cost, least = self._loss(fit, leftover, sure, stirred)
        rivals = [self._loss(each, None, sure, True) for each in explanation.fits[1:] if stirred]
        worst = max([cost, *(each for each, _ in rivals)])
        if explanation.ambiguous and last.fault and not explanation.jumped:  # its rivals have not been fitted again
            worst = least = max(worst, last.cost)
        is_rescaled = stirred and not GAINS[0] < max(drift.gain, drift.noise) < GAINS[1]
        if is_rescaled or reshaped or max([least, *(each for _, each in rivals)]) > HARMFUL:
            unclear = explanation.ambiguous or bool(rivals)
            return Verdict(self._fault(fit, leftover, cost, worst if unclear else None), worst, known)
        return Verdict(None, cost, known)

    def has_outrun(self, fit: DriftFit, undone: Drift) -> bool:
        """Whether a fit lies so far from the drift that was being undone that the labels have suffered."""
        drift = fit.drift
        if self._geometry.apart(drift, undone)[fit.sums.occupied].max() < STIR or not self._geometry.can_follow(undone):
            return False
        left = Drift.of(drift.factor / undone.factor, (drift.offset - undone.offset) / undone.factor, 1.0)
        return self._cost.of(left) > 2 * HARMFUL  # it has built up from nothing since the last look

    def _loss(self, fit: DriftFit, leftover: _Leftover | None, sure: float, with_drift: bool) -> tuple[float, float]:
        """The loss by a fit and its leftover, and that less ``sure`` standard errors.

        A loss grows as the square of a small change, so it is its root whose error is taken.
        """
        drift = fit.drift if with_drift else NO_DRIFT
        extra: tuple[np.ndarray, ...] = ()
        if leftover:
            scale = fit.drift.noise if with_drift else fit.drift.noise / max(fit.drift.gain, 1e-12)
            turn = cmath.rect(scale, drift.phase)
            factor = turn if self._geometry.description.paired else turn.real
            extra = times(factor, leftover.moves), times(factor, leftover.noise)
        cost = self._cost.of(drift, *extra)
        if cost <= HARMFUL or not (sure and with_drift):
            return cost, cost
        root, steps = math.sqrt(cost), sure * fit.errors()
        falls = [
            root - math.sqrt(min(self._cost.of(fit.changed(way * step), *extra) for way in (1, -1))) for step in steps
        ]
        return cost, max(0.0, root - float(np.linalg.norm(np.maximum(falls, 0)))) ** 2

    def _fault(
        self, fit: DriftFit, leftover: _Leftover, cost: float, worst: float | None, undone: bool = False
    ) -> Fault:
        """Name the cause of a loss. ``worst`` is that of other explanations, if there are any."""
        geometry, drift = self._geometry, fit.drift
        if drift.gain < 0.15 * drift.noise and drift.noise < 1.3:
            return causes.NO_SIGNAL
        if drift.noise > 3 * max(1, drift.gain):  # too much to see where the blobs are
            return causes.changed([causes.more_noise(drift.noise)], None)
        scale = drift.noise / drift.gain
        by_moves = self._cost.of(NO_DRIFT, scale * leftover.moves)
        if by_moves > HARMFUL or geometry.widths(leftover.moves).max() > min(_MISSHAPEN / 2, 0.7 * self._reshaped):
            return causes.unexplained(cost if self._sees_all else None)
        by_drift = 0.0 if undone else self._cost.of(drift)
        by_noise = self._cost.of(NO_DRIFT, None, scale * leftover.noise)
        noisier = by_noise > min(HARMFUL, cost / 3) and leftover.widening > 1.03 * max(1, drift.gain)
        changes = causes.drift_changes(fit, geometry) if by_drift >= cost / 4 or not noisier else []
        if noisier:
            changes.append(causes.more_noise(max(leftover.widening, drift.noise) / max(1, drift.gain)))
        return causes.changed(changes, cost, worst, fit.sums.occupied.sum() == 1)
