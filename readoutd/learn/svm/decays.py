"""Find the T1 class by k-means, and refine its boundary with a Gaussian mixture that allows for its rarity."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from readoutd.learn.calibration import Calibration
from readoutd.learn.svm.clusters import JumpMasks, cluster_centres

_CLUSTERS = (3, 6)  # the paper's k, and then one that finds a smaller cluster
_FITTED_SHOTS = 6000
_LEAST_POSTERIOR = 0.8  # above a half, as the mixture's few parts also take in shots that only look like late decays
_PARTS = 3  # of the T1 cluster, for early and late decays


def find_decays(calibration: Calibration, state: int, points: np.ndarray) -> JumpMasks | None:
    """The shots of a prepared state that decayed, or None where k-means finds no cluster of them."""
    if calibration.samples == 1:
        return None
    # k-means cuts along whatever varies most. Once the noise is the same in every direction, that is the decay.
    noise, axes = np.linalg.eigh(np.atleast_2d(np.cov(points[calibration.prepared == 0], rowvar=False)))
    whitened = points @ axes / np.sqrt(np.maximum(noise, 1e-6 * noise[-1] or 1.0))
    for k in _CLUSTERS:
        for view in (whitened, points):
            if jumps := JumpMasks.find(calibration.traces, calibration.prepared, state, k, view):
                return _refined(jumps, calibration.prepared == state, whitened)
    return None


def _refined(jumps: JumpMasks, own: np.ndarray, points: np.ndarray) -> JumpMasks:
    """Refit the k-means clusters as a Gaussian mixture, and assign the shots again.

    k-means puts a boundary halfway between two centres, so a small cluster takes in the tail of a large one, and half
    of its shots may never have decayed. A mixture weighs the clusters by their sizes.
    """
    others = own & ~jumps.jumped & ~jumps.steady
    parts = cluster_centres(points[jumps.jumped], _PARTS, starts=1)
    means = [points[jumps.steady].mean(axis=0), *parts, *([points[others].mean(axis=0)] if others.any() else [])]
    sizes = np.array([jumps.steady.sum(), *[jumps.jumped.sum() / len(parts)] * len(parts), others.sum()])[: len(means)]
    mixture = GaussianMixture(
        len(means),
        covariance_type="tied",
        weights_init=sizes / sizes.sum(),
        means_init=means,
        precisions_init=np.eye(points.shape[1]),
        init_params="random",  # the cheapest; the three starts above replace it
        max_iter=15,
        random_state=0,
    )
    with warnings.catch_warnings():
        # Only a few steps are taken, so that the clusters stay close to those of k-means.
        warnings.simplefilter("ignore", ConvergenceWarning)
        posterior = mixture.fit(points[own][:_FITTED_SHOTS]).predict_proba(points[own])
    jumped, steady = np.zeros((2, len(own)), bool)
    decayed = posterior[:, 1 : 1 + len(parts)].sum(axis=1)
    jumped[own] = decayed > _LEAST_POSTERIOR
    steady[own] = (decayed <= _LEAST_POSTERIOR) & (decayed + posterior[:, 0] > 0.5)
    return JumpMasks(jumped, steady) if jumped.any() and steady.any() else jumps
