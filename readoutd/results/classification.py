"""The labels and probabilities of a list of shots."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from readoutd.display.text import describe_labels, short_repr
from readoutd.uncertainty import CalibrationUncertainty

PER_SHOT = ("labels", "p1", "p2", "p_start", "p_end", "outlier")
"""The arrays of a `Classification`, which an `Answer` has too."""


class ShotDetails(NamedTuple):
    """What ``details=True`` adds to a `Classification` and to an `Answer`."""

    p_start: np.ndarray
    p_end: np.ndarray | None
    outlier: np.ndarray
    uncertainty: CalibrationUncertainty


@dataclass(slots=True, eq=False)  # not frozen, which would add a tenth to the time for one shot
class Classification:
    """The labels and probabilities of some shots, from `Model.classify`.

    The last four attributes are None without ``details=True``, and from a model that cannot give them.

    Attributes:
        labels: uint8 ``[shots]``: 0, 1 or 2; 17 (``t1``) and 18 (``t1-2``) for a shot that began in |1⟩ or |2⟩ and
            decayed; 255 for one with NaN or infinity. ``labels & 15`` is the starting state.
        p1: float32 ``[shots]``: the probability, at equal priors, that the shot was prepared in |1⟩. NaN if no label.
        p2: The same for |2⟩; None from a two-state model.
        p_start: float32 ``[shots, states]``: the probability of each state at the start of the trace, at equal priors.
            Unlike ``p1``, it is free of the calibration's preparation error.
        p_end: The same for the state at the end of the trace; None for points, or with very odd noise.
        outlier: bool ``[shots]``: the shot resembles no state that the model knows, as after leakage.
        uncertainty: What the calibration adds to the errors of `populations`.

    Examples:
        >>> result = model.classify(fresh.traces)
        >>> excited = (result.labels & 15) == 1
        >>> round(float(excited.mean()), 1), result.p2
        (0.5, None)
    """

    labels: np.ndarray
    p1: np.ndarray
    p2: np.ndarray | None = None
    p_start: np.ndarray | None = None
    p_end: np.ndarray | None = None
    outlier: np.ndarray | None = None
    uncertainty: CalibrationUncertainty | None = None

    def __repr__(self) -> str:
        return short_repr(f"Classification of {describe_labels(self.labels)}")
