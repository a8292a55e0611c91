"""The public `populations` function: from the shots' likelihoods to the share of each state, with errors."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from readoutd.display.text import counted, short_repr
from readoutd.errors import DataError, ReadoutWarning
from readoutd.results.likeliest import likeliest_populations
from readoutd.shots.shot_array import is_xarray

Axis = int | str | Sequence[int | str] | None

_VALUES_AT_ONCE = 2**17
_USUAL_OUTLIERS = 0.01  # twice what a model flags of sound shots
_SURPRISE = 12.0  # the log likelihood ratio from which a group has too many outliers


@dataclass(frozen=True, eq=False)
class Populations:
    """The share of each state at the start of the traces, from `populations`.

    The arrays are xarrays if the shots were one.

    Attributes:
        values: ``[..., states]``, between 0 and 1. NaN where no shot had a label.
        errors: ``[..., states]``: one standard deviation, from the shots and the calibration together.
        calibration_errors: The calibration's part of those. It is the same error at every point of a sweep, and does
            not average out.
        shots: ``[...]``: the shots that each value rests on.
        outliers: ``[...]``: how many of them resemble no state. About 0.4% do by chance.
        assumed: A sentence for each thing that the calibration could not show.
        warnings: A sentence for each reason to doubt the values. Each was also issued as a `ReadoutWarning`.

    Examples:
        >>> readoutd.populations(model.classify(fresh, details=True))
        <Populations of 1,000 shots: |0⟩ 0... ± 0.016..., |1⟩ 0... ± 0.016...
          assumed: a jump in the first ...% of the window leaves no mark on a trace, ...
    """

    values: np.ndarray
    errors: np.ndarray
    calibration_errors: np.ndarray
    shots: np.ndarray
    outliers: np.ndarray
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        values, errors = np.asarray(self.values), np.asarray(self.errors)
        shots = counted(int(np.sum(np.asarray(self.shots))), "shot")
        if values.ndim == 1:
            each = (f"|{state}⟩ {values[state]:.4f} ± {errors[state]:.4f}" for state in range(len(values)))
            headline = f"Populations of {shots}: {', '.join(each)}"
        else:
            known = errors[np.isfinite(errors)]
            headline = f"Populations {list(values.shape)} of {shots}, to ±{known.max(initial=0):.4f} or better"
        return short_repr(headline, [f"assumed: {each}" for each in self.assumed], self.warnings)


def populations(result: Any, axis: Axis = 0) -> Populations:
    """Estimate the share of each state, free of readout error and of the calibration's preparation error.

    The values maximise the likelihood of the shots, so a doubtful shot counts for less than a sure one. Shots without
    a label are left out. Suspect labels, and more outliers than chance gives, get a `ReadoutWarning`.

    Args:
        result: A `Classification`, `LabelledArray` or `Answer` that was made with ``details=True``.
        axis: The axis of the repetitions: an index, or the name of an xarray's dimension; several; or None for all.

    Returns:
        Values and errors ``[..., states]``, where ``...`` are the other axes.

    Raises:
        DataError: The result has no details, or there is no such axis.

    Examples:
        >>> sweep = (fresh.traces[..., 0] + 1j * fresh.traces[..., 1]).reshape(500, 2, 163)
        >>> excited = readoutd.populations(model.label(sweep, details=True), axis=0)
        >>> excited.values[:, 1].round(1).tolist(), excited.errors.shape
        ([0.0, 1.0], (2, 2))
    """
    _require_details(result)
    p_start, dims = np.asarray(result.p_start), result.p_start.dims[:-1] if is_xarray(result.p_start) else ()
    shape, states = p_start.shape[:-1], p_start.shape[-1]
    pooled = _axes(axis, len(shape), dims)
    kept = [each for each in range(len(shape)) if each not in pooled]
    outer, each_has = tuple(shape[each] for each in kept), math.prod(shape[each] for each in pooled)
    grouped = p_start.transpose(*kept, len(shape), *pooled).reshape(math.prod(outer), states, each_has)
    is_known = np.isfinite(grouped).all(axis=1)
    is_outlier = np.asarray(result.outlier).transpose(*kept, *pooled).reshape(is_known.shape)
    shots, outliers = is_known.sum(axis=1), (is_known & is_outlier).sum(axis=1)

    values, variances = np.full((2, len(grouped), states), np.nan)
    step, filled = max(1, _VALUES_AT_ONCE // (each_has + 1)), np.flatnonzero(shots)
    for some in (filled[start : start + step] for start in range(0, len(filled), step)):
        likelihoods = np.where(is_known[some, None], grouped[some], np.float64(0)).astype(np.float64, copy=False)
        values[some], variances[some] = likeliest_populations(likelihoods, shots[some])
    of_calibration = np.square(values @ result.uncertainty.modes).sum(axis=0)

    doubts = _doubts(getattr(result, "suspect", None), shots, outliers, each_has, outer)
    for sentence in doubts:
        warnings.warn(f"populations: {sentence}", ReadoutWarning, stacklevel=2)

    def shaped(array: np.ndarray) -> Any:
        array = array.reshape(outer + array.shape[1:])
        return _with_coordinates(array, result.p_start, kept) if is_xarray(result.p_start) else array

    arrays = values, np.sqrt(variances + of_calibration), np.sqrt(of_calibration), shots, outliers
    return Populations(*map(shaped, arrays), assumed=result.uncertainty.assumed, warnings=doubts)  # type: ignore[misc]


def _require_details(result: Any) -> None:
    if isinstance(result, dict):
        raise DataError("populations takes the result of one qubit, but this is a dict; give it each of the values")
    if not hasattr(result, "p_start"):
        raise DataError(f"populations takes what label or classify returns, not {type(result).__name__}")
    if getattr(result, "status", "ok") not in ("ok", "fallback"):
        raise DataError(f"the answer's status is {result.status}, so it has no labels")
    if result.p_start is None or result.uncertainty is None:
        raise DataError(
            "the result has no p_start; label the shots with details=True. If you did, the model cannot give details, "
            "as none from an earlier release can; calibrate or train again. Nor can a daemon's quick first model, "
            "which its full fit replaces between runs; label again after that"
        )


def _axes(axis: Axis, count: int, dims: Sequence[Any]) -> list[int]:
    if axis is None:
        return list(range(count))
    places = {name: index for index, name in enumerate(dims)} | {index: index % count for index in range(-count, count)}
    asked = list(axis) if isinstance(axis, tuple | list) else [axis]
    for each in asked:
        if isinstance(each, bool) or not isinstance(each, Integral | str) or each not in places:
            choices = ", ".join([*map(repr, dims or range(count)), "or None for all"])
            raise DataError(f"axis is {each!r:.60}, but must be one of the shots' axes: {choices}")
    return sorted({places[each] for each in asked})


def _with_coordinates(array: np.ndarray, p_start: Any, kept: list[int]) -> Any:
    dims = [p_start.dims[axis] for axis in (*kept, -1)][: array.ndim]
    coords = {name: each for name, each in p_start.coords.items() if set(each.dims) <= set(dims)}
    return type(p_start)(array, coords=coords, dims=dims)


def _doubts(
    suspect: str | None, shots: np.ndarray, outliers: np.ndarray, each_has: int, shape: tuple[int, ...]
) -> tuple[str, ...]:
    doubts = [f"the labels are suspect: {suspect}"] if suspect else []
    if missing := each_has * len(shots) - int(shots.sum()):
        doubts.append(f"{counted(missing, 'shot')} with NaN or infinity had no label, and did not count")
    if len(shots):
        seen, expected = np.append(outliers, outliers.sum()), _USUAL_OUTLIERS * np.append(shots, shots.sum())
        surprise = np.where(seen > expected, seen * np.log((seen + 1e-9) / (expected + 1e-9)) - seen + expected, 0)
        if surprise.max() > _SURPRISE:
            worst = int(surprise[:-1].argmax() if surprise[:-1].max() > _SURPRISE and len(shots) > 1 else -1)
            place = "" if worst < 0 else f" at {[int(each) for each in np.unravel_index(worst, shape)]}"
            doubts.append(
                f"{_USUAL_OUTLIERS * seen[worst] / expected[worst]:.1%} of the shots{place} resemble no state that the "
                "model knows, and were counted with the nearest; if they have leaked, calibrate with |2⟩ too"
            )
    return tuple(doubts)
