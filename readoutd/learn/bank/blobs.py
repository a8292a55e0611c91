"""The bank on one point per shot: a Gaussian mixture of a blob for each state and a tail between each two."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from readoutd.learn.calibration import Calibration
from readoutd.learn.clouds import cloud_centres
from readoutd.learn.soft import binned
from readoutd.model.network import Head, Network, Projection

EQUAL, UNEQUAL, FREE = "equal blobs", "unequal blobs", "free-form blobs"

_BIN = 0.1  # noise widths
_FOLDS = 3
_ROUNDS, _HURRIED_ROUNDS = 30, 10
_APART = 1.5  # noise widths, from which two medians are taken to lie in blobs of their own
_FARTHEST = 200  # noise widths, beyond which a blob's shape no longer matters, and its quadratic head outruns float32
_PRIOR_SHOTS = 20  # the weight, in shots, of the prior that holds a component to its starting mean and covariance
_STEADY_SHOTS = 20  # the same, of the prior that few shots jump: on few shots a tail would take a blob's flank


@dataclass(frozen=True, eq=False)
class Blobs:
    """A Gaussian mixture for one point per shot, in units of the noise.

    The first components are the states' own blobs.

    ``ends[component]`` names two states, and ``along`` says how far from the first to the second it lies. A part of a
    blob names its state twice.
    """

    shape: str
    means: np.ndarray  # [components, quadratures]
    covariances: np.ndarray  # [components, quadratures, quadratures]
    priors: np.ndarray  # [components, prepared states]
    ends: np.ndarray
    along: np.ndarray

    def head(self) -> Head:
        """The mixture as a `Head`: linear for equal blobs, and quadratic otherwise."""
        precisions = np.linalg.inv(self.covariances)
        linear = np.einsum("hij,hj->hi", precisions, self.means)
        bias = -0.5 * (np.sum(linear * self.means, axis=1) + np.linalg.slogdet(self.covariances)[1])
        if self.shape == EQUAL:
            return Head.without_decay(linear.T, bias, self.priors)
        weights = np.vstack([linear.T, -0.5 * precisions.reshape(len(bias), -1).T])
        return Head.without_decay(weights, bias, self.priors, squares=self.means.shape[1])

    def likelihoods(self, points: np.ndarray) -> np.ndarray:
        """The likelihoods ``[points, components]``, up to a factor per point."""
        return self.likelihoods_of_terms(_terms(points)).T

    def likelihoods_of_terms(self, terms: np.ndarray) -> np.ndarray:
        """The likelihoods ``[components, points]`` from the points' `_terms`. NumPy is quickest along long rows."""
        head = self.head()
        scores = head.weights.T @ terms[: len(head.weights)]
        scores += head.bias[:, None]
        scores -= scores.max(axis=0)
        likelihoods = np.exp(np.maximum(scores, -200, out=scores), out=scores)  # an underflow would be slow
        likelihoods /= likelihoods.sum(axis=0)
        likelihoods += 1e-30
        return likelihoods


def fit_blobs(calibration: Calibration) -> tuple[Blobs, Network]:
    """Fit the mixture with the simplest shape of blob that no other beats on held-out shots."""
    projection, centres = blob_cores(calibration)
    states, folds = calibration.states, np.arange(len(calibration)) * _FOLDS // len(calibration)
    values = (calibration.rows - projection.centre) @ projection.weights
    points, counts = binned(values, _BIN, folds * states + calibration.prepared, _FOLDS * states)
    by_fold = counts.reshape(len(points), _FOLDS, states).swapaxes(0, 1)
    whole, rounds = by_fold.sum(axis=0), _HURRIED_ROUNDS if calibration.hurried else _ROUNDS

    losses: dict[str, list[np.ndarray]] = {}
    for held_out in by_fold:
        for blobs in _fits(points, whole - held_out, centres, rounds):
            evidence = blobs.likelihoods(points) @ blobs.priors
            losses.setdefault(blobs.shape, []).append(np.log(evidence.sum(axis=1, keepdims=True) / evidence))
    chosen, shares = EQUAL, 1 / calibration.counts
    fits = {blobs.shape: blobs for blobs in _fits(points, whole, centres, rounds)}
    for shape in (UNEQUAL, FREE) if np.ptp(fits[EQUAL].means, axis=0).max() < _FARTHEST else ():
        gain = (np.array(losses[chosen]) - losses[shape]) * shares
        if np.sum(by_fold * gain) > np.sqrt(np.sum(by_fold * gain**2)):
            chosen = shape
    blobs = fits[chosen]
    return blobs, Network(1, calibration.quadratures, projection, blobs.head())


def blob_cores(calibration: Calibration) -> tuple[Projection, np.ndarray]:
    """The projection to coordinates in which the blobs' cores have unit width, and the cores' centres in those.

    They are the prepared states' medians, unless a weak pi pulse or a hot qubit has put those of |0⟩ and |1⟩ together.
    """
    rows, prepared = calibration.rows.astype(np.float64), calibration.prepared
    centres = np.array([np.median(rows[prepared == state], axis=0) for state in range(calibration.states)])
    whitener = _core_whitener(rows - centres[prepared], centres)
    if np.linalg.norm((centres[1] - centres[0]) @ whitener) < _APART:
        centres = cloud_centres(rows, prepared)
        nearest = np.square((rows[:, None] - centres) @ whitener).sum(axis=2).argmin(axis=1)
        whitener = _core_whitener(rows - centres[nearest], centres)
    origin = centres.mean(axis=0)
    return Projection(origin, whitener, np.zeros(rows.shape[1])), (centres - origin) @ whitener


def _core_whitener(offsets: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The map that gives the shots' ``offsets`` from their centres unit width, whatever their tails and outliers."""
    whitener = np.eye(offsets.shape[1])
    floor = (1e-6 * np.square(centres - centres.mean(axis=0)).sum() + 1e-12) * whitener
    for _ in range(4):
        distances = np.square(offsets @ whitener).sum(axis=1)
        core = offsets[distances <= 9 * np.quantile(distances, 0.6)]
        whitener = np.linalg.inv(np.linalg.cholesky(core.T @ core / len(core) + floor)).T
    return whitener


def _terms(points: np.ndarray) -> np.ndarray:
    """The points' coordinates and then their products, ``[terms, points]``."""
    return np.array([*points.T, *(first * second for first in points.T for second in points.T)])


def _fits(points: np.ndarray, counts: np.ndarray, centres: np.ndarray, rounds: int) -> list[Blobs]:
    """One fit of each shape, each started from the one before."""
    blobs, terms = _first_guess(centres), _terms(points)
    counts = np.ascontiguousarray(counts.T, np.float64)
    fits = []
    for shape in (EQUAL, UNEQUAL, FREE):
        blobs = start = _with_satellites(blobs) if shape == FREE else replace(blobs, shape=shape)
        arcs = _arcs(start)
        for _ in range(rounds):
            blobs = _em_round(blobs, start, arcs, terms, counts)
        fits.append(blobs)
    return fits


def _first_guess(centres: np.ndarray) -> Blobs:
    states, size = centres.shape
    ends, along = [(state, state) for state in range(states)], [0.0] * states
    for low, high in combinations(range(states), 2):
        steps = int(np.clip(np.linalg.norm(centres[high] - centres[low]) / 1.3, 2, 12))
        ends += [(low, high)] * (steps - 1)
        along += list(np.arange(1, steps) / steps)
    pairs, places = np.array(ends), np.array(along)
    priors = np.where(pairs[:, 1:] == np.arange(states), 0.01, 0.002)
    priors[:states] += np.eye(states)
    covariances = np.tile(np.eye(size), (len(pairs), 1, 1))
    return Blobs(
        EQUAL, _blend(pairs, places, states) @ centres, covariances, priors / priors.sum(axis=0), pairs, places
    )


def _blend(ends: np.ndarray, along: np.ndarray, states: int) -> np.ndarray:
    """Each component as a mix of the states' blobs, ``[components, states]``."""
    return np.eye(states)[ends[:, 0]] * (1 - along[:, None]) + np.eye(states)[ends[:, 1]] * along[:, None]


def _with_satellites(blobs: Blobs) -> Blobs:
    """Give each blob smaller ones around it, for a curved or skewed shape, and a wide one for outliers."""
    states = blobs.priors.shape[1]
    owners, means, covariances = [], [], []
    for state in range(states):
        variances, axes = np.linalg.eigh(blobs.covariances[state])
        steps = (1.3 * axes * np.sqrt(variances)).T
        for step, size in [*((step, 0.7) for step in (*steps, *-steps)), (0, 6.0)]:
            owners.append(state)
            means.append(blobs.means[state] + step)
            covariances.append(size * blobs.covariances[state])
    priors = np.vstack([blobs.priors, 0.08 * blobs.priors[owners]])
    return Blobs(
        FREE,
        np.vstack([blobs.means, means]),
        np.vstack([blobs.covariances, covariances]),
        priors / priors.sum(axis=0),
        np.vstack([blobs.ends, np.column_stack([owners, owners])]),
        np.r_[blobs.along, np.zeros(len(owners))],
    )


def _em_round(blobs: Blobs, start: Blobs, arcs: np.ndarray, terms: np.ndarray, counts: np.ndarray) -> Blobs:
    """One round of EM. ``arcs`` is the `_arcs` of ``start``, and ``counts`` is ``[states, points]``."""
    likelihoods = blobs.likelihoods_of_terms(terms)
    ratios = counts / (blobs.priors.T @ likelihoods)
    expected = blobs.priors * (likelihoods @ ratios.T)
    shots, in_tail = expected.sum(axis=0), blobs.ends[:, :1] != blobs.ends[:, 1:]
    occupancy = expected * shots / (shots + _STEADY_SHOTS * in_tail) + 1 / len(blobs.priors)
    weights, size = expected.sum(axis=1) + 1e-9, blobs.means.shape[1]
    moments = (likelihoods * (blobs.priors @ ratios)) @ terms.T
    sums, products = moments[:, :size], moments[:, size:]

    if blobs.shape == FREE:
        means = (sums + _PRIOR_SHOTS * start.means) / (weights[:, None] + _PRIOR_SHOTS)
    else:
        means = _means_on_arcs(arcs, len(counts), weights, sums)
    cross = (sums - weights[:, None] * means / 2)[:, :, None] * means[:, None, :]
    scatters = products.reshape(-1, size, size) - cross - cross.swapaxes(1, 2)
    if blobs.shape == EQUAL:
        covariances = np.broadcast_to(scatters.sum(axis=0) / weights.sum(), scatters.shape)
    else:
        covariances = (scatters + _PRIOR_SHOTS * start.covariances) / (weights[:, None, None] + _PRIOR_SHOTS)
    if blobs.shape == UNEQUAL:
        states = len(counts)
        covariances = np.tensordot(arcs[:, :states], covariances[:states], axes=1)
    covariances = covariances + (_BIN / 4) ** 2 * np.eye(size)
    return replace(blobs, means=means, covariances=covariances, priors=occupancy / occupancy.sum(axis=0))


def _arcs(blobs: Blobs) -> np.ndarray:
    """Each component's mean as a mix of the states' means and of a bend for each pair: ``[components, terms]``.

    That puts each tail on a parabola between its two blobs, because a ringing cavity bends it.
    """
    states = blobs.priors.shape[1]
    bends = [
        np.all(blobs.ends == pair, axis=1) * 4 * blobs.along * (1 - blobs.along)
        for pair in combinations(range(states), 2)
    ]
    return np.column_stack([_blend(blobs.ends, blobs.along, states), *bends])


def _means_on_arcs(arcs: np.ndarray, states: int, weights: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """The best means that lie on the `_arcs`."""
    stiffness = np.diag([1e-9] * states + [3.0] * (arcs.shape[1] - states))
    return arcs @ np.linalg.solve(arcs.T * weights @ arcs + stiffness, arcs.T @ sums)
