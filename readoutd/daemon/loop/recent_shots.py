"""A channel's latest shots, in blocks that are large enough to check a model on."""

from collections import deque
from dataclasses import dataclass
from itertools import count

import numpy as np

from readoutd.labels import UNKNOWN
from readoutd.wire.frame import ShotFrame
from readoutd.wire.limits import MIB
from readoutd.wire.unpack import Buffer

SMALL_FRAME = 100
"""Frames of fewer shots are gathered until there are this many."""
_KEPT_SHOTS, _KEPT_BYTES = 1000, MIB
_GATHERED_BYTES = 4 * MIB
_UNKNOWN = bytes([UNKNOWN])

next_number = count().__next__
"""A number above that of every block so far."""


@dataclass(slots=True, eq=False)
class ShotBlock:
    """The shots of one frame or, if ``gathered``, of several small ones. ``prepared`` has a byte for each shot.

    hurry: there is no time to check every one.
    """

    data: Buffer
    dtype: str
    shots: int
    phase: np.ndarray | None
    prepared: bytes | None
    gathered: bool
    hurry: bool
    number: int

    def tail(self, shots: int) -> "ShotBlock":
        """A copy of the last few shots."""
        start = max(0, self.shots - shots)
        data = bytes(self.data[start * (len(self.data) // self.shots) :])
        phase = None if self.phase is None else self.phase[start:].copy()
        prepared = self.prepared and self.prepared[start:]
        return ShotBlock(data, self.dtype, self.shots - start, phase, prepared, self.gathered, self.hurry, self.number)


def enough_for_block(shot_bytes: int) -> int:
    """The shots of small frames that make a block."""
    return min(SMALL_FRAME, -(-_GATHERED_BYTES // shot_bytes))


def is_surplus(blocks: int, later_shots: int, size: int, hurry: bool) -> bool:
    """Whether the oldest of some blocks, of ``size`` bytes together, can go. The others have ``later_shots``."""
    return blocks > 1 and (later_shots >= (2 * SMALL_FRAME if hurry else _KEPT_SHOTS) or size > _KEPT_BYTES)


class RecentShots:
    """The latest blocks of one shape: about 1,000 shots or 1 MiB, and at least the newest block's last 200 shots.

    forgotten: the number of the last block that is no longer among them.
    """

    __slots__ = (
        "_bytes",
        "_data",
        "_dtype",
        "_enough",
        "_phase",
        "_prepared",
        "_shots",
        "_waiting",
        "blocks",
        "forgotten",
    )

    def __init__(self) -> None:
        self.blocks: deque[ShotBlock] = deque()
        self.forgotten, self._shots, self._bytes = -1, 0, 0
        self._dtype, self._enough = "", SMALL_FRAME
        self.drop_gathered()

    def add(self, frame: ShotFrame, phase: np.ndarray | None, prepared: bytes | None, hurry: bool) -> None:
        """Add a frame of `SMALL_FRAME` shots or more, as a block. `trim` must follow."""
        if self._waiting:
            self._close()
        self._append(ShotBlock(frame.data, frame.dtype, frame.shots, phase, prepared, False, hurry, next_number()))

    def add_checked(self, data: Buffer, dtype: str, shots: int, phase: np.ndarray | None, gathered: bool) -> None:
        """Add a block that the compiled loop has screened, and trim."""
        self._append(ShotBlock(data, dtype, shots, phase, None, gathered, False, next_number()))
        self.trim(needed=False)

    def gather(self, frame: ShotFrame, phase: np.ndarray | None, prepared: bytes | None) -> bool:
        """Add a smaller frame, and return whether that completed a block. `trim` must then follow."""
        closed = False
        if frame.dtype != self._dtype:
            if closed := self._waiting > 0:
                self._close()
            self._dtype, self._enough = frame.dtype, enough_for_block(frame.shot_bytes)
        if frame.shots:
            self._data.append(frame.data)
        if phase is not None:
            self._phase += phase.tobytes()
        if prepared:
            self._prepared += _UNKNOWN * (self._waiting - len(self._prepared)) + prepared
        self._waiting += frame.shots
        if self._waiting < self._enough:
            return closed
        self._close()
        return True

    def trim(self, needed: bool) -> None:
        """Forget the oldest shots, once every model that is watched has seen them.

        In a hurry none are kept, since freed memory is reused while it is in the cache, unless they are ``needed`` or
        are calibration shots, on which a candidate may soon be tried.
        """
        blocks = self.blocks
        hurry = bool(blocks) and blocks[-1].hurry
        if hurry and not (needed or blocks[-1].prepared):
            self.forgotten, self._shots, self._bytes = blocks[-1].number, 0, 0
            blocks.clear()
        while blocks and is_surplus(len(blocks), self._shots - blocks[0].shots, self._bytes, hurry):
            oldest = blocks.popleft()
            self.forgotten = oldest.number
            self._shots, self._bytes = self._shots - oldest.shots, self._bytes - len(oldest.data)
        if self._bytes > 2 * _KEPT_BYTES and self._shots > 4 * SMALL_FRAME:
            blocks[0] = blocks[0].tail(max(2 * SMALL_FRAME, self._shots * _KEPT_BYTES // self._bytes // 2))
            self._shots, self._bytes = blocks[0].shots, len(blocks[0].data)

    def newest(self, shots: int) -> list[ShotBlock]:
        """The newest blocks that hold no more than this many shots together, and at least one if there is any."""
        chosen: list[ShotBlock] = []
        for block in reversed(self.blocks):
            if (shots := shots - block.shots) < 0 and chosen:
                break
            chosen.append(block)
        return chosen[::-1]

    @property
    def is_gathering(self) -> bool:
        return self._waiting > 0

    def room_for(self, frame: ShotFrame) -> int:
        """The shots of small frames like this one that would complete a block. 0 if one would be closed first."""
        is_other = self._waiting and frame.dtype != self._dtype
        return 0 if is_other else enough_for_block(frame.shot_bytes) - self._waiting

    def take_gathered(self, dtype: str) -> tuple[bytes, np.ndarray]:
        """Remove the small frames that wait for more, if they are of this type and have no prepared states.

        Returns their samples and phases.
        """
        if self._prepared or dtype != self._dtype:
            return b"", np.zeros(0, np.float32)
        taken = b"".join(self._data), np.frombuffer(self._phase, np.float32)
        self.drop_gathered()
        return taken

    def forget(self) -> None:
        """Forget all blocks."""
        self.forgotten, self._shots, self._bytes = next_number(), 0, 0
        self.blocks.clear()

    def drop_gathered(self) -> None:
        """Forget the small frames that wait for more."""
        self._data: list[Buffer] = []
        self._phase, self._prepared, self._waiting = bytearray(), bytearray(), 0

    def _close(self) -> None:
        phase = np.frombuffer(self._phase, np.float32) if self._phase else None
        prepared = bytes(self._prepared.ljust(self._waiting, _UNKNOWN)) if self._prepared else None
        self._append(
            ShotBlock(b"".join(self._data), self._dtype, self._waiting, phase, prepared, True, False, next_number())
        )
        self.drop_gathered()

    def _append(self, block: ShotBlock) -> None:
        self.blocks.append(block)
        self._shots, self._bytes = self._shots + block.shots, self._bytes + len(block.data)
