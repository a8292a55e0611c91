"""Put the daemon's answers beside the shots of a recording in progress."""

from dataclasses import dataclass
from typing import IO

import numpy as np

from readoutd.errors import FrameError
from readoutd.labels import NONE
from readoutd.shots.answers import MISSING, AnswerOrigin, RecordedAnswers
from readoutd.wire.answer import REJECTED, decode_answer
from readoutd.wire.frame import ShotFrame

_RECORD = np.dtype([("labels", "u1"), ("p1", "<f4"), ("p2", "<f4"), ("origin", "<i4")], align=True)
_AWAITED = 2**18  # frames, as many as the daemon's tap follows


@dataclass(slots=True)
class _AwaitedFrame:
    """A recorded frame whose answers have not all come.

    start: its first shot's place in the recording. rows: those of its shots that were recorded.
    echo: what its answers must repeat. columns: the place of each channel that has yet to answer.
    """

    start: int
    rows: np.ndarray
    shots: int
    echo: tuple[object, ...]
    columns: dict[str, int]
    records: np.ndarray


class AnswerSpool:
    """Writes a record for each recorded shot and channel to ``spool``, in the shots' order, however answers come.

    An answer belongs to the frame whose number the daemon's tap gives it. It is taken only if it also repeats that
    frame's ``seq``, ``source``, ``run`` and ``sent_ns``, and has a label for each shot.
    """

    def __init__(self, spool: IO[bytes], stream: str) -> None:
        self._spool, self._stream = spool, stream
        self._awaited: dict[int, _AwaitedFrame] = {}
        self._origins: dict[AnswerOrigin, int] = {}
        self._has_p2 = False
        self._last_number: int | None = None

    @property
    def awaited(self) -> int:
        """The number of frames whose answers may still come."""
        return len(self._awaited)

    def note_number(self, number: int) -> None:
        """Note the number of each frame from the tap. A jump means a new tap, which knows no earlier frame."""
        if self._last_number is not None and number != self._last_number + 1:
            self._give_up()
        self._last_number = number

    def expect(self, number: int, frame: ShotFrame, rows: np.ndarray, start: int) -> None:
        """Await the answers to a frame, whose ``rows`` have been recorded from place ``start`` on."""
        columns = {name: column for column, name in enumerate(frame.channels or (self._stream,))}
        records = np.zeros((len(rows), len(columns)), _RECORD)
        echo = frame.seq, frame.source, frame.run, frame.sent_ns
        self._awaited[number] = _AwaitedFrame(start, rows, frame.shots, echo, columns, records)
        if len(self._awaited) > _AWAITED:
            self._write(next(iter(self._awaited)))

    def add(self, number: int, channel: str, payload: bytes) -> None:
        """Record an encoded answer, if it is one that is awaited."""
        frame = self._awaited.get(number)
        if frame is None or channel not in frame.columns:
            return
        try:
            answer = decode_answer(channel, payload)
        except FrameError:
            return
        is_whole = len(answer.labels) == (0 if answer.status == REJECTED else frame.shots)
        if not is_whole or (answer.seq, answer.source, answer.run, answer.sent_ns) != frame.echo:
            return
        records = frame.records[:, frame.columns.pop(channel)]
        records[:] = self._unlabelled(AnswerOrigin(answer.status, answer.model, answer.suspect, answer.correction))
        if answer.status != REJECTED:
            records["labels"], records["p1"] = answer.labels[frame.rows], answer.p1[frame.rows]
        if answer.model and answer.p2 is not None:
            records["p2"], self._has_p2 = answer.p2[frame.rows], True
        if not frame.columns:
            self._write(number)

    def finish(self, shape: tuple[int, ...], channels: tuple[str, ...] | None) -> RecordedAnswers:
        """The answers to all recorded shots, mapped from the spool. Those that are still awaited are ``missing``."""
        self._give_up()
        self._spool.flush()
        records = np.memmap(self._spool, _RECORD, "r", shape=shape)
        p2 = records["p2"] if self._has_p2 else None
        return RecordedAnswers(records["labels"], records["p1"], p2, records["origin"], tuple(self._origins), channels)

    def _unlabelled(self, origin: AnswerOrigin) -> tuple[int, float, float, int]:
        return NONE, np.nan, np.nan, self._origins.setdefault(origin, len(self._origins))

    def _give_up(self) -> None:
        for number in list(self._awaited):
            self._write(number)

    def _write(self, number: int) -> None:
        frame = self._awaited.pop(number)
        for column in frame.columns.values():
            frame.records[:, column] = self._unlabelled(AnswerOrigin(MISSING))
        if self._spool.tell() != (offset := frame.start * frame.records.strides[0]):
            self._spool.seek(offset)
        self._spool.write(frame.records.tobytes())
