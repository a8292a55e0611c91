"""How many shots go in a frame, and how many frames may be unanswered."""

from collections.abc import Mapping, Sequence
from typing import Any

from readoutd.client.session.streams import StreamShots
from readoutd.wire.limits import MIB

ChannelStatus = Mapping[str, Any]

_FRAME_BYTES = 3 * MIB // 2
_FRAME_SHOTS = 65_536
"""Larger frames are no faster, and keep other clients' frames waiting."""
_WINDOW = 8
_OTHER_KEYS, _NAME_BYTES, _BACKLOG_OVERHEAD = 256, 70, 1024
_IN_USE = 60.0  # seconds since a channel's last frame
_BUDGET_USED = 0.5  # the rest is for waiting, and for a busy machine
_RECOVERY = 32  # frames answered in a row, after which a pace that was slowed doubles


class Pace:
    """One stream's ``shots`` in a frame and ``window`` of frames. Both shrink when frames overrun or are lost."""

    def __init__(self, shots: int, window: int) -> None:
        self._best = self.shots, self.window = max(1, shots), window
        self._answered = 0

    @classmethod
    def within(
        cls, stream: StreamShots, limits: Mapping[str, int], channels: Mapping[str, ChannelStatus], run: str | None
    ) -> "Pace":
        """The pace that keeps to a daemon's ``limits``, and to the budgets in its ``status`` of all ``channels``."""
        qubits = len(stream.channels)
        shot_bytes = stream.shots.bytes_per_shot + (0 if stream.shots.empty.phase is None else 4 * qubits)
        overhead = _OTHER_KEYS + _NAME_BYTES * qubits + len((run or "").encode())
        share = limits["backlog"] // (2 * _WINDOW) - _BACKLOG_OVERHEAD  # the other half is for other clients
        allowed = min((min(limits["frame"], share) - overhead) // shot_bytes, limits["frame"] // qubits)
        largest = min(_FRAME_BYTES // shot_bytes, _FRAME_SHOTS // qubits)
        shots = min(allowed, largest, max(largest // _WINDOW, -(-len(stream.shots) // _WINDOW)))
        if (in_budget := _shots_in_budget(stream.channels, channels)) is None:
            return cls(shots, _WINDOW if allowed > 0 else 1)
        return cls(min(shots, in_budget), 1)  # a frame that waits behind another has used up its budget

    def slow_down(self, shots: int) -> None:
        """A frame of this many shots overran its budget or the backlog."""
        self.shots, self.window, self._answered = max(1, min(self.shots, shots // 2)), 1, 0

    def shorten(self) -> None:
        """No answer came in time, which on a slow network may be because the frames are too long."""
        self.shots, self._answered = max(1, self.shots // 2), 0

    def note_answer(self) -> None:
        """A frame was labelled."""
        self._answered += 1
        if self._answered >= _RECOVERY:
            self._answered = 0
            if self.shots < self._best[0]:
                self.shots = min(2 * self.shots, self._best[0])
            else:
                self.window = min(2 * self.window, self._best[1])


def _shots_in_budget(own: Sequence[str], channels: Mapping[str, ChannelStatus]) -> int | None:
    """The most shots in a frame with which no channel sheds or falls back; None if no channel in use would.

    Another client's frame waits for the whole of ours, and gets no allowance for our shots.
    """
    ours = [channels[name] for name in own if name in channels]
    call, shot = (sum(each.get(cost) or 0.0 for each in ours) for cost in ("call_cost", "shot_cost"))
    bounds = []
    for name, each in channels.items():
        age = 0.0 if name in own else each["last_frame_age"]
        if each.get("on_overrun", "late") != "late" and age is not None and age < _IN_USE:
            excess = shot - (_BUDGET_USED * each["shot_budget"] if name in own else 0.0)
            bounds.append(int((_BUDGET_USED * each["budget"] - call) / excess) if excess > 0 else _FRAME_SHOTS)
    return min(bounds, default=None)
