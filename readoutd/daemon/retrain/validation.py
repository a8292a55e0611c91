"""Validation of a candidate: which shots judge it, and whether it is good enough to serve."""

import hashlib
from dataclasses import dataclass

import numpy as np

from readoutd.labels import Confusion, mean_over_states, paired_difference, state_probabilities, wilson
from readoutd.model.model import Classification

SMALLEST_GAIN = 0.001
"""The least gain in fidelity. Less is not worth a change of model in the middle of somebody's data, however certain."""

SMALLEST_LOG_GAIN = 0.01
"""The least gain in log loss, in nats, for which a candidate with the same labels is worth a change."""
MISFIT_ALLOWANCE = 0.005
"""The fidelity by which a candidate may trail a model that does not fit the shots. Later rounds make it up."""

QUICK_CLEARANCE = 3.0
"""The standard errors by which a quick model must clear the floor, so that the full fit would clear it too."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIN_HASHED_VALUES = 16
"""A trace of this many numbers does not come twice by chance."""


def split_for_validation(numbers: np.ndarray, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the shots to fit on, and of the quarter to judge on. ``numbers`` rise in order of arrival.

    A shot is on the same side in every round, so no model of the retrainer's was ever fitted on a judging shot. The
    side comes from a hash of the trace. A trace that was sent again, as by a replay in a loop, counts once: else a
    model could be judged on what it has memorised. Short traces, which can repeat by chance, go by their number times
    the golden ratio instead, which lines up with no periodic pattern of states.
    """
    if traces[:1].size >= _MIN_HASHED_VALUES:
        digests = b"".join(hashlib.sha256(trace.astype(np.float64)).digest()[:8] for trace in traces)
        keys = np.frombuffer(digests, "<u8")
    else:
        keys = numbers.astype(np.uint64) * _GOLDEN
    latest = np.sort(len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1])
    judging = keys[latest] >> np.uint64(62) == 0
    return latest[~judging], latest[judging]


def why_unfit(confusion: Confusion, floor: float, standard_errors: float = 0.0) -> str | None:
    """Why a candidate with this confusion matrix on the judging shots is unfit to serve at all, or None.

    It must clear the floor by ``standard_errors``.
    """
    fidelity, states = confusion.fidelity, len(confusion.states)
    if fidelity is None:
        return "the judging shots do not include two states"
    chance = 1 / states
    floor = chance + (1 - chance) * (2 * floor - 1)  # as far from chance to 1 as it is with two states
    shots = states * int(confusion.answered[list(confusion.states)].min())
    if fidelity < floor:
        return f"its fidelity of {fidelity:.4f} is below the floor of {floor:.3g}"
    if standard_errors and wilson(fidelity * shots, shots, z=standard_errors)[0] < floor:
        return f"its fidelity of {fidelity:.4f} is too near the floor of {floor:.3g}"
    if wilson(fidelity * shots, shots, z=5.0 + standard_errors)[0] <= chance:
        return f"its fidelity of {fidelity:.4f} could be chance"
    return None


@dataclass(frozen=True)
class Lead:
    """The candidate's fidelity minus another model's on the same shots, with its standard error."""

    gain: float
    standard_error: float

    @classmethod
    def of(cls, prepared: np.ndarray, candidate: np.ndarray, other: np.ndarray) -> "Lead":
        """The lead of the labels ``candidate`` over the labels ``other``."""
        return cls(*paired_difference(prepared, candidate, other))

    @classmethod
    def in_log_loss(cls, prepared: np.ndarray, candidate: Classification, other: Classification) -> "Lead | None":
        """The lead in the mean log probability of the prepared state; None between two and three states."""
        if (candidate.p2 is None) != (other.p2 is None):
            return None
        ours, theirs = (np.log(np.fmax(state_probabilities(each.p1, each.p2), 1e-3)) for each in (candidate, other))
        known = np.flatnonzero(prepared < ours.shape[1])
        return cls(*mean_over_states(prepared[known], (ours - theirs)[known, prepared[known]]))

    def is_behind(self, margin: float, allowance: float = 0.0) -> bool:
        """Whether the gain, less ``margin``, is two standard errors and the ``allowance`` below zero."""
        return self.gain - margin < -2 * self.standard_error - allowance

    def is_clear(self, standard_errors: float, margin: float = 0.0) -> bool:
        """Whether the gain, less ``margin``, reaches both this many standard errors and `SMALLEST_GAIN`."""
        return self.gain - margin >= max(SMALLEST_GAIN, standard_errors * self.standard_error)

    def __str__(self) -> str:
        return f"{self.gain:+.4f} ± {self.standard_error:.4f}"


def three_state_margin(held_out: Confusion, candidate_states: int) -> float:
    """The extra gain that a two-state candidate needs over a three-state model; 0 for any other pair.

    It is what the candidate gains merely because it never says 2, and 0.01 more. Without it, a spell of calibration
    without |2⟩ would cost a channel its leakage detection.
    """
    if candidate_states >= len(held_out.states):
        return 0.0
    return 0.01 + sum(held_out.probability(2, prepared) or 0.0 for prepared in (0, 1)) / 2
