"""The counters and batches of shots that the shot loop gathers between two reports.

The shot loop only appends to them; the supervisor adds them up.
"""

import math
from array import array

import numpy as np

from readoutd.daemon.ipc.link import Message
from readoutd.wire.frame import ShotFrame
from readoutd.wire.unpack import Buffer


class Counters:
    """One channel's counts since the last report.

    labels: every label given.
    latencies: seconds, one for each answer.
    statuses: the number of answers with each status other than ``ok``.
    missed: negative if frames that were reported as missed have come after all.
    """

    def __init__(self) -> None:
        self.labels = bytearray()
        self.latencies = array("d")
        self.statuses: dict[str, int] = {}
        self.late = self.missed = self.repeated = self.out_of_order = self.clipped = self.unlearned = (
            self.suspect_shots
        ) = 0
        self.last_arrival: float | None = None
        self.error: str | None = None

    def as_message(self) -> Message:
        return vars(self) | {"latencies": self.latencies.tobytes(), "missed": max(-(2**62), min(self.missed, 2**62))}


class ShotBatch:
    """Consecutive shots of one channel and one ``kind``, which the supervisor reads as `AnsweredShots`.

    kind: the id of the model that answered ``ok``, or None; whether the shots were answered rather than rejected; and,
        if the traces are kept, their dtype and layout, and for calibration shots whether they are to be learned
        from, and the rest of `AnsweredShots`.
    """

    __slots__ = ("data", "kind", "labels", "phase", "prepared", "size")

    def __init__(self, kind: tuple[object, ...]) -> None:
        self.kind = kind
        self.prepared, self.labels, self.phase = bytearray(), bytearray(), bytearray()
        self.data: list[Buffer] = []
        self.size = 0

    def add(self, prepared: bytes, labels: bytes, data: Buffer = b"", phase: np.ndarray | None = None) -> None:
        self.prepared += prepared
        self.labels += labels
        self.size += 2 * len(labels) + len(data)
        if data:
            self.data.append(data)
            if phase is not None:
                self.phase += phase.tobytes()

    def as_message(self) -> Message:
        """The batch without its traces, which are sent as the message's data."""
        return {"kind": self.kind, "prepared": self.prepared, "labels": self.labels, "phase": self.phase}


def clipping_bounds(dtype: str, adc_range: tuple[float, float]) -> tuple[float, float]:
    """The values at or beyond which a sample of this type is clipped. They are whole for whole samples."""
    low, high = adc_range
    return adc_range if np.dtype(dtype).kind == "f" else (math.floor(low), math.ceil(high))


def count_clipped(frame: ShotFrame, adc_range: tuple[float, float]) -> int:
    """The number of samples at or beyond the ends of the ADC range. I and Q count separately."""
    samples, (low, high) = np.frombuffer(frame.data, frame.dtype), clipping_bounds(frame.dtype, adc_range)
    return int(np.count_nonzero(samples <= low) + np.count_nonzero(samples >= high))
