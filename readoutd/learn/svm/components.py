"""The SVM's inputs: the leading principal components of the traces, and the linear discriminants."""

from dataclasses import dataclass

import numpy as np
from sklearn.decomposition import PCA

from readoutd.learn.calibration import Calibration

KEPT_VARIANCE = 0.999
MAX_FEATURES = 16
"""Where the noise is white, 99.9% of the variance takes nearly every component, but a decay shows only in the first."""
_SHOTS_PER_AXIS = 200  # for each further component that a discriminant may use without fitting the noise
_DISCRIMINANT_SIZE = 0.7  # its spread, over that of the first component


@dataclass(frozen=True, eq=False)
class Components:
    """A linear map from flattened traces x to features: ``points = (x − mean) @ axes``."""

    mean: np.ndarray  # [inputs]
    axes: np.ndarray  # [inputs, features]
    principal: int  # how many of the features are principal components
    explained: float  # their share of the variance

    def of(self, rows: np.ndarray) -> np.ndarray:
        """The features ``[shots, features]`` of flattened traces."""
        return (rows @ self.axes.astype(rows.dtype)).astype(np.float64) - self.mean @ self.axes


def fit_components(calibration: Calibration) -> Components:
    """Fit principal components and linear discriminants, scaled for a Gaussian kernel.

    The kernel ignores a component of small variance, however clean its signal. So the weak ones are raised halfway (in
    logarithm) to the first one that is noise, and the discriminants carry the signal of those that are left out.
    """
    rows, prepared, states = calibration.rows, calibration.prepared, calibration.states
    pca = PCA(svd_solver="covariance_eigh" if len(rows) > rows.shape[1] else "full")
    with np.errstate(invalid="ignore"):  # identical shots have no variance to share out
        pca.fit(rows.astype(np.float64))
    variances = np.maximum(pca.explained_variance_, 1e-9 * pca.explained_variance_[0] or 1.0)
    wanted = int(np.searchsorted(np.cumsum(variances), KEPT_VARIANCE * variances.sum())) + 1
    count = min(len(variances), max(states, min(wanted, MAX_FEATURES - states + 1, len(rows) // 20)))
    noise = variances[min(states - 1, count - 1)]
    axes = pca.components_[:count].T * np.clip(noise / variances[:count], 1, 1e3) ** 0.25
    if count < len(variances):
        used = slice(count + len(rows) // _SHOTS_PER_AXIS)
        means = np.array([rows[prepared == state].mean(axis=0, dtype=np.float64) for state in range(states)])
        filters = np.diff(means, axis=0) @ pca.components_[used].T / variances[used]
        spreads = np.sqrt(filters**2 @ variances[used] / variances[0]) / _DISCRIMINANT_SIZE
        axes = np.column_stack([axes, (filters @ pca.components_[used]).T / np.maximum(spreads, 1e-30)])
    return Components(pca.mean_, axes, count, float(variances[:count].sum() / variances.sum()))
