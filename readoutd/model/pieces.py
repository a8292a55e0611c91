"""Label any number of shots in bounded memory."""

from collections.abc import Iterator

from readoutd.model.model import Model
from readoutd.progress import Progress
from readoutd.results.classification import Classification
from readoutd.shots.shots import Shots
from readoutd.shots.storage import blocks, release


def classify_in_pieces(
    model: Model, shots: Shots, progress: Progress, details: bool = False
) -> Iterator[Classification]:
    """Label one qubit's shots in order, with only a few megabytes of traces in memory at a time.

    Nothing here warns of far shots: the caller is to ask `Model.assess`.
    """
    model.check(shots)
    for (piece,) in blocks((len(shots),), max(shots.traces[:1].nbytes, 64)):
        progress("classifying", piece.start, len(shots))
        yield model.classify(shots[piece], warn=False, details=details)
        release(shots.traces)
