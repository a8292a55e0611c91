"""The paper's replacement test: the fidelity that the methods would have without the T1 cluster."""

import numpy as np

from readoutd.analysis.subclasses import Clusters
from readoutd.analysis.train_test_split import TrainTestSplit
from readoutd.analysis.trial import Trial, pca_variants

REPLACEMENT_METHODS = ("lda-diagonal", "lda", "qda-diagonal", "qda", "linear-svm", "rbf-svm")


def without_decays(halves: TrainTestSplit, clusters: Clusters, seed: int) -> TrainTestSplit | None:
    """Replace each shot of a T1 cluster by a random other shot of its state; None if there is no such cluster.

    The replacement comes from the same half, or a method would be tested on shots that it was fitted on.
    """
    decays = [cluster for state, cluster in clusters.jumped.items() if state > 0]
    if not decays:
        return None
    random, source = np.random.default_rng(seed), np.arange(len(halves.whole))
    in_second = source >= halves.boundary
    for cluster in decays:
        decayed = np.zeros(len(source), bool)
        decayed[cluster.members] = True
        for half in (~in_second, in_second):
            others = np.flatnonzero(half & (halves.whole.prepared == cluster.prepared) & ~decayed)
            if not len(others):
                return None
            source[half & decayed] = random.choice(others, np.count_nonzero(half & decayed))
    return halves.with_traces(halves.whole.traces[source])


def replacement_trials(replaced: TrainTestSplit, seed: int, thorough: bool) -> list[Trial]:
    """The trials of the paper's fourth table. Unless ``thorough``, the SVMs keep C = 1, which it found best."""
    return [
        Trial(replaced, method, pca, seed, thorough=thorough, tune=thorough)
        for method in REPLACEMENT_METHODS
        for pca in pca_variants(method)
    ]
