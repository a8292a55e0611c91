"""The fidelity that an export loses, measured on the user's shots."""

from collections.abc import Callable

import numpy as np

from readoutd.labels import NONE, STATE_MASK, Z95, Confusion, paired_difference
from readoutd.shots.shots import Shots

_VALUES_PER_CHUNK = 2**21


def in_chunks(label: Callable[[np.ndarray], np.ndarray], shots: Shots) -> np.ndarray:
    """Apply ``label`` to all shots, a chunk of float64 traces at a time. NaN and infinity are replaced by 0."""
    step = max(1, _VALUES_PER_CHUNK // (shots.samples * shots.quadratures))
    chunks = (shots.traces[start : start + step].astype(np.float64) for start in range(0, len(shots), step))
    return np.concatenate([label(np.nan_to_num(chunk, posinf=0, neginf=0)) for chunk in chunks])


def describe_cost(shots: Shots, exported: tuple[str, np.ndarray], original: tuple[str, np.ndarray], states: int) -> str:
    """A sentence that compares the fidelity of two named sets of labels.

    It counts the shots that have an answer and a prepared state below ``states``. Without prepared states it says only
    how often the two agree.
    """
    (name, labels), (original_name, original_labels) = exported, original
    used = original_labels != NONE
    if shots.prepared is not None:
        known = used & (shots.prepared < states)
        prepared, first, second = shots.prepared[known], labels[known], original_labels[known]
        if (fidelity := Confusion.of(prepared, first).fidelity) is not None:
            loss, error = paired_difference(prepared, second, first)
            return (
                f"fidelity on {known.sum():,} shots: {name} {fidelity:.4f}, {original_name} {fidelity + loss:.4f}, "
                f"a {'loss' if loss >= 0 else 'gain'} of {abs(loss):.4f} ± {Z95 * error:.4f}"
            )
    same = np.sum(used & (labels & STATE_MASK == original_labels & STATE_MASK))
    return f"{name} and {original_name} give the same state for {same:,} of {used.sum():,} shots"
