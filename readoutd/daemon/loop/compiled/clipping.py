"""Count the samples at the ends of an ADC's range, in compiled code."""

from typing import Any

import numpy as np

from readoutd.model.kernel.lanes import load_one, pointer_to
from readoutd.model.kernel.parts import Pointer, internal


@internal
def _count(samples: Pointer, count: int, lowest: Any, highest: Any) -> int:
    clipped = np.int32(0)
    for at in range(count):
        sample = load_one(samples, at)
        clipped = np.int32(clipped + ((sample <= lowest) | (sample >= highest)))
    return int(clipped)


@internal
def count_at_ends(data: np.ndarray, code: int, count: int, lowest: float, highest: float) -> int:
    """How many samples of the type ``DTYPES[code]`` are at or beyond the bounds that `clipping_bounds` gave."""
    low, high = np.float32(lowest), np.float32(highest)  # exact wherever a sample of 16 bits can be
    if code == 0:
        return int(_count(pointer_to(data, np.float32), count, low, high))
    if code == 1:
        return int(_count(pointer_to(data, np.float64), count, lowest, highest))
    if code == 2:
        return int(_count(pointer_to(data, np.int8), count, low, high))
    if code == 3:
        return int(_count(pointer_to(data, np.uint8), count, low, high))
    if code == 4:
        return int(_count(pointer_to(data, np.int16), count, low, high))
    if code == 5:
        return int(_count(pointer_to(data, np.uint16), count, low, high))
    return int(_count(pointer_to(data, np.int32), count, lowest, highest))
