"""Send shots to one daemon or several."""

import logging
import math
import reprlib
import secrets
import threading
import time
import weakref
from collections.abc import Sequence
from types import TracebackType
from typing import Any, Self

import zmq

from readoutd.client.connection import Addresses, as_addresses, check_timeout, client_keys, silence_advice
from readoutd.client.publisher_socket import PublisherSocket
from readoutd.errors import ConfigError, DaemonError, DaemonTimeout
from readoutd.shots.shots import Shots
from readoutd.wire.addresses import SHOTS, is_local
from readoutd.wire.frame import encode_frame
from readoutd.wire.keys import KeyFile
from readoutd.wire.limits import MAX_TEXT
from readoutd.wire.names import check_name, shots_topic

_STRAGGLERS = 1.0
"""Seconds for which the first frame waits for the other daemons, once one has subscribed."""
_RETRY = 0.0005  # XPUB cannot be polled for room

log = logging.getLogger(__name__)


class ShotPublisher:
    """A digitizer's end of the shot socket. Where ZeroMQ would drop a frame, this waits, and then raises.

    address: a daemon's ``--shots``, or a list of them. A frame goes to each daemon that serves its stream.
    timeout: seconds that `send` and `close` wait for a daemon; None for no limit.
    key, server_key: this client's ``.key_secret`` file and the daemon's ``.key`` file, for a daemon that has a key.
    bind: bind the address, for daemons that connect with ``--shots-from``. Beyond loopback that needs keys,
        or ``insecure``.

    Attributes: ``source``, which names this publisher in its frames and their answers; ``addresses``, as bound.
    """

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
            self._outlets = [PublisherSocket(context, each, self._keys, binds=bind) for each in addresses]
        except DaemonError:
            context.destroy()
            raise
        self.source = secrets.token_hex(6)
        self.addresses = tuple(outlet.address for outlet in self._outlets)
        self._sent: dict[str, int] = {}
        self._lock = threading.Lock()
        # A program that ends without `close` still delivers its last frames.
        self._close = weakref.finalize(self, _deliver_and_close, context, self._outlets, self._timeout)

    def send(
        self,
        stream: str,
        traces: Any,
        prepared: Any = None,
        run: str | None = None,
        *,
        learn: bool = True,
        sample_period: float | None = None,
        adc_range: tuple[float, float] | None = None,
        phase: Any = None,
        channels: Sequence[str] | None = None,
    ) -> int:
        """Send one frame, and return its ``seq``.

        traces: complex ``[shots, samples]``, or real ``[shots, samples, 2]`` or ``[shots, samples, 1]``; or `Shots`,
            which then supplies what the other arguments leave out.
        prepared: the state of each shot, 255 where unknown. It makes calibration shots.
        run: names an experiment, within which the retrainer changes no model.
        learn: False lets the daemon score calibration shots, but not retrain on them.
        channels: the qubits on a multiplexed line. ``prepared`` and ``phase`` are then ``[shots, channels]``.

        Raises `DaemonTimeout` if no daemon serves the stream, or if one has stopped taking frames.
        """
        topic = shots_topic(stream)
        shots = _as_shots(
            traces, prepared=prepared, sample_period=sample_period, adc_range=adc_range, phase=phase, channels=channels
        )
        if run is not None and not (isinstance(run, str) and len(run) <= MAX_TEXT):
            raise ConfigError(f"run is {reprlib.repr(run)}, but must be a str of at most {MAX_TEXT:,} characters")
        with self._lock:
            if not self._close.alive:
                raise DaemonError("this ShotPublisher is closed; make a new one")
            deadline = time.monotonic() + self._timeout
            outlets = self._subscribed(stream, topic, deadline)
            seq = self._sent.get(stream, 0)
            payload = encode_frame(shots, seq, source=self.source, run=run, sent_ns=time.time_ns(), learn=learn)
            while True:
                full = [outlet for outlet in outlets if not outlet.offer(topic, payload)]
                if len(full) < len(outlets):
                    self._sent[stream] = seq + 1
                if not full:
                    return seq
                if time.monotonic() > deadline:
                    raise DaemonTimeout(
                        f"stream {stream}: the daemon at {_listed(full)} took no frame for {self._timeout:g} s, "
                        f"so frame {seq} was not sent to it; check that it is running, or send more slowly"
                    )
                time.sleep(_RETRY)
                outlets = [outlet for outlet in full if outlet.wants(topic)]
                if not outlets and self._sent.get(stream, 0) == seq:  # it went away, and nobody else has the frame
                    outlets = self._subscribed(stream, topic, deadline)

    def close(self) -> None:
        """Wait until the frames that were sent have left. Raises `DaemonTimeout` if some have not."""
        with self._lock:
            self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        try:
            self.close()
        except DaemonTimeout as undelivered:
            if error is None:
                raise
            error.add_note(str(undelivered))

    def _subscribed(self, stream: str, topic: bytes, deadline: float) -> list[PublisherSocket]:
        """The outlets that want this stream, as soon as there is one."""
        while not (outlets := [outlet for outlet in self._outlets if outlet.wants(topic)]):
            if not self._await_notice(deadline):
                serving = [outlet for outlet in self._outlets if not outlet.silent]
                raise DaemonTimeout(
                    f"stream {stream}: no daemon at {_listed(self._outlets)} subscribed within {self._timeout:g} s; "
                    + ("add the stream to a daemon's --streams" if serving else silence_advice(self._keys))
                )
        if self._sent or len(self._outlets) == 1:
            return outlets
        deadline = min(deadline, time.monotonic() + _STRAGGLERS)
        while any(outlet.silent for outlet in self._outlets) and self._await_notice(deadline):
            pass
        for outlet in self._outlets:
            if outlet.silent:
                log.warning("no daemon at %s has subscribed; frames go there only once one has", outlet.address)
        return [outlet for outlet in self._outlets if outlet.wants(topic)] or self._subscribed(stream, topic, deadline)

    def _await_notice(self, deadline: float) -> bool:
        """Wait a while for a subscription. False once the deadline has passed."""
        left = deadline - time.monotonic()
        if left > 0:
            zmq.select([outlet.socket for outlet in self._outlets], [], [], min(left, 1.0))
        for outlet in self._outlets:
            outlet.listen()
        return left > 0


def _as_shots(traces: Any, **described: Any) -> Shots:
    given = {key: value for key, value in described.items() if value is not None}
    if isinstance(given.get("channels"), str):
        given["channels"] = [given["channels"]]
    if not isinstance(traces, Shots):
        shots = Shots(traces, **given)
    elif given:
        shots = Shots(traces.traces, **({key: getattr(traces, key) for key in described} | given))
    else:
        shots = traces
    for name in shots.channels or ():
        check_name(name)
    return shots


def _deliver_and_close(context: zmq.Context, outlets: list[PublisherSocket], timeout: float) -> None:
    """ZeroMQ does not say that it gave up on queued frames, but it takes the whole linger period only then."""
    linger = max(timeout, 1.0)
    for outlet in outlets:
        outlet.listen()
    start = time.monotonic()
    context.destroy(-1 if math.isinf(linger) else int(1000 * min(linger, 2e6)))
    if time.monotonic() - start > 0.99 * linger:
        raise DaemonTimeout(
            f"the last frames were still waiting for the daemon at {_listed(outlets)} after {linger:g} s, "
            "and are lost; check that it is running"
        )


def _listed(outlets: list[PublisherSocket]) -> str:
    return " or ".join(outlet.address for outlet in outlets)
