"""Linear and quadratic discriminant analysis, without regularisation, as in the paper.

    score_c(x) = −½ (x − μ_c)ᵀ Σ_c⁻¹ (x − μ_c) − ½ log |Σ_c| + log π_c

scikit-learn has no diagonal LDA, and its LDA passes over a singular covariance in silence.
"""

import numpy as np

from readoutd.errors import TrainingError
from readoutd.learn.paper.examples import Examples
from readoutd.learn.paper.rules import DecisionRule, Polynomial, contrasts

SINGULAR_BELOW = 1e-11
"""The ratio of least to greatest variance below which a direction holds only the rounding of float32 samples."""


class SingularCovariance(TrainingError):
    """The error for a covariance that has no inverse, because the noise does not fill every direction."""


def fit_discriminant(examples: Examples, *, quadratic: bool, diagonal: bool) -> DecisionRule:
    """Fit QDA, which gives each class its own covariance, or LDA, which pools them."""
    classes, weights = examples.classes, examples.weights
    priors = np.array([weights[examples.labels == label].sum() for label in classes]) / len(examples)
    moments = [_moments(examples.features[examples.labels == label], diagonal) for label in classes]
    means, covariances = (np.array(part) for part in zip(*moments, strict=True))
    if diagonal:  # a sample that never changes, such as padding, must not affect the decision
        covariances[:, np.ptp(examples.features, axis=0) == 0] = 1.0
    if quadratic:
        inverses = [_invert(covariance) for covariance in covariances]
    else:
        inverses = [_invert(np.tensordot(priors, covariances, 1))] * len(classes)
    precisions, log_determinants = (np.array(part) for part in zip(*inverses, strict=True))
    linear = np.einsum("cij,cj->ic", precisions, means)
    bias = np.log(priors) - (np.einsum("ci,ic->c", means, linear) + log_determinants) / 2
    sides = contrasts(len(classes))
    forms = -0.5 * np.tensordot(sides.T, precisions, 1) if quadratic else None
    return DecisionRule(classes, Polynomial(linear @ sides, bias @ sides, forms), {})


def _moments(features: np.ndarray, diagonal: bool) -> tuple[np.ndarray, np.ndarray]:
    mean = features.mean(axis=0, dtype=np.float64)
    noise = features - mean
    scatter = np.einsum("ij,ij->j", noise, noise) if diagonal else noise.T @ noise
    return mean, scatter / max(len(features) - 1, 1)


def _invert(covariance: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and the log-determinant of a covariance matrix, or of its diagonal."""
    variances, axes = (covariance, np.eye(len(covariance))) if covariance.ndim == 1 else np.linalg.eigh(covariance)
    rank = np.count_nonzero(variances > SINGULAR_BELOW * variances.max())
    if rank < len(variances):
        raise SingularCovariance(f"singular covariance (rank {rank} of {len(variances)})")
    return (axes / variances) @ axes.T, float(np.log(variances).sum())
