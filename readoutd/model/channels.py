"""Label a multiplexed line for all its qubits at once."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from readoutd.correction import Correction, as_correction
from readoutd.errors import ConfigError, DataError
from readoutd.model.batch.threads import check_threads
from readoutd.model.engines import run_engines
from readoutd.model.folder import models_by_channel
from readoutd.model.model import Model
from readoutd.model.shot_units import in_unit, unit_factor
from readoutd.results.classification import Classification
from readoutd.shots.shots import Shots, as_phase, view_as_traces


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
    check_threads(threads)
    shots = traces if isinstance(traces, Shots) else None
    names = list((shots is not None and shots.channels) or (models if isinstance(models, Mapping) else ()))
    if not names:
        raise ConfigError('classify_channels needs the qubits\' names; give {"q0": model, ...}, or Shots with channels')
    loaded = models_by_channel(models, names, "classify_channels")
    if unknown := [name for name in corrections or () if name not in loaded]:
        raise ConfigError(f"corrections names {unknown[0]!r}, but the qubits with models are {', '.join(loaded)}")
    drifts = {name: as_correction(each) for name, each in (corrections or {}).items() if each is not None}
    values = view_as_traces(traces) if shots is None else shots.traces
    phase = shots.phase if phase is None and shots is not None else phase
    is_needed = phase is not None and any(model.info.needs_phase for model in loaded.values())
    angles = as_phase(phase, (len(values), len(names))) if is_needed else None

    groups: dict[float, list[str]] = {}  # models that were trained in different units need different records
    for name, model in loaded.items():
        try:
            groups.setdefault(1.0 if shots is None else unit_factor(shots, model.info.unit), []).append(name)
            model._check_records(values if shots is None else shots, has_phase=angles is not None)
        except DataError as error:
            raise DataError(f"qubit {name}: {error}") from error
    results: dict[str, Classification] = {}
    for group in groups.values():
        records = values if shots is None else in_unit(shots, loaded[group[0]].info.unit).traces
        columns = None if angles is None else np.take(angles, [names.index(name) for name in group], axis=1)
        engines = [loaded[name]._engine_undoing(drifts.get(name)) for name in group]
        for at, (name, found) in enumerate(zip(group, run_engines(engines, records, columns, threads), strict=True)):
            model, drift = loaded[name], drifts.get(name)
            radians = columns[:, at] if columns is not None and model.info.needs_phase else None
            if warn and drift is None and (shots is not None or model._is_due_to_look(len(records))):
                model._warn_of_far_shots(records, radians, f"qubit {name}: ")
            results[name] = model._with_details(found, records, radians, drift) if details else Classification(*found)
    return {name: results[name] for name in loaded}
