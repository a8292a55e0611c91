from dataclasses import replace

import numpy as np
import pytest
from sklearn.calibration import calibration_curve

from bench.baselines import fidelity, fit_pca_svc, predict
from readoutd import Shots, load_model, simulate, train
from readoutd.labels import T1, T1_FROM_2, paired_difference
from readoutd.learn.svm import fit as svm
from readoutd.sim.bayes import BayesRule
from readoutd.sim.device import load_device
from tests.one_fold import quick_train


@pytest.fixture(scope="module")
def paper():
    training, test = simulate("paper", 10_000), simulate("paper", 24_000, seed=1)
    model = quick_train(training, "svm")
    return training, test, model, model.classify(test)


def below_bayes(device, model, test):
    return paired_difference(
        test.prepared, BayesRule(device).classify(test.traces).labels, model.classify(test).labels
    )[0]


def test_it_is_level_with_scikit_learn_on_far_fewer_centres(paper):
    training, test, model, result = paper
    pipeline = fit_pca_svc(training)
    assert paired_difference(test.prepared, result.labels, predict(pipeline, test))[0] > -0.001
    assert len(model.network.middle.centres) < pipeline[-1].n_support_.sum() / 5


def test_its_t1_labels_are_the_true_decays(paper):
    _, test, model, result = paper
    when = test.jump_time / load_device("paper").window
    assert (result.labels[test.decayed & (when > 0.2) & (when < 0.5)] == T1).mean() > 0.8
    assert test.decayed[result.labels == T1].mean() > 0.9
    assert 0.08 < model.info.details["t1_cluster_share"] < 0.17


def test_p1_is_a_probability(paper):
    _, test, _, result = paper
    seen, said = calibration_curve(test.prepared, result.p1, n_bins=10, strategy="quantile")
    assert np.abs(seen - said).mean() < 0.005


def test_onnxruntime_gives_the_same_answers(paper):
    _, test, model, result = paper
    other = load_model(model.content, engine="onnxruntime").classify(test)
    assert (other.labels == result.labels).mean() >= 0.9999
    np.testing.assert_allclose(other.p1, result.p1, atol=1e-3)


def test_it_reports_a_qubit_without_a_t1_cluster():
    shots = simulate(load_device("paper").changed(qubit={"t1": None}), 2000)
    model = quick_train(shots, "svm")
    assert model.info.details["t1_cluster_share"] is None
    assert any("no T1 cluster" in warning for warning in model.info.warnings)
    assert T1 not in model.classify(simulate("paper", 1000)).labels


@pytest.mark.parametrize("name", ["fast", "homodyne", "integrated", "qutrit-integrated"])
def test_it_is_near_the_bayes_rule_on_other_devices(name):
    model, test = quick_train(simulate(name, 6000), "svm"), simulate(name, 20_000, seed=1)
    assert below_bayes(name, model, test) < 0.004
    if test.samples == 1:
        assert model.classify(test).labels.max() < T1
        assert not any("T1" in warning for warning in model.info.warnings)


def test_three_states_each_get_their_decay_label():
    device = load_device("qutrit").changed(qubit={"separation": 150, "t1": "8us", "t1_2": "5us"})
    model, test = quick_train(simulate(device, 7500), "svm"), simulate(device, 9000, seed=1)
    labels = model.classify(test).labels
    assert below_bayes(device, model, test) < 0.01
    for label, state in (T1, 1), (T1_FROM_2, 2):
        assert (test.decayed & (test.start_state == state))[labels == label].mean() > 0.8


def test_a_rare_state_counts_as_much_as_a_common_one():
    shots = simulate("integrated", 20_000)
    model = quick_train(shots[(shots.prepared == 0) | (np.arange(20_000) < 1000)], "svm")
    assert below_bayes("integrated", model, shots[1000:]) < 0.005


def test_twenty_shots_of_each_state_give_a_usable_model():
    shots = simulate("paper", 2040)
    assert fidelity(shots[40:], quick_train(shots[:40], "svm").classify(shots[40:]).labels) > 0.93


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 1e-6), (1e5, -3e7)])
def test_scale_and_offset_do_not_matter(scale, offset):
    shots = simulate("homodyne", 1500)
    mapped = replace(shots, traces=shots.traces * scale + offset, adc_range=None)
    plain, other = (quick_train(each, "svm").classify(each).labels for each in (shots, mapped))
    assert ((plain ^ other) & 1).mean() < 0.005


def test_a_glitch_does_not_spoil_the_fit():
    shots = simulate("paper", 3000)
    shots.traces[7, 50] = 1e7
    assert fidelity(shots[1500:], quick_train(shots[:1500], "svm").classify(shots[1500:]).labels) > 0.96


@pytest.mark.parametrize(("separation", "expected"), [(0, 0.5), (1, 1)])
@pytest.mark.parametrize("samples", [1, 30])
def test_shots_without_noise_are_fitted(samples, separation, expected):
    prepared = np.arange(200) % 2
    shots = Shots(np.ones((200, samples, 2)) * (1 + separation * prepared[:, None, None]), prepared)
    assert fidelity(shots, quick_train(shots, "svm").classify(shots).labels) == expected


def test_only_so_many_shots_reach_the_solver(monkeypatch):
    sizes, solver = [], svm.ReducedSet
    monkeypatch.setattr(svm, "MAX_SHOTS", 1000)
    monkeypatch.setattr(svm, "ReducedSet", lambda points, *rest: sizes.append(len(points)) or solver(points, *rest))
    quick_train(simulate("integrated", 30_000), "svm")
    assert max(sizes) == 1000


def test_the_same_shots_give_the_same_model():
    shots = simulate("bright", 1000)
    assert train(shots, "svm").id == train(shots, "svm").id


def test_measured_shots_of_three_states(measured):
    points = np.load(measured / "iq_readout_three_states.npy")
    first, second = (
        Shots(half.reshape(-1, 1, 2), np.repeat([0, 1, 2], 25_000)) for half in np.split(points, 2, axis=1)
    )
    assert fidelity(second, quick_train(first, "svm").classify(second).labels) >= 0.961
