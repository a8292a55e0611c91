"""Find the drifts that explain a window of shots: by a small step from the last one, or by a search after a jump."""

import math
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from readoutd.model.check.description import quarter_turn
from readoutd.model.check.drift import NO_DRIFT, BlobGeometry, Drift
from readoutd.model.check.fitting import EVERYTHING, OFFSET, TURN, DriftFit, fit_drift
from readoutd.model.check.window import ShotWindow

STIR, LEVER = 0.6, 5.0
"""Occupied blobs that move by fewer noise widths say nothing of others that would move this many times as far."""
_NOTHING = 16.0  # χ² that the five parameters reach by chance, once in 150 windows
_MORE_PARAMETERS = 14.0  # χ² that two more must gain
_AS_GOOD = 8.0  # an explanation within this much of the best in log-likelihood may be the true one
_COMPLEXITY = 12.0  # the log-likelihood by which a drift of everything at once must beat a simpler one
_SHAPE = 0.015  # the log-likelihood of a shot that errors in the blobs' shapes may be worth
_IDLE = 0.05  # the log-likelihood of a shot that a stir of 0.3 noise widths is worth
_LOST = 0.03  # a share of outliers that may be a blob which has jumped
_REFINED = 8


@dataclass(frozen=True, eq=False)
class Explanation:
    """The drifts that explain a window about equally well, the most natural first.

    home: the fit without any drift. Where that will do, it is the only one.
    ambiguous: whether they disagree on where a blob is, by more than a small move.
    scatter: if the shots in no blob lie all around the blobs, the factor by which the noise has grown, or else 0.
    jumped: whether they were found by a search, so that the shots before say nothing of these.
    """

    fits: list[DriftFit]
    home: DriftFit
    ambiguous: bool = False
    jumped: bool = False
    scatter: float = 0.0

    @property
    def best(self) -> DriftFit:
        return self.fits[0]


def uncertainty(window: ShotWindow) -> float:
    """The factor by which the calibration's own sampling error widens every variance."""
    return 1 + window.shots / window.geometry.description.shots


def _at_home(window: ShotWindow) -> tuple[DriftFit, bool]:
    """The fit without any drift, and whether the window has few enough outliers for it to mean something."""
    home = DriftFit.at(window.sums(NO_DRIFT, 1.0), TURN, 0j, window.geometry)
    return home, home.sums.outliers < _LOST + 2 * window.geometry.description.outliers + 3 / home.sums.shots


def resumed(window: ShotWindow, drift: Drift) -> Explanation:
    """A window's explanation by a drift that is known from elsewhere, to `explain` it from there."""
    fit = DriftFit.at(window.sums(drift, drift.noise), EVERYTHING, 0j, window.geometry)
    return Explanation([fit], _at_home(window)[0])


def explain(window: ShotWindow, last: Explanation | None, *, trust_home: bool, creeping: bool) -> Explanation:
    """Explain a window, given the explanation of the one before.

    A blob that has crept onto another's place looks like that one, so no drift is believed only from nearby, after a
    jump, or with ``trust_home``. While the blobs are ``creeping``, it takes a larger move to count as a jump.
    """
    explanation = _explain(window, last, trust_home, creeping)
    if explanation.best.sums.outliers > _LOST:
        return replace(explanation, scatter=_scatter(window, explanation.best.drift))
    return explanation


def _scatter(window: ShotWindow, drift: Drift) -> float:
    geometry = window.geometry
    residuals = window.points()[:, None] - geometry.moved(geometry.centres, drift)
    squares = geometry.widths(residuals) ** 2
    nearest, own = squares.argmin(axis=1), squares.min(axis=1)
    far = residuals[np.arange(len(own)), nearest][own >= np.quantile(own, 0.85)]
    lopsided = geometry.widths(far.mean(axis=0)) ** 2 / np.mean(geometry.widths(far) ** 2)
    return math.sqrt(own.mean() / len(geometry.centroid)) if lopsided < 0.15 else 0.0


def _explain(window: ShotWindow, last: Explanation | None, trust_home: bool, creeping: bool) -> Explanation:
    geometry, before = window.geometry, last.best.drift if last else NO_DRIFT
    home, populated = _at_home(window)
    near = trust_home or geometry.apart(before, NO_DRIFT).max() < geometry.small_move
    if near and populated and home.newton_step(EVERYTHING)[1] < _NOTHING:
        return Explanation([home], home)
    fits = _nearby(window, before, near)
    fits = _held(window, fits[0], before) or fits
    reach = max(geometry.small_move, creeping * min(2 * geometry.small_move, 0.4 * geometry.separation))
    best, usual = fits[0], 2 * max(geometry.description.outliers, last.best.sums.outliers if last else 0)
    if (
        best.sums.outliers < _LOST + min(usual, 0.2) + 3 / window.shots
        and geometry.apart(best.drift, before)[best.sums.occupied].max() < reach
        and abs(math.log(best.drift.noise / before.noise)) < 0.2
    ):
        if not (last and last.ambiguous):
            return Explanation(fits, home)
        if best.sums.occupied.sum() <= last.best.sums.occupied.sum() and window.shots < 2 * last.best.sums.shots:
            return Explanation(fits, home, ambiguous=True)
        return replace(_search(window, fits, home, last, near), jumped=False)
    return _search(window, fits, home, last, True)


def _held(window: ShotWindow, fit: DriftFit, before: Drift) -> list[DriftFit]:
    """The last drift again, if a fit moves the absent blobs far for a stir of the occupied ones, as near zero.

    Such a fit may also put an absent blob on top of an occupied one, and gains next to nothing by that.
    """
    moved = window.geometry.apart(fit.drift, before)
    if moved.min() >= STIR or moved.max() <= LEVER * moved.min():
        return []
    sums = window.sums(replace(before, noise=fit.drift.noise), before.noise)
    is_idle = fit.sums.log_likelihood - sums.log_likelihood < _IDLE * sums.shots
    seen = moved[(sums if is_idle else fit.sums).occupied].max()
    return [DriftFit.at(sums, fit.kind, fit.pivot, window.geometry)] if seen < min(STIR, moved.max() / LEVER) else []


def _nearby(window: ShotWindow, before: Drift, near_home: bool) -> list[DriftFit]:
    """The simplest fits that start from the last drift.

    Near home they start from no drift in whatever they leave fixed, so that their errors do not add up over a night.
    """
    geometry, noise = window.geometry, before.noise
    base = replace(NO_DRIFT, noise=noise) if near_home else before
    turned = geometry.description.baseband and abs(1 - base.factor) > 0.2
    pivot = base.offset / (1 - base.factor) if turned else 0j  # the digitizer's own zero, if it has stayed
    turn = fit_drift(window, base if before.offset else before, TURN, noise, pivot)
    margin = _MORE_PARAMETERS * uncertainty(window)
    if not geometry.offsets.any():
        return [turn]
    if (enough := turn.newton_step(EVERYTHING)[1] < margin) and turn.sums.occupied.sum() > 1:
        return [turn]
    fits = [turn, fit_drift(window, before if before.factor == base.factor else base, OFFSET, noise)]
    if not enough and _is_determined(everything := fit_drift(window, before, EVERYTHING, noise)):
        fits.append(everything)
    best = max(fit.sums.log_likelihood for fit in fits)
    simple = [fit for fit in fits[:2] if fit.sums.log_likelihood > best - margin / 2]
    return sorted(simple, key=lambda fit: _oddness(fit, geometry) - fit.sums.log_likelihood) or fits[2:]


def _search(
    window: ShotWindow, nearby: list[DriftFit], home: DriftFit, last: Explanation | None, may_be_home: bool
) -> Explanation:
    """Try every way of taking the window's clusters for the blobs."""
    geometry = window.geometry
    starts, noise = _starts(window.points(), geometry)
    starts.sort(key=lambda start: -window.sums(start[0], noise, blocks=2).log_likelihood)
    fits = [fit_drift(window, *start, noise) for start in starts[:_REFINED]]
    fits += [DriftFit.at(window.sums(each.drift, noise), each.kind, each.pivot, geometry) for each in nearby]
    if geometry.offsets.any():
        best = fit_drift(window, max(fits, key=lambda fit: fit.sums.log_likelihood).drift, EVERYTHING, noise)
        fits += [best, fit_drift(window, _exchanged(best.drift, geometry), EVERYTHING, noise)]
    fits = [fit for fit in fits if _is_determined(fit)]
    spread = uncertainty(window)
    by_shape = _SHAPE * window.shots / spread

    continuing = _continuing(fits, last, geometry) if last else []

    def likelihood(fit: DriftFit) -> float:
        return fit.sums.log_likelihood / spread

    def merit(fit: DriftFit) -> float:
        is_compound = fit.drift.offset and fit.drift.factor != 1 and fit not in continuing
        return likelihood(fit) - (_COMPLEXITY + 2 * by_shape) * bool(is_compound)

    least = max(map(merit, fits)) - _AS_GOOD - by_shape
    if may_be_home and window.sums(NO_DRIFT, noise).log_likelihood / spread > least:
        return Explanation([home], home, jumped=True)
    plausible = [fit for fit in fits if likelihood(fit) > least >= merit(fit) and _is_one_turn(fit, geometry)]
    fits = [fit for fit in fits if merit(fit) > least]
    fits = sorted(fits, key=lambda fit: _oddness(fit, geometry) - merit(fit)) + plausible
    distances = [geometry.apart(fit.drift, fits[0].drift).max() for fit in fits]
    rivals = [fit for fit, distance in zip(fits, distances, strict=True) if distance > geometry.small_move]
    return Explanation([fits[0], *rivals[:3]], home, bool(rivals), jumped=True)


def _continuing(fits: list[DriftFit], last: Explanation, geometry: BlobGeometry) -> list[DriftFit]:
    """The fits that carry on the last explanation: the blobs that were seen stay, and the others are about in place.

    If two blobs could not be told apart, a creep does not change that, so then it is all fits or none.
    """
    before, reach = last.best, min(2 * geometry.small_move, 0.4 * geometry.separation)

    def continues(fit: DriftFit) -> bool:
        moved, seen = geometry.apart(fit.drift, before.drift), fit.sums.occupied & before.sums.occupied
        return bool(seen.any() and moved[seen].max() < reach and moved.max() < 0.7 * geometry.separation)

    found = [fit for fit in fits if continues(fit)]
    if not last.ambiguous:
        return found
    return fits if found and before.sums.occupied.sum() > 1 else []


def _is_one_turn(fit: DriftFit, geometry: BlobGeometry) -> bool:
    """Whether a turn and an offset could well be one change, about a digitizer's own zero.

    That zero may be anywhere near the nominal one. A half turn, as of an oscillator that has locked again, is common
    enough to be feared wherever it is, unless the same move is only a modest offset.
    """
    drift = fit.drift
    if geometry.shift(drift) < abs(1 - drift.factor) * geometry.small_move:
        return True
    middle = geometry.centres[:2].mean(axis=0)
    return bool(
        abs(drift.factor + 1) < 0.2
        and geometry.widths(geometry.moved(middle, drift) - middle) > 0.75 * geometry.separation
    )


def _is_determined(fit: DriftFit) -> bool:
    """Whether the shots can show all that a fit varies. One blob of IQ points cannot show a turn beside an offset.

    Such a fit would squeeze all blobs into that one, and so match its shape better than any true drift does.
    """
    has_two_blobs = fit.sums.occupied.sum() > 1 and fit.drift.gain > 0.3 * fit.drift.noise
    return fit.kind != EVERYTHING or fit.sums.features > 2 or bool(has_two_blobs)


def _exchanged(drift: Drift, geometry: BlobGeometry) -> Drift:
    """A drift after a half turn about the middle of |0⟩ and |1⟩. For IQ points, only the blobs' shapes tell the two."""
    middle = complex(*(geometry.offsets @ geometry.centres[:2].mean(axis=0))) / np.square(geometry.offsets[0]).sum()
    return replace(drift, phase=drift.phase + math.pi, offset=drift.offset + 2 * drift.factor * complex(middle))


def _oddness(fit: DriftFit, geometry: BlobGeometry) -> float:
    """A prior on the causes, as a log: one thing changes rather than two, and by little rather than by much."""
    drift, errors = fit.drift, np.linalg.norm(fit.errors(), axis=0)
    turned = abs(math.remainder(drift.phase, math.tau))
    least = min(0.03, 0.2 / geometry.widths(geometry.centres).max())  # a change that moves no blob is none
    changes = [turned > least + 3 * errors[0], abs(drift.gain - 1) > least + 3 * errors[1], 1.5 * (drift.offset != 0)]
    is_dead = drift.gain < 0.05 + 3 * errors[1] and not drift.offset
    far = min(1.0, geometry.shift(drift) / geometry.separation) * (fit.sums.occupied.sum() > 1)
    return 4.0 * far + 4.0 * (1 if is_dead else sum(changes)) + 0.5 * turned * (not is_dead)


def _starts(points: np.ndarray, geometry: BlobGeometry) -> tuple[list[tuple[Drift, tuple[int, ...]]], float]:
    """The drifts of each kind that put blobs on the clusters of these points, and the clusters' noise."""
    starts: list[tuple[Drift, tuple[int, ...]]] = []
    states, size = geometry.description.states, len(geometry.centroid)
    usual = np.trace(geometry.covariance) * (1 - 2 / (9 * size)) ** 3  # the median of a squared distance
    centres = np.median(points, axis=0)[None]
    for count in range(1, states + 1):
        centres, shares, distance = _clusters(points, centres, count)
        noise = max(math.sqrt(distance / usual), 1e-12)
        for assigned in permutations(range(states), count):
            for kind in (TURN, OFFSET, EVERYTHING) if geometry.offsets.any() else (TURN,):
                factor, offset = _mapping(geometry.centres[list(assigned)], centres, shares, kind, geometry)
                if kind != EVERYTHING or count > 1 or size > 2:
                    starts.append((Drift.of(factor, offset, noise), kind))
    return starts, noise


def _clusters(points: np.ndarray, centres: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """k-means from these centres and one more, if there is room: centres, shares, and the median squared distance."""
    for step in range(5):
        distances = np.square(points[:, None] - centres).sum(axis=2)
        nearest, own = distances.argmin(axis=1), distances.min(axis=1)
        order = np.argsort(own)
        if not step and len(centres) < count:
            centres = np.vstack([centres, points[order[int(0.98 * len(points))]]])
            continue
        members = (nearest == np.arange(count)[:, None]) & (own <= 6 * own[order[int(0.9 * len(points))]])
        centres = (members @ points + 1e-6 * centres) / (members.sum(axis=1, keepdims=True) + 1e-6)
    return centres, members.mean(axis=1) + 1e-3, float(own[order[len(points) // 2]])


def _mapping(
    blobs: np.ndarray, clusters: np.ndarray, shares: np.ndarray, kind: tuple[int, ...], geometry: BlobGeometry
) -> tuple[complex, complex]:
    """The factor and the offset of this kind that bring blobs closest to clusters."""
    columns = np.zeros((4, *blobs.shape))
    if kind != OFFSET:
        columns[0], columns[1] = blobs, quarter_turn(blobs) if geometry.description.paired else 0
    if kind != TURN:
        columns[2:] = geometry.offsets[:, None]
    weights = np.sqrt(shares)[:, None]
    design, target = (columns * weights).reshape(4, -1), ((clusters - blobs * (kind == OFFSET)) * weights).ravel()
    normal = design @ design.T
    solution = np.linalg.solve(normal + np.diag(1e-12 * np.diag(normal) + 1e-100), design @ target)
    return complex(solution[0] + (kind == OFFSET), solution[1]), complex(solution[2], solution[3])
