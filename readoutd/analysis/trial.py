"""Fit one method on the first half of the shots, and score it on the second."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from readoutd.analysis.train_test_split import TrainTestSplit
from readoutd.errors import TrainingError
from readoutd.labels import Confusion
from readoutd.learn.calibration import Calibration, stratified_order
from readoutd.learn.methods import method_named
from readoutd.learn.paper.methods import PAPER_METHODS, fit_classifier

BOXCAR = "boxcar"
OWN_METHODS = ("matched-filter", "svm", "bank")
ALL_METHODS = (*PAPER_METHODS, BOXCAR, *OWN_METHODS)


@dataclass(frozen=True, eq=False)
class TrialResult:
    """The labels that a trial gave the second half; None, with the reason in ``notes``, if it could not be fitted."""

    labels: np.ndarray | None
    notes: tuple[str, ...] = ()
    settings: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Trial:
    """One fit and test of one method, as a callable that can be sent to another machine.

    shots: fit on at most this many. samples: cut every trace after this many.
    resample: fit on a random nine tenths of the first half, drawn with ``seed``.
    """

    halves: TrainTestSplit
    method: str
    pca: bool = False
    seed: int = 0
    thorough: bool = False
    tune: bool = True
    resample: bool = False
    shots: int | None = None
    samples: int | None = None

    def __call__(self) -> TrialResult:
        first = replace(self.halves.first, seed=self.seed)
        if self.resample:
            first = first[stratified_order(first.prepared, self.seed)[: len(first) * 9 // 10]]
        first = first.at_most(self.shots or len(first))
        first = replace(first, traces=self._view(first.traces))
        try:
            return self._fit_and_label(first, self._view(self.halves.second.traces))
        except TrainingError as error:
            return TrialResult(None, (str(error),))

    def _view(self, traces: np.ndarray) -> np.ndarray:
        traces = traces[:, : self.samples]
        if self.method == BOXCAR:  # a product is many times quicker than a mean over the middle axis
            return np.full((1, traces.shape[1]), 1 / traces.shape[1], traces.dtype) @ traces
        return np.ascontiguousarray(traces)

    def _fit_and_label(self, first: Calibration, traces: np.ndarray) -> TrialResult:
        if self.method in OWN_METHODS:
            return TrialResult(method_named(self.method)(first).labels(traces))
        if self.method == BOXCAR:  # the components leave out a quadrature that holds nothing
            return TrialResult(fit_classifier("lda", first, pca=True).labels(traces))
        classifier = fit_classifier(self.method, first, pca=self.pca, thorough=self.thorough, tune=self.tune)
        return TrialResult(classifier.labels(traces), classifier.notes, classifier.settings)


@dataclass(frozen=True)
class MethodScore:
    """One method's fidelity in a `Comparison`. Where it was repeated, the fidelity and interval are means.

    Attributes:
        method: Its name.
        pca: Whether it was fitted on the principal components.
        fidelity: None if it could not be fitted.
        interval: The fidelity's 95% interval.
        variance: The sample variance of the fidelity over repetitions, if there were several.
        note: Why it could not be fitted, or a remark on the fit.
        settings: Those that the first fit chose.

    Examples:
        >>> score = readoutd.compare(shots, "matched-filter").methods[0]
        >>> score.name, score.fidelity > 0.95
        ('matched-filter', True)
    """

    method: str
    pca: bool
    fidelity: float | None
    interval: tuple[float, float] | None
    variance: float | None
    note: str | None
    settings: dict[str, Any]

    @property
    def name(self) -> str:
        """The method's name, with ``after PCA`` where that applies."""
        return f"{self.method} after PCA" if self.pca else self.method


def score_of(trial: Trial, outcomes: Sequence[TrialResult]) -> MethodScore:
    """Score the repetitions of one trial. If any failed there is no score: the others would flatter the method."""
    note = "; ".join(dict.fromkeys(note for outcome in outcomes for note in outcome.notes)) or None
    prepared = trial.halves.second.prepared
    confusions = [Confusion.of(prepared, outcome.labels) for outcome in outcomes if outcome.labels is not None]
    if len(confusions) < len(outcomes):
        return MethodScore(trial.method, trial.pca, None, None, None, note, {})
    fidelities = np.array([confusion.fidelity for confusion in confusions])
    low, high = np.array([confusion.interval for confusion in confusions]).mean(axis=0).tolist()
    variance = float(fidelities.var(ddof=1)) if len(fidelities) > 1 else None
    return MethodScore(
        trial.method, trial.pca, float(fidelities.mean()), (low, high), variance, note, outcomes[0].settings
    )


def pca_variants(method: str) -> tuple[bool, ...]:
    """The values of ``pca`` with which a method is tried."""
    return (False, True) if method in PAPER_METHODS else (False,)
