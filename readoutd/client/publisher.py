"""Send shots to one daemon or several."""

import atexit
import logging
import math
import secrets
import threading
import time
import weakref
from collections.abc import Sequence
from types import TracebackType
from typing import TypeVar

import zmq
import zmq.utils.garbage  # its exit handler frees the large frames in a queue, so it must come before ours
from numpy.typing import ArrayLike

from readoutd.client.connection import Addresses, as_addresses, check_timeout, client_keys, no_answer_advice
from readoutd.client.frame_templates import FrameTemplates
from readoutd.client.publisher_socket import PublisherSocket
from readoutd.errors import ConfigError, DaemonError, DaemonTimeout, DataError
from readoutd.shots.shots import Shots
from readoutd.units import format_size
from readoutd.wire.addresses import SHOTS, is_local
from readoutd.wire.frame_template import FrameTemplate
from readoutd.wire.keys import KeyFile
from readoutd.wire.limits import LEAST_MARGIN
from readoutd.wire.unpack import Buffer

_WAIT_FOR_OTHERS = 1.0
"""Seconds for which the first frame waits for the other daemons, once one has subscribed."""
_RETRY = 0.0005  # XPUB cannot be polled for room

_Publisher = TypeVar("_Publisher", bound="ShotPublisher")

log = logging.getLogger(__name__)


class FrameTooLarge(DataError):
    """The error for a frame over the daemon's ``limits.frame``. ``fitting`` is how many of its shots would do."""

    fitting = 0


class ShotPublisher:
    """Sends frames of shots to one daemon or several. Where ZeroMQ would drop a frame, it waits, and then raises.

    Args:
        address: A daemon's ``--shots``, or a list of them. A frame goes to each daemon that serves its stream.
        timeout: Seconds that `send` and `close` wait for a daemon; None for no limit.
        key: This client's ``.key_secret`` file, for a daemon that has a key. By default ``$READOUTD_KEY``.
        server_key: That daemon's ``.key`` file. By default ``$READOUTD_SERVER_KEY``.
        bind: Bind the address, for daemons that connect with ``--shots-from``.
        insecure: Allow binding beyond loopback without keys.

    Attributes:
        source (str): Names this publisher in its frames and their answers.
        addresses (tuple[str, ...]): The addresses, as bound.

    Raises:
        ConfigError: An address, the timeout or a key is wrong.
        DaemonError: An address cannot be opened.

    Examples:
        >>> with readoutd.ShotPublisher() as digitizer:
        ...     [digitizer.send("q0", fresh.traces[start : start + 250]) for start in (0, 250, 500)]
        [0, 1, 2]
    """

    _never_refused = LEAST_MARGIN  # bytes in a frame, whatever a daemon's limit

    def __init__(
        self,
        address: Addresses = SHOTS,
        *,
        timeout: float | None = 10.0,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
        bind: bool = False,
        insecure: bool = False,
    ) -> None:
        addresses = as_addresses(address)
        self._timeout = check_timeout(timeout)
        self._keys = client_keys(key, server_key)
        for each in addresses:
            if bind and not (is_local(each) or self._keys or insecure):
                raise ConfigError(
                    f"{each} is beyond loopback, where anybody on the network could read the shots; "
                    "give key and server_key, or insecure=True on a network that you trust"
                )
        context = zmq.Context()
        try:
            self._sockets = [PublisherSocket(context, each, self._keys, binds=bind) for each in addresses]
        except DaemonError:
            context.destroy()
            raise
        self.source = secrets.token_hex(6)
        self.addresses = tuple(socket.address for socket in self._sockets)
        self._sent: dict[str, int] = {}
        self._templates = FrameTemplates()
        self._lock = threading.Lock()
        # A program that ends without `close` still delivers its last frames.
        self._close = weakref.finalize(self, _deliver_and_close, context, self._sockets, self._timeout)
        _publishers.add(self)

    def send(
        self,
        stream: str,
        traces: ArrayLike | Shots,
        prepared: ArrayLike | None = None,
        run: str | None = None,
        *,
        learn: bool = True,
        sample_period: float | None = None,
        adc_range: tuple[float, float] | None = None,
        phase: ArrayLike | None = None,
        channels: Sequence[str] | None = None,
        details: bool = False,
    ) -> int:
        """Send one frame of shots.

        Args:
            stream: The name of the qubit, or of a multiplexed line.
            traces: In the digitizer's units: complex ``[shots, samples]``, or real ``[shots, samples, 2]`` or
                ``[shots, samples, 1]``; or `Shots`, which then supply what the other arguments leave out.
            prepared: ``[shots]``: the state of each, 255 where unknown. It makes them calibration shots.
            run: Names an experiment, within which the retrainer changes no model.
            learn: False lets the daemon score calibration shots, but not retrain on them.
            sample_period: In seconds.
            adc_range: The digitizer's lowest and highest code.
            phase: The carrier's, in radians ``[shots]``.
            channels: The qubits on a multiplexed line. ``prepared`` and ``phase`` are then ``[shots, channels]``.
            details: Ask for ``p_start``, ``p_end`` and ``outlier`` in the answer.

        Returns:
            The frame's ``seq``, which its answer repeats.

        Raises:
            DaemonTimeout: No daemon serves the stream, or one has stopped taking frames.
            DataError: An array has the wrong shape or type, or the frame is so far over the daemon's
                ``limits.frame`` that it could not even be answered ``rejected``.

        Examples:
            >>> with readoutd.ShotPublisher() as digitizer:
            ...     digitizer.send("q0", fresh.traces, fresh.prepared, run="rabi-17")
            0
        """
        template, samples, states, phases = self._templates.for_arguments(
            self.source, stream, traces, prepared, run, learn, sample_period, adc_range, phase, channels, details
        )
        topic = template.topic
        with self._lock:
            if not self._close.alive:
                raise DaemonError("this ShotPublisher is closed; make a new one")
            deadline = time.monotonic() + self._timeout
            sockets = [socket for socket in self._sockets if socket.just_had_subscriber(topic)]
            if not (sockets and self._sent):
                sockets = self._subscribed(stream, topic, deadline)
            seq = self._sent.get(stream, 0)
            payload = template.fill(seq, time.time_ns(), samples, states, phases)
            while True:
                if len(payload) > self._never_refused:
                    self._check_size(stream, template, payload, sockets)
                full = []
                for socket in sockets:
                    if not socket.try_send(topic, payload):
                        full.append(socket)
                if len(full) < len(sockets):
                    self._sent[stream] = seq + 1
                if not full:
                    return seq
                if time.monotonic() > deadline:
                    raise DaemonTimeout(
                        f"stream {stream}: the daemon at {_listed(full)} took no frame for {self._timeout:g} s, "
                        f"so frame {seq} was not sent to it; check that it is running, or send more slowly"
                    )
                time.sleep(_RETRY)
                sockets = [socket for socket in full if socket.has_subscriber(topic)]
                if not sockets and self._sent.get(stream, 0) == seq:  # it went away, and nobody else has the frame
                    sockets = self._subscribed(stream, topic, deadline)

    def close(self) -> None:
        """Wait until the frames that were sent have left, and close the sockets.

        Raises:
            DaemonTimeout: Some have not left within the timeout.
        """
        with self._lock:
            self._close()

    def __repr__(self) -> str:
        return f"<ShotPublisher {self.source} to {', '.join(self.addresses)}>"

    def __enter__(self: _Publisher) -> _Publisher:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        try:
            self.close()
        except DaemonTimeout as undelivered:
            if error is None:
                raise
            if hasattr(error, "add_note"):
                error.add_note(str(undelivered))
            else:  # Python 3.10
                log.warning("%s", undelivered)

    def _subscribed(self, stream: str, topic: bytes, deadline: float) -> list[PublisherSocket]:
        """Wait until a daemon has subscribed to this stream, and return the sockets of all that have."""
        while not (sockets := [socket for socket in self._sockets if socket.has_subscriber(topic)]):
            if not self._await_subscription(deadline):
                serving = [socket for socket in self._sockets if not socket.unsubscribed]
                raise DaemonTimeout(
                    f"stream {stream}: no daemon at {_listed(self._sockets)} subscribed within {self._timeout:g} s; "
                    + ("add the stream to a daemon's --streams" if serving else no_answer_advice(self._keys))
                )
        if self._sent or len(self._sockets) == 1:
            return sockets
        deadline = min(deadline, time.monotonic() + _WAIT_FOR_OTHERS)
        while any(socket.unsubscribed for socket in self._sockets) and self._await_subscription(deadline):
            pass
        for socket in self._sockets:
            if socket.unsubscribed:
                log.warning("no daemon at %s has subscribed; frames go there only once one has", socket.address)
        return [socket for socket in self._sockets if socket.has_subscriber(topic)] or self._subscribed(
            stream, topic, deadline
        )

    def _await_subscription(self, deadline: float) -> bool:
        """Wait a while for a subscription. False once the deadline has passed."""
        left = deadline - time.monotonic()
        if left > 0:
            zmq.select([socket.socket for socket in self._sockets], [], [], min(left, 1.0))
        for socket in self._sockets:
            socket.read_subscriptions()
        return left > 0

    def _check_size(
        self, stream: str, template: FrameTemplate, payload: Buffer, sockets: list[PublisherSocket]
    ) -> None:
        size = len(payload)
        for socket in sockets:
            limit = socket.frame_limit(template.topic, size)
            if limit is not None and size > limit and self._refuses(size, limit):
                raise _too_large(stream, template, size, limit, socket.address)

    def _refuses(self, size: int, limit: int) -> bool:
        """Whether a frame that is over the limit is kept back. One that any daemon reads and rejects is sent."""
        return size > limit + max(limit, LEAST_MARGIN)


class StrictPublisher(ShotPublisher):
    """A `ShotPublisher` that raises `FrameTooLarge` for any frame over the limit, so that it can be split."""

    _never_refused = 0

    def _refuses(self, size: int, limit: int) -> bool:
        return True


_publishers: "weakref.WeakSet[ShotPublisher]" = weakref.WeakSet()


@atexit.register
def _close_publishers() -> None:
    for publisher in list(_publishers):
        try:
            publisher._close()
        except DaemonTimeout as undelivered:
            log.error("%s", undelivered)


def _too_large(stream: str, template: FrameTemplate, size: int, limit: int, address: str) -> FrameTooLarge:
    arrays = template.array_bytes
    header = size - arrays + 8  # seq grows
    fitting = max(0, (limit - header) * template.per_shot[0] // max(arrays, 1))
    fix = f"send at most {fitting:,} shots in a frame" if fitting else "shorten the traces"
    error = FrameTooLarge(
        f"stream {stream}: the frame has {size:,} bytes, but the limit of the daemon at {address} is "
        f"{format_size(limit)}, so it was not sent; {fix}, or raise limits.frame"
    )
    error.fitting = fitting
    return error


def _deliver_and_close(context: zmq.Context, sockets: list[PublisherSocket], timeout: float) -> None:
    """Close the sockets once their queues are empty, or raise `DaemonTimeout`.

    ZeroMQ does not say that it gave up on queued frames, but it takes the whole linger period only then.
    """
    linger = max(timeout, 1.0)
    for socket in sockets:
        socket.read_subscriptions()
    start = time.monotonic()
    context.destroy(-1 if math.isinf(linger) else int(1000 * min(linger, 2e6)))
    if time.monotonic() - start > 0.99 * linger:
        raise DaemonTimeout(
            f"the last frames were still waiting for the daemon at {_listed(sockets)} after {linger:g} s, "
            "and are lost; check that it is running"
        )


def _listed(sockets: list[PublisherSocket]) -> str:
    return " or ".join(socket.address for socket in sockets)
