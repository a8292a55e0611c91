"""How many shots go in a frame, and how many frames may be unanswered."""

from collections.abc import Mapping, Sequence
from typing import Any

from readoutd.client.session.streams import StreamShots
from readoutd.wire.limits import MAX_TEXT, MIB

_FRAME_BYTES = MIB // 2
_FRAME_SHOTS = 16_384
"""Larger frames are no faster, and keep other clients' frames waiting."""
_WINDOW = 8
_OTHER_KEYS, _NAME_BYTES = 256, 70
_BUDGET_USED = 0.5  # the rest is for waiting, and for a busy machine
_RECOVERY = 32  # frames answered in a row, after which a pace that was slowed doubles


class Pace:
    """One stream's ``shots`` in a frame and ``window`` of frames. Both shrink when frames overrun or are lost."""

    def __init__(self, shots: int, window: int) -> None:
        self._best = self.shots, self.window = max(1, shots), window
        self._answered = 0

    @classmethod
    def within(
        cls, stream: StreamShots, limits: Mapping[str, int], channels: Sequence[Mapping[str, Any]], run: str | None
    ) -> "Pace":
        """The pace that keeps to a daemon's ``limits``, and to the budgets in these channels' ``status``."""
        qubits = len(stream.channels)
        shot_bytes = stream.shots.bytes_per_shot + (0 if stream.shots.empty.phase is None else 4 * qubits)
        overhead = _OTHER_KEYS + _NAME_BYTES * qubits + len((run or "").encode())
        share = limits["backlog"] // (2 * _WINDOW) - MAX_TEXT  # the other half is for other clients
        room = min(_FRAME_BYTES, limits["frame"] - overhead, share - overhead)
        shots = min(room // shot_bytes, _FRAME_SHOTS, limits["frame"] // qubits)
        strict = [each for each in channels if each.get("on_overrun", "late") != "late" and each["model"]]
        if not strict:
            return cls(shots, _WINDOW if shots > 0 else 1)
        call, shot = (sum(each.get(cost) or 0.0 for each in channels) for cost in ("call_cost", "shot_cost"))
        for each in strict:
            if (excess := shot - _BUDGET_USED * each["shot_budget"]) > 0:
                shots = min(shots, int((_BUDGET_USED * each["budget"] - call) / excess))
        return cls(shots, 1)  # a frame that waits behind another has used up its budget

    def slow_down(self, shots: int) -> None:
        """A frame of this many shots was not labelled in time."""
        self.shots, self.window, self._answered = max(1, min(self.shots, shots // 2)), 1, 0

    def note_answer(self) -> None:
        """A frame was labelled."""
        self._answered += 1
        if self._answered >= _RECOVERY:
            self._answered = 0
            if self.shots < self._best[0]:
                self.shots = min(2 * self.shots, self._best[0])
            else:
                self.window = min(2 * self.window, self._best[1])
