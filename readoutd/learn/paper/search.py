"""The paper's unsupervised steps: principal components, and the search through k for a cluster of jumps."""

from dataclasses import dataclass

import numpy as np
from sklearn.decomposition import PCA

from readoutd.learn.calibration import Calibration
from readoutd.learn.svm.clusters import JumpMasks
from readoutd.learn.svm.components import KEPT_VARIANCE, Components

DEFAULT_K = 3
HIGHEST_K = 12
_CLUSTER_COMPONENTS = 32


def principal_components(rows: np.ndarray) -> Components:
    """The fewest components of ``[shots, inputs]`` that hold 99.9% of the variance."""
    with np.errstate(invalid="ignore"):  # identical shots have no variance to share out
        pca = PCA(svd_solver="covariance_eigh").fit(rows)
    kept = np.cumsum(pca.explained_variance_, dtype=np.float64)
    count = int(np.searchsorted(kept, KEPT_VARIANCE * kept[-1])) + 1
    axes = pca.components_[:count].T.astype(np.float64)
    return Components(pca.mean_.astype(np.float64), axes, count, float(kept[count - 1] / (kept[-1] or 1.0)))


def cluster_points(rows: np.ndarray) -> np.ndarray:
    """The leading components of each shot. k-means finds the same clusters in them as in the traces, and sooner."""
    components = principal_components(rows)
    return (rows @ components.axes[:, :_CLUSTER_COMPONENTS].astype(rows.dtype)).astype(np.float64)


@dataclass(frozen=True, eq=False)
class JumpCluster:
    """The shots that jumped, and the number of k-means clusters with which they were found."""

    jumps: JumpMasks
    k: int


def find_jumps(calibration: Calibration, state: int, points: np.ndarray, k: int = DEFAULT_K) -> JumpCluster | None:
    """Find the cluster of a state's shots that jumped, or None.

    It tries k clusters of ``points``, as in the paper, and then k or more along the few directions of `_focused`.
    """
    traces, prepared = calibration.traces, calibration.prepared
    if calibration.samples == 1:
        return None
    if jumps := JumpMasks.find(traces, prepared, state, k, points):
        return JumpCluster(jumps, k)
    view = _focused(points, prepared, calibration.states)
    for clusters in range(k, max(k, HIGHEST_K) + 1):
        if jumps := JumpMasks.find(traces, prepared, state, clusters, view):
            return JumpCluster(jumps, clusters)
    return None


def _focused(points: np.ndarray, prepared: np.ndarray, states: int) -> np.ndarray:
    """The points along the few directions in which all shots vary most, in units of the noise of |0⟩.

    These show the state, and when it changed.

    Elsewhere k-means spends its clusters on the many directions of noise, and a rare or faint jump never gets one.
    """
    noise, axes = np.linalg.eigh(np.atleast_2d(np.cov(points[prepared == 0], rowvar=False)))
    whitened = points @ axes / np.sqrt(np.maximum(noise, 1e-6 * noise[-1] or 1.0))
    return whitened @ np.linalg.eigh(np.atleast_2d(np.cov(whitened, rowvar=False)))[1][:, -states:]
