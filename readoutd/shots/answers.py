"""The daemon's answers in a recording: the value, its arrays in the native file, and reading them back."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from readoutd.correction import Correction, as_correction
from readoutd.display.text import counted, short_repr
from readoutd.errors import DataError
from readoutd.shots.native import ANSWER_PREFIX
from readoutd.shots.reader import Reader, parse_data_paths
from readoutd.shots.storage import blocks
from readoutd.shots.variable import Variable

MISSING = "missing"
"""The status of a shot whose answer did not reach the recording."""

_VERSION = 1
_PER_SHOT = {"labels": "u1", "p1": "f4", "p2": "f4", "origin": "i4"}
_MODEL_ID = re.compile("[0-9a-f]{12}")


@dataclass(frozen=True)
class AnswerOrigin:
    """How some recorded shots were answered. Shots of one origin are labelled again by one call of `Model.classify`.

    Attributes:
        status: That of the `Answer`, or ``missing`` if it did not reach the recording.
        model: The model's id; None for shots that got no label.
        suspect: As in the `Answer`.
        correction: The drift that was undone, if any.

    Examples:
        >>> readoutd.read_answers("run.npz").origins[0]
        <AnswerOrigin: ok, by model ...>
    """

    status: str
    model: str | None = None
    suspect: str | None = None
    correction: Correction | None = None

    def __repr__(self) -> str:
        headline = f"AnswerOrigin: {self.status}{f', by model {self.model}' if self.model else ''}"
        lines = [repr(self.correction)] if self.correction else []
        return short_repr(headline, lines, [f"suspect: {self.suspect}"] if self.suspect else [])


@dataclass(frozen=True, eq=False)
class RecordedAnswers:
    """What the daemon answered for each shot of a recording, from `read_answers`.

    On a multiplexed line the arrays are ``[shots, channels]``.

    Attributes:
        labels: uint8 ``[shots]``, as in a `Classification`; 255 where there was no label.
        p1: float32 ``[shots]``; NaN where there was no label.
        p2: The same for |2⟩, or None if no three-state model answered.
        origin: int32 ``[shots]``: each shot's place in ``origins``.
        origins: Each status, model, suspicion and correction that occurs.
        channels: The qubits of a multiplexed line; otherwise None.

    Examples:
        >>> readoutd.read_answers("run.npz")
        <RecordedAnswers to 1,000 shots
          1,000 by model ...>
    """

    labels: np.ndarray
    p1: np.ndarray
    p2: np.ndarray | None
    origin: np.ndarray
    origins: tuple[AnswerOrigin, ...] = field(repr=False)
    channels: tuple[str, ...] | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        line = f" on {', '.join(self.channels)}" if self.channels else ""
        return short_repr(f"RecordedAnswers to {counted(len(self), 'shot')}{line}", *describe_answers(self))

    @property
    def models(self) -> dict[str, int]:
        """The number of labels that each model gave, by its id."""
        models: dict[str, int] = {}
        for origin, count in origin_counts(self).items():
            if origin.model:
                models[origin.model] = models.get(origin.model, 0) + count
        return models

    def channel(self, name: str) -> "RecordedAnswers":
        """Pick one qubit of a multiplexed line.

        Args:
            name: One of ``channels``.

        Raises:
            DataError: There is no such channel.
        """
        if name not in (names := self.channels or ()):
            raise DataError(f"there is no channel {name!r}; these answers have {', '.join(names) or 'none'}")
        return replace(select_answers(self, np.s_[:, names.index(name)]), channels=None)

    def stretches(self) -> Iterator[tuple[slice, AnswerOrigin]]:
        """Go through the shots in stretches of one origin.

        Returns:
            For each stretch, in order, its slice of the shots and its origin.

        Raises:
            DataError: These are a multiplexed line's answers. Pick a `channel` first.

        Examples:
            >>> recorded, answers = readoutd.read_shots("run.npz"), readoutd.read_answers("run.npz")
            >>> for rows, origin in answers.stretches():
            ...     pulled = readoutd.load_model(control.pull(origin.model))
            ...     again = pulled.classify(recorded[rows], correction=origin.correction)
            ...     print(np.array_equal(again.labels, answers.labels[rows]))
            True
        """
        if self.channels:
            raise DataError(f"these are the answers of {', '.join(self.channels)}; pick one with .channel(name)")
        starts = np.flatnonzero(self.origin[1:] != self.origin[:-1]) + 1
        bounds = [0, *starts.tolist(), len(self)] if len(self) else []
        return ((slice(start, stop), self.origins[self.origin[start]]) for start, stop in pairwise(bounds))


def read_answers(path: str | os.PathLike[str]) -> RecordedAnswers:
    """Read the answers that ``readoutd record`` has kept beside the shots.

    Args:
        path: The recording. `read_shots` gives its shots, in the same order.

    Returns:
        Each shot's label and probability, and the status, model, suspicion and correction that it came with.

    Raises:
        DataError: The file is unreadable, or holds no answers.

    Examples:
        >>> readoutd.read_answers("run.npz").models == {model.id: 1000}
        True
    """
    if (answers := find_answers(path)) is None:
        raise DataError(f"{os.fspath(path)} holds no answers; `readoutd record` keeps them, if the daemon sends them")
    return answers


def find_answers(path: str | os.PathLike[str]) -> RecordedAnswers | None:
    """A file's recorded answers, or None if it has none. Raises `DataError` if they are damaged."""
    data_path, *others = parse_data_paths(path)
    if others or data_path.selector:
        raise DataError(f"{os.fspath(path)} is not one whole file; the answers are read from one recording at a time")
    with Reader() as reader:
        stored = {each.name: each for each in reader.contents(data_path).variables}
        if not any(name.startswith(ANSWER_PREFIX) for name in stored):
            return None
        try:
            return _from_arrays(stored)
        except DataError as error:
            raise DataError(f"{data_path}: {error}") from error
        except (ValueError, TypeError, KeyError, IndexError, RecursionError) as error:
            raise DataError(
                f"{data_path}: its answers, the arrays {ANSWER_PREFIX}*, are damaged or belong to other shots; "
                "copy the recording again"
            ) from error


def answer_arrays(answers: RecordedAnswers) -> dict[str, Any]:
    """The arrays under which a native file keeps answers. A suspicion is written once, however often it occurs."""
    sentences = dict.fromkeys(each.suspect for each in answers.origins if each.suspect)
    numbers = {sentence: number for number, sentence in enumerate(sentences)}
    origins = [
        {
            "status": each.status,
            "model": each.model,
            "suspect": numbers[each.suspect] if each.suspect else None,
            "correction": each.correction and each.correction.as_json(),
        }
        for each in answers.origins
    ]
    table = json.dumps({"version": _VERSION, "origins": origins, "suspect": list(sentences)})
    arrays = {name: getattr(answers, name) for name in _PER_SHOT} | {"table": np.frombuffer(table.encode(), np.uint8)}
    return {ANSWER_PREFIX + name: values for name, values in arrays.items() if values is not None}


def select_answers(answers: RecordedAnswers, index: Any) -> RecordedAnswers:
    """The answers with each per-shot array indexed so."""
    arrays = {name: values[index] for name in _PER_SHOT if (values := getattr(answers, name)) is not None}
    return replace(answers, **arrays)


def origin_counts(answers: RecordedAnswers) -> dict[AnswerOrigin, int]:
    """The number of answers of each origin that has any."""
    counts = np.zeros(len(answers.origins), np.int64)
    for block in blocks(answers.origin.shape, 8):
        counts += np.bincount(answers.origin[block].ravel(), minlength=len(counts))
    return {origin: int(count) for origin, count in zip(answers.origins, counts, strict=True) if count}


def describe_answers(answers: RecordedAnswers) -> tuple[list[str], list[str]]:
    """Clauses on which models answered how many shots, and warnings on the answers that are not plainly ``ok``."""
    statuses: dict[str, int] = {}
    for origin, count in origin_counts(answers).items():
        for word in (origin.status, *["suspect"] * bool(origin.suspect)):
            statuses[word] = statuses.get(word, 0) + count
    models = [f"{count:,} by model {model}" for model, count in answers.models.items()]
    shown = models if len(models) <= 5 else [*models[:4], f"the others by {len(models) - 4:,} more models"]
    others = ", ".join(f"{count:,} {status}" for status, count in statuses.items() if status != "ok")
    return [", ".join(shown) or "none by a model"], [f"of the answers, {others}"] if others else []


def _from_arrays(stored: Mapping[str, Variable]) -> RecordedAnswers:
    table = json.loads(stored[f"{ANSWER_PREFIX}table"].load().tobytes())
    if table["version"] != _VERSION:
        raise DataError(f"its answers are of version {table['version']!r:.20}, not {_VERSION}; upgrade readoutd")
    origins = tuple(_origin(each, table["suspect"]) for each in table["origins"])
    channels = tuple(map(str, stored["channels"].load().ravel())) if "channels" in stored else None
    shape = (stored["traces"].shape[0], *([len(channels)] if channels else []))
    arrays = {
        name: stored[ANSWER_PREFIX + name].load()
        for name in _PER_SHOT
        if name != "p2" or ANSWER_PREFIX + name in stored
    }
    if any(values.shape != shape or values.dtype.str[1:] != _PER_SHOT[name] for name, values in arrays.items()):
        raise ValueError("not an answer for each shot")
    origin = arrays["origin"]
    if origin.size and not 0 <= origin.min() <= origin.max() < len(origins):
        raise ValueError("no such origin")
    return RecordedAnswers(arrays["labels"], arrays["p1"], arrays.get("p2"), origin, origins, channels)


def _origin(fields: Mapping[str, Any], sentences: list[str]) -> AnswerOrigin:
    status, model, suspect, correction = (fields[key] for key in ("status", "model", "suspect", "correction"))
    if not re.fullmatch("[a-z-]{1,32}", status) or not (model is None or _MODEL_ID.fullmatch(model)):
        raise ValueError("no status or no id")  # an id becomes the name of a file
    return AnswerOrigin(
        status,
        model,
        None if suspect is None else "".join(filter(str.isprintable, sentences[suspect])),
        None if correction is None else as_correction(correction),
    )
