"""Fitted classifiers as plain weights.

Every rule gives one decision value for each pair of classes, in the order of `pairs`, positive for the pair's second
class. A shot goes to the class that wins most pairs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from sklearn.tree import DecisionTreeClassifier

_KERNEL_BLOCK = 2**21
"""Kernel values held at once."""


def pairs(classes: int) -> list[tuple[int, int]]:
    """Every pair of class indices, in the order of the decision values."""
    return list(combinations(range(classes), 2))


def contrasts(classes: int) -> np.ndarray:
    """The matrix ``[classes, pairs]`` that turns a score for each class into decision values."""
    first, second = np.transpose(pairs(classes))
    return np.eye(classes)[:, second] - np.eye(classes)[:, first]


def vote(decisions: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """The class that wins most pairs, for each shot. The sum of its decision values breaks a tie."""
    sides = contrasts(len(classes)).T
    strength = decisions @ sides
    return classes[np.argmax(np.sign(decisions) @ sides + strength / (2 + 2 * np.abs(strength)), axis=1)]


def gaussian_kernel(left: np.ndarray, right: np.ndarray, gamma: float) -> np.ndarray:
    """The kernel matrix ``exp(−gamma·|left − right|²)``, of shape ``[len(left), len(right)]``."""
    values = left @ (2 * gamma * right.T)
    values -= gamma * np.einsum("ij,ij->i", left, left)[:, None]
    values -= gamma * np.einsum("ij,ij->i", right, right)
    return np.exp(np.clip(values, -60, 0, out=values), out=values)


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A linear decision surface ``x @ linear + bias``, plus ``xᵀ quadratic[pair] x`` for a quadratic one."""

    linear: np.ndarray  # [features, pairs]
    bias: np.ndarray  # [pairs]
    quadratic: np.ndarray | None = None  # [pairs, features, features]

    def decide(self, features: np.ndarray) -> np.ndarray:
        """The decision values ``[shots, pairs]``."""
        decisions = features @ self.linear + self.bias
        if self.quadratic is not None:
            decisions += np.transpose([np.einsum("ij,ij->i", features @ form, features) for form in self.quadratic])
        return decisions


@dataclass(frozen=True, eq=False)
class KernelMachine:
    """The decision surface of an RBF SVM: ``exp(−gamma·|x − centres|²) @ weights + bias``."""

    centres: np.ndarray  # [support vectors, features]
    gamma: float
    weights: np.ndarray  # [support vectors, pairs]
    bias: np.ndarray  # [pairs]

    def decide(self, features: np.ndarray) -> np.ndarray:
        """The decision values ``[shots, pairs]``."""
        blocks = np.array_split(features, 1 + len(features) * len(self.centres) // _KERNEL_BLOCK)
        weights = self.weights.astype(features.dtype)
        return np.vstack([gaussian_kernel(block, self.centres, self.gamma) @ weights for block in blocks]) + self.bias


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A weighted vote of trees, all fitted on the same classes."""

    trees: Sequence[DecisionTreeClassifier]
    weights: np.ndarray  # [trees], summing to 1

    def node_decisions(self) -> list[np.ndarray]:
        """What a shot that ends in a node adds to the decision values: ``[nodes, pairs]`` for each tree."""
        sides = contrasts(len(self.trees[0].classes_))
        winners = [tree.tree_.value[:, 0].argmax(axis=1) for tree in self.trees]
        return [weight * sides[winner] for weight, winner in zip(self.weights, winners, strict=True)]

    def decide(self, features: np.ndarray) -> np.ndarray:
        """The decision values ``[shots, pairs]``."""
        features = np.ascontiguousarray(features, np.float32)
        votes = zip(self.trees, self.node_decisions(), strict=True)
        return sum((decisions[tree.apply(features, check_input=False)] for tree, decisions in votes), np.zeros(1))


Surface = Polynomial | KernelMachine | Ensemble


@dataclass(frozen=True, eq=False)
class DecisionRule:
    """A decision surface between classes, the settings that its fit chose, and a note for the table of results."""

    classes: np.ndarray
    surface: Surface
    settings: dict[str, float]
    note: str | None = None

    def label(self, features: np.ndarray) -> np.ndarray:
        return vote(self.surface.decide(features), self.classes)
