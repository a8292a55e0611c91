"""Which shots judge a candidate, and whether it has earned the channel."""

import hashlib
from dataclasses import dataclass

import numpy as np

from readoutd.labels import Confusion, paired_difference, wilson

SMALLEST_GAIN = 0.001
"""A smaller gain is not worth a change of model in the middle of somebody's data, however certain it is."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_DISTINCTIVE = 16
"""A trace of this many numbers does not come twice by chance."""


def split_for_validation(numbers: np.ndarray, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the shots to fit on, and of the quarter to judge on. ``numbers`` rise in order of arrival.

    A shot is on the same side in every round, so no model of the retrainer's was ever fitted on a judging shot.
    A trace that was sent again, as by a replay in a loop, counts once: else a model could be judged on what it has
    memorised. Short traces go by their number, in golden-ratio steps, which no pattern of states keeps time with.
    """
    if traces[:1].size >= _DISTINCTIVE:
        digests = b"".join(hashlib.sha256(trace.astype(np.float64)).digest()[:8] for trace in traces)
        keys = np.frombuffer(digests, "<u8")
    else:
        keys = numbers.astype(np.uint64) * _GOLDEN
    latest = np.sort(len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1])
    judging = keys[latest] >> np.uint64(62) == 0
    return latest[~judging], latest[judging]


def shortfall(confusion: Confusion, floor: float) -> str | None:
    """Why a candidate with this record on the judging shots is unfit to serve at all, or None."""
    fidelity, states = confusion.fidelity, len(confusion.states)
    if fidelity is None:
        return "the judging shots do not include two states"
    chance = 1 / states
    floor = chance + (1 - chance) * (2 * floor - 1)  # as far from chance to 1 as it is with two states
    shots = states * int(confusion.answered[list(confusion.states)].min())
    if fidelity < floor:
        return f"its fidelity of {fidelity:.4f} is below the floor of {floor:.3g}"
    if wilson(fidelity * shots, shots, z=5.0)[0] <= chance:
        return f"its fidelity of {fidelity:.4f} could be chance"
    return None


@dataclass(frozen=True)
class Lead:
    """The candidate's fidelity less another model's, on the same shots."""

    gain: float
    standard_error: float

    @classmethod
    def of(cls, prepared: np.ndarray, candidate: np.ndarray, other: np.ndarray) -> "Lead":
        return cls(*paired_difference(prepared, candidate, other))

    def is_clear(self, standard_errors: float, handicap: float = 0.0) -> bool:
        return self.gain - handicap >= max(SMALLEST_GAIN, standard_errors * self.standard_error)

    def __str__(self) -> str:
        return f"{self.gain:+.4f} ± {self.standard_error:.4f}"


def handicap(held_out: Confusion, candidate_states: int) -> float:
    """What a two-state candidate must gain on a three-state model merely because it never says 2, and 0.01 more.

    Without it, a spell of calibration without |2⟩ would cost a channel its leakage detection.
    """
    if candidate_states >= len(held_out.states):
        return 0.0
    return 0.01 + sum(held_out.probability(2, prepared) or 0.0 for prepared in (0, 1)) / 2
