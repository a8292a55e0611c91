"""What ``evaluate`` and ``classify`` share: the engine option, and labelling a file of any size."""

from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from readoutd.cli.console import progress_bar
from readoutd.shots.shots import Shots
from readoutd.shots.storage import blocks, release

if TYPE_CHECKING:
    from readoutd.model.model import Classification, Model


class EngineName(StrEnum):
    numba = "numba"
    onnxruntime = "onnxruntime"


EngineOption = Annotated[EngineName, typer.Option(help="What runs the model. Both give the same labels.")]


def classify_in_pieces(model: "Model", shots: Shots) -> Iterator["Classification"]:
    """The answers for one qubit's shots, in order, with only a few megabytes of traces in memory at a time."""
    model.check(shots)
    with progress_bar() as progress:
        for (piece,) in blocks((len(shots),), max(shots.traces[:1].nbytes, 64)):
            progress("classifying", piece.start, len(shots))
            yield model.classify(shots[piece])
            release(shots.traces)
