import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.special import rel_entr

from readoutd.learn.paper.totalboost import EDGE_TOLERANCE, max_margin_vote, project_distribution, total_boost


def hypotheses(count, examples, right=0.7, seed=0):
    return np.where(np.random.default_rng(seed).random((count, examples)) < right, 1.0, -1.0)


def least_greatest_edge(agreements):
    """By von Neumann's minimax theorem this is also the largest margin of any vote."""
    count, examples = agreements.shape
    return linprog(
        np.append(np.zeros(examples), 1),
        A_ub=np.column_stack([agreements, -np.ones(count)]),
        b_ub=np.zeros(count),
        A_eq=[np.append(np.ones(examples), 0)],
        b_eq=[1],
        bounds=[(0, None)] * examples + [(None, None)],
    ).fun


def boost(pool, precision, start):
    """Boost with a learner that returns the pool's best hypothesis; also give what it was asked and answered."""
    asked, answered = [], []

    def learn(distribution):
        asked.append(distribution)
        answered.append(pool[np.argmax(pool @ distribution)])
        return answered[-1]

    return total_boost(learn, start, precision, rounds=500), np.array(asked), np.array(answered)


def test_each_distribution_holds_every_earlier_hypothesis_to_the_edge_limit():
    start = np.random.default_rng(1).dirichlet(np.full(80, 20))
    _, asked, answered = boost(hypotheses(60, 80), 0.02, start)
    limits = np.minimum.accumulate(np.sum(asked * answered, axis=1)) - 0.02
    assert 10 < len(asked) < 500
    np.testing.assert_array_equal(asked[0], start)
    for done in range(1, len(asked)):
        edges = answered[:done] @ asked[done]
        assert edges.max() == pytest.approx(limits[done - 1], abs=EDGE_TOLERANCE)
        assert asked[done].sum() == pytest.approx(1)
        assert asked[done].min() >= 0


@pytest.mark.parametrize("precision", [0.1, 0.01])
def test_the_margin_comes_within_the_precision_of_the_largest_possible(precision):
    pool = hypotheses(60, 80)
    vote, _, answered = boost(pool, precision, np.full(80, 1 / 80))
    assert least_greatest_edge(pool) - precision <= vote.margin <= least_greatest_edge(pool) + 1e-7
    assert (vote.weights @ answered).min() == pytest.approx(vote.margin, abs=1e-6)
    assert vote.weights.sum() == pytest.approx(1)


def test_the_projection_is_the_closest_distribution_in_relative_entropy():
    agreements, start = hypotheses(5, 30), np.full(30, 1 / 30)
    constraints = [
        {"type": "ineq", "fun": lambda d: 0.1 - agreements @ d},
        {"type": "eq", "fun": lambda d: d.sum() - 1},
    ]
    primal = minimize(
        lambda d: rel_entr(d, start).sum(), start, bounds=[(1e-9, 1)] * 30, constraints=constraints, tol=1e-12
    )
    np.testing.assert_allclose(project_distribution(start, agreements, 0.1, np.zeros(5))[0], primal.x, atol=1e-4)


def test_one_hypothesis_held_to_no_edge_gives_the_step_of_adaboost():
    agreements = np.repeat([[1.0, -1.0]], [8, 2], axis=1)
    distribution, multipliers = project_distribution(np.full(10, 0.1), agreements, 0.0, np.zeros(1))
    assert multipliers[0] == pytest.approx(np.log(0.8 / 0.2) / 2, abs=1e-3)
    assert distribution[8:].sum() == pytest.approx(0.5, abs=1e-3)


def test_constraints_are_refused_exactly_where_they_cannot_be_met():
    agreements, start = hypotheses(20, 40), np.full(40, 1 / 40)
    least = least_greatest_edge(agreements)
    assert project_distribution(start, agreements, least + 0.003, np.zeros(20)) is not None
    assert project_distribution(start, agreements, least - 0.003, np.zeros(20)) is None


def test_a_perfect_hypothesis_ends_the_boosting():
    vote = total_boost(lambda distribution: np.ones(10), np.full(10, 0.1), 0.01, rounds=50)
    assert (vote.weights.tolist(), vote.margin) == ([1], 1)


def test_the_vote_takes_in_examples_that_seemed_easy():
    agreements = hypotheses(15, 1500, right=0.85)
    weights, margin = max_margin_vote(agreements, hardness=agreements.sum(axis=0))
    assert margin == pytest.approx(least_greatest_edge(agreements), abs=1e-6)
    assert (weights @ agreements).min() == pytest.approx(margin, abs=1e-6)
