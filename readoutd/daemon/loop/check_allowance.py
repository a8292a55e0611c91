"""How many shots the shot loop can afford to check, so that a flood does not slow it by much."""

_VALUES_PER_SECOND = 40e6  # about 2% of a core
_BURST = 3.0  # seconds' worth
_SAMPLED = 0.2  # of its cost is charged for a frame that is only sampled
_DEBT = 0.05  # seconds' worth that those may run up
_PER_SHOT = 128  # the values that a shot costs beside its samples


class CheckAllowance:
    """A token bucket of the samples that may be checked in full, for all channels together."""

    __slots__ = ("_empty_at",)

    def __init__(self) -> None:
        self._empty_at = 0.0

    def covers(self, shots: int, values: int, now: float) -> bool:
        """Whether every shot of a frame can be checked. ``values`` is the numbers in each."""
        empty_at = max(self._empty_at, now - _BURST)
        cost = shots * (values + _PER_SHOT) / _VALUES_PER_SECOND
        if empty_at > now:
            self._empty_at = max(empty_at, min(empty_at + _SAMPLED * cost, now + _DEBT))
            return False
        self._empty_at = empty_at + cost
        return True
