"""Label a multiplexed line for all its qubits at once."""

import os
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from readoutd.correction import Correction, as_correction
from readoutd.errors import ConfigError, DataError
from readoutd.model.batch.threads import check_threads
from readoutd.model.engines import EngineGroup
from readoutd.model.folder import models_by_channel
from readoutd.model.model import Model
from readoutd.model.shot_units import in_unit, unit_factor
from readoutd.results.classification import Classification
from readoutd.shots.shots import Shots, as_phase, view_as_traces

_LINES_KEPT = 16


def classify_channels(
    models: Mapping[str, Model] | str | os.PathLike[str],
    traces: ArrayLike | Shots,
    phase: ArrayLike | None = None,
    *,
    corrections: Mapping[str, Correction | Mapping[str, Any] | None] | None = None,
    warn: bool = True,
    details: bool = False,
    threads: int | None = None,
) -> dict[str, Classification]:
    """Label the records of a multiplexed line for each of its qubits, in one pass over them.

    Each qubit's answers are those of `Model.classify`, to the last bit. Qubits without a model are left out.

    Args:
        models: The models by the qubits' names, as from `train_channels`; or, for `Shots` with ``channels``, the folder
            in which it saved them.
        traces: The line's records, as for `Model.classify`.
        phase: The carriers', in radians ``[shots, qubits]``, for models that were trained with it. The columns are in
            the order of the ``channels`` of `Shots`, or else of ``models``.
        corrections: For any of the qubits, a drift to undo first.
        warn: Whether to look for far shots.
        details: As for `Model.classify`.
        threads: As for `Model.classify`.

    Returns:
        Each qubit's labels and probabilities, by its name.

    Raises:
        DataError: The records are not of a model's shape, or the phase is missing.
        ConfigError: None of the qubits has a model, or a correction is not one or names no qubit that has.
        ModelError: A model's file cannot be loaded.

    Examples:
        >>> line = readoutd.Shots(fresh.traces, channels=["q0", "q1"])
        >>> readoutd.classify_channels({"q0": model, "q1": model}, line)["q1"]
        <Classification of 1,000 shots, ... as 0, ... as 1, ... as t1>
    """
    if threads is not None:
        check_threads(threads)
    shots = traces if isinstance(traces, Shots) else None
    names = list((shots is not None and shots.channels) or (models if isinstance(models, Mapping) else ()))
    if not names:
        raise ConfigError('classify_channels needs the qubits\' names; give {"q0": model, ...}, or Shots with channels')
    loaded = models_by_channel(models, names, "classify_channels")
    drifts = _drifts(corrections, loaded) if corrections else {}
    values = view_as_traces(traces) if shots is None else shots.traces
    phase = shots.phase if phase is None and shots is not None else phase
    is_needed = phase is not None and any(model.info.needs_phase for model in loaded.values())
    angles = as_phase(phase, (len(values), len(names))) if is_needed else None

    results: dict[str, Any] = dict.fromkeys(loaded)
    for group in _by_unit(loaded, values if shots is None else shots, is_needed):
        records = values if shots is None else in_unit(shots, loaded[next(iter(group))].info.unit).traces
        columns = None if angles is None else np.take(angles, [names.index(name) for name in group], axis=1)
        engines = _engines(tuple(group.values()), tuple(map(drifts.get, group)))
        for at, ((name, model), found) in enumerate(
            zip(group.items(), engines.run(records, columns, threads), strict=True)
        ):
            radians = columns[:, at] if columns is not None and model.info.needs_phase else None
            if warn and name not in drifts and (shots is not None or model._is_due_to_look(len(records))):
                model._warn_of_far_shots(records, radians, f"qubit {name}: ")
            results[name] = (
                model._with_details(found, records, radians, drifts.get(name)) if details else Classification(*found)
            )
    return results


def _drifts(corrections: Mapping[str, Any], models: Mapping[str, Model]) -> dict[str, Correction]:
    if not isinstance(corrections, Mapping):
        raise ConfigError(f'corrections is a {type(corrections).__name__}; give {{"q0": correction, ...}}')
    if unknown := [name for name in corrections if name not in models]:
        raise ConfigError(f"corrections names {unknown[0]!r}, but the qubits with models are {', '.join(models)}")
    return {name: as_correction(each) for name, each in corrections.items() if each is not None}


def _by_unit(models: dict[str, Model], records: Shots | np.ndarray, has_phase: bool) -> list[dict[str, Model]]:
    """Check that the records fit each model, and group the models that take them in the same unit."""
    groups: dict[float, dict[str, Model]] = {}
    for name, model in models.items():
        try:
            model._check_records(records, has_phase)
        except DataError as error:
            raise DataError(f"qubit {name}: {error}") from error
        if isinstance(records, Shots):
            groups.setdefault(unit_factor(records, model.info.unit), {})[name] = model
    return list(groups.values()) or [models]


@lru_cache(_LINES_KEPT)
def _engines(models: tuple[Model, ...], drifts: tuple[Correction | None, ...]) -> EngineGroup:
    """The engines of some models, each with its drift undone. Setting them up takes longer than a few shots do."""
    return EngineGroup([model._engine_undoing(drift) for model, drift in zip(models, drifts, strict=True)])
