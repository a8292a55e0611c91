"""Which of several drifts that fit the same shots a lab is likely to have had."""

import cmath
import math

import numpy as np

from readoutd.model.check.description import times
from readoutd.model.check.drift import NO_DRIFT, BlobGeometry, Drift
from readoutd.model.check.fitting import EVERYTHING, DriftFit
from readoutd.model.check.starts import exchanged

_NO_OFFSET = 0.3  # noise widths


def oddness(fit: DriftFit, geometry: BlobGeometry) -> float:
    """A prior on the causes, as a log: one thing changes rather than two, and by little rather than by much."""
    drift, errors = fit.drift, np.linalg.norm(fit.errors(), axis=0)
    turned = abs(math.remainder(drift.phase, math.tau))
    least = min(0.03, 0.2 / geometry.widths(geometry.centres).max())  # a change that moves no blob is none
    changes = [turned > least + 3 * errors[0], abs(drift.gain - 1) > least + 3 * errors[1], 1.5 * (drift.offset != 0)]
    is_dead = drift.gain < 0.05 + 3 * errors[1] and not drift.offset
    far = min(1.0, geometry.shift(drift) / geometry.separation) * (fit.sums.occupied.sum() > 1)
    return 4.0 * far + 4.0 * (1 if is_dead else sum(changes)) + 0.5 * turned * (not is_dead)


def continuations(
    fits: list[DriftFit], before: DriftFit, was_ambiguous: bool, geometry: BlobGeometry
) -> list[DriftFit]:
    """The fits that carry on the one ``before``: the blobs that were seen stay, and the others are about in place.

    If two blobs could not be told apart, a creep does not change that, so then it is all fits or none.
    """
    reach = geometry.reach(wide=was_ambiguous)

    def continues(fit: DriftFit) -> bool:
        moved, seen = geometry.apart(fit.drift, before.drift), fit.sums.occupied & before.sums.occupied
        return bool(seen.any() and moved[seen].max() < reach and moved.max() < 0.7 * geometry.separation)

    found = [fit for fit in fits if continues(fit)]
    if not was_ambiguous:
        return found
    return fits if found and before.sums.occupied.sum() > 1 else []


def is_one_turn(fit: DriftFit, geometry: BlobGeometry) -> bool:
    """Whether a turn and an offset could well be one change, about a digitizer's own zero.

    That zero may be anywhere near the nominal one. A half turn, as of an oscillator that has locked again, is common
    enough to be feared wherever it is, unless the same move is only a modest offset.
    """
    drift = fit.drift
    if geometry.shift(drift) < abs(1 - drift.factor) * geometry.small_move:
        return True
    middle = geometry.centres[:2].mean(axis=0)
    return bool(
        abs(drift.factor + 1) < 0.4
        and geometry.widths(geometry.moved(middle, drift) - middle) > 0.75 * geometry.separation
    )


def may_be_half_turn(fit: DriftFit, geometry: BlobGeometry) -> bool:
    """Whether two blobs of IQ points near home need an offset, and with their labels exchanged would need none."""
    if fit.sums.features != 2 or fit.sums.occupied.sum() < 2 or geometry.shift(fit.drift) < 2 * _NO_OFFSET:
        return False
    is_near = geometry.apart(fit.drift, NO_DRIFT).max() < 0.5 * geometry.separation
    return bool(is_near and geometry.shift(exchanged(fit.drift, geometry)) < _NO_OFFSET)


def is_determined(fit: DriftFit) -> bool:
    """Whether the shots can show all that a fit varies. One blob of IQ points cannot show a turn beside an offset.

    Such a fit would squeeze all blobs into that one, and so match its shape better than any true drift does.
    """
    has_two_blobs = fit.sums.occupied.sum() > 1 and fit.drift.gain > 0.3 * fit.drift.noise
    return fit.kind != EVERYTHING or fit.sums.features > 2 or bool(has_two_blobs)


def is_stretched(points: np.ndarray, drift: Drift, geometry: BlobGeometry) -> bool:
    """Whether the fullest blob is surely longer than its state's shots were, as when a lower gain has merged two."""
    description = geometry.description
    residuals = points[:, None] - geometry.moved(geometry.centres, drift)
    nearest = geometry.widths(residuals).argmin(axis=1)
    state = int(np.bincount(nearest).argmax())
    own = times(cmath.rect(1, -drift.phase) if description.paired else 1, residuals[nearest == state, state])
    if len(own) <= own.shape[1]:
        return False
    usual = np.tensordot(description.weights[:, state], description.covariances[:, state], 1)
    whitened = own @ np.linalg.inv(np.linalg.cholesky(usual)).T
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(whitened.T)))
    by_chance = (1 + math.sqrt(len(variances) / len(own))) ** 2
    return bool(variances[-1] > 1.2 * by_chance * variances.mean())
