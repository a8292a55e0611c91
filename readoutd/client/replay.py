"""Stream stored shots through a daemon, and score the labels that come back."""

import math
import time
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from readoutd.client.publisher import FrameTooLarge, StrictPublisher
from readoutd.client.subscriber import LabelSubscriber
from readoutd.errors import DaemonError, DaemonTimeout
from readoutd.labels import LABEL_NAMES, Confusion
from readoutd.shots.shots import Shots
from readoutd.wire.answer import REJECTED, Answer
from readoutd.wire.limits import MIB

_IN_FLIGHT = 2
"""Unanswered frames at a time. One more than the daemon works on keeps it busy, and builds no backlog."""


@dataclass
class ReplayCounts:
    """Counts of the answers and labels that came back on one channel.

    frames: answers by status. missed: frames that got none. models: the ids that labelled, in order.
    suspect_shots: those in suspect answers. suspect: the last such answer's sentence.
    corrected: answers with a correction. unknown_state: shots prepared in a state that their model does not know.
    """

    labels: Counter[str] = field(default_factory=Counter)
    confusion: Confusion = field(default_factory=Confusion.empty)
    frames: Counter[str] = field(default_factory=Counter)
    late: int = 0
    missed: int = 0
    models: list[str] = field(default_factory=list)
    error: str | None = None
    suspect: str | None = None
    suspect_shots: int = 0
    corrected: int = 0
    unknown_state: int = 0

    def add(self, answer: Answer, prepared: np.ndarray | None) -> None:
        """Count an answer, and score its labels against ``prepared`` if that is given."""
        self.frames[answer.status] += 1
        self.late += answer.late
        if answer.status == REJECTED:
            self.error = answer.error
            return
        if answer.suspect:
            self.suspect, self.suspect_shots = answer.suspect, self.suspect_shots + len(answer.labels)
        self.corrected += answer.correction is not None
        counts = np.bincount(answer.labels, minlength=256)
        self.labels.update({name: int(counts[label]) for label, name in LABEL_NAMES.items() if counts[label]})
        if prepared is not None:
            unknown = (prepared == 2) & (answer.model is not None and answer.p2 is None)
            self.unknown_state += int(np.count_nonzero(unknown))
            self.confusion += Confusion.of(prepared[~unknown], answer.labels[~unknown])
        if answer.model and answer.model not in self.models:
            self.models.append(answer.model)


def frames_of(shots: Shots, size: int | None, rate: float | None) -> Iterator[Shots]:
    """Split shots into frames of ``size``.

    The default is 256 shots, or fewer if that would pass 4 MiB or take over 50 ms at ``rate``.
    """
    if size is None:
        size = max(1, int(min(256, 4 * MIB / max(shots.traces[:1].nbytes, 1), (rate or math.inf) / 20)))
    return (shots[start : start + size] for start in range(0, len(shots), size))


@dataclass
class Replay:
    """Sends frames to one stream, and counts their answers.

    ``counts`` has each channel's counts, which are up to date at any moment, also after an interruption.

    rate: shots a second; None for as fast as they are answered.
    learn: let the daemon retrain on the shots. Without it, a rejected frame is an error.
    timeout: seconds to wait for an answer.
    """

    publisher: StrictPublisher
    subscriber: LabelSubscriber
    stream: str
    rate: float | None = None
    learn: bool = False
    run: str | None = None
    timeout: float = 10.0
    sent: int = field(default=0, init=False)
    split_to: int | None = field(default=None, init=False)
    counts: dict[str, ReplayCounts] = field(default_factory=dict, init=False)
    _waiting: dict[str, deque[tuple[int, np.ndarray | None]]] = field(default_factory=dict, init=False)
    _start: float | None = field(default=None, init=False)

    def send(self, frame: Shots) -> None:
        """Send a frame when ``rate`` allows, and wait for the answers to the frames before it.

        A frame over the daemon's limit is split, and ``split_to`` is then the most shots in a piece.
        """
        if self.split_to is None or len(frame) <= self.split_to:
            try:
                return self._send(frame)
            except FrameTooLarge as refusal:
                if not 0 < refusal.fitting < len(frame):
                    raise
                self.split_to = refusal.fitting
        for piece in frames_of(frame, self.split_to, None):
            self.send(piece)
        return None

    def _send(self, frame: Shots) -> None:
        if self.rate and self._start is not None:
            time.sleep(max(0.0, self._start + self.sent / self.rate - time.monotonic()))
        seq = self.publisher.send(self.stream, frame, run=self.run, learn=self.learn)
        if self._start is None:  # only now, because the first frame may have waited for the daemon
            self._start = time.monotonic()
            self.counts = {channel: ReplayCounts() for channel in frame.channels or [self.stream]}
            self._waiting = {channel: deque() for channel in self.counts}
        for column, waiting in enumerate(self._waiting.values()):
            prepared = frame.prepared
            waiting.append((seq, prepared[:, column] if prepared is not None and frame.channels else prepared))
        self.sent += len(frame)
        self._collect(_IN_FLIGHT - 1)

    def finish(self) -> None:
        """Wait for the last answers."""
        self._collect(0)

    def _collect(self, leave: int) -> None:
        """Read answers until no channel waits for more than ``leave``."""
        deadline = time.monotonic() + self.timeout
        while any(len(waiting) > leave for waiting in self._waiting.values()):
            left = deadline - time.monotonic()
            try:
                answer = self.subscriber.receive(max(left, 0))
            except DaemonTimeout:
                answer = None
            if answer is not None and answer.source == self.publisher.source:
                self._score(answer)
            elif answer is None or left < 0:
                raise DaemonTimeout(
                    f"the daemon took the shots, but no answer came from {' or '.join(self.subscriber.addresses)} "
                    f"within {self.timeout:g} s; check that it still runs, and that --labels is its label address"
                )

    def _score(self, answer: Answer) -> None:
        if answer.status == REJECTED and not self.learn:
            raise DaemonError(f"the daemon rejected these shots: {answer.error}")
        waiting, counts = self._waiting[answer.channel], self.counts[answer.channel]
        while waiting and answer.seq is not None and waiting[0][0] <= answer.seq:
            seq, prepared = waiting.popleft()
            if seq == answer.seq:
                counts.add(answer, prepared)
            else:
                counts.missed += 1
