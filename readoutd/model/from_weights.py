"""Describe the calibration shots of a model whose file does not, from its weights.

A bank for one point per shot is a Gaussian mixture of the points themselves, so shots can be drawn from it. Other
weights keep only what tells the states apart, and not where the blobs lie.
"""

import numpy as np

from readoutd.model.check.describing import Directions, describe
from readoutd.model.check.description import ShotDescription
from readoutd.model.info import ModelInfo
from readoutd.model.network import Head, Network
from readoutd.shots.shots import Shots

_DRAWN = 12_000
_TRUSTED = 1500  # the calibration shots that such a description counts as, at most


def description_from_weights(info: ModelInfo, network: Network | None) -> ShotDescription | None:
    """The description that a model's weights imply, or None where they imply none."""
    if network is None or info.method != "bank" or info.samples > 1 or info.needs_phase or network.middle:
        return None
    head, projection, random = network.head, network.projection, np.random.default_rng(0)
    try:
        means, roots = _components(head)
        back = np.linalg.inv(projection.weights)
    except np.linalg.LinAlgError:
        return None
    prepared = np.arange(_DRAWN) % info.states
    limits = np.cumsum(head.priors / head.priors.sum(axis=0), axis=0)[:-1, prepared]
    drawn = (random.random(_DRAWN) > limits).sum(axis=0)
    points = means[drawn] + np.einsum("sij,sj->si", roots[drawn], random.standard_normal((_DRAWN, len(back))))
    shots = Shots(((points - projection.bias) @ back + projection.centre)[:, None], prepared)
    description = describe(shots, Directions.of_points(info.quadratures, info.adc_range), network)
    count = max(1, min(_TRUSTED, int(info.confusion.counts.sum())))
    return description and description.model_copy(update={"shots": count})


def _components(head: Head) -> tuple[np.ndarray, np.ndarray]:
    """The means of a mixture's Gaussians, and the Cholesky factors of their covariances."""
    size = len(head.decay_weights)
    linear = np.asarray(head.weights[:size].T, np.float64)
    if head.squares:
        covariances = np.linalg.inv(-2 * head.weights[size:].T.reshape(-1, size, size).astype(np.float64))
    else:  # one Σ for all, with −2·bias = lᵀΣl + log det Σ; it is near 1, which settles what those leave open
        design = np.column_stack(
            [(linear[:, :, None] * linear[:, None]).reshape(len(linear), -1), np.ones(len(linear))]
        )
        excess = -2 * head.bias - np.square(linear).sum(axis=1)
        change = np.linalg.solve(design.T @ design + 1e-4 * np.eye(design.shape[1]), design.T @ excess)[:-1]
        covariances = np.tile(np.eye(size) + change.reshape(size, size), (len(linear), 1, 1))
    return np.einsum("hij,hj->hi", covariances, linear), np.linalg.cholesky(covariances)
