"""The rules of timing that the Python path and the compiled loop share."""

TURN_BYTES = 8192
"""A turn ends once its frames have this many: several small ones, since fetching the weights costs a part of one."""
NO_SLEEP = 18e-6
"""A message that is read sooner was not slept for, so others may be waiting behind it."""


def is_over_budget(latency: float, shots: int, budget: float, shot_budget: float) -> bool:
    """Whether a frame that is answered this many seconds after it was read is late."""
    return latency > budget + shots * shot_budget
