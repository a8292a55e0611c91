"""Label any number of shots in bounded memory."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from readoutd.model.channels import classify_channels
from readoutd.model.model import Model
from readoutd.progress import Progress
from readoutd.results.classification import PER_SHOT, Classification
from readoutd.shots.shots import Shots
from readoutd.shots.storage import Storage, blocks, release


def classify_in_pieces(
    model: Model, shots: Shots, progress: Progress, details: bool = False
) -> Iterator[Classification]:
    """Label one qubit's shots in order, with only a few megabytes of traces in memory at a time.

    Nothing here warns of far shots: the caller is to ask `Model.assess`.
    """
    model.check(shots)
    for piece in _pieces(shots):
        progress("classifying", piece.start, len(shots))
        yield model.classify(shots[piece], warn=False, details=details)
        release(shots.traces)


class LabelledLine:
    """Labels a multiplexed line for all its qubits in one pass, when the first one's results are asked for.

    The results wait in temporary files if they are large, so memory stays bounded.
    """

    def __init__(self, models: Mapping[str, Model], line: Shots) -> None:
        self._models, self._line = models, line
        self._results: dict[str, Classification] | None = None

    def pieces(self, name: str, progress: Progress, details: bool = False) -> Iterator[Classification]:
        """What `classify_in_pieces` gives for one qubit. ``details`` must be the same for all."""
        if self._results is None:
            self._results = self._label(progress, details)
        for piece in _pieces(self._line):
            arrays = per_shot_arrays(self._results[name])
            yield replace(self._results[name], **{key: values[piece].copy() for key, values in arrays.items()})
            for values in arrays.values():
                release(values)

    def _label(self, progress: Progress, details: bool) -> dict[str, Classification]:
        line, storage, results = self._line, Storage(resident=0), dict[str, Classification]()
        for piece in _pieces(line):
            progress("classifying", piece.start, len(line))
            for name, found in classify_channels(self._models, line[piece], warn=False, details=details).items():
                arrays = per_shot_arrays(found)
                if name not in results:
                    room: dict[str, Any] = {
                        key: storage.allocate((len(line), *each.shape[1:]), each.dtype) for key, each in arrays.items()
                    }
                    results[name] = replace(found, **room)
                for key, whole in per_shot_arrays(results[name]).items():
                    whole[piece] = arrays[key]
                    release(whole)
            release(line.traces)
        return results


def _pieces(shots: Shots) -> Iterator[slice]:
    return (piece for (piece,) in blocks((len(shots),), max(shots.traces[:1].nbytes, 64)))


def per_shot_arrays(result: Classification) -> dict[str, Any]:
    """The arrays that a result has, by their names."""
    return {name: values for name in PER_SHOT if (values := getattr(result, name)) is not None}
