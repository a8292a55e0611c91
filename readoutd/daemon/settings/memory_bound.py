"""The most memory that a daemon can take, term by term. docs/memory.md explains each term."""

import os
from dataclasses import dataclass

from readoutd.daemon.settings.config import Config
from readoutd.units import format_size
from readoutd.wire.limits import MIB

_SUPERVISOR, _SHOT_LOOP, _TRAINER, _WORKER = 320 * MIB, 256 * MIB, 450 * MIB, 128 * MIB  # each at rest
_SOCKET_BUFFERS = 12 * MIB  # the kernel's, for one connection
_BETWEEN_LOOKS = 96 * MIB  # what ZeroMQ can take in before `Intake` looks again
_QUEUE_ENTRY = 128  # ZeroMQ's own bytes for each answer and reader
_ANSWER_BYTES, _DETAILS_BYTES = 9, 25  # for each shot
_FIT_COPIES = 6  # of its shots, at the peak of a fit
ROOM_FOR_COUNTS = 96 * MIB
"""Bytes of counts that may wait for the supervisor beyond ``limits.reports``, so that a low limit loses none."""
TAP_BYTES, TAP_REPLY_BYTES, STORE_IN_MEMORY = 64 * MIB, 8 * MIB, 256 * MIB
"""What the taps and the model store keep to. A test holds these equal to their own constants."""


@dataclass(frozen=True)
class MemoryBound:
    """A daemon's worst case. ``terms`` has the bytes of each part, by name."""

    terms: dict[str, int]

    @property
    def total(self) -> int:
        return sum(self.terms.values())

    def largest(self, count: int = 3) -> str:
        """The largest terms, in words."""
        names = sorted(self.terms, key=self.terms.__getitem__, reverse=True)[:count]
        return ", ".join(f"{name} {format_size(self.terms[name])}" for name in names)


def worst_case(
    config: Config,
    *,
    channels: int = 1,
    senders: int = 1,
    readers: int = 1,
    clients: int = 1,
    recorders: int = 0,
    workers: int | None = None,
    trainers: int | None = None,
    shot_bytes: int = 1024,
    model_bytes: int = MIB // 4,
    details: bool = False,
) -> MemoryBound:
    """The memory of all the daemon's processes together, if every queue and buffer is full at once.

    senders, readers, clients: the connections to the shots, labels and control sockets.
    recorders: the clients that record a stream.
    workers: the processes on onnxruntime; by default two for each channel with that engine, and otherwise none.
    trainers: the fits that may run at once; by default ``trainer.processes``, or one for each core up to 8.
    shot_bytes, model_bytes: the size of one shot's trace, and of one model file.
    details: whether frames ask for details.
    """
    limits, shots_kept = config.limits, config.trainer.memory
    frame, largest = limits.frame, limits.largest_frame
    answer = frame // shot_bytes * (_ANSWER_BYTES + _DETAILS_BYTES * details)
    if workers is None:
        workers = 2 * channels if config.engine == "onnxruntime" else 0
    retrains = any(each.retrain != "off" for each in (config, *config.channels.values()))
    fits = min(channels, trainers or config.trainer.processes or min(8, os.cpu_count() or 1)) if retrains else 0
    job = min(shots_kept // max(4, channels), 3 * _longest_buffer(config) * (shot_bytes + 16))
    labels_counted = min(192 * MIB, 2048 * MIB // shot_bytes)  # four copies of a byte for each shot between two reports
    recent_shots = 5 * (2 * MIB + min(frame, 500 * shot_bytes))  # of four shapes, and in the compiled loop
    to_describe = min(16 * MIB, 6000 * shot_bytes)
    return MemoryBound(
        {
            "processes": _SUPERVISOR + _SHOT_LOOP,
            "senders": senders * (largest + _SOCKET_BUFFERS),
            "unread": 2 * limits.unread + largest + _BETWEEN_LOOKS,
            "backlog": limits.backlog + frame,
            "labelling": 2 * frame + 4 * answer,
            "unsent": 3 * limits.unsent // 2 + answer,
            "readers": readers * (_QUEUE_ENTRY * limits.label_queue + _SOCKET_BUFFERS),
            "reports": limits.reports + ROOM_FOR_COUNTS + 3 * frame + labels_counted,
            "taps": recorders * (TAP_BYTES + 4 * TAP_REPLY_BYTES + 5 * largest),
            "requests": clients * (2 * limits.largest_request + _SOCKET_BUFFERS) + 2 * limits.open_requests,
            "replies": 3 * limits.replies // 2 + 3 * limits.model,
            "channels": channels * (recent_shots + to_describe + 30 * model_bytes + 2 * MIB),
            "workers": workers * (_WORKER + limits.worker_memory + frame),
            "buffers": min(shots_kept, channels * job) if retrains else 0,
            "trainers": fits * (_TRAINER + (1 + _FIT_COPIES) * job),
            "calibration": shots_kept + _TRAINER + _FIT_COPIES * shots_kept // 2,
            "store": 0 if config.state else limits.store or STORE_IN_MEMORY,
        }
    )


def describe_worst_case(config: Config, trainers: int, available: int) -> tuple[str, str | None]:
    """The log's sentence on the worst case, and a warning if that is more than the ``available`` bytes."""
    channels, senders = max(1, len(config.channels)), max(1, len(config.shots_from))
    bound, with_sender, with_channels = (
        worst_case(config, channels=channels + more_channels, senders=senders + more_senders, trainers=trainers)
        for more_channels, more_senders in ((0, 0), (0, 1), (max(0, config.limits.channels - channels), 0))
    )
    sentence = (
        f"memory: at worst {format_size(bound.total)}, for {channels} channel{'s' * (channels > 1)} and {senders} "
        f"sender{'s' * (senders > 1)} of 1 KiB shots; {format_size(with_channels.total)} with all "
        f"{config.limits.channels} of limits.channels, and {format_size(with_sender.total - bound.total)} more for "
        "each further sender"
    )
    if bound.total <= available:
        return sentence, None
    return sentence, (
        f"the daemon may use {format_size(available)} of memory here, which it would exceed with every queue and "
        f"buffer full; the largest terms are {bound.largest()}; lower trainer.memory and the keys under [limits], as "
        "docs/memory.md shows"
    )


def _longest_buffer(config: Config) -> int:
    return max(each.retraining.buffer for each in (config, *config.channels.values()))
