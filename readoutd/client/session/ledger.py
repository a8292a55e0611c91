"""Account for every shot of a call: yet to send, sent, or labelled. It has no socket and no clock."""

from collections import deque
from dataclasses import dataclass, replace

from readoutd.client.session.pace import Pace
from readoutd.client.session.streams import StreamShots


@dataclass(frozen=True, slots=True)
class Piece:
    """Consecutive shots of a stream, and the channels that lack labels for them."""

    stream: StreamShots
    start: int
    stop: int
    channels: tuple[str, ...]


class Ledger:
    """Cuts streams into frames, and takes each frame back unless all its channels have labelled it.

    At any time a channel's shot is in exactly one piece, or has been settled once.
    """

    def __init__(self, paces: dict[StreamShots, Pace]) -> None:
        self.paces = paces
        self._stream_of = {channel: stream for stream in paces for channel in stream.channels}
        self._unsent = deque(Piece(stream, 0, len(stream.shots), stream.channels) for stream in paces)
        self._sent: dict[tuple[str, int], Piece] = {}

    @property
    def is_complete(self) -> bool:
        return not (self._unsent or self._sent)

    @property
    def oldest(self) -> Piece:
        """The piece that has waited longest for its labels."""
        return next(iter(self._sent.values())) if self._sent else self._unsent[0]

    def due(self) -> Piece | None:
        """The next frame's shots, if the window has room. `note_sent` must follow before they count as sent."""
        if not self._unsent:
            return None
        piece = self._unsent[0]
        pace = self.paces[piece.stream]
        if len(self._sent) >= pace.window:
            return None
        return Piece(piece.stream, piece.start, min(piece.stop, piece.start + pace.shots), piece.channels)

    def note_sent(self, piece: Piece, seq: int) -> None:
        whole = self._unsent.popleft()
        if piece.stop < whole.stop:
            self._unsent.appendleft(Piece(whole.stream, piece.stop, whole.stop, whole.channels))
        self._sent[piece.stream.name, seq] = piece

    def settle(self, channel: str, seq: int | None) -> Piece | None:
        """Take the piece that an answer is for, with that channel alone; None if nothing waits for this answer.

        A channel answers in order, so its earlier frames that still wait are lost, and are taken back.
        """
        stream = self._stream_of.get(channel)
        if stream is None or seq is None or (piece := self._take((stream.name, seq), channel)) is None:
            return None
        for key in [key for key in self._sent if key[0] == stream.name and key[1] < seq]:
            if lost := self._take(key, channel):
                self.take_back(lost)
        return piece

    def take_back(self, piece: Piece) -> None:
        """Have a piece sent again, before any new one."""
        self._unsent.appendleft(piece)

    def take_all_back(self) -> None:
        """No frame that was sent will be answered."""
        self._unsent.extendleft(reversed(self._sent.values()))
        self._sent.clear()

    def _take(self, key: tuple[str, int], channel: str) -> Piece | None:
        piece = self._sent.get(key)
        if piece is None or channel not in piece.channels:
            return None
        if len(piece.channels) == 1:
            return self._sent.pop(key)
        self._sent[key] = replace(piece, channels=tuple(each for each in piece.channels if each != channel))
        return replace(piece, channels=(channel,))
