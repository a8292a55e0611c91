"""Parse ``--axes``, and rearrange an array by it into ``[shot and state axes..., sample, iq]``."""

import math
import re
from dataclasses import dataclass

import numpy as np

from readoutd.errors import ConfigError, DataError
from readoutd.labels import MAX_STATES
from readoutd.shots.variable import Axis, Variable

WORDS = ("state", "shot", "sample", "iq", "channel")
_OTHER_WORDS = {f"{word}s": word for word in WORDS} | {"time": "sample", "qubit": "channel", "qubits": "channel"}

Packed = list[tuple[str, int | None]]
"""The words of one stored axis, the slowest first, each with its length if that was given."""


@dataclass(frozen=True)
class Dimension:
    """One word of ``--axes``, with what the file says of that axis."""

    word: str
    length: int
    axis: Axis


def parse_axes(text: str) -> list[Packed]:
    """Parse ``--axes`` into the words of each stored axis. Raises `ConfigError` if it is malformed."""
    axes: list[Packed] = []
    for part in re.sub(r"[\s\[\]()]", "", text.lower()).split(","):
        axes.append([])
        for item in part.split("."):
            match = re.fullmatch(r"([a-z]+)(?::([1-9]\d{0,9}))?", item)
            word = _OTHER_WORDS.get(match[1], match[1]) if match else ""
            if not match or word not in WORDS:
                raise ConfigError(
                    f"--axes has {item!r}, but each axis is one of {', '.join(WORDS)}, as in state,shot,iq"
                )
            axes[-1].append((word, int(match[2]) if match[2] else None))
    words = [word for packed in axes for word, _ in packed]
    if repeated := [word for word in WORDS if word != "shot" and words.count(word) > 1]:
        raise ConfigError(f"--axes has {repeated[0]} twice; only shot may come more than once")
    if "shot" not in words:
        raise ConfigError(f"--axes {text} has no shot; name the axis that counts the shots")
    return axes


def dimensions_of(text: str, variable: Variable, *, paired: bool) -> list[Dimension]:
    """Match the ``--axes`` in ``text`` with a variable's shape, giving each word its length.

    ``paired`` says that I and Q need no axis: the variable is complex, or holds just one of them.
    """
    axes = parse_axes(text)
    stored = list(zip(variable.shape, variable.axes or [Axis()] * len(variable.shape), strict=True))
    if paired and len(axes) > len(stored):
        axes = [packed for packed in axes if packed != [("iq", None)]]
    if len(axes) != len(stored):
        stored = [(length, axis) for length, axis in stored if length != 1]
    about = f"{variable.shown}, of shape {list(variable.shape)}"
    if len(axes) != len(stored):
        raise DataError(
            f"--axes {text} names {len(axes)} axes for {about}; name each, or take a slice with FILE:[INDEX]"
        )
    dimensions = [
        Dimension(word, length, axis if len(packed) == 1 else Axis())
        for packed, (total, axis) in zip(axes, stored, strict=True)
        for (word, _), length in zip(packed, _lengths(packed, total, about), strict=True)
    ]
    for dimension in dimensions:
        most = {"iq": 1 if paired else 2, "state": MAX_STATES}.get(dimension.word, math.inf)
        if dimension.length > most:
            why = "it holds I and Q already" if dimension.word == "iq" and paired else f"there are at most {most}"
            raise DataError(
                f"--axes {text} makes {dimension.word} {dimension.length:,} long for {about}, but {why}; "
                "correct the axes, or take a slice with FILE:[INDEX]"
            )
    return dimensions


def _lengths(packed: Packed, total: int, about: str) -> list[int]:
    """The length of each word of a packed axis.

    There iq is 2 long, and so is state unless it is the only one left to take the rest.
    """
    lengths = [given or (2 if word == "iq" and len(packed) > 1 else None) for word, given in packed]
    if lengths.count(None) > 1:
        lengths = [
            length or (2 if word == "state" else None) for (word, _), length in zip(packed, lengths, strict=True)
        ]
    spelled = ".".join(word for word, _ in packed)
    if lengths.count(None) > 1:
        raise DataError(f"--axes leaves the lengths in {spelled} open; give one, as in shot.sample:163")
    known = math.prod(length for length in lengths if length)
    if total % known or (None not in lengths and total != known):
        raise DataError(f"an axis of {total:,} in {about}, does not divide into {spelled}; correct --axes")
    return [length or total // known for length in lengths]


def arrange(values: np.ndarray, dimensions: list[Dimension], channel: int) -> np.ndarray:
    """A view ``[shot and state axes as stored..., sample, iq]`` of one channel, in real numbers."""
    values = values.reshape([dimension.length for dimension in dimensions])
    words = [dimension.word for dimension in dimensions]
    for word in ("channel", "sample", "iq"):
        if word not in words:
            values, words = values[..., None], [*words, word]
    order = [axis for axis, word in enumerate(words) if word in ("shot", "state")]
    values = values.transpose(*order, *map(words.index, ("sample", "iq", "channel")))[..., channel]
    return values.view(values.real.dtype) if values.dtype.kind == "c" else values


def length_of(dimensions: list[Dimension], *words: str) -> tuple[int, ...]:
    """The lengths of the dimensions that have one of these words, in stored order."""
    return tuple(dimension.length for dimension in dimensions if dimension.word in words)


def find_dimension(dimensions: list[Dimension], word: str) -> Dimension | None:
    return next((dimension for dimension in dimensions if dimension.word == word), None)
