"""Screen a block of traces: add its features to a window, and note whether the window's shots stray.

It is one compiled function of one record, so that the daemon's compiled loop and Python screen alike.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba import types

from readoutd.model.check.rows import BLOCK
from readoutd.model.check.scoring import SCORE_SIGNATURE, sums_size
from readoutd.model.kernel.parts import compiled, internal
from readoutd.model.native import Address, array_at, call_kernel, compiled_caller, record, record_reader

FULL = 2048
"""The shots that a window holds at most."""
MOST_BLOCKS = 32
"""And the blocks."""
UNDONE_SHOTS = 8 * BLOCK
"""Putting back an earlier copy of a `Screen` undoes the screening of a frame of up to this many shots."""
SLOTS = MOST_BLOCKS + UNDONE_SHOTS // BLOCK + 1
"""The ring's blocks. The spare ones take such a frame, with one sample of it, and leave the window's untouched."""
NEVER = 2**62
_IN_A_HURRY, _OF_EVERY = 64, 740  # shots that are checked, and of how many


@record
class Screen(ctypes.Structure):
    """A window's place in its ring of blocks, the counts that decide when a look is due, and where its arrays are.

    first, end, shots: the window has the blocks numbered from ``first`` to below ``end``, with this many shots.
    passed: the shots that went unchecked, in a hurry, since the last sample.
    since_look, due: the shots that were checked since the last look, and at how many the next is due.
    strayed: whether shots have strayed since the last look.
    """

    first: int
    end: int
    shots: int
    passed: int
    since_look: int
    due: int
    strayed: bool
    # The kernel with the description's filters, and `_score` with its arguments.
    classify: Address
    memory: Address
    memory_size: int
    depth: int
    score: Address
    features: int
    blocks: Address
    sizes: Address
    sums: Address
    sums_size: int
    mixture: Address
    components: int
    states: int
    paired: bool
    carried: int
    carrier: float
    rows: Address
    rows_size: int
    matrix: Address
    matrix_size: int
    pose: Address
    pose_size: int
    usual: Address
    angles: Address


screen_at = record_reader(Screen)
_call_score = compiled_caller(SCORE_SIGNATURE)


def block_count(shots: int) -> int:
    """The fewest blocks that hold this many shots."""
    return -(-shots // BLOCK)


def block_start(shots: int, count: int, block: int) -> int:
    """Where a block begins when shots are cut into ``count`` of nearly equal size."""
    return shots * block // count


def needs_no_look(screen: Screen) -> bool:
    """Whether the last verdict stands for the shots that have been screened since."""
    return not screen.strayed and screen.since_look < screen.due


def keep_newest(screen: Screen, sizes: np.ndarray, blocks: int) -> None:
    """Forget all but the newest few blocks."""
    while screen.end - screen.first > blocks:
        screen.shots -= int(sizes[screen.first % SLOTS])
        screen.first += 1


_keep_newest = internal(keep_newest)


@internal
def _add(screen: Screen, data: Address, size: int, code: int, shots: int, phase: np.ndarray) -> bool:
    """Add traces of ``size`` bytes each to the window, and return whether its shots stray. It then begins at that."""
    sizes, slot, features = array_at(screen.sizes, np.intp, SLOTS), screen.end % SLOTS, screen.features
    while screen.shots + shots > FULL or screen.end - screen.first == MOST_BLOCKS:
        _keep_newest(screen, sizes, screen.end - screen.first - 1)
    rows = array_at(screen.blocks + 4 * slot * features * BLOCK, np.float32, features * BLOCK)
    memory, traces = array_at(screen.memory, np.float32, screen.memory_size), array_at(data, np.uint8, shots * size)
    unused_labels = array_at(screen.angles, np.uint8, shots)
    call_kernel(screen.classify, (memory, screen.depth, traces, code, phase, unused_labels, rows, rows))
    sizes[slot] = shots
    screen.end += 1

    angles = array_at(screen.angles, np.float32, min(shots, len(phase)) if screen.carrier else 0)
    for shot in range(len(angles)):
        angles[shot] = np.float32(screen.carrier) * phase[shot]
    arguments = (
        array_at(screen.blocks, np.float32, (SLOTS, features, BLOCK)),
        sizes,
        array_at(screen.sums, np.float64, (SLOTS + 1, screen.sums_size)),
        array_at(screen.mixture, np.float32, (screen.components, features + features * features + 1)),
        screen.states,
        screen.paired,
        screen.carried,
        array_at(screen.rows, np.float32, screen.rows_size),
        array_at(screen.matrix, np.float64, (screen.matrix_size, screen.matrix_size + 1)),
        screen.first,
        screen.end,
        array_at(screen.pose, np.float64, screen.pose_size),
        array_at(screen.usual, np.float64, screen.sums_size),
        angles,
    )
    stretch = _call_score(screen.score, arguments)
    screen.shots += sizes[slot]
    if stretch:
        _keep_newest(screen, sizes, stretch)
    return bool(stretch > 0)


def _screen(
    address: Address, data: np.ndarray, code: int, shots: int, phase: np.ndarray, gathered: bool, hurry: bool
) -> int:
    """Screen 1 to `BLOCK` traces. Returns how many of them, from the first on, were added: 0 if a sample sufficed.

    ``phase`` may be empty. A step is likely to lie within a ``gathered`` block, so the window begins after it.
    """
    screen, start, size = screen_at(address), np.intp(data.ctypes.data), len(data) // shots
    if hurry and shots > 2 * _IN_A_HURRY and screen.due - screen.since_look > FULL and not screen.strayed:
        screen.passed += shots
        if screen.passed < _OF_EVERY:
            return 0
        screen.passed = 0
        screen.since_look += _IN_A_HURRY
        rest = shots - _IN_A_HURRY
        if not _add(screen, start + rest * size, size, code, shots - rest, phase[rest:]):
            return 0
        shots, screen.strayed = rest, True
    strays = _add(screen, start, size, code, shots, phase)
    screen.since_look += shots
    if strays and gathered and not screen.strayed:
        screen.first, screen.shots = screen.end, 0
    screen.strayed |= strays
    return shots


SCREEN_SIGNATURE = types.intp(
    *(types.intp, types.Array(types.uint8, 1, "C", readonly=True), types.intp, types.intp),
    *(types.float32[::1], types.boolean, types.boolean),
)


@cache
def warm_screening() -> Callable[..., int]:
    """Compile `_screen`, or load it from numba's cache."""
    return compiled(_screen, SCREEN_SIGNATURE, record, sums_size)
