"""Put the parts of a stream, or the runs of a calibration, together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from readoutd.errors import DataError
from readoutd.results.classification import PER_SHOT
from readoutd.results.labelled_array import LabelledArray
from readoutd.shots.shot_array import is_xarray
from readoutd.stacks.qubit_shots import QubitShots
from readoutd.stacks.stack_shots import StackShots
from readoutd.uncertainty import widest_uncertainty


def join_shots(parts: Iterable[StackShots]) -> StackShots:
    """Join the parts of a stream along the shots.

    Args:
        parts: Of the same qubits, sweep and settings.

    Returns:
        All their shots.

    Raises:
        DataError: There are no parts, or they differ.
    """
    by_qubit = _by_qubit([part.qubits for part in parts])
    return StackShots({qubit: _joined_shots(qubit, each) for qubit, each in by_qubit.items()})


def by_state(*runs: StackShots) -> StackShots:
    """Join calibration runs that each prepared one state.

    Args:
        *runs: That of |0⟩, that of |1⟩, and perhaps that of |2⟩.

    Returns:
        Their shots, for which ``calibrate`` and ``to_shots`` need no ``prepared``.

    Raises:
        DataError: The runs differ, or one has a sweep or several readouts in a shot.
    """

    def marked(shots: QubitShots, state: int) -> QubitShots:
        if np.prod(shots.shape[1:]) > 1:
            raise DataError(
                f"each shot of the run for |{state}⟩ has {list(shots.shape[1:])} steps or readouts; select the one to "
                "calibrate with, as in shots[..., -1]"
            )
        return replace(shots, traces=np.asarray(shots.traces), prepared=np.full(shots.loops, state, np.uint8))

    return join_shots(
        StackShots({qubit: marked(each, state) for qubit, each in run.qubits.items()}) for state, run in enumerate(runs)
    )


def join_labels(parts: Iterable[Mapping[str, LabelledArray]]) -> dict[str, LabelledArray]:
    """Join the results for the parts of a stream along the shots.

    Args:
        parts: What `StackShots.label` gave for each part.

    Returns:
        Each qubit's whole result. It is suspect if any part is, and lacks an array that any part lacks.

    Raises:
        DataError: There are no parts, or they differ in their qubits, sweep or number of states.
    """
    return {qubit: _joined_labels(qubit, each) for qubit, each in _by_qubit(list(parts)).items()}


def _by_qubit(parts: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    if not parts:
        raise DataError("there are no parts to join: the stream gave no shots")
    _require_same("the parts", "qubits", [sorted(part) for part in parts])
    return {qubit: [part[qubit] for part in parts] for qubit in parts[0]}


def _joined_shots(qubit: str, parts: list[QubitShots]) -> QubitShots:
    whose, axis = f"the parts of {qubit}", parts[0].shot_axis
    _require_same(whose, "sweep", [list(part.shape[1:]) for part in parts])
    _require_same(whose, "shape of a trace", [list(part.traces.shape[len(part.loops) :]) for part in parts])
    for setting in ("shot_axis", "sample_period", "unit", "adc_range"):
        _require_same(whose, setting, [getattr(part, setting) for part in parts])
    states = [part.prepared for part in parts if part.prepared is not None]
    return replace(
        parts[0],
        traces=_concatenated(whose, [part.traces for part in parts], axis),
        prepared=np.concatenate(states, axis) if len(states) == len(parts) else None,
    )


def _joined_labels(qubit: str, parts: list[LabelledArray]) -> LabelledArray:
    whose = f"the results for {qubit}"
    _require_same(whose, "sweep", [list(part.labels.shape[1:]) for part in parts])
    _require_same(whose, "number of states", [2 if part.p2 is None else 3 for part in parts])
    pieces = {name: [getattr(part, name) for part in parts] for name in PER_SHOT}
    arrays = {name: _concatenated(whose, each, 0) for name, each in pieces.items() if all(x is not None for x in each)}
    uncertainties = [part.uncertainty for part in parts if part.uncertainty is not None]
    return LabelledArray(
        **arrays,
        uncertainty=widest_uncertainty(uncertainties) if "p_start" in arrays else None,
        models=tuple(dict.fromkeys(model for part in parts for model in part.models)),
        suspect=next((part.suspect for part in parts if part.suspect), None),
    )


def _concatenated(whose: str, arrays: list[Any], axis: int) -> Any:
    if not all(map(is_xarray, arrays)):
        return np.concatenate(arrays, axis)
    import xarray

    shots = arrays[0].dims[axis]
    try:
        whole = xarray.concat(arrays, shots, coords="minimal", compat="equals", join="exact")
    except ValueError as error:
        raise DataError(f"{whose} differ in their coordinates; join only parts of one sweep") from error
    return whole.assign_coords({shots: np.arange(whole.sizes[shots])})


def _require_same(whose: str, what: str, values: list[Any]) -> None:
    for value in values:
        if value != values[0]:
            raise DataError(f"{whose} differ in their {what}: {values[0]} and {value}; join only parts that are alike")
