"""Cross-validation: labels for shots that a method was not fitted on."""

import math
from collections.abc import Callable

import numpy as np

from readoutd.learn.calibration import Calibration
from readoutd.learn.fit import Method

FOLDS = 5


def folds_for(calibration: Calibration, wanted: int) -> int:
    """How many of the five folds it takes to hold out about ``wanted`` shots."""
    return min(FOLDS, math.ceil(wanted * FOLDS / len(calibration)))


def held_out_labels(
    method: Method, calibration: Calibration, folds: int, step: Callable[[], None]
) -> tuple[np.ndarray, np.ndarray]:
    """The prepared states and the labels of the first ``folds`` folds, each from a fit on the other four fifths."""
    prepared, labels = [], []
    for fold in range(folds):
        step()
        fitted_on, held_out = calibration.split(fold, FOLDS)
        prepared.append(held_out.prepared)
        labels.append(method(fitted_on).labels(held_out.traces))
    return np.concatenate(prepared), np.concatenate(labels)
