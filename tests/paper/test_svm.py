from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import make_blobs, make_moons
from sklearn.svm import SVC

from readoutd.learn.paper import svm
from readoutd.learn.paper.examples import Examples


def examples_of(features, labels):
    return Examples((features - features.mean(axis=0)).astype(np.float32), labels.astype(np.uint8), tune=False)


def test_the_working_set_ends_at_the_solution_of_libsvm_on_all_shots():
    examples = examples_of(*make_moons(7000, noise=0.2, random_state=0))
    oracle = SVC(gamma=1 / examples.features.var(axis=0).sum()).fit(examples.features, examples.labels)
    rule = svm.fit_rbf_svm(examples)
    points = examples.features[:1000]
    np.testing.assert_allclose(rule.surface.decide(points)[:, 0], oracle.decision_function(points), atol=0.05)
    assert rule.settings["support_vectors"] == pytest.approx(len(oracle.support_), rel=0.02)
    assert rule.note is None


@pytest.mark.parametrize(("fit", "kernel"), [(svm.fit_linear_svm, "linear"), (svm.fit_rbf_svm, "rbf")])
def test_three_classes_get_the_labels_of_scikit_learn(fit, kernel):
    examples = examples_of(*make_blobs(1500, 5, cluster_std=5, random_state=1))
    scaled = examples.features / np.sqrt(examples.features.var(axis=0).sum())
    oracle = SVC(kernel=kernel, gamma=1).fit(scaled, examples.labels)
    assert oracle.score(scaled, examples.labels) < 0.95
    assert np.mean(fit(examples).label(examples.features) == oracle.predict(scaled)) > 0.995


def test_the_plane_is_that_of_libsvm():
    features, labels = make_blobs(800, 6, centers=2, cluster_std=8, random_state=2)
    oracle = SVC(kernel="linear", C=2, tol=1e-5).fit(features / 20, labels)
    plane = svm.max_margin_plane(features / 20, 2.0 * labels - 1, np.full(800, 2.0))
    expected = np.append(oracle.coef_, oracle.intercept_)
    assert np.linalg.norm(plane - expected) < 0.02 * np.linalg.norm(expected)


def test_cross_validation_raises_c_where_the_signal_hides_in_a_faint_direction():
    random = np.random.default_rng(0)
    labels = np.arange(400) % 2
    loud = random.normal(size=400) + 0.5 * labels
    examples = examples_of(np.column_stack([loud, 0.005 * (random.normal(size=400) + 6 * labels)]), labels)
    fixed, tuned = svm.fit_linear_svm(examples), svm.fit_linear_svm(replace(examples, tune=True))
    assert tuned.settings["C"] > fixed.settings["C"]
    assert np.mean(tuned.label(examples.features) == labels) > 0.95 > np.mean(fixed.label(examples.features) == labels)


def test_states_that_overlap_widely_are_fitted_on_a_subsample_unless_thorough(monkeypatch):
    monkeypatch.setattr(svm, "KERNEL_SHOTS", 2000)
    examples = examples_of(np.random.default_rng(0).normal(size=(2600, 2)), np.arange(2600) % 2)
    quick, thorough = svm.fit_rbf_svm(examples), svm.fit_rbf_svm(replace(examples, thorough=True))
    assert "2,000 of the training shots" in quick.note
    assert quick.settings["support_vectors"] <= 2000 < thorough.settings["support_vectors"]
    assert thorough.note is None
