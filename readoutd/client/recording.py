"""Record the frames of a live stream as one set of shots, with their answers, on disk."""

import tempfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from readoutd.client.answer_spool import AnswerSpool
from readoutd.labels import UNKNOWN
from readoutd.shots.answers import RecordedAnswers
from readoutd.shots.shots import Shots
from readoutd.wire.frame import RejectedFrame, ShotFrame, decode_frame
from readoutd.wire.limits import NO_LIMITS
from readoutd.wire.sequence import REPEATED, SequenceTracker


class Recording:
    """A recording in progress, which spools the shots of encoded frames to unnamed files in ``folder``.

    wanted: how many shots to keep; None for all.
    calibration: keep only the shots that have a known prepared state.
    stream: the name of what is recorded, which is the channel of a frame that names none.

    The attribute ``change`` says how the stream's traces changed, if that ended the recording. ``unreadable`` and
    ``sequence`` count the frames that are not in it.
    """

    def __init__(self, folder: Path, wanted: int | None = None, *, calibration: bool = False, stream: str = "") -> None:
        self.count = 0
        self.unreadable = 0
        self.change: str | None = None
        self.sequence = SequenceTracker()
        self._wanted, self._calibration = wanted, calibration
        self._first: ShotFrame | None = None
        self._any_prepared = False
        self._spools: dict[str, IO[bytes]] = {
            name: tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            for name in ("traces", "prepared", "phase", "answers")
        }
        self._answers = AnswerSpool(self._spools["answers"], stream)
        self._has_answers = self._stopped = False

    @property
    def finished(self) -> bool:
        """Whether it takes no more shots: it has all that are wanted, was stopped, or the traces changed."""
        return self._stopped or self.change is not None or self.count == self._wanted

    @property
    def awaited(self) -> int:
        """The number of recorded frames whose answers may still come."""
        return self._answers.awaited

    def stop(self) -> None:
        """Take no more shots, but still the answers to those that it has."""
        self._stopped = True

    def add_tapped(self, tapped: dict[str, Any]) -> None:
        """Record a result of the control request ``tap``: its frames, and its answers if it has any."""
        if "answers" not in tapped:
            for payload in tapped["frames"]:
                self.add(payload)
            return
        self._has_answers = True
        for number, payload in zip(tapped["numbers"], tapped["frames"], strict=True):
            self._answers.note_number(number)
            self.add(payload, number)
        for each in tapped["answers"]:
            self._answers.add(each["number"], each["channel"], each["answer"])

    def add(self, payload: bytes, number: int | None = None) -> None:
        """Record the shots of an encoded frame, unless it is unreadable or a repeat, or the recording is finished.

        ``number`` is the one by which the tap will give its answers.
        """
        if self.finished:
            return
        try:
            frame = decode_frame(payload, NO_LIMITS)
        except RejectedFrame as rejected:
            self.unreadable += 1
            if rejected.seq is not None:
                self.sequence.observe(rejected.source, rejected.seq)
            return
        if self.sequence.observe(frame.source, frame.seq) == REPEATED or not frame.shots:
            return

        width = len(frame.channels) if frame.channels else 1
        prepared = np.frombuffer(frame.prepared or bytes([UNKNOWN]) * (frame.shots * width), np.uint8).reshape(
            -1, width
        )
        known = (prepared != UNKNOWN).any(axis=1)
        rows = np.flatnonzero(known) if self._calibration else np.arange(frame.shots)
        rows = rows[: None if self._wanted is None else self._wanted - self.count]
        if not len(rows):
            return
        self._first = self._first or frame
        self.change = _change(self._first, frame)
        if self.change is None:
            self._spools["traces"].write(frame.traces()[rows].tobytes())
            self._spools["prepared"].write(prepared[rows].tobytes())
            if frame.phase is not None:
                self._spools["phase"].write(np.frombuffer(frame.phase, "<f4").reshape(-1, width)[rows].tobytes())
            self._any_prepared |= bool(known[rows].any())
            if number is not None:
                self._answers.expect(number, frame, rows, self.count)
            self.count += len(rows)

    def shots(self) -> Shots | None:
        """The shots so far, mapped from the spool; None without any."""
        first = self._first
        if first is None or not self.count:
            return None
        per_shot = self._per_shot(first)
        return Shots(
            self._mapped("traces", first.traces().dtype, (self.count, first.samples, first.quadratures)),
            self._mapped("prepared", np.uint8, per_shot) if self._any_prepared else None,
            first.sample_period,
            None if first.phase is None else self._mapped("phase", "<f4", per_shot),
            first.adc_range,
            first.channels,
        )

    def answers(self) -> RecordedAnswers | None:
        """The answers to those shots, or None if the daemon sends none. No answer is awaited after this."""
        if self._first is None or not self.count or not self._has_answers:
            return None
        return self._answers.finish(self._per_shot(self._first), self._first.channels)

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        for spool in self._spools.values():
            spool.close()

    def _per_shot(self, first: ShotFrame) -> tuple[int, ...]:
        return (self.count, len(first.channels)) if first.channels else (self.count,)

    def _mapped(self, name: str, dtype: Any, shape: tuple[int, ...]) -> np.ndarray:
        self._spools[name].flush()
        return np.memmap(self._spools[name], dtype, "r", shape=shape)


def _change(first: ShotFrame, frame: ShotFrame) -> str | None:
    """Describe a difference that keeps the shots of two frames out of one file; None if there is none."""
    for key in ("samples", "quadratures", "dtype", "sample_period", "adc_range", "channels"):
        if getattr(frame, key) != getattr(first, key):
            return f"{key} changed from {getattr(first, key)} to {getattr(frame, key)}"
    if (frame.phase is None) != (first.phase is None):
        return "frames began to carry phase" if first.phase is None else "frames ceased to carry phase"
    return None
