"""The table of the paper's methods, and how one is fitted: on all samples, or on the principal components."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from readoutd.labels import DECAYED
from readoutd.learn.calibration import Calibration
from readoutd.learn.paper.boosting import fit_rusboost, fit_totalboost
from readoutd.learn.paper.discriminant import fit_discriminant
from readoutd.learn.paper.examples import Examples
from readoutd.learn.paper.rules import DecisionRule
from readoutd.learn.paper.search import cluster_points, find_jumps, principal_components
from readoutd.learn.paper.svm import fit_linear_svm, fit_rbf_svm
from readoutd.learn.svm.components import Components

NO_T1_CLUSTER = "no T1 cluster, so the classes are the prepared states"


@dataclass(frozen=True)
class PaperMethod:
    """One of the paper's methods.

    With ``has_t1_class``, the shots in the T1 cluster become a class of their own.
    """

    fit: Callable[[Examples], DecisionRule]
    has_t1_class: bool = False


_lda = partial(fit_discriminant, quadratic=False, diagonal=False)

PAPER_METHODS = {
    "lda-diagonal": PaperMethod(partial(fit_discriminant, quadratic=False, diagonal=True)),
    "lda": PaperMethod(_lda),
    "qda-diagonal": PaperMethod(partial(fit_discriminant, quadratic=True, diagonal=True)),
    "qda": PaperMethod(partial(fit_discriminant, quadratic=True, diagonal=False)),
    "linear-svm": PaperMethod(fit_linear_svm),
    "rbf-svm": PaperMethod(fit_rbf_svm),
    "multi-lda": PaperMethod(_lda, has_t1_class=True),
    "multi-svm": PaperMethod(fit_rbf_svm, has_t1_class=True),
    "totalboost": PaperMethod(fit_totalboost, has_t1_class=True),
    "rusboost": PaperMethod(fit_rusboost, has_t1_class=True),
}


@dataclass(frozen=True, eq=False)
class PaperClassifier:
    """A fitted classifier: its decision rule, and the principal components that it takes (None for all samples)."""

    components: Components | None
    rule: DecisionRule
    notes: tuple[str, ...]

    def decide(self, traces: np.ndarray) -> np.ndarray:
        """The decision values ``[shots, pairs of classes]``."""
        return self.rule.surface.decide(_features(traces, self.components))

    def labels(self, traces: np.ndarray) -> np.ndarray:
        return self.rule.label(_features(traces, self.components))

    @property
    def settings(self) -> dict[str, float]:
        """The settings that the fit chose, with the number of components if there are any."""
        return self.rule.settings | ({"components": self.components.axes.shape[1]} if self.components else {})


def fit_classifier(
    name: str, calibration: Calibration, *, pca: bool, thorough: bool = False, tune: bool = True
) -> PaperClassifier:
    """Fit the paper's method ``name``. Raises `TrainingError` where it cannot be fitted to these shots."""
    method = PAPER_METHODS[name]
    components = principal_components(calibration.rows) if pca else None
    labels = _with_t1_classes(calibration) if method.has_t1_class else calibration.prepared
    rule = method.fit(Examples(_features(calibration.traces, components), labels, calibration.seed, thorough, tune))
    notes = [NO_T1_CLUSTER if method.has_t1_class and not (labels & DECAYED).any() else None, rule.note]
    return PaperClassifier(components, rule, tuple(filter(None, notes)))


def _features(traces: np.ndarray, components: Components | None) -> np.ndarray:
    rows = traces.reshape(len(traces), -1)
    return rows if components is None else components.of(rows).astype(np.float32)


def _with_t1_classes(calibration: Calibration) -> np.ndarray:
    labels, points = calibration.prepared.copy(), cluster_points(calibration.rows)
    for state in range(1, calibration.states):
        if found := find_jumps(calibration, state, points):
            labels[found.jumps.jumped] |= DECAYED
    return labels
