"""The bank against the simulator's exact Bayes rule and true parameters."""

from functools import cache

import numpy as np
import pytest
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis

import readoutd
from bench.baselines import fit_lda, predict
from bench.reliability import calibration_error
from readoutd.labels import T1, T1_FROM_2, paired_difference
from readoutd.learn.bank.budget import error_budget, estimate_rates
from readoutd.learn.frontend.frontend import fit_front_end
from readoutd.sim.bayes import BayesRule
from readoutd.sim.device import load_device
from tests.one_fold import quick_train


@cache
def bank(device, shots):
    return quick_train(readoutd.simulate(device, shots, seed=0), "bank")


@cache
def fresh(device):
    return readoutd.simulate(device, 40_000, seed=1)


def calibration_of(shots):
    every = np.arange(len(shots))
    return fit_front_end(shots, every).calibration(shots, every, seed=0)


@pytest.mark.parametrize(
    ("device", "shots", "gap"),
    [
        ("paper", 25_600, 0.001),
        ("paper", 1000, 0.002),
        ("homodyne", 6000, 0.001),
        ("qutrit", 6000, 0.001),
        ("qutrit-integrated", 6000, 0.001),
    ],
)
def test_it_comes_close_to_the_bayes_rule(device, shots, gap):
    test = fresh(device)
    best = BayesRule(device).classify(test.traces).labels
    assert paired_difference(test.prepared, best, bank(device, shots).classify(test).labels)[0] < gap


def test_its_t1_labels_are_the_true_decays():
    test = fresh("paper")
    flagged = bank("paper", 25_600).classify(test).labels == T1
    when = test.jump_time / load_device("paper").window
    assert flagged[test.decayed & (when > 0.2) & (when < 0.7)].mean() > 0.93
    assert test.decayed[flagged].mean() > 0.92


def test_decays_from_the_second_level_get_their_own_label():
    test = fresh("qutrit")
    result = bank("qutrit", 6000).classify(test)
    assert np.mean((test.decayed & (test.start_state == 2))[result.labels == T1_FROM_2]) > 0.75
    assert np.mean(result.p2[test.prepared == 2]) > 0.85


def test_one_point_per_shot_never_says_t1():
    assert set(bank("qutrit-integrated", 6000).classify(fresh("qutrit-integrated")).labels) == {0, 1, 2}


def test_it_learns_the_cavity_and_the_rates():
    details = bank("paper", 25_600).info.details
    assert details["cavity"][0]["kappa_hz"] == pytest.approx(1.21e6, rel=0.15)
    assert details["cavity"][0]["detuning_hz"] == pytest.approx(1.4e6, rel=0.1)
    assert details["t1_seconds"] == pytest.approx(14e-6, rel=0.1)
    assert details["heating_probability"] == pytest.approx(0.009, abs=0.003)
    assert (details["noise_model"], details["tuned"]) == ("stationary", False)


def test_it_is_tuned_where_the_noise_differs_between_the_states_and_says_so():
    model, test = bank("wandering", 12_000), fresh("wandering")
    result, lda = model.classify(test), predict(fit_lda(readoutd.simulate("wandering", 12_000, seed=0)), test)
    assert model.info.details["tuned"]
    assert model.info.details["heating_probability"] is None
    assert any("wandering phase" in warning for warning in model.info.warnings)
    assert paired_difference(test.prepared, result.labels, lda)[0] > 0.002
    assert calibration_error(result.p1, test.prepared) < 0.007


def test_it_follows_blobs_of_unequal_shape():
    random, prepared = np.random.default_rng(0), np.arange(40_000) % 2
    points = random.standard_normal((40_000, 2)) * np.array([[0.5, 0.5], [1, 2.5]])[prepared] + 2 * prepared[:, None]
    model = quick_train(readoutd.Shots(points[:6000, None], prepared[:6000]), "bank")
    best = QuadraticDiscriminantAnalysis().fit(points[:6000], prepared[:6000]).predict(points[6000:])
    assert model.info.details["noise_model"] != "equal blobs"
    assert paired_difference(prepared[6000:], best, model.classify(points[6000:]).labels)[0] < 0.001


def test_a_qubit_that_never_decays_has_no_t1():
    device = load_device("homodyne").changed(qubit={"t1": None})
    rates = estimate_rates(calibration_of(readoutd.simulate(device, 10_000, seed=0)))
    assert rates.t1_seconds is None
    assert rates.decay_per_window.low == 0


@pytest.mark.parametrize(
    ("qubit", "cause"),
    [
        ({"separation": 8}, "overlap"),
        ({"t1": "6us"}, "decay"),
        ({"heating": 0.25}, "heating"),
        ({"preparation_error": [0.05, 0.05]}, "preparation"),
    ],
)
def test_the_budget_sums_to_the_loss_and_finds_its_cause(qubit, cause):
    clean = {"separation": 60, "t1": "300us", "heating": 0.001, "preparation_error": [0, 0]}
    budget = error_budget(
        calibration_of(readoutd.simulate(load_device("homodyne").changed(qubit=clean | qubit), 8000, 0))
    )
    assert sum(budget.losses.values()) == pytest.approx(1 - budget.confusion.fidelity)
    assert budget.losses[cause] > 0.5 * sum(budget.losses.values())
