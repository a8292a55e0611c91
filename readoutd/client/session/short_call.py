"""Repeat a `Session.label` that takes one frame, as in a feedback loop, without planning it again.

Only a prompt and sound answer ends the call here. With any other, `Labelling` takes over where this has stopped.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from readoutd.client.session.link import SessionLink
from readoutd.client.session.streams import StreamShots
from readoutd.results.labelled_array import LabelledArray
from readoutd.wire.answer import OK, Answer

_PROMPT = 0.005  # seconds; beside a longer wait, the planning costs little


class SentFrame(NamedTuple):
    """The frame with all of a call's shots, and the first answer that has come since, which may be to another."""

    seq: int
    answer: Answer | None


@dataclass(frozen=True, eq=False)
class ShortCall:
    """What an earlier call found out about arrays of its type and shape.

    shape: that of the shots, and so of the result.
    framed: that of the array as a list of shots.
    """

    channel: str
    shape: tuple[int, ...]
    framed: tuple[int, ...]
    run: str | None
    sample_period: float | None
    adc_range: tuple[float, float] | None

    @classmethod
    def like(cls, stream: StreamShots, traces: np.ndarray, run: str | None) -> "ShortCall":
        """The call in which ``traces`` were read as ``stream``."""
        empty = stream.shots.empty
        framed = (len(stream.shots), empty.samples) + (() if traces.dtype.kind == "c" else (empty.quadratures,))
        return cls(stream.name, stream.shots.shape, framed, run, empty.sample_period, empty.adc_range)

    def exchange(self, link: SessionLink, traces: np.ndarray) -> SentFrame | None:
        """Send the frame, and wait a moment for an answer. None if no daemon takes the frame now."""
        seq = link.send_traces(self.channel, traces.reshape(self.framed), self.run, self.sample_period, self.adc_range)
        return None if seq is None else SentFrame(seq, link.receive(_PROMPT))

    def result(self, sent: SentFrame, calibrated: str | None) -> LabelledArray | None:
        """The call's result, if it has its labels and nothing to warn of, such as another model than ``calibrated``."""
        seq, answer = sent
        if answer is None or answer.seq != seq or answer.channel != self.channel or answer.status != OK:
            return None
        if answer.suspect or answer.model is None or calibrated not in (None, answer.model):
            return None
        if len(answer.labels) != self.framed[0]:
            return None
        shape = self.shape
        p2 = None if answer.p2 is None else answer.p2.reshape(shape)
        return LabelledArray(answer.labels.reshape(shape), answer.p1.reshape(shape), p2, models=(answer.model,))
