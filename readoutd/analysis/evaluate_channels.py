"""Score a model for each of several qubits, and measure the crosstalk between them."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from readoutd.analysis.evaluate import Evaluation, score_model
from readoutd.display.result import IllustratedResult
from readoutd.display.tables import Section, Table
from readoutd.display.text import counted, describe_fidelity, short_repr
from readoutd.errors import ConfigError, ReadoutWarning
from readoutd.labels import MAX_STATES, NONE, STATE_MASK
from readoutd.model.folder import file_stem
from readoutd.model.model import Model, as_model, load_model
from readoutd.progress import Progress, silent
from readoutd.shots.arguments import shots_by_channel
from readoutd.shots.shots import Shots

if TYPE_CHECKING:
    from readoutd.display.figures import Picture

CROSSTALK_HEADING = "cross-fidelity: how much each qubit's label (rows) follows each qubit's prepared state (columns)"


@dataclass(frozen=True, eq=False)
class ChannelEvaluations(IllustratedResult):
    """An `Evaluation` for each qubit, and their cross-fidelities, from `evaluate_channels`.

    Its one figure is ``fidelities``.

    Attributes:
        channels: Each qubit's evaluation by its name.
        cross_fidelity: ``[qubits, qubits]`` in the order of ``channels``; None unless the qubits share a line.
            ``F[i, j] = P(i labelled 0 | j prepared in |0⟩) − P(i labelled 0 | j prepared in |1⟩)``, or NaN where
            the two were always prepared alike. Without crosstalk it is zero off the diagonal.
        warnings: A sentence for the qubits without a model, and then each evaluation's warnings.

    Examples:
        >>> result = readoutd.evaluate_channels({"q0": model}, {"q0": fresh})
        >>> result.fidelity == result.channels["q0"].fidelity
        True
    """

    channels: dict[str, Evaluation]
    cross_fidelity: np.ndarray | None
    warnings: list[str]

    @property
    def fidelity(self) -> float | None:
        """The mean of the qubits' fidelities that are known."""
        known = [each.fidelity for each in self.channels.values() if each.fidelity is not None]
        return float(np.mean(known)) if known else None

    def as_json(self) -> dict[str, Any]:
        """What ``readoutd evaluate FOLDER --json`` prints."""
        rows = None if self.cross_fidelity is None else self.cross_fidelity.tolist()
        return {
            "fidelity": self.fidelity,
            "channels": {name: each.as_json() for name, each in self.channels.items()},
            "cross_fidelity": rows and [[None if np.isnan(value) else value for value in row] for row in rows],
        }

    def __repr__(self) -> str:
        lines = [f"{name}: fidelity {describe_fidelity(each.confusion)}" for name, each in self.channels.items()]
        return short_repr(f"ChannelEvaluations of {counted(len(self.channels), 'qubit')}", lines, self.warnings)

    def _text(self) -> tuple[str, list[Section], list[str]]:
        rows = [(name, each.model, describe_fidelity(each.confusion)) for name, each in self.channels.items()]
        sections = [Section(table=Table(("qubit", "model", "fidelity"), rows), figure="fidelities")]
        if self.cross_fidelity is not None:
            sections.append(Section("", [CROSSTALK_HEADING], crosstalk_table(list(self.channels), self.cross_fidelity)))
        return f"Evaluation of {counted(len(rows), 'qubit')}", sections, self.warnings

    def _pictures(self) -> dict[str, "Picture"]:
        from readoutd.display.figures import fidelities_picture

        return {"fidelities": fidelities_picture({name: (e.fidelity, e.interval) for name, e in self.channels.items()})}


def evaluate_channels(
    models: Mapping[str, Model] | str | os.PathLike[str],
    shots: Shots | Mapping[str, Shots],
    *,
    engine: str = "numba",
    progress: Progress = silent,
) -> ChannelEvaluations:
    """Score each qubit's model on its calibration shots, as ``readoutd evaluate FOLDER`` does.

    Qubits without a model are left out. Each of the result's ``warnings`` is also issued as a `ReadoutWarning`.

    Args:
        models: The models by the qubits' names, as from `train_channels`; or the folder in which it saved them.
        shots: The shots of a multiplexed line, with ``channels``; or each qubit's shots by its name.
        engine: What runs the models from a folder, as for `load_model`.
        progress: Called with what is being done, the shots finished, and the shots in all.

    Returns:
        Each qubit's evaluation and, on a multiplexed line, the cross-fidelity matrix.

    Raises:
        ConfigError: None of the qubits has a model.
        DataError: The shots name no qubit, have no prepared states, or are not of their model's kind.
        ModelError: A model's file cannot be loaded.

    Examples:
        >>> readoutd.evaluate_channels({"q0": model}, {"q0": fresh})
        <ChannelEvaluations of 1 qubit
          q0: fidelity 0.9... (95% interval 0.9... to 0.9..., 1,000 shots)>
    """
    channels = shots_by_channel(shots, "evaluate_channels")
    if isinstance(models, Mapping):
        holder, loaded = "models", {name: as_model(models[name], "evaluate") for name in channels if name in models}
        if not loaded:
            raise ConfigError(f"models has none of the qubits {', '.join(channels)}; give them by these names")
    elif isinstance(models, str | os.PathLike):
        holder, loaded = str(models), _load_folder(Path(models), list(channels), engine)
    else:
        raise ConfigError(f'models is a {type(models).__name__}; give {{"q0": model, ...}} or a folder of models')
    absent = [name for name in channels if name not in loaded]
    found = [f"{holder} has no model for {', '.join(absent)}"] if absent else []
    results = {}
    for name, model in loaded.items():
        own = channels[name].channel(name) if channels[name].channels else channels[name]
        results[name] = score_model(model, own, progress, f"qubit {name}: ")
        found += [f"qubit {name}: {warning}" for warning in results[name].warnings]
    line, matrix = channels[next(iter(loaded))], None
    if line.channels and line.prepared is not None and all(channels[name] is line for name in loaded):
        prepared = line.prepared[:, [line.channels.index(name) for name in loaded]]
        matrix = cross_fidelity(prepared, np.stack([each.labels for each in results.values()], axis=1))
    for warning in found:
        warnings.warn(warning, ReadoutWarning, stacklevel=2)
    return ChannelEvaluations(results, matrix, found)


def _load_folder(folder: Path, channels: list[str], engine: str) -> dict[str, Model]:
    files = {name: folder / f"{file_stem(name)}.onnx" for name in channels}
    if not (present := {name: file for name, file in files.items() if file.exists()}):
        raise ConfigError(
            f"{folder} has no {files[channels[0]].name}; make it with train --all-channels --out {folder}"
        )
    return {name: load_model(file, engine) for name, file in present.items()}


def cross_fidelity(prepared: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The cross-fidelity matrix, from prepared states and labels ``[shots, qubits]``.

    F[i, j] = P(i labelled 0 | j prepared in |0⟩) − P(i labelled 0 | j prepared in |1⟩).
    Off the diagonal it is taken within each prepared state of i and averaged, so that states which were not drawn
    independently do not pass for crosstalk. It is NaN where j was never prepared both ways beside one state of i.
    """

    def entry(i: int, j: int) -> float:
        answered, ground = labels[:, i] != NONE, labels[:, i] & STATE_MASK == 0
        strata = [answered] if i == j else [answered & (prepared[:, i] == state) for state in range(MAX_STATES)]
        pairs = [[ground[stratum & (prepared[:, j] == state)] for state in (0, 1)] for stratum in strata]
        differences = [zero.mean() - one.mean() for zero, one in pairs if len(zero) and len(one)]
        return float(np.mean(differences)) if differences else np.nan

    return np.array([[entry(i, j) for j in range(labels.shape[1])] for i in range(labels.shape[1])])


def crosstalk_table(names: list[str], matrix: np.ndarray) -> Table:
    """The cross-fidelity matrix as a table."""
    rows = [
        (name, *("" if np.isnan(value) else f"{value:+.4f}" for value in row))
        for name, row in zip(names, matrix, strict=True)
    ]
    note = "without crosstalk, the figures off the diagonal are zero within sampling error"
    return Table(("label of", *names), rows, [note])
