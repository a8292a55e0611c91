"""Signs that a classifier was wrapped with the wrong layout, units or shots."""

import numpy as np

from readoutd.errors import ModelError
from readoutd.labels import MAX_STATES, NONE, STATE_MASK, Confusion, paired_difference
from readoutd.learn.wrap.classifier_answers import ClassifierAnswers
from readoutd.model.foreign import (
    LAYOUTS,
)

_POOR = 0.02  # a loss of fidelity that points to a mistake


def _fidelity(prepared: np.ndarray, labels: np.ndarray) -> float:
    return Confusion.of(prepared, labels).fidelity or 0.0


def require_best_layout(other: ClassifierAnswers, given: ClassifierAnswers, prepared: np.ndarray, name: str) -> None:
    """Raise `ModelError` if another layout has a significantly higher fidelity than the given one."""
    lead, error = paired_difference(prepared, other.labels, given.labels)
    if lead > max(4 * error, 0.002):
        raise ModelError(
            f"{name} has a fidelity of {_fidelity(prepared, given.labels):.4f} with --layout {given.layout}, but "
            f"{_fidelity(prepared, other.labels):.4f} with {other.layout} ({LAYOUTS[other.layout]}); use that layout"
        )


def require_every_state(answers: ClassifierAnswers, prepared: np.ndarray, name: str) -> None:
    """Raise `ModelError` unless each prepared state has a class of the classifier that stands for it."""
    found = {label & STATE_MASK for label in answers.class_labels.values()}
    if len(found) == 1:
        raise ModelError(
            f"{name} gives the same answer for every state; check that the shots are in the units that it was "
            "trained on, and that its graph includes any scaling"
        )
    if missing := set(range(prepared.max() + 1)) - found:
        raise ModelError(f"no class of {name} stands for |{min(missing)}⟩; give shots of only the states that it knows")


def class_warnings(answers: ClassifierAnswers, confusion: Confusion) -> list[str]:
    """Warnings if the classes are numbered unlike the prepared states, or if some shots get no answer."""
    warnings = []
    swapped = {each: label for each, label in answers.class_labels.items() if each != label}
    if swapped and set(answers.class_labels) == set(range(min(len(confusion.states), MAX_STATES))):
        each, label = next(iter(swapped.items()))
        warnings.append(
            f"the classifier's class {each} stands for |{label}⟩ on these shots; if it was trained otherwise, "
            "the prepared states are swapped or the signal's phase has turned"
        )
    if confusion.unanswered:
        warnings.append(f"the classifier gives NaN or infinity for {confusion.unanswered:,} shots, which get {NONE}")
    return warnings


def fidelity_warnings(own: Confusion, plain: Confusion) -> list[str]:
    """A warning if the fidelity is well below the matched filter's (``plain``), or implausibly far above it."""
    assert own.interval is not None
    assert plain.interval is not None
    figures = f"a fidelity of {own.fidelity:.4f}, where a matched filter has {plain.fidelity:.4f}"
    if own.interval[1] < plain.interval[0] - _POOR:
        return [f"the classifier has only {figures}; check its layout, and that it was trained on shots in these units"]
    if 1 - own.interval[0] < (1 - plain.interval[1]) / 4:
        return [
            f"the classifier has {figures}; if it was trained on these very shots, that figure and p1 are too "
            "confident, so wrap it with fresh ones"
        ]
    return []


def threshold_warnings(prepared: np.ndarray, labels: np.ndarray, p1: np.ndarray, p2: np.ndarray | None) -> list[str]:
    """A warning if deciding by the calibrated probabilities would beat the classifier's own labels."""
    excited = np.column_stack([p1] if p2 is None else [p1, p2])
    likeliest = np.column_stack([1 - excited.sum(axis=1), excited]).argmax(axis=1).astype(np.uint8)
    lead, error = paired_difference(prepared, np.where(labels == NONE, labels, likeliest), labels)
    if lead > max(4 * error, 0.002):
        return [
            f"the classifier's own threshold is off: deciding by the probabilities would gain {lead:.4f} in fidelity"
        ]
    return []
