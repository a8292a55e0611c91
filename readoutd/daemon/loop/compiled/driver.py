"""Run the compiled loop from Python, as a source of the messages that it does not answer itself."""

import ctypes
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import zmq

from readoutd.daemon.loop.backlog import Backlog
from readoutd.daemon.loop.check_allowance import CheckAllowance
from readoutd.daemon.loop.compiled import serving
from readoutd.daemon.loop.compiled.libzmq import Libzmq
from readoutd.daemon.loop.compiled.permits import Permits
from readoutd.daemon.loop.compiled.records import (
    MOST_BYTES,
    MOST_SHOTS,
    MOST_WAITING,
    OUTBOX_BYTES,
    OUTBOX_HEADING,
    LoopRecord,
    StreamRecord,
    WaitingFrame,
)
from readoutd.daemon.loop.intake import ReadMessage
from readoutd.daemon.loop.reporter import Reporter
from readoutd.daemon.loop.sockets import LabelSocket
from readoutd.model.check.screening import warm_screening
from readoutd.model.kernel.parts import native_address
from readoutd.model.kernel.run import warm
from readoutd.model.native import address_of
from readoutd.wire.unpack import SMALL


class CompiledLoop:
    """The compiled loop on one label socket. Only one thread may use it, and `receive` lends it both sockets.

    permits: what it may do.
    largest_frame: the bytes of the largest frame that Python would label.
    """

    def __init__(
        self,
        libzmq: Libzmq,
        labels: LabelSocket,
        backlog: Backlog,
        reporter: Reporter,
        allowance: CheckAllowance,
        largest_frame: int,
        is_tapped: Callable[[bytes], bool],
    ) -> None:
        self._libzmq, self._labels, self._backlog, self._allowance = libzmq, labels, backlog, allowance
        self._serve = serving.warm_serving()
        self.permits = Permits(libzmq, reporter, min(MOST_BYTES, largest_frame, backlog.limit - 1), is_tapped)
        self._frames = (WaitingFrame * (MOST_WAITING + 3))()
        self._messages = libzmq.new_messages(self._frames)
        *queue, topic, spare, handed = self._frames
        for frame, after in pairwise(queue):
            frame.next = ctypes.addressof(after)
        self._outbox, self._timespec = np.empty(OUTBOX_BYTES, np.uint8), np.zeros(2, np.int64)
        self._p1, self._p2 = np.empty((2, MOST_SHOTS), np.float32)
        self.record = LoopRecord(
            timespec=address_of(self._timespec),
            classify=native_address(warm()),
            screen=native_address(warm_screening()),
            label_socket=labels.socket.underlying,
            allowance=ctypes.addressof(allowance),
            p1=address_of(self._p1),
            p2=address_of(self._p2),
            buckets=ctypes.addressof(self.permits.buckets),
            free=ctypes.addressof(queue[0]),
            topic=topic.message,
            spare=spare.message,
            handed=handed.message,
            outbox=address_of(self._outbox),
            **libzmq.addresses,
        )
        self._address = ctypes.addressof(self.record)

    def receive(self, shots: zmq.Socket | None, wait: bool, until: float) -> ReadMessage | None:
        """Answer usual frames, and return the next message that is Python's.

        None comes at the time ``until``, or when there are answers for `publish_held_back`, which must then follow.
        Raises `zmq.Again` if there is none. Without ``shots``, it only finishes with the messages that it has read.
        """
        record, unsent = self.record, self._labels.unsent
        self.permits.grant_pending(only_latest=True)
        record.shot_socket, record.room = shots.underlying if shots else 0, self._backlog.limit - self._backlog.size
        while True:
            record.until_sample = unsent.until_sample
            outcome = self._serve(self._address, wait, shots is not None, until)
            unsent.until_sample = record.until_sample
            if outcome == serving.HANDED_OVER:
                return self._handed_over()
            if outcome in (serving.OUT_OF_TIME, serving.HELD_BACK):
                return None
            if outcome == serving.NO_MESSAGE:
                raise zmq.Again
            if outcome == serving.COUNTS_FULL:
                stream = StreamRecord.from_address(record.first_turn)
                self.permits.collect(ctypes.string_at(stream.topic, stream.topic_size))
            else:
                raise zmq.ZMQError(record.error)

    def _handed_over(self) -> ReadMessage:
        record = self.record
        size = record.handed_size
        payload = (
            ctypes.string_at(record.handed_data, size) if size <= SMALL else self._libzmq.take_content(record.handed)
        )
        self.permits.matched = payload if record.handed_matched else None, record.handed_matched
        topic = ctypes.string_at(record.handed_topic, record.handed_topic_size)
        return topic, payload, record.handed_parts, record.handed_read_at, record.handed_at_once

    def publish_held_back(self) -> None:
        """Publish the answers that `receive` left to Python. That may wait for a slow reader."""
        outbox, at = self._outbox, 0
        while at < self.record.held_back:
            topic, topic_size, size = outbox[at : at + OUTBOX_HEADING].view(np.intp).tolist()
            at += OUTBOX_HEADING
            self._labels.publish(ctypes.string_at(topic, topic_size), outbox[at : at + size].tobytes())
            at += size + -size % 8
        self.record.held_back = 0
