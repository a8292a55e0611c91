"""The mixture over jump histories that a model carries for ``details=True``."""

import numpy as np
from pydantic import Field, model_validator

from readoutd.model.records import Array, ArrayRecord
from readoutd.uncertainty import MAX_MODES

MAX_FEATURES, MAX_HISTORIES = 32, 256


class JumpMixture(ArrayRecord):
    """The density of a shot's features for each starting state, whichever method gives the labels.

    The features z are those of a `Projection`. Given history h they are Gaussian about ``means[h]``: the leading ones
    with ``covariances[h]``, and the others independent and of unit width.

    centre, filters, bias, turned: the projection; ``filters`` is ``[inputs, features]``.
    weights: ``[histories, states]``, P(history | state at the start of the trace).
    ends: ``[histories, states]``, P(state at the end of the trace | history); None for a model without ``p_end``.
    outlier_limits: a shot is an outlier where either figure of strangeness, from `DetailsEngine.score`, is over these.
    modes, assumed: those of a `CalibrationUncertainty`.
    """

    centre: Array
    filters: Array
    bias: Array
    turned: Array | None
    means: Array
    covariances: Array
    weights: Array
    ends: Array | None
    outlier_limits: tuple[float, float]
    modes: Array
    assumed: list[str] = Field(max_length=8)

    @model_validator(mode="after")
    def _shapes_agree(self) -> "JumpMixture":
        if (self.filters.ndim, self.weights.ndim, self.covariances.ndim) != (2, 2, 3):
            raise ValueError("an array of the jump mixture has the wrong number of axes")
        (inputs, features), (histories, states), leading = self.filters.shape, self.weights.shape, self.leading
        ends = self.weights if self.ends is None else self.ends
        shapes = (
            (self.centre, (inputs,)),
            (self.bias, (features,)),
            (self.filters if self.turned is None else self.turned, (inputs, features)),
            (self.means, (histories, features)),
            (self.covariances, (histories, leading, leading)),
            (ends, (histories, states)),
            (self.modes, (len(self.modes), states, states)),
        )
        if any(array.shape != shape for array, shape in shapes) or leading > features:
            raise ValueError("the arrays of the jump mixture do not fit each other")
        if features > MAX_FEATURES or histories > MAX_HISTORIES or len(self.modes) > MAX_MODES:
            raise ValueError("the jump mixture is larger than any that readoutd makes")
        if ends.min() < 0 or np.abs(self.modes).max() > 1:
            raise ValueError("the jump mixture has a probability or an error that cannot be")
        narrowest = np.linalg.eigvalsh(self.covariances.astype(np.float64)).min()
        if self.weights.min() < 0 or self.weights.sum(axis=1).min() <= 0 or narrowest <= 0:
            raise ValueError("a history of the jump mixture has no weight or no width")
        return self

    @property
    def leading(self) -> int:
        """The number of features that have a covariance."""
        return self.covariances.shape[1]

    @property
    def states(self) -> int:
        return self.weights.shape[1]


def quadratic_terms(leading: np.ndarray) -> np.ndarray:
    """The terms ``[terms, shots]`` of features ``[features, shots]``: 1, each feature, and each product of two."""
    i, j = np.triu_indices(len(leading))
    return np.concatenate([np.ones((1, leading.shape[1])), leading, leading[i] * leading[j]])


def gaussian_coefficients(means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """The coefficients ``[..., terms]`` of the `quadratic_terms` in each Gaussian's log density, without its 2π."""
    precisions = np.linalg.inv(covariances)
    linear = (precisions @ means[..., None])[..., 0]
    constant = -0.5 * (np.sum(linear * means, axis=-1) + np.linalg.slogdet(covariances)[1])
    i, j = np.triu_indices(means.shape[-1])
    return np.concatenate([constant[..., None], linear, precisions[..., i, j] * np.where(i == j, -0.5, -1)], axis=-1)


def unit_log_densities(means: np.ndarray, features: np.ndarray) -> np.ndarray:
    """−½ |z − mean|², ``[histories, shots]``, for means ``[histories, features]`` and z ``[features, shots]``."""
    scores = means @ features
    scores -= 0.5 * np.square(means).sum(axis=1)[:, None]
    scores -= 0.5 * np.square(features).sum(axis=0)
    return scores
