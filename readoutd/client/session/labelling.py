"""Carry out one `Session.label`: send frames as the answers allow, and send again what is lost."""

import time
from dataclasses import replace

import numpy as np

from readoutd.client.publisher_socket import PublisherSocket
from readoutd.client.session.channel_labels import ChannelLabels
from readoutd.client.session.ledger import Ledger, Piece
from readoutd.client.session.link import DaemonFacts, SessionLink
from readoutd.client.session.pace import Pace
from readoutd.client.session.short_call import SentFrame
from readoutd.client.session.streams import StreamShots
from readoutd.client.session.waiting import Silence, Waiting
from readoutd.errors import DaemonError, DaemonTimeout, DataError, FrameError
from readoutd.shots.shots import Shots
from readoutd.shots.signal_units import conversion_factor, stated_unit
from readoutd.wire.answer import NO_MODEL, OK, REJECTED, Answer
from readoutd.wire.names import shots_topic

_LOOK_EVERY = 0.05
_FIRST_PROBE = 0.004
_SUBSCRIBING = 0.5  # seconds between a daemon's first subscription and its last, at most
_OVERRUN_PAUSE = 0.02


class Labelling:
    """One call's frames and answers. Only ``ok`` answers are kept, so ``fallback`` counts as ``shed``."""

    def __init__(
        self, link: SessionLink, waiting: Waiting, streams: list[StreamShots], run: str | None, details: bool
    ) -> None:
        self._link, self._waiting, self._streams, self._run, self._details = link, waiting, streams, run, details
        self._stream_of = {channel: stream for stream in streams for channel in stream.channels}
        self._labels = {channel: ChannelLabels(channel, stream) for channel, stream in self._stream_of.items()}
        self._done, self._total = 0, sum(len(stream.shots) for stream in self._stream_of.values())
        self._what = f"labelling {next(iter(self._labels)) if len(self._labels) == 1 else 'shots'}"
        self._silence = Silence(waiting.timeout)
        self._overrun: Answer | None = None  # the last answer, if it was shed or by the fallback filter

    def run(self, sent: SentFrame | None = None) -> dict[str, ChannelLabels]:
        """Return every channel's labels, or raise. ``sent`` is how far a `ShortCall` has got with the same shots."""
        link, waiting = self._link, self._waiting
        waiting.advance(self._what, 0, self._total)
        facts = link.facts(waiting, fresh=any(stream.shots.empty.unit for stream in self._streams))
        if self._details:
            link.require_current(waiting, "give details", "leave details out")
        self._factors = {stream: _unit_factor(stream, facts) for stream in self._streams}
        self._ledger = ledger = Ledger({stream: self._pace(stream, facts) for stream in self._streams})
        if sent and (piece := ledger.due()):
            ledger.note_sent(piece, sent.seq)
            if sent.answer:
                self._take(sent.answer)
        while not self._exchange(facts):
            if not waiting.left:
                raise self._timed_out(facts)
            link.close()
            ledger.take_all_back()
            facts = link.facts(waiting)
            for stream in self._streams:  # a daemon that has restarted may have lower limits
                if (pace := self._pace(stream, facts)).shots < ledger.paces[stream].shots:
                    ledger.paces[stream] = pace
        if facts.is_guessed:
            self._require_own_models(facts)
        return self._labels

    def is_short(self) -> bool:
        """Whether another such call would be one frame, whose answer needs no check of where it came from."""
        (stream,), facts = self._streams, self._link.facts(self._waiting)
        return not facts.is_guessed and len(stream.shots) <= self._pace(stream, facts).shots

    def _pace(self, stream: StreamShots, facts: DaemonFacts) -> Pace:
        return Pace.within(stream, facts.limits, facts.channels, self._run)

    def _exchange(self, facts: DaemonFacts) -> bool:
        """Send and receive until all is labelled. False if the daemon leaves, falls silent, or the time is up."""
        link, ledger = self._link, self._ledger
        socket = link.open(facts, set(self._labels))
        if not self._probe(socket):
            return False
        heard = time.monotonic()
        while not ledger.is_complete:
            while piece := ledger.due():
                if (seq := link.send(piece.stream.name, self._shots_of(piece), self._run, self._details)) is None:
                    return False
                ledger.note_sent(piece, seq)
                heard = time.monotonic()
            if answer := link.receive(_LOOK_EVERY):
                self._silence.note_answer(time.monotonic() - heard)
                self._take(answer)
                heard = time.monotonic()
                if self._overrun is None:
                    continue
            elif not socket.has_subscriber(shots_topic(ledger.oldest.stream.name)):
                return False
            elif self._silence.is_too_long(time.monotonic() - heard):
                ledger.paces[ledger.oldest.stream].shorten()
                return False
            self._waiting.idle()
            if not self._waiting.left:
                return False
        return True

    def _probe(self, socket: PublisherSocket) -> bool:
        """Send frames of no shots until each channel has answered one. ZeroMQ never confirms a subscription."""
        link, start, pause = self._link, time.monotonic(), _FIRST_PROBE
        excluded_since = None
        while silent := [stream for stream in self._streams if not link.answering.issuperset(stream.channels)]:
            if socket.unsubscribed:
                socket.socket.poll(int(1000 * _LOOK_EVERY))
            refused = []
            for stream in silent:
                if socket.has_subscriber(shots_topic(stream.name)):
                    link.send(stream.name, self._shots_of(Piece(stream, 0, 0, stream.channels)), self._run, False)
                elif not socket.unsubscribed:
                    refused.append(stream.name)
            excluded_since = (excluded_since or time.monotonic()) if refused else None
            if excluded_since and time.monotonic() - excluded_since > _SUBSCRIBING:
                raise DaemonError(
                    f"the daemon at {link.route.control} does not take stream {refused[0]}; "
                    "add it to --streams, or connect to the daemon that has it"
                )
            while not link.answering.issuperset(self._labels) and (answer := link.receive(pause)):
                self._require_labels(answer)
            pause = min(2 * pause, _LOOK_EVERY)
            self._waiting.idle()
            is_waiting = not (refused or link.answering.issuperset(self._labels))
            if is_waiting and (self._silence.is_too_long(time.monotonic() - start) or not self._waiting.left):
                return False
        return True

    def _shots_of(self, piece: Piece) -> Shots:
        """A frame's shots, in the model's unit. Prepared states stay here, so that nothing is learned or scored."""
        shots, factor = piece.stream.shots.piece(piece.start, piece.stop), self._factors[piece.stream]
        if shots.prepared is not None:
            shots = replace(shots, prepared=None)
        if shots.channels and shots.channels != piece.channels:
            columns = [shots.channels.index(channel) for channel in piece.channels]
            phase = None if shots.phase is None else shots.phase[:, columns]
            shots = replace(shots, channels=piece.channels, phase=phase)
        if factor != 1:
            traces = shots.traces.astype(np.result_type(shots.traces.dtype, np.float32)) * factor
            codes = shots.adc_range and (shots.adc_range[0] * factor, shots.adc_range[1] * factor)
            shots = replace(shots, traces=traces, adc_range=codes)
        return shots

    def _take(self, answer: Answer) -> None:
        if (piece := self._ledger.settle(answer.channel, answer.seq)) is None:
            return
        self._require_labels(answer)
        pace, shots = self._ledger.paces[piece.stream], piece.stop - piece.start
        if answer.status != OK:
            self._overrun = answer
            self._ledger.take_back(piece)
            pace.slow_down(shots)
            time.sleep(_OVERRUN_PAUSE if shots <= 1 else 0)
            return
        if len(answer.labels) != shots or answer.model is None:
            raise FrameError(
                f"channel {answer.channel}: {shots:,} shots were answered with {len(answer.labels):,} labels"
            )
        self._labels[answer.channel].add(piece.start, answer)
        pace.note_answer()
        self._overrun, self._done = None, self._done + shots
        self._waiting.advance(self._what, self._done, self._total)

    def _require_labels(self, answer: Answer) -> None:
        """Raise for an answer that sending again would not change."""
        if (stream := self._stream_of.get(channel := answer.channel)) is None:
            return
        if answer.status == NO_MODEL:
            raise DaemonError(
                f"channel {channel} has no model; check its name, and call calibrate() or `readoutd model push` first. "
                "A daemon keeps its models through a restart only with --state"
            )
        if answer.status == REJECTED:
            cause = (answer.error or "").removeprefix(f"channel {channel}: ")
            cause = cause.replace("send calibration shots", "call calibrate() with such shots")
            advice = stream.advice if "was trained on 1;" in cause or "limits.samples" in cause else ""
            raise DataError(f"channel {channel}: the daemon rejected the shots: {cause}{advice}")

    def _require_own_models(self, facts: DaemonFacts) -> None:
        """Raise unless the models that answered are those of the daemon at the control address."""
        for channel, labels in self._labels.items():
            if set(labels.by_model) == {facts.channels.get(channel, {}).get("model")}:
                continue
            listing = self._link.ask(self._waiting, "list")["channels"].get(channel, {"history": []})
            if not set(labels.by_model) <= {change["model"] for change in listing["history"]}:
                raise DaemonError(
                    f"{self._link.route.control} is a forwarded port, and another daemon answers at {facts.shots}; "
                    "forward the shots and labels too, and give connect() their addresses as shots= and labels="
                )

    def _timed_out(self, facts: DaemonFacts) -> DaemonTimeout:
        channel, seconds = self._ledger.oldest.channels[0], self._waiting.timeout
        if self._overrun:
            cause = f"answered only `{self._overrun.status}`; ease its load, or raise --budget or limits.backlog"
        else:
            cause = (
                f"did not answer; check that {facts.shots} and {facts.labels} can be reached from here, or give "
                "connect() other addresses as shots= and labels=, or a longer timeout"
            )
        return DaemonTimeout(
            f"channel {channel}: with {self._done:,} of {self._total:,} shots labelled, "
            f"for {seconds:g} s the daemon {cause}"
        )


def _unit_factor(stream: StreamShots, facts: DaemonFacts) -> float:
    """What takes a stream's shots to the unit of its models: 1 if either states none."""
    if not (given := stated_unit(stream.shots.empty.unit)):
        return 1.0
    wanted = {stated_unit(facts.channels.get(channel, {}).get("unit")) for channel in stream.channels}
    factors = {conversion_factor(given, unit) for unit in wanted if unit} or {1.0}
    if len(factors) > 1 or (factor := factors.pop()) is None:
        raise DataError(
            f"channel {stream.name}: the shots are in {given!r}, but the daemon takes them in "
            f"{' and '.join(sorted(repr(unit) for unit in wanted if unit))}; convert them, or calibrate with such shots"
        )
    return factor
