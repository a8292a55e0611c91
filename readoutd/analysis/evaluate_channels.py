"""Score a model for each of several qubits, and measure the crosstalk between them."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from readoutd.analysis.evaluate import Evaluation, score_model
from readoutd.analysis.joint.alignment import Simultaneous, own_shots, shots_read_together
from readoutd.analysis.joint.assignment import Assignment, json_matrix, measure_assignment
from readoutd.analysis.joint.sections import assignment_sections
from readoutd.analysis.page import save_page
from readoutd.display.result import IllustratedResult
from readoutd.display.tables import Section, Table
from readoutd.display.text import counted, describe_fidelity, short_repr
from readoutd.errors import ReadoutWarning
from readoutd.labels import NONE, UNKNOWN
from readoutd.learn.selection import distinct_shots
from readoutd.model.folder import models_by_channel
from readoutd.model.model import Model
from readoutd.model.pieces import LabelledLine
from readoutd.progress import Progress, silent
from readoutd.shots.arguments import shots_by_channel
from readoutd.shots.shots import Shots

if TYPE_CHECKING:
    from readoutd.display.figures import Picture

_MOST_DETAILED = 12  # qubits whose confusion matrices are shown


@dataclass(frozen=True, eq=False)
class ChannelEvaluations(IllustratedResult):
    """An `Evaluation` for each qubit, and their assignment matrices and cross-fidelities, from `evaluate_channels`.

    Its figures are ``fidelities`` and, as far as the shots allow, ``joint_assignment`` and ``cross_fidelity``.

    Attributes:
        channels: Each qubit's evaluation by its name.
        cross_fidelity: ``[qubits, qubits]`` in the order of ``channels``; None unless they were read at once.
            ``F[i, j] = P(i labelled 0 | j prepared in |0⟩) − P(i labelled 0 | j prepared in |1⟩)``, or NaN where
            the two were always prepared alike. Without crosstalk it is zero off the diagonal.
        warnings: A sentence for the qubits without a model, and then each evaluation's warnings.
        assignment: Each qubit's assignment matrix and the joint one, as ``mthree`` and Qiskit take them.

    Examples:
        >>> result = readoutd.evaluate_channels({"q0": model}, {"q0": fresh})
        >>> result.fidelity == result.channels["q0"].fidelity
        True
    """

    channels: dict[str, Evaluation]
    cross_fidelity: np.ndarray | None
    warnings: list[str]
    assignment: Assignment | None = None

    @property
    def fidelity(self) -> float | None:
        """The mean of the qubits' fidelities that are known."""
        known = [each.fidelity for each in self.channels.values() if each.fidelity is not None]
        return float(np.mean(known)) if known else None

    def as_json(self) -> dict[str, Any]:
        """What ``readoutd evaluate FOLDER --json`` prints."""
        return {
            "fidelity": self.fidelity,
            "channels": {name: each.as_json() for name, each in self.channels.items()},
            "cross_fidelity": json_matrix(self.cross_fidelity),
            "assignment": self.assignment and self.assignment.as_json(),
        }

    def __repr__(self) -> str:
        lines = [f"{name}: fidelity {describe_fidelity(each.confusion)}" for name, each in self.channels.items()]
        return short_repr(f"ChannelEvaluations of {counted(len(self.channels), 'qubit')}", lines, self.warnings)

    def save_html(self, path: str | os.PathLike[str]) -> None:
        """Write the report: one page that holds its own figures.

        Args:
            path: The ``.html`` file to write.
        """
        save_page(path, self)

    def _text(self) -> tuple[str, list[Section], list[str]]:
        rows = [(name, each.model, describe_fidelity(each.confusion)) for name, each in self.channels.items()]
        sections = [Section(table=Table(("qubit", "model", "fidelity"), rows), figure="fidelities")]
        sections += assignment_sections(self.assignment) if self.assignment else []
        for name, each in self.channels.items() if len(rows) <= _MOST_DETAILED else ():
            for part in each._text()[1]:
                title = f"{name}: {part.title}" if part.title else f"Qubit {name}"
                sections.append(replace(part, title=title, figure=None))
        return f"Evaluation of {counted(len(rows), 'qubit')}", sections, self.warnings

    def _pictures(self) -> dict[str, "Picture"]:
        from readoutd.analysis.joint.plots import assignment_pictures
        from readoutd.display.figures import fidelities_picture

        fidelities = fidelities_picture({name: (e.fidelity, e.interval) for name, e in self.channels.items()})
        return {"fidelities": fidelities} | (assignment_pictures(self.assignment) if self.assignment else {})


def evaluate_channels(
    models: Mapping[str, Model] | str | os.PathLike[str],
    shots: Shots | Mapping[str, Shots],
    *,
    simultaneous: Simultaneous = False,
    engine: str = "numba",
    progress: Progress = silent,
) -> ChannelEvaluations:
    """Score each qubit's model on its calibration shots, as ``readoutd evaluate FOLDER`` does.

    Qubits without a model are left out. Each of the result's ``warnings`` is also issued as a `ReadoutWarning`.

    Args:
        models: The models by the qubits' names, as from `train_channels`; or the folder in which it saved them.
        shots: The shots of a multiplexed line, with ``channels``; or each qubit's shots by its name.
        simultaneous: Whether shots given by name were read at once: each qubit's first together, then its second,
            and so on. Where some are missing, give for each qubit the number of each shot's repetition instead.
        engine: What runs the models from a folder, as for `load_model`.
        progress: Called with what is being done, the shots finished, and the shots in all.

    Returns:
        Each qubit's evaluation and assignment matrix; for qubits read at once, the joint one and the cross-fidelities.

    Raises:
        ConfigError: None of the qubits has a model.
        DataError: The shots name no qubit, have no prepared states, are not of their model's kind, or differ in number
            though they are ``simultaneous``.
        ModelError: A model's file cannot be loaded.

    Examples:
        >>> readoutd.evaluate_channels({"q0": model}, {"q0": fresh})
        <ChannelEvaluations of 1 qubit
          q0: fidelity 0.9... (95% interval 0.9... to 0.9..., 1,000 shots)>
    """
    channels = shots_by_channel(shots, "evaluate_channels")
    loaded = models_by_channel(models, list(channels), "evaluate", engine)
    holder = "models" if isinstance(models, Mapping) else str(models)
    absent = [name for name in channels if name not in loaded]
    found = [f"{holder} has no model for {', '.join(absent)}"] if absent else []
    together = shots_read_together({name: channels[name] for name in loaded}, simultaneous)
    own, results = {name: own_shots(name, channels[name]) for name in loaded}, {}
    line = LabelledLine(loaded, shots) if isinstance(shots, Shots) else None
    for name, model in loaded.items():
        pieces = line.pieces(name, progress) if line else None
        results[name] = score_model(model, own[name], progress, f"qubit {name}: ", pieces)
        found += [f"qubit {name}: {warning}" for warning in results[name].warnings]
    assignment = assignment_of(own, results, together)
    for warning in found:
        warnings.warn(warning, ReadoutWarning, stacklevel=2)
    return ChannelEvaluations(results, assignment.cross_fidelity, found, assignment)


def _counted_once(shots: Shots, evaluation: Evaluation) -> np.ndarray:
    """The labels, with 255 for each shot that repeats an earlier one."""
    if evaluation.checks is None or all(finding.kind != "repeats" for finding in evaluation.checks.findings):
        return evaluation.labels
    distinct, _ = distinct_shots(shots, np.flatnonzero((shots.prepared != UNKNOWN) & (evaluation.labels != NONE)))
    labels = np.full_like(evaluation.labels, NONE)
    labels[distinct] = evaluation.labels[distinct]
    return labels


def assignment_of(
    shots: Mapping[str, Shots], evaluations: Mapping[str, Evaluation], together: Mapping[str, np.ndarray] | None
) -> Assignment:
    """The assignment matrices of evaluated qubits, from each one's own shots."""
    prepared = {name: np.asarray(shots[name].prepared) for name in evaluations}
    labels = {name: _counted_once(shots[name], each) for name, each in evaluations.items()}
    return measure_assignment(prepared, labels, together)
