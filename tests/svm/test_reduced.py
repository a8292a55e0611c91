import numpy as np
import pytest
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from readoutd.learn.svm.reduced import ReducedSet
from readoutd.learn.svm.tuning import tune_svm


def rings(count, seed=0):
    rng = np.random.default_rng(seed)
    outer = np.arange(count) % 2 == 1
    points = (0.5 + 0.7 * outer + 0.25 * rng.normal(size=count)) * np.exp(2j * np.pi * rng.random(count))
    return np.c_[points.real, points.imag], outer


def values(reduced, decision, points):
    return rbf_kernel(points, reduced.centres, gamma=1) @ decision.weights + decision.bias


def test_a_few_centres_give_the_labels_of_the_full_svm():
    points, outer = rings(1500)
    full = SVC(C=2, gamma=1).fit(points, outer)
    reduced = ReducedSet(points, full.support_, 24)
    unseen = rings(4000, seed=1)[0]
    ours = values(reduced, reduced.separate(outer, np.full(1500, 2.0)), unseen)
    assert len(full.support_) > 10 * len(reduced.centres)
    assert np.mean((ours > 0) == full.predict(unseen)) > 0.99


def test_held_out_values_are_those_of_a_fit_without_the_shot():
    points, outer = rings(120)
    reduced, costs = ReducedSet(points, np.arange(120), 24), np.full(120, 4.0)
    decision = reduced.separate(outer, costs)
    without = [values(reduced, reduced.separate(outer, costs * (np.arange(120) != i)), points)[i] for i in range(120)]
    optimism = np.abs(values(reduced, decision, points) - without).mean()
    assert np.abs(decision.held_out - without).mean() < optimism / 4


@pytest.mark.parametrize(("squares", "narrow"), [(1, False), (4, True)])
def test_cross_validation_narrows_the_kernel_only_for_a_finer_pattern(squares, narrow):
    points = np.random.default_rng(0).uniform(0, [max(2, squares), squares], (900, 2))
    prepared = (np.floor(points).sum(axis=1) % 2).astype(np.uint8)
    points += 0.1 * np.random.default_rng(1).normal(size=points.shape)
    assert (tune_svm(points, prepared).gamma * points.var(axis=0).sum() > 2) == narrow
