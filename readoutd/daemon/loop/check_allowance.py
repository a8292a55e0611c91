"""How many shots the shot loop can afford to check, so that a flood does not slow it by much."""

import ctypes

from readoutd.model.native import record

_VALUES_PER_SECOND = 40e6  # about 2% of a core
_BURST = 3.0  # seconds' worth
_SAMPLED = 0.2  # of its cost is charged for a frame that is only sampled
_DEBT = 0.05  # seconds' worth that those may run up
_PER_SHOT = 128  # the values that a shot costs beside its samples


@record
class CheckAllowance(ctypes.Structure):
    """A token bucket of the samples that may be checked in full, for all channels together."""

    empty_at: float


def covers(allowance: CheckAllowance, shots: int, values: int, now: float) -> bool:
    """Charge a frame to the allowance, and say whether all its shots can be checked. Each has ``values`` numbers."""
    empty_at = max(allowance.empty_at, now - _BURST)
    cost = shots * (values + _PER_SHOT) / _VALUES_PER_SECOND
    if empty_at > now:
        allowance.empty_at = max(empty_at, min(empty_at + _SAMPLED * cost, now + _DEBT))
        return False
    allowance.empty_at = empty_at + cost
    return True
