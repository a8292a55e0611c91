"""The description of its calibration shots that a model carries."""

from typing import Literal

import numpy as np
from pydantic import Field, model_validator

from readoutd.model.records import Array, ArrayRecord

MAX_FEATURES, MAX_COMPONENTS, MAX_SAMPLE = 12, 12, 4096


class ShotDescription(ArrayRecord):
    """Where a model's calibration shots lay, in a few features, and a sample of them as the model saw them.

    The features are ``filters · (trace − zero)``, in units of the noise. Where ``paired``, they are the real and
    imaginary parts of complex ones, so that a drift of phase and gain multiplies each by the same number.

    shots: how many calibration shots the mixture rests on.
    zero: the digitizer's I and Q without a signal, as far as they are known.
    baseband: whether the signal has a mean level, which an offset can be mistaken for.
    carrier: 1 or −1 if the first ``carried`` features are multiplied by ``exp(−i · carrier · phase)``, else 0.
    offsets: ``[2, features]``, the features of an offset of 1 in I and in Q; zero where it cannot be seen.
    centroid: ``[features]``, the point from which ``means`` are counted.
    weights, means, covariances: ``[parts, states, ...]``, a Gaussian mixture for each state, free of preparation
        errors. The first part is the state's blob, and the others are its tails.
    prepared_means: ``[states, features]``, the mean of the shots prepared in each state, counted from zero.
    outliers: the share of the shots that lay in no blob.
    sample: ``[2, shots, model's features]``, some shots and the same turned by 90°, through the model's own filters,
        without the bias, and divided by ``sample_scale``.
    shifts: ``[4, 2, model's features]``, the same filters (direct, and the turned ones or zeros) applied to the model's
        centre less ``zero``, to that turned by 90°, and to an offset of 1 in I and in Q.
    response: ``[features, model's features]``, how the model's features go with these, within a blob.
    white: ``[model's features, model's features]``. Independent numbers times this are what white noise of unit
        variance adds to the model's features, beyond what shows in these.
    """

    shots: int = Field(ge=1, lt=2**40)
    zero: tuple[float, float]
    paired: bool
    baseband: bool
    carrier: Literal[-1, 0, 1]
    carried: int = Field(ge=0, multiple_of=2)
    filters: Array
    offsets: Array
    centroid: Array
    weights: Array
    means: Array
    covariances: Array
    prepared_means: Array
    outliers: float = Field(ge=0, le=1)
    sample: Array
    sample_scale: float = Field(gt=0, lt=1e30)
    shifts: Array
    response: Array
    white: Array

    @model_validator(mode="after")
    def _shapes_agree(self) -> "ShotDescription":
        if (self.filters.ndim, self.weights.ndim, self.sample.ndim) != (3, 2, 3):
            raise ValueError("an array of the description has the wrong number of axes")
        size, (parts, states), (_, count, own) = len(self.filters), self.weights.shape, self.sample.shape
        shapes = (
            (self.offsets, (2, size)),
            (self.centroid, (size,)),
            (self.means, (parts, states, size)),
            (self.covariances, (parts, states, size, size)),
            (self.prepared_means, (states, size)),
            (self.sample, (2, count, own)),
            (self.shifts, (4, 2, own)),
            (self.response, (size, own)),
            (self.white, (own, own)),
        )
        if any(array.shape != shape for array, shape in shapes) or self.carried > size or (self.paired and size % 2):
            raise ValueError("the arrays of the description do not fit each other")
        if size > MAX_FEATURES or states not in (2, 3) or parts * states > MAX_COMPONENTS or count > MAX_SAMPLE:
            raise ValueError("the description is larger than any that readoutd makes")
        if self.weights.min() <= 0 or np.linalg.eigvalsh(self.covariances.astype(np.float64)).min() <= 1e-6:
            raise ValueError("a part of the description's mixture has no weight or no width")
        return self

    @property
    def states(self) -> int:
        return self.weights.shape[1]

    def features(self, traces: np.ndarray, phase: np.ndarray | None) -> np.ndarray:
        """The features ``[shots, features]`` of traces."""
        return features_of(traces, phase, self.filters, self.zero, self.carrier, self.carried)


def features_of(
    traces: np.ndarray,
    phase: np.ndarray | None,
    filters: np.ndarray,
    zero: tuple[float, float],
    carrier: int,
    carried: int,
) -> np.ndarray:
    """Apply filters to traces, and undo the carrier's phase, as a `ShotDescription` says."""
    with np.errstate(invalid="ignore", over="ignore"):
        rows = (traces - np.array(zero[: traces.shape[2]], np.float32)).reshape(len(traces), -1)
        features = np.array(rows @ filters.reshape(len(filters), -1).T.astype(rows.dtype), np.float64)
        if carrier and phase is not None:
            pairs = features[:, :carried].copy().view(np.complex128) * np.exp(-1j * carrier * phase[:, None])
            features[:, :carried] = pairs.view(np.float64)
    return features


def quarter_turn(features: np.ndarray) -> np.ndarray:
    """Paired features ``[..., features]`` multiplied by i."""
    result = np.empty_like(features)
    result[..., 0::2], result[..., 1::2] = -features[..., 1::2], features[..., 0::2]
    return result


def times(factor: complex, features: np.ndarray) -> np.ndarray:
    """Features multiplied by a complex number. Only paired ones can be, unless it is real."""
    return factor.real * features + factor.imag * quarter_turn(features) if factor.imag else factor.real * features
