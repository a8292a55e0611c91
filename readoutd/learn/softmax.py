"""The softmax of many short rows, for the inner loops of the fits."""

import numpy as np


def softmax_rows(scores: np.ndarray) -> np.ndarray:
    """Turn ``[points, components]`` into each row's softmax, in place, and return it.

    The values are those of `scipy.special.softmax`, bit for bit. It is quicker because NumPy finds the maxima of a few
    long rows much sooner than those of many short ones.
    """
    scores -= np.ascontiguousarray(scores.T).max(axis=0)[:, None]
    np.exp(scores, out=scores)
    scores /= scores.sum(axis=1, keepdims=True)
    return scores
