"""RUSBoost and TotalBoost on decision trees."""

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from readoutd.errors import TrainingError
from readoutd.learn.paper.examples import Examples, subsample_note
from readoutd.learn.paper.rules import DecisionRule, Ensemble
from readoutd.learn.paper.totalboost import total_boost

ROUNDS = 50
LEAVES = 128
FEATURES_PER_SPLIT = 16
"""Neighbouring samples are much alike, so a split loses little by seeing only some of them."""
PRECISION = 0.01
LEARNING_RATE = 0.1
TOTALBOOST_SHOTS = 8000


def _tree(examples: Examples, seed: int) -> DecisionTreeClassifier:
    features = min(FEATURES_PER_SPLIT, examples.features.shape[1])
    return DecisionTreeClassifier(max_leaf_nodes=LEAVES, min_samples_leaf=5, max_features=features, random_state=seed)


def fit_rusboost(examples: Examples) -> DecisionRule:
    """Fit RUSBoost: AdaBoost in which each tree sees as many shots of every class as the smallest class has."""
    from imblearn.ensemble import RUSBoostClassifier  # slow to import, and no other method needs it

    booster = RUSBoostClassifier(
        _tree(examples, 0), n_estimators=ROUNDS, learning_rate=LEARNING_RATE, random_state=examples.seed
    )
    try:
        booster.fit(examples.features, examples.labels, sample_weight=examples.weights)
    except ValueError as error:
        raise TrainingError("the first tree is no better than a guess") from error
    weights = booster.estimator_weights_[: len(booster.estimators_)]
    return DecisionRule(
        examples.classes, Ensemble(booster.estimators_, weights / weights.sum()), {"trees": len(weights)}
    )


def fit_totalboost(examples: Examples) -> DecisionRule:
    """Fit TotalBoost on decision trees.

    A tree agrees with a shot where it names its class, so more than two classes need no code of their own.
    """
    note = None
    if len(examples) > TOTALBOOST_SHOTS and not examples.thorough:
        examples, note = examples.at_most(TOTALBOOST_SHOTS), subsample_note(TOTALBOOST_SHOTS)
    random = np.random.default_rng(examples.seed)
    trees: list[DecisionTreeClassifier] = []

    def learn(distribution: np.ndarray) -> np.ndarray:
        tree = _tree(examples, int(random.integers(2**31)))
        trees.append(tree.fit(examples.features, examples.labels, sample_weight=distribution))
        return np.where(tree.predict(examples.features) == examples.labels, 1.0, -1.0)

    vote = total_boost(learn, examples.weights / len(examples), PRECISION, ROUNDS)
    used = np.flatnonzero(vote.weights > 0)
    ensemble = Ensemble([trees[index] for index in used], vote.weights[used])
    return DecisionRule(examples.classes, ensemble, {"trees": len(used), "margin": vote.margin}, note)
