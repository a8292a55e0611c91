"""Read the answers of one daemon or several."""

import time
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Self

from readoutd.client.connection import Addresses, as_addresses, check_timeout, client_keys, silence_advice
from readoutd.client.subscriber_socket import SubscriberSocket
from readoutd.errors import ConfigError, DaemonError, DaemonTimeout, FrameError
from readoutd.wire.addresses import LABELS
from readoutd.wire.answer import Answer, decode_answer
from readoutd.wire.keys import KeyFile
from readoutd.wire.names import LABELS_PREFIX, channel_of, labels_topic
from readoutd.wire.sequence import OUT_OF_ORDER, REPEATED, SequenceTracker

_MAX_CHANNELS = 4096
_GLANCE = 0.2
"""Seconds after which a waiting `receive` looks whether another thread has closed the subscriber."""


class LabelSubscriber:
    """A reader of the label socket. It gets the answer to every frame that is sent after it was made.

    address: a daemon's ``--labels``, or a list of them. A daemon that is not there yet is joined when it comes.
    channels: the channels to read; by default all.
    key, server_key: this client's ``.key_secret`` file and the daemon's ``.key`` file, for a daemon that has a key.

    The attributes ``missed``, ``repeated`` and ``out_of_order`` count frames from their ``seq``, between the first
    and the last seen. A frame is missed whether it never reached the daemon or its answer never came here.
    """

    def __init__(
        self,
        address: Addresses = LABELS,
        channels: str | Iterable[str] | None = None,
        *,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        self.addresses = as_addresses(address)
        self.missed = self.repeated = self.out_of_order = 0
        names = [channels] if isinstance(channels, str) else channels
        topics = [LABELS_PREFIX] if names is None else [labels_topic(name) for name in names]
        if not topics:
            raise ConfigError("channels is empty, so nothing would be read; name a channel, or give None for all")
        self._keys = client_keys(key, server_key)
        self._sequences: dict[str, SequenceTracker] = {}
        self._inlet = SubscriberSocket(self.addresses, topics, self._keys)
        self._close = weakref.finalize(self, self._inlet.close)

    def receive(self, timeout: float | None = None) -> Answer:
        """The next answer. Raises `DaemonTimeout`, a `TimeoutError`, if none comes within ``timeout`` seconds."""
        deadline = time.monotonic() + check_timeout(timeout)
        while True:
            if not self._close.alive:
                raise DaemonError("this LabelSubscriber is closed; make a new one")
            if message := self._inlet.take(min(max(deadline - time.monotonic(), 0), _GLANCE)):
                break
            if time.monotonic() >= deadline:
                raise DaemonTimeout(
                    f"no answer came from {' or '.join(self.addresses)} within {timeout:g} s; "
                    f"if frames were sent to these channels, {silence_advice(self._keys)}"
                )
        topic, *rest = message
        channel = channel_of(topic)
        if channel is None or len(rest) != 1:
            raise FrameError(f"a message on {topic[:80]!r} is no answer; check the address of the labels")
        return self._counted(decode_answer(channel, rest[0]))

    def __iter__(self) -> Iterator[Answer]:
        """Answers as they come, without end."""
        while True:
            yield self.receive()

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _counted(self, answer: Answer) -> Answer:
        if answer.seq is None or answer.seq < 0:
            return answer
        sequence = self._sequences.get(answer.channel)
        if sequence is None:
            if len(self._sequences) >= _MAX_CHANNELS:
                del self._sequences[next(iter(self._sequences))]
            sequence = self._sequences[answer.channel] = SequenceTracker()
        before = sequence.missed
        verdict = sequence.observe(answer.source, answer.seq)
        self.missed += sequence.missed - before
        self.repeated += verdict == REPEATED
        self.out_of_order += verdict == OUT_OF_ORDER
        return replace(answer, missed=verdict) if verdict > 0 else answer
