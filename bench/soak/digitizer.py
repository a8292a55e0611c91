"""The soak's digitizer and reader. It keeps the daemon busy, and goes on sending when no answer comes."""

import time
from collections import Counter, OrderedDict
from collections.abc import Iterator, Sequence
from typing import Self

import zmq

import readoutd
from bench.soak.audit import Audit
from bench.soak.chip import DriftingQubit, FrameRecipe
from readoutd.daemon.launch import Daemon
from readoutd.wire.frame import encode_frame
from readoutd.wire.names import shots_topic

CALIBRATE_EVERY, CALIBRATE_SUSPECT_AFTER = 4_000_000, 300_000
"""A qubit's shots between calibrations; and the fewer, while its answers are suspect or have no labels."""
_WINDOW = 32
_PATIENCE = 0.02
_MORE = int(zmq.SNDMORE)


class ChipDigitizer:
    """Sends each qubit's frames at an equal rate of shots, and hands the answers to an `Audit`.

    ``sent`` counts the frames of each channel.
    """

    def __init__(self, daemon: Daemon, qubits: Sequence[DriftingQubit], audit: Audit) -> None:
        self._qubits, self._audit = {qubit.name: qubit for qubit in qubits}, audit
        self.reader = readoutd.LabelSubscriber(daemon.labels)
        self._context = zmq.Context()
        self._out = self._context.socket(zmq.XPUB)
        self._out.sndhwm = 0
        self._out.connect(daemon.shots)
        self._out.recv()
        self.sent: Counter[str] = Counter()
        self.shots = 0
        self._unanswered: dict[str, OrderedDict[int, FrameRecipe]] = {name: OrderedDict() for name in self._qubits}
        self._in_flight = 0
        self._turns = self._take_turns()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.reader.close()
        self._context.destroy(0)

    def stream(self, seconds: float) -> None:
        """Send as fast as the daemon answers. While it does not, send fifty frames a second."""
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            if self._in_flight < _WINDOW or not self._receive(_PATIENCE):
                self._send(*self._encode(next(self._turns)))

    def flood(self, size: int) -> None:
        """Send this many bytes at once, which is several times as fast as the daemon labels."""
        frames = []
        while size > 0:
            frames.append(self._encode(next(self._turns)))
            size -= len(frames[-1][1])
        for topic, payload in frames:
            self._send(topic, payload)

    def settle(self) -> None:
        """Return once the last frame of every channel has been answered, so that all gaps have shown."""
        waiting = list(self._qubits.values())
        while waiting:
            for qubit in waiting:
                self._send(*self._encode(qubit))
            while self._in_flight and self._receive(1.0):
                pass
            waiting = [qubit for name, qubit in self._qubits.items() if self._unanswered[name]]

    def _take_turns(self) -> Iterator[DriftingQubit]:
        largest = max(qubit.frame for qubit in self._qubits.values())
        while True:
            for qubit in self._qubits.values():
                yield from [qubit] * (largest // qubit.frame)

    def _encode(self, qubit: DriftingQubit) -> tuple[bytes, bytes]:
        if qubit.since_calibration >= CALIBRATE_EVERY:
            qubit.calibrate()
        seq, recipe = self.sent[qubit.name], qubit.next_frame()
        self._unanswered[qubit.name][seq] = recipe
        self.sent[qubit.name] += 1
        self.shots += recipe.size
        self._in_flight += 1
        return shots_topic(qubit.name), encode_frame(recipe.shots(), seq, source="soak")

    def _send(self, topic: bytes, payload: bytes) -> None:
        self._out.send(topic, _MORE)
        self._out.send(payload)

    def _receive(self, timeout: float) -> bool:
        try:
            answer = self.reader.receive(timeout)
        except TimeoutError:
            return False
        unanswered, seq = self._unanswered[answer.channel], None
        while seq != answer.seq:  # answers come in order, so earlier frames are lost
            seq, recipe = unanswered.popitem(last=False)
            self._in_flight -= 1
        self._audit.add(recipe, answer)
        qubit = self._qubits[answer.channel]
        if (answer.suspect or answer.status == "no-model") and qubit.since_calibration >= CALIBRATE_SUSPECT_AFTER:
            qubit.calibrate()
        return True
