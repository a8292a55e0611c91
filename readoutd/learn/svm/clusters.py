"""Split the shots of one prepared state by k-means, and recognise the clusters of shots that jumped."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import pairwise_distances_argmin

_FITTED_SHOTS = 6000  # k-means places its centres on these, and then assigns every shot
_EARLY, _LATE = 0.1, 0.25  # the start and the end of a trace, as shares of the energy of the states' difference
_LEAST_CHANGE = 0.3  # of the way from one state to the other, between the start and the end
_LEAST_SHOTS = 10
_OVER_NOISE = 4  # times as many shots as noise alone would put into the cluster


@dataclass(frozen=True, eq=False)
class JumpMasks:
    """Which shots of one prepared state jumped, and which stayed in it, as masks over all shots.

    The state's shots that are in neither mask looked like another state from the start.
    """

    jumped: np.ndarray
    steady: np.ndarray

    @classmethod
    def find(
        cls, traces: np.ndarray, prepared: np.ndarray, state: int = 1, k: int = 3, points: np.ndarray | None = None
    ) -> "JumpMasks | None":
        """Find the clusters of a prepared state that decayed (for |0⟩: that heated); None if there is none.

        ``traces`` is ``[shots, samples, quadratures]``. k-means runs on ``points``, by default the traces themselves.
        """
        own = np.flatnonzero(prepared == state)
        if traces.shape[1] == 1 or len(own) < k * _LEAST_SHOTS:
            return None
        flat = (traces if points is None else points)[own].reshape(len(own), -1)
        centres = cluster_centres(flat, k)
        cluster = pairwise_distances_argmin(flat, centres)
        sizes = np.bincount(cluster, minlength=k)
        # Noise is symmetric about the state's centre and jumps are not, so mirrored shots show what noise alone does.
        mirrored = 2 * np.median(flat[:_FITTED_SHOTS], axis=0) - flat
        by_noise = np.bincount(pairwise_distances_argmin(mirrored, centres), minlength=k)
        apart = np.flatnonzero((sizes >= _LEAST_SHOTS) & (sizes > _OVER_NOISE * by_noise))
        rest = own[~np.isin(cluster, apart)]
        if not len(apart) or not len(rest):
            return None
        start = traces[rest[:_FITTED_SHOTS]].mean(axis=0)
        ends = [np.median(traces[np.flatnonzero(prepared == end)[:1000]], axis=0) for end in range(state) or [1]]
        found, steady = np.zeros(len(traces), bool), prepared == state
        for index in apart:
            members = own[cluster == index]
            mean = traces[members[:_FITTED_SHOTS]].mean(axis=0)
            found[members] = any(jumped(mean, start, end) for end in ends)
            steady[members] = all(_progress(mean, start, end)[1] < 0.5 for end in ends)
        return cls(found, steady) if found.any() else None


def subclasses(points: np.ndarray, k: int) -> np.ndarray:
    """The k-means cluster of each shot, from a fixed start. ``points`` is traces or features, of one state."""
    flat = points.reshape(len(points), -1)
    return pairwise_distances_argmin(flat, cluster_centres(flat, k))


def jumped(mean: np.ndarray, start: np.ndarray, end: np.ndarray) -> bool:
    """Whether a cluster's mean trace starts like ``start`` and ends like ``end``; each is ``[samples, quadratures]``.

    Where the noise is as large as the signal, a cluster of noise can look so too: `JumpMasks.find` rules those out.
    """
    early, late = _progress(mean, start, end)
    return early < 0.5 < late and late - early > _LEAST_CHANGE


def _progress(mean: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[float, float]:
    """How far ``mean`` has come from ``start`` (0) to ``end`` (1), early and late in the pulse."""
    difference = (end - start).astype(np.float64)
    energy = (difference**2).sum(axis=1)
    if not energy.any():
        return 0.0, 0.0
    overlap = ((mean - start) * difference).sum(axis=1)
    early = np.cumsum(energy) - energy < _EARLY * energy.sum()
    late = np.cumsum(energy) > (1 - _LATE) * energy.sum()
    return float(overlap[early].sum() / energy[early].sum()), float(overlap[late].sum() / energy[late].sum())


def cluster_centres(points: np.ndarray, k: int, starts: int = 2) -> np.ndarray:
    """k-means centres of ``[shots, features]``, from a fixed start; fewer than k only where shots are fewer."""
    fitted = points[:: -(-len(points) // _FITTED_SHOTS)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # fewer distinct shots than clusters leave some empty
        return KMeans(min(k, len(fitted)), n_init=starts, tol=1e-3, random_state=0).fit(fitted).cluster_centers_
