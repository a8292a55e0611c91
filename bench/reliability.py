"""How well a probability keeps its word."""

import numpy as np

BINS = 15


def calibration_error(p1: np.ndarray, prepared: np.ndarray, happened: np.ndarray | None = None) -> float:
    """The expected calibration error: over equal bins of p1, its mean distance from the share prepared in |1⟩.

    States count equally, as p1 assumes. Sampling alone gives about 0.001 on 100,000 shots of a good readout.
    For the probability of something else, ``happened`` says in which shots it did.
    """
    weights = 1 / np.bincount(prepared)[prepared]
    bins = np.minimum((p1 * BINS).astype(np.intp), BINS - 1)
    return float(
        np.abs(np.bincount(bins, weights * (p1 - (prepared == 1 if happened is None else happened)))).sum()
        / weights.sum()
    )
