"""Find the drifts that explain a window of shots: by a small step from the last one, or by a search after a jump."""

import math
from dataclasses import dataclass, replace

import numpy as np

from readoutd.model.check.drift import NO_DRIFT, Drift
from readoutd.model.check.fitting import EVERYTHING, OFFSET, TURN, DriftFit, fit_drift
from readoutd.model.check.plausibility import (
    continuations,
    is_determined,
    is_one_turn,
    is_stretched,
    may_be_half_turn,
    oddness,
)
from readoutd.model.check.starts import exchanged, starting_drifts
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
    reach = geometry.reach(wide=creeping)
    best, usual = fits[0], 2 * max(geometry.description.outliers, last.best.sums.outliers if last else 0)
    if (
        best.sums.outliers < _LOST + min(usual, 0.2) + 3 / window.shots
        and geometry.apart(best.drift, before)[best.sums.occupied].max() < reach
        and abs(math.log(best.drift.noise / before.noise)) < 0.2
        and home.sums.log_likelihood - best.sums.log_likelihood < _AS_GOOD + _IDLE * window.shots
    ):
        is_news = last is None or window.shots < last.best.sums.shots or window.shots >= 1.5 * last.best.sums.shots
        if not (last and last.ambiguous) and (
            may_be_half_turn(best, geometry) or (is_news and is_stretched(window.points(), best.drift, geometry))
        ):
            found = _search(window, fits, home, last, near)
            if geometry.apart(found.best.drift, best.drift).max() > reach:
                return found
        if not (last and last.ambiguous):
            return Explanation(fits, home)
        if best.sums.occupied.sum() <= last.best.sums.occupied.sum() and window.shots < 2 * last.best.sums.shots:
            return Explanation(fits, home, ambiguous=True)
        found = _search(window, fits, home, last, near)
        is_lone_point = found.best is not home and found.best.sums.occupied.sum() == 1 and best.sums.features <= 2
        return replace(found, jumped=False, ambiguous=found.ambiguous or bool(is_lone_point))  # which settles nothing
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
    if not enough and is_determined(everything := fit_drift(window, before, EVERYTHING, noise)):
        fits.append(everything)
    best = max(fit.sums.log_likelihood for fit in fits)
    simple = [fit for fit in fits[:2] if fit.sums.log_likelihood > best - margin / 2]
    return sorted(simple, key=lambda fit: oddness(fit, geometry) - fit.sums.log_likelihood) or fits[2:]


def _search(
    window: ShotWindow, nearby: list[DriftFit], home: DriftFit, last: Explanation | None, may_be_home: bool
) -> Explanation:
    """Try every way of taking the window's clusters for the blobs."""
    geometry = window.geometry
    starts, noise = starting_drifts(window.points(), geometry)
    starts.sort(key=lambda start: -window.sums(start[0], noise, blocks=2).log_likelihood)
    fits = [fit_drift(window, *start, noise) for start in starts[:_REFINED]]
    fits += [DriftFit.at(window.sums(each.drift, noise), each.kind, each.pivot, geometry) for each in nearby]
    if geometry.offsets.any():
        best = fit_drift(window, max(fits, key=lambda fit: fit.sums.log_likelihood).drift, EVERYTHING, noise)
        fits += [best, fit_drift(window, exchanged(best.drift, geometry), EVERYTHING, noise)]
    fits = [fit for fit in fits if is_determined(fit)]
    spread = uncertainty(window)
    by_shape = _SHAPE * window.shots / spread
    continuing = continuations(fits, last.best, last.ambiguous, geometry) if last else []

    def likelihood(fit: DriftFit) -> float:
        return fit.sums.log_likelihood / spread

    def merit(fit: DriftFit) -> float:
        is_compound = fit.drift.offset and fit.drift.factor != 1 and fit not in continuing
        return likelihood(fit) - (_COMPLEXITY + 2 * by_shape) * bool(is_compound)

    least = max(map(merit, fits)) - _AS_GOOD - by_shape
    if may_be_home and window.sums(NO_DRIFT, noise).log_likelihood / spread > least:
        return Explanation([home], home, jumped=True)
    plausible = [fit for fit in fits if likelihood(fit) > least >= merit(fit) and is_one_turn(fit, geometry)]
    fits = [fit for fit in fits if merit(fit) > least]
    fits = sorted(fits, key=lambda fit: oddness(fit, geometry) - merit(fit)) + plausible
    if last and not last.ambiguous and any(fit in continuing and fit.kind != EVERYTHING for fit in fits):
        fits = [fit for fit in fits if fit in continuing]  # the others need a jump that left a blob just where one was
    distances = [geometry.apart(fit.drift, fits[0].drift).max() for fit in fits]
    rivals = [fit for fit, distance in zip(fits, distances, strict=True) if distance > geometry.small_move]
    return Explanation([fits[0], *rivals[:3]], home, bool(rivals), jumped=True)
