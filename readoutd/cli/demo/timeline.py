"""What has happened in the demo so far, and what comes next. Times are seconds since the first frame."""

from collections import deque
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from readoutd.correction import Correction
from readoutd.labels import Confusion
from readoutd.wire.answer import Answer

Act = Literal["steady", "step", "creep", "follow"]
"""With calibration shots the phase is ``steady`` and then ``step``s. Without any it ``creep``s, and is ``follow``ed."""

STEP_DEGREES = CREEP_DEGREES = 60
_NEXT: dict[Act, Act] = {"steady": "step", "step": "creep", "creep": "follow", "follow": "step"}
_SHORTEST_ACT, _LONGEST_ACT = 1.0, 8.0
_OVERTIME = 45.0
_MOMENT = 0.4


@dataclass
class Stage:
    """A stretch of one act, under one model."""

    what: str
    start: float
    model: str | None
    confusion: Confusion = field(default_factory=Confusion.empty)


class Timeline:
    """The demo's stages and counts so far. It decides how the line drifts and when the demo ends.

    suspect, correction: as the last answer had them. noticed: the last sentence about a creep.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.act: Act = "steady"
        self.degrees = 0.0
        self.stages: list[Stage] = []
        self.total = Confusion.empty()
        self.frames = self.late = 0
        self.round_trips: deque[float] = deque(maxlen=10_000)
        self.moments: deque[Confusion] = deque([Confusion.empty()], maxlen=500)
        """The shots of each `_MOMENT`. The last is still filling."""
        self.suspect: str | None = None
        self.noticed: str | None = None
        self.correction: Correction | None = None
        self.recovering = False
        self._moment_ends = _MOMENT
        self._length = min(max(seconds / 5, _SHORTEST_ACT), _LONGEST_ACT)
        self._began = self._first_degrees = 0.0
        self._opening: str | None = "trained model"

    @property
    def calibrates(self) -> bool:
        """Whether the frames carry their prepared states."""
        return self.act in ("steady", "step")

    def advance(self, now: float) -> bool:
        """Begin the next act if that is due, and let the line drift. False once the demo is over."""
        if self.recovering:
            return now < self.seconds + _OVERTIME
        is_last = self.act == "follow" and now + 4 * self._length > self.seconds
        if now >= self._began + self._length and self._opening is None:
            if is_last and now >= self.seconds:
                return False
            if not is_last:
                self._begin(_NEXT[self.act], now)
        if not self.calibrates:
            self.degrees = self._first_degrees + CREEP_DEGREES * (now - self._began) / self._length
        return True

    def record(self, now: float, prepared: np.ndarray, answer: Answer, round_trip: float) -> None:
        what, self._opening = self._opening, None
        if what is None and answer.model not in (self.stages[-1].model, None):
            what = "recovered by retraining" if self.recovering else "refined on more shots"
            self._began, self.recovering = now if self.recovering else self._began, False
        elif what is None and self.act == "creep" and answer.suspect and not self.suspect:
            what = "noticed, and marked suspect"
        if what:
            self.stages.append(Stage(what, now, answer.model))
        self.suspect, self.correction = answer.suspect, answer.correction
        self.noticed = answer.suspect if self.act == "creep" and answer.suspect else self.noticed
        if now >= self._moment_ends:
            self.moments.append(Confusion.empty())
            self._moment_ends = now + _MOMENT
        confusion = Confusion.of(prepared, answer.labels)
        self.stages[-1].confusion += confusion
        self.moments[-1] += confusion
        self.total += confusion
        self.frames += 1
        self.late += answer.late
        self.round_trips.append(round_trip)

    def _begin(self, act: Act, now: float) -> None:
        self.act, self._began, self._first_degrees, self.recovering = act, now, self.degrees, act == "step"
        self.degrees += STEP_DEGREES * (act == "step")
        self._opening = {
            "step": f"drift: phase steps by {STEP_DEGREES}°",
            "creep": "no calibration: phase creeps",
            "follow": "followed, by --follow-drift",
        }[act]
