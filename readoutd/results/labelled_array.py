"""The labels of an array of any shape, and how they are put together from pieces."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from readoutd.display.text import describe_labels, short_repr
from readoutd.errors import DataError
from readoutd.results.classification import PER_SHOT, Classification
from readoutd.shots.shot_array import ShotArray
from readoutd.uncertainty import CalibrationUncertainty, widest_uncertainty


@dataclass(slots=True, eq=False)
class LabelledArray(Classification):
    """A `Classification` in the shape of the shots, from `Session.label` or `Model.label`.

    ``p_start`` and ``p_end`` have a last axis more, ``state``. Where the shots were an xarray, each array is one too,
    with their coordinates.

    Attributes:
        models: The ids of the models that labelled the shots, in the order in which they did.
        suspect: None if all shots looked as their model expects. Otherwise a sentence with the cause and the fix.

    Examples:
        >>> sweep = (fresh.traces[..., 0] + 1j * fresh.traces[..., 1]).reshape(50, 20, 163)
        >>> model.label(sweep)
        <LabelledArray [50, 20]: 1,000 shots, ... as 0, ... as 1, ... as t1
          by model ...>
    """

    models: tuple[str, ...] = ()
    suspect: str | None = None

    def __repr__(self) -> str:
        headline = f"LabelledArray {list(self.labels.shape)}: {describe_labels(np.asarray(self.labels))}"
        lines = [f"by model {', '.join(self.models)}"] if self.models else []
        return short_repr(headline, lines, [f"suspect: {self.suspect}"] if self.suspect else [])


def rearranged(result: LabelledArray, arrange: Callable[[np.ndarray], Any]) -> LabelledArray:
    """The result with ``arrange`` applied to each array that it has."""
    arrays = {name: getattr(result, name) for name in PER_SHOT}
    return replace(result, **{name: arrange(each) for name, each in arrays.items() if each is not None})


class LabelCollector:
    """Puts the results for pieces of a `ShotArray` in their places. The pieces may come in any order."""

    def __init__(self, shots: ShotArray) -> None:
        self._shots = shots
        self._arrays: dict[str, np.ndarray] = {}
        self._lacking: set[str] = set()
        self._uncertainties: dict[str, CalibrationUncertainty] = {}
        self._models: dict[str, None] = {}
        self._states = 0

    def add(self, start: int, piece: Any, model: str) -> None:
        """Store a `Classification` or an `Answer`, for the shots from ``start`` on."""
        states = 2 if piece.p2 is None else 3
        if self._states not in (0, states):
            raise DataError(
                f"model {model} knows {states} states, but the one that labelled the shots before it knew "
                f"{self._states}; label them again"
            )
        self._states, self._models[model] = states, None
        for name in PER_SHOT:
            if (values := getattr(piece, name)) is None:
                self._lacking.add(name)
                continue
            if name not in self._arrays:
                self._arrays[name] = np.empty((len(self._shots), *values.shape[1:]), values.dtype)
            self._arrays[name][start : start + len(values)] = values
        if piece.uncertainty is not None:
            self._uncertainties[model] = piece.uncertainty

    def result(self, suspects: Iterable[str | None] = ()) -> LabelledArray:
        """The whole, once every shot has been added. An array that one of the models could not give is None."""
        arrays = {name: self._shots.shaped(self._arrays[name]) for name in PER_SHOT if name not in self._lacking}
        return LabelledArray(
            **arrays,
            uncertainty=widest_uncertainty(self._uncertainties.values()) if "p_start" in arrays else None,
            models=tuple(self._models),
            suspect=next(filter(None, suspects), None),
        )
