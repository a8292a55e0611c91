"""Score a model on calibration shots."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from readoutd.analysis.page import save_page
from readoutd.analysis.qnd import Qnd, describe_qnd, measure_qnd, qnd_sections
from readoutd.display.result import IllustratedResult
from readoutd.display.tables import Section, confusion_table
from readoutd.display.text import describe_fidelity, short_repr
from readoutd.errors import DataError, ReadoutWarning
from readoutd.labels import NONE, UNKNOWN, Confusion, confusion_figures
from readoutd.learn.checks.report import with_findings
from readoutd.learn.checks.separability import find_contradiction
from readoutd.learn.checks.unfitted import check_shots
from readoutd.learn.selection import distinct_shots
from readoutd.model.calibration_report import CalibrationReport, describe_report
from readoutd.model.info import shots_digest
from readoutd.model.model import Model, as_model
from readoutd.model.pieces import classify_in_pieces
from readoutd.progress import Progress, silent
from readoutd.results.classification import Classification
from readoutd.shots.arguments import refuse_sweep, require_shots, select_channel
from readoutd.shots.shots import Shots

if TYPE_CHECKING:
    from readoutd.display.figures import Picture


@dataclass(frozen=True, eq=False)
class Evaluation(IllustratedResult):
    """A model's confusion matrix and fidelity on calibration shots, from `evaluate`.

    Its one figure is ``confusion``.

    Attributes:
        model: The model's id.
        samples: The samples in each shot.
        confusion: The shots by prepared state and label. One that is repeated counts once.
        labels: uint8 ``[shots]``: the label of every shot, in the order given.
        trained_on: Whether the model was trained on these very shots, which flatters it.
        warnings: A sentence for each reason to doubt the figures.
        checks: What the checks found in the shots.
        qnd: How well the readout leaves the state as it was, for shots with a ``second`` readout.

    Examples:
        >>> evaluation = readoutd.evaluate(model, fresh)
        >>> low, high = evaluation.interval
        >>> low < evaluation.fidelity < high, evaluation.trained_on
        (True, False)
    """

    model: str
    samples: int
    confusion: Confusion
    labels: np.ndarray
    trained_on: bool
    warnings: list[str]
    checks: CalibrationReport | None = None
    qnd: Qnd | None = None

    @property
    def fidelity(self) -> float | None:
        """The mean over prepared states of P(starting state = prepared); None with fewer than two states."""
        return self.confusion.fidelity

    @property
    def interval(self) -> tuple[float, float] | None:
        """The fidelity's 95% interval."""
        return self.confusion.interval

    @property
    def t1_fraction(self) -> float | None:
        """The share of the shots prepared in |1⟩ that were labelled ``t1``. One point per shot never is."""
        return self.confusion.t1_fraction

    def as_json(self) -> dict[str, Any]:
        """What ``readoutd evaluate --json`` prints."""
        return confusion_figures(self.confusion) | {
            "model": self.model,
            "trained_on": self.trained_on,
            "warnings": self.warnings,
            "checks": self.checks and self.checks.as_json(),
            "herald": self.checks and self.checks.herald and self.checks.herald.as_json(),
            "qnd": self.qnd and self.qnd.as_json(),
        }

    def save_html(self, path: str | os.PathLike[str]) -> None:
        """Write the tables and pictures as one page.

        Args:
            path: The ``.html`` file to write.
        """
        save_page(path, self)

    def __repr__(self) -> str:
        return short_repr(f"Evaluation of model {self.model}", describe_evaluation(self), self.warnings)

    def _text(self) -> tuple[str, list[Section], list[str]]:
        section = Section("", describe_evaluation(self), confusion_table(self.confusion), "confusion")
        return f"Evaluation of model {self.model}", [section, *qnd_sections(self.qnd)], self.warnings

    def _pictures(self) -> dict[str, "Picture"]:
        from readoutd.display.figures import confusion_picture

        return {"confusion": confusion_picture(self.confusion)}


def evaluate(
    model: Model | str | os.PathLike[str], shots: Shots, *, channel: str | None = None, progress: Progress = silent
) -> Evaluation:
    """Label calibration shots with a model and score the labels, as ``readoutd evaluate`` does.

    It works through the shots a few megabytes at a time. Each of the result's ``warnings`` is also issued as a
    `ReadoutWarning`. For a model of each qubit, use `evaluate_channels`.

    Args:
        model: A model, or the path of its file.
        shots: Shots with prepared states, in the model's unit unless they state theirs.
        channel: Which qubit, on a multiplexed line.
        progress: Called with what is being done, the shots finished, and the shots in all.

    Returns:
        The confusion matrix, the fidelity with its interval, and the labels.

    Raises:
        DataError: No shot has a prepared state, or the shots are a sweep or not of the model's kind.
        ModelError: The model's file cannot be loaded.

    Examples:
        >>> evaluation = readoutd.evaluate(model, fresh)
        >>> round(evaluation.fidelity, 1), evaluation.labels.shape
        (1.0, (1000,))
    """
    shots = select_channel(require_shots(shots, "evaluate"), channel)
    evaluation = score_model(as_model(model, "evaluate"), shots, progress)
    for warning in evaluation.warnings:
        warnings.warn(warning, ReadoutWarning, stacklevel=2)
    return evaluation


def score_model(
    model: Model, shots: Shots, progress: Progress, about: str = "", pieces: Iterable[Classification] | None = None
) -> Evaluation:
    """Score a model on one qubit's shots. ``about`` begins the error for shots without prepared states.

    ``pieces`` are the model's results for them, where they come with those of the other qubits on a line.
    """
    model.check(shots)
    refuse_sweep(shots)
    if shots.prepared is None or (shots.prepared == UNKNOWN).all():
        raise DataError(f"{about}no shot has a prepared state, so there is nothing to score; give them with --prepared")
    labels = _labels(pieces or classify_in_pieces(model, shots, progress))
    known = shots.prepared != UNKNOWN
    distinct, repeats = distinct_shots(shots, np.flatnonzero(known & (labels != NONE)))
    counted = np.r_[distinct, np.flatnonzero(known & (labels == NONE))]
    confusion = Confusion.of(shots.prepared[counted], labels[counted])
    checks = with_findings(
        check_shots(shots, distinct, model.info.if_frequency), find_contradiction(confusion), repeats
    )
    trained_on = model.info.provenance.get("shots_digest") == shots_digest(shots)
    found = []
    if trained_on:
        held_out = describe_fidelity(model.info.confusion)
        found.append(f"the model was trained on these shots, which flatters it; held out, its fidelity was {held_out}")
    if confusion.counts[model.info.states :].any():
        found.append("some shots were prepared in |2⟩, which this model does not know, so they all count as errors")
    elif suspect := model.assess(replace(shots, prepared=None)).suspect:
        found.append(f"the shots do not look as the model expects: {suspect}")
    if confusion.unanswered:
        found.append(f"{confusion.unanswered:,} shots with NaN or infinity have no label, and enter no figure")
    found += [*checks.warnings, *(shots.heralding.notes if shots.heralding else ())]
    qnd = None
    if shots.second is not None:
        first = np.full_like(labels, NONE)
        first[distinct] = labels[distinct]
        qnd, doubts = measure_qnd(
            shots, first, _labels(classify_in_pieces(model, replace(shots, traces=shots.second), progress))
        )
        found += doubts
    return Evaluation(model.id, model.info.samples, confusion, labels, trained_on, found, checks, qnd)


def _labels(pieces: Iterable[Classification]) -> np.ndarray:
    return np.concatenate([piece.labels for piece in pieces])


def describe_evaluation(evaluation: Evaluation) -> list[str]:
    """The fidelity, the T1 fraction and the other figures, a line each."""
    lines = [f"fidelity {describe_fidelity(evaluation.confusion)}"]
    if evaluation.samples == 1:
        lines.append("T1 fraction: none, as one point per shot cannot show a decay")
    elif evaluation.t1_fraction is not None:
        lines.append(f"T1 fraction {evaluation.t1_fraction:.4f} (of the shots prepared in |1⟩, those labelled t1)")
    return [*lines, *describe_report(evaluation.checks), *(describe_qnd(evaluation.qnd) if evaluation.qnd else ())]
