"""Read the answers of one daemon or several."""

import time
import warnings
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace

from readoutd.client.connection import Addresses, as_addresses, check_timeout, client_keys, no_answer_advice
from readoutd.client.subscriber_socket import SubscriberSocket
from readoutd.errors import ConfigError, DaemonError, DaemonTimeout, ReadoutWarning
from readoutd.wire.addresses import LABELS
from readoutd.wire.answer import Answer
from readoutd.wire.answer_template import AnswerDecoder
from readoutd.wire.keys import KeyFile
from readoutd.wire.names import LABELS_PREFIX, labels_topic
from readoutd.wire.sequence import IN_ORDER, OUT_OF_ORDER, REPEATED, SequenceTracker

_MAX_CHANNELS = 4096
_POLL_INTERVAL = 0.2
"""Seconds after which a waiting `receive` looks whether another thread has closed the subscriber."""


class LabelSubscriber:
    """Receives the answers of one daemon or several: that to every frame sent after the subscriber was made.

    Iterating over it gives answers as they come, without end. When a channel's answers become ``suspect``, it gives one
    `ReadoutWarning`, and no other until they have been sound again.

    Args:
        address: A daemon's ``--labels``, or a list of them. A daemon that is not there yet is joined when it comes.
        channels: The channels to read; by default all.
        key: This client's ``.key_secret`` file, for a daemon that has a key. By default ``$READOUTD_KEY``.
        server_key: That daemon's ``.key`` file. By default ``$READOUTD_SERVER_KEY``.

    Attributes:
        missed (int): Frames between the first and the last seen that never reached the daemon, or whose answers never
            came here. They are counted from ``seq``.
        repeated (int): Answers that came twice.
        out_of_order (int): Answers that came after a later one.

    Raises:
        ConfigError: An address, a channel's name or a key is wrong.

    Examples:
        >>> with readoutd.ShotPublisher() as digitizer, readoutd.LabelSubscriber(channels="q0") as answers:
        ...     seq = digitizer.send("q0", fresh.traces[:256])
        ...     answer = answers.receive(timeout=10.0)
        >>> answer.seq == seq, answers.missed
        (True, 0)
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
        self._decoder = AnswerDecoder()
        self._suspect: set[str] = set()
        self._socket = SubscriberSocket(self.addresses, topics, self._keys)
        self._close = weakref.finalize(self, self._socket.close)

    def receive(self, timeout: float | None = None) -> Answer:
        """Wait for the next answer.

        Args:
            timeout: Seconds to wait; None for no limit.

        Returns:
            The answer. Look at its ``status`` and ``suspect`` before its labels.

        Raises:
            DaemonTimeout: None came in time. It is also a `TimeoutError`.
            FrameError: What came is no answer, so the address is wrong.

        Examples:
            >>> with readoutd.ShotPublisher() as digitizer, readoutd.LabelSubscriber(channels="q0") as answers:
            ...     seq = digitizer.send("q0", fresh.traces[:256])
            ...     answer = answers.receive(timeout=10.0)
            >>> answer.status, answer.labels.shape
            ('ok', (256,))
        """
        left = check_timeout(timeout)
        deadline = time.monotonic() + left
        while True:
            if not self._close.alive:
                raise DaemonError("this LabelSubscriber is closed; make a new one")
            if message := self._socket.take(left if left < _POLL_INTERVAL else _POLL_INTERVAL):
                break
            if (left := deadline - time.monotonic()) <= 0:
                raise DaemonTimeout(
                    f"no answer came from {' or '.join(self.addresses)} within {timeout:g} s; "
                    f"if frames were sent to these channels, {no_answer_advice(self._keys)}"
                )
        answer = self._counted(self._decoder.decode(message))
        channel = answer.channel
        if answer.suspect and channel not in self._suspect:
            self._suspect.add(channel)
            sentence = f"channel {channel}: the labels are suspect from frame {answer.seq} on: {answer.suspect}"
            warnings.warn(sentence, ReadoutWarning, stacklevel=2)
        elif answer.model and not answer.suspect:
            self._suspect.discard(channel)
        return answer

    def __iter__(self) -> Iterator[Answer]:
        """Answers as they come, without end."""
        while True:
            yield self.receive()

    def close(self) -> None:
        """Close the socket. A `receive` that waits in another thread then raises `DaemonError`."""
        self._close()

    def __repr__(self) -> str:
        return f"<LabelSubscriber to {', '.join(self.addresses)}: {self.missed:,} missed>"

    def __enter__(self) -> "LabelSubscriber":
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
        gap = sequence.observe(answer.source, answer.seq)
        if gap == IN_ORDER:
            return answer
        self.missed += sequence.missed - before
        self.repeated += gap == REPEATED
        self.out_of_order += gap == OUT_OF_ORDER
        return replace(answer, missed=gap) if gap > 0 else answer
