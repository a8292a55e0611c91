"""What has happened in the demo so far, and when the line drifts. Times are seconds since the first frame."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from readoutd.labels import Confusion
from readoutd.wire.answer import Answer

STEP_DEGREES = 60
_FIRST_DRIFT = 5.0
_BETWEEN_DRIFTS = 30.0
_AFTERGLOW = 1.0
"""Seconds under the new model that the summary needs for its fidelity."""
_OVERTIME = 45.0
_MOMENT = 0.4


@dataclass
class Stage:
    """A stretch with one phase on the line and one model."""

    what: str
    start: float
    degrees: int
    model: str | None
    confusion: Confusion = field(default_factory=Confusion.empty)


class Timeline:
    """The demo's stages and counts so far. It decides when the line drifts and when the demo ends."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.degrees = 0
        self.stages: list[Stage] = []
        self.total = Confusion.empty()
        self.frames = self.late = 0
        self.round_trips: deque[float] = deque(maxlen=10_000)
        self.moments: deque[Confusion] = deque([Confusion.empty()], maxlen=500)
        """The shots of each `_MOMENT`. The last is still filling."""
        self._moment_ends = _MOMENT
        self._next_drift = min(_FIRST_DRIFT, seconds / 3)
        self._recovered: float | None = 0.0

    @property
    def recovering(self) -> bool:
        return self._recovered is None

    def advance(self, now: float) -> bool:
        """Let the line drift if that is due. False once the demo is over."""
        if self.stages and now >= self._next_drift and not self.recovering:
            self.degrees += STEP_DEGREES
            self._recovered = None
            fits_another = now + 1.5 * _BETWEEN_DRIFTS < self.seconds
            self._next_drift = now + _BETWEEN_DRIFTS if fits_another else np.inf
        if self._recovered is None:
            return now < self.seconds + _OVERTIME
        return not self.degrees or now < max(self.seconds, self._recovered + _AFTERGLOW)

    def record(self, now: float, prepared: np.ndarray, answer: Answer, round_trip: float) -> None:
        last = self.stages[-1] if self.stages else None
        if last is None:
            self.stages.append(Stage("trained model", now, self.degrees, answer.model))
        elif last.degrees != self.degrees:
            self.stages.append(Stage(f"drift: phase steps by {STEP_DEGREES}°", now, self.degrees, answer.model))
        elif answer.model not in (last.model, None):
            what = "recovered by retraining" if self.recovering else "refined on more shots"
            self.stages.append(Stage(what, now, self.degrees, answer.model))
            self._recovered = now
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
