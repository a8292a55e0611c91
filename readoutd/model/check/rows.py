"""Vector arithmetic on the rows of a block's scratch space, each of which has one value for every shot.

``rows`` points to the first row, and other integers are row numbers. ``width`` is a multiple of `STEP`.
"""

import numpy as np

from readoutd.model.kernel.lanes import LANES, advance, fma, load, splat, store, store_sums
from readoutd.model.kernel.parts import Pointer, internal

BLOCK = 256
"""The shots in a block, at most."""
STEP = 2 * LANES
STRIDE = BLOCK + 16  # rows that lie a power of two apart would share a few sets of the cache


def scratch_rows(count: int) -> np.ndarray:
    """Flat float32 space for this many rows, aligned to a cache line."""
    memory = np.zeros(count * STRIDE + 16, np.float32)
    start = -(memory.ctypes.data // memory.itemsize) % 16
    return memory[start : start + count * STRIDE]


@internal
def dot(rows: Pointer, a: int, b: int, width: int) -> float:
    """Σ a·b. The first four values of row 0 are lost."""
    left, right, even, odd = advance(rows, a * STRIDE), advance(rows, b * STRIDE), splat(0), splat(0)
    for at in range(0, width, STEP):
        even = fma(load(left, at), load(right, at), even)
        odd = fma(load(left, at + LANES), load(right, at + LANES), odd)
    store_sums(rows, 0, even + odd, even, even, even)
    return float(rows[0])


@internal
def combine(rows: Pointer, target: int, factors: Pointer, first: int, count: int, width: int) -> None:
    """target = Σ factors[k] · (first + k)."""
    for at in range(0, width, STEP):
        even, odd, source = splat(0), splat(0), advance(rows, first * STRIDE + at)
        for term in range(count):
            factor = splat(factors[term])
            even = fma(factor, load(source, term * STRIDE), even)
            odd = fma(factor, load(source, term * STRIDE + LANES), odd)
        store(rows, target * STRIDE + at, even)
        store(rows, target * STRIDE + at + LANES, odd)


@internal
def sum_products(rows: Pointer, target: int, a: int, b: int, b_step: int, count: int, width: int) -> None:
    """target = Σ (a + k) · (b + k · b_step)."""
    for at in range(0, width, STEP):
        even, odd = splat(0), splat(0)
        left, right = advance(rows, a * STRIDE + at), advance(rows, b * STRIDE + at)
        for _ in range(count):
            even, odd = fma(load(left, 0), load(right, 0), even), fma(load(left, LANES), load(right, LANES), odd)
            left, right = advance(left, STRIDE), advance(right, b_step * STRIDE)
        store(rows, target * STRIDE + at, even)
        store(rows, target * STRIDE + at + LANES, odd)


@internal
def blend(rows: Pointer, target: int, a_factor: float, a: int, b_factor: float, b: int, width: int) -> None:
    """target = a_factor · a + b_factor · b."""
    one, other = splat(a_factor), splat(b_factor)
    for at in range(0, width, LANES):
        store(rows, target * STRIDE + at, fma(one, load(rows, a * STRIDE + at), other * load(rows, b * STRIDE + at)))
