"""Gather one channel's answers into a result, and say what is doubtful about it."""

from collections import Counter

from readoutd.client.session.streams import StreamShots
from readoutd.results.labelled_array import LabelCollector, LabelledArray
from readoutd.wire.answer import Answer


class ChannelLabels:
    """The labels of one channel in one call.

    by_model: how many shots each model labelled.
    """

    def __init__(self, channel: str, stream: StreamShots) -> None:
        self._channel, self._collector = channel, LabelCollector(stream.shots)
        self.by_model: Counter[str] = Counter()
        self._suspect: str | None = None
        self._suspect_shots = 0

    def add(self, start: int, answer: Answer) -> None:
        """Store an ``ok`` answer, for the shots from ``start`` on."""
        assert answer.model is not None
        self._collector.add(start, answer, answer.model)
        self.by_model[answer.model] += len(answer.labels)
        if answer.suspect:
            self._suspect = answer.suspect  # the latest rests on the most shots
            self._suspect_shots += len(answer.labels)

    def result(self) -> LabelledArray:
        return self._collector.result([self._suspect])

    def warnings(self, calibrated: str | None) -> list[str]:
        """A sentence if any shots were suspect, and one if the model changed, or is not the ``calibrated`` one."""
        found, shots = [], sum(self.by_model.values())
        if self._suspect:
            share = f"{self._suspect_shots:,} of the {shots:,} shots ({self._suspect_shots / max(shots, 1):.0%})"
            found.append(f"channel {self._channel}: the labels of {share} are suspect: {self._suspect}")
        if len(self.by_model) > 1:
            parts = ", ".join(f"{count:,} by model {model}" for model, count in self.by_model.items())
            found.append(
                f"channel {self._channel}: the model changed while these shots were labelled ({parts}), which can put "
                "a step in a sweep; label them again, and give run= to keep the retrainer from changing it"
            )
        elif calibrated and calibrated not in self.by_model:
            found.append(
                f"channel {self._channel}: model {next(iter(self.by_model))} labelled these shots, not model "
                f"{calibrated} of this session's calibration; `readoutd model list {self._channel}` says why"
            )
        return found
