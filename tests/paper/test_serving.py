import numpy as np
import pytest

import readoutd
from readoutd.errors import TrainingError
from readoutd.labels import STATE_MASK, T1, Confusion
from readoutd.learn.calibration import Calibration
from readoutd.learn.fit import Fit
from readoutd.learn.paper import boosting, svm
from readoutd.learn.paper.methods import PAPER_METHODS, fit_classifier
from readoutd.learn.paper.serving import as_network
from readoutd.model.network import Head
from readoutd.sim.device import load_device


@pytest.fixture(autouse=True)
def quick_fits(monkeypatch):
    monkeypatch.setattr(svm, "FOLDS", 2)
    monkeypatch.setattr(svm, "TUNING_SHOTS", 300)
    monkeypatch.setattr(boosting, "ROUNDS", 12)
    monkeypatch.setattr("readoutd.learn.train.folds_for", lambda *_: 1)


@pytest.fixture(scope="module")
def shots():
    short = load_device("paper").changed(digitizer={"samples": 20, "sample_period": 130e-9, "white_noise": 0.3})
    return readoutd.simulate(short, 24_000, seed=0)


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_a_trained_model_gives_true_probabilities_on_both_engines(method, shots, tmp_path):
    readoutd.train(shots[:4000], method).save(tmp_path / "model.onnx")
    test = shots[4000:]
    ours, plain = (readoutd.load_model(tmp_path / "model.onnx", e).classify(test) for e in ("numba", "onnxruntime"))
    assert np.mean(ours.labels == plain.labels) > 0.9995
    assert Confusion.of(test.prepared, ours.labels).fidelity > 0.95
    bins = np.digitize(ours.p1, np.linspace(0.1, 0.9, 9))
    assert np.abs(np.bincount(bins, ours.p1 - test.prepared)).sum() / len(test) < 0.015
    flagged = ours.labels == T1
    if PAPER_METHODS[method].has_t1_class:
        assert flagged.sum() > 0.2 * test.decayed.sum()
        assert test.decayed[flagged].mean() > 0.7
    else:
        assert not flagged.any()


@pytest.mark.parametrize("pca", [False, True])
@pytest.mark.parametrize("method", ["lda", "qda", "rbf-svm", "rusboost"])
def test_the_network_computes_the_decision_values_of_its_rule(method, pca):
    random = np.random.default_rng(0)
    prepared = (np.arange(900) % 3).astype(np.uint8)
    noise = random.normal(size=(900, 20, 2)) * np.geomspace(1, 0.003, 20)[:, None]
    traces = (noise * (1 + 0.1 * prepared[:, None, None]) + 0.002 * prepared[:, None, None]).astype(np.float32)
    classifier = fit_classifier(method, Calibration(traces, prepared, 3), pca=pca, tune=False)
    slopes = random.normal(size=(3, 1))
    head = Head.without_decay(np.column_stack([np.zeros(3), slopes]), np.zeros(2), np.eye(2))
    p1 = Fit(as_network(classifier, head, 20, 2)).run(traces)[1]
    expected = 1 / (1 + np.exp(-classifier.decide(traces) @ slopes[:, 0]))
    assert expected.std() > 0.05
    np.testing.assert_allclose(p1, expected, atol=2e-3)


@pytest.mark.parametrize("method", ["qda", "multi-svm", "totalboost"])
def test_three_states_of_one_sample(method):
    shots = readoutd.simulate("qutrit-integrated", 6000)
    labels = readoutd.train(shots[:3000], method).classify(shots[3000:]).labels
    reference = readoutd.train(shots[:3000], "matched-filter").classify(shots[3000:]).labels
    assert labels.max() == 2
    assert np.mean(labels == shots.prepared[3000:]) > np.mean(reference & STATE_MASK == shots.prepared[3000:]) - 0.04


def test_a_qubit_that_never_decays_gets_a_warning_and_no_t1_label():
    shots = readoutd.simulate(load_device("fast").changed(qubit={"t1": None}), 1500)
    model = readoutd.train(shots, "multi-lda")
    assert any("no T1 cluster" in warning for warning in model.info.warnings)
    assert model.classify(shots).labels.max() == 1


def test_a_covariance_that_is_singular_even_after_pca_is_refused():
    few = readoutd.simulate("slow", 60)
    with pytest.raises(TrainingError, match=r"qda cannot be fitted: singular covariance.*--method auto"):
        readoutd.train(few, "qda")
