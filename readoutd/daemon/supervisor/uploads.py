"""The calibration shots that clients have uploaded, within a bound on their memory."""

from dataclasses import dataclass, field, replace

from readoutd.daemon.retrain.job import CalibrationJob, TrainingResult
from readoutd.errors import DaemonError
from readoutd.units import format_size
from readoutd.wire.frame import ShotFrame, decode_frame
from readoutd.wire.limits import Limits

LEASE = 30.0
"""Seconds after which an upload is dropped, if no request has named it."""
_MAX_UPLOADS = 64


@dataclass(eq=False)
class Upload:
    """One client's encoded frames, and the fits that it has asked for on them, by channel."""

    until: float
    frames: list[bytes] = field(default_factory=list)
    size: int = 0
    kind: tuple[object, ...] | None = None
    waiting: dict[str, CalibrationJob] = field(default_factory=dict)
    results: dict[str, TrainingResult] = field(default_factory=dict)


class Uploads:
    """The open uploads, by their clients' tokens, oldest first. It is given the time."""

    def __init__(self, limits: Limits, memory: int) -> None:
        self._limits, self._memory = replace(limits, frame=2**63), memory
        self.open: dict[str, Upload] = {}

    def renew(self, token: str, now: float) -> Upload | None:
        """The upload with this token, if there is one, with its lease renewed."""
        if upload := self.open.get(token):
            upload.until = now + LEASE
        return upload

    def add(self, token: str, content: bytes, now: float) -> int:
        """Keep a frame if its ``seq`` is the next, and return how many the upload has."""
        frame = decode_frame(content, self._limits)
        upload = self.renew(token, now) or Upload(now + LEASE)
        if frame.seq != len(upload.frames):
            return len(upload.frames)
        if frame.prepared is None or upload.kind not in (None, _kind(frame)):
            raise DaemonError("each frame of an upload needs prepared, and the layout and settings of the first")
        is_full = token not in self.open and len(self.open) >= _MAX_UPLOADS
        if is_full or len(content) + sum(each.size for each in self.open.values()) > self._memory:
            raise DaemonError(
                f"there is no room for more calibration shots, with {len(self.open)} uploads in "
                f"{format_size(self._memory)}; try again when the others have finished, or raise trainer.memory"
            )
        upload.frames.append(content)
        upload.size, upload.kind, self.open[token] = upload.size + len(content), _kind(frame), upload
        return len(upload.frames)

    def expire(self, now: float) -> None:
        """Drop the uploads whose lease has run out."""
        self.open = {token: upload for token, upload in self.open.items() if upload.until >= now}


def _kind(frame: ShotFrame) -> tuple[object, ...]:
    settings = frame.sample_period, frame.adc_range, frame.channels
    return frame.samples, frame.quadratures, frame.dtype, frame.phase is None, *settings
