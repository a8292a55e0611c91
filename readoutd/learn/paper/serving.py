"""The paper's methods as `readoutd train` needs them: a `Network` that gives calibrated probabilities."""

from dataclasses import replace

import numpy as np

from readoutd.errors import TrainingError
from readoutd.labels import DECAYED, STATE_MASK, paired_difference
from readoutd.learn.calibration import Calibration
from readoutd.learn.fit import Fit
from readoutd.learn.paper.graphs import ensemble_graph, quadratic_graph
from readoutd.learn.paper.methods import NO_T1_CLUSTER, PaperClassifier, fit_classifier
from readoutd.learn.paper.rules import Ensemble, KernelMachine, pairs
from readoutd.learn.soft import fit_head
from readoutd.model.network import Foreign, Head, Network, Projection, Rbf

_HELD_OUT_FOLDS = 4
_MOST_SQUARES = 32
"""A head holds a weight for every product of two features, so a larger quadratic form goes to onnxruntime."""


def fit(name: str, calibration: Calibration) -> Fit:
    """Fit a method on three quarters of the shots, and its probabilities on the rest.

    It works on the principal components, unless all samples are better by more than a standard error.
    """
    fitted_on, held_out = calibration.split(0, _HELD_OUT_FOLDS)
    fits, failure = [], None
    for pca in (True, False):
        try:
            fits.append(_as_fit(fit_classifier(name, fitted_on, pca=pca), held_out))
        except TrainingError as error:
            failure = error
    if not fits:
        raise TrainingError(f"{name} cannot be fitted: {failure}; give more shots, or use --method auto")
    lead, spread = paired_difference(held_out.prepared, *(fits[i].labels(held_out.traces) for i in (-1, 0)))
    return fits[-1] if lead > spread else fits[0]


def _as_fit(classifier: PaperClassifier, held_out: Calibration) -> Fit:
    head = fit_head(classifier.decide(held_out.traces), held_out.prepared, held_out.states)
    network = as_network(classifier, _with_decay(head, classifier.rule.classes), *held_out.traces.shape[1:])
    details = {"pca": classifier.components is not None} | classifier.settings
    lacks_t1 = NO_T1_CLUSTER in classifier.notes and held_out.samples > 1
    return Fit(network, details, ("no T1 cluster was found, so the model never says t1",) if lacks_t1 else ())


def _with_decay(head: Head, classes: np.ndarray) -> Head:
    """Flag a decay by the decision between a state and its own T1 class."""
    weights = np.zeros_like(head.decay_weights)
    for pair, (first, second) in enumerate(classes[pairs(len(classes))]):
        if second == first | DECAYED:
            weights[pair, first & STATE_MASK] = 1.0
    return replace(head, decay_weights=weights)


def as_network(classifier: PaperClassifier, head: Head, samples: int, quadratures: int) -> Network:
    """The network that applies ``head``, which must be linear, to the classifier's decision values."""
    inputs, surface = samples * quadratures, classifier.rule.surface
    axes, offset = np.eye(inputs), np.zeros(inputs)
    if classifier.components is not None:
        axes = classifier.components.axes
        offset = -classifier.components.mean @ axes

    def network(weights: np.ndarray, bias: np.ndarray, head: Head, middle: Rbf | Foreign | None = None) -> Network:
        return Network(samples, quadratures, Projection(np.zeros(inputs), weights, bias), head, middle)

    if isinstance(surface, Ensemble):
        return network(axes, offset, head, ensemble_graph(surface))
    if isinstance(surface, KernelMachine):
        scale = np.sqrt(surface.gamma)
        return network(scale * axes, scale * offset, head, Rbf(scale * surface.centres, surface.weights, surface.bias))
    if surface.quadratic is None:
        return network(axes @ surface.linear, offset @ surface.linear + surface.bias, head)
    if len(offset) > _MOST_SQUARES:
        return network(axes, offset, head, quadratic_graph(surface.quadratic, surface.linear, surface.bias))
    terms = np.vstack([surface.linear, surface.quadratic.reshape(len(surface.bias), -1).T])
    weights, bias = terms @ head.weights, surface.bias @ head.weights + head.bias
    return network(axes, offset, Head.without_decay(weights, bias, head.priors, squares=len(offset)))
