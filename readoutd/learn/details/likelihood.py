"""The likelihood of calibration shots in a `MixtureFamily`, and its maximum, by Fisher scoring."""

from dataclasses import dataclass

import numpy as np

from readoutd.learn.details.family import MixtureFamily
from readoutd.model.jump_mixture import quadratic_terms, unit_log_densities

_STEP = 1e-5  # of the finite differences
_INFORMATION_SHOTS = 2500
_MOST_ROUNDS, _CONVERGED = 15, 0.1  # the gain in log likelihood that a further round would bring
_STRAY = 40.0  # squared noise widths beyond the usual, from which a shot counts as belonging to no history


@dataclass(frozen=True, eq=False)
class WeightedShots:
    """Features ``[features, shots]``, each with a prepared state and the number of shots that it stands for."""

    features: np.ndarray
    prepared: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class Evaluated:
    """The calibration shots under one vector of parameters.

    densities: ``[histories, shots]``, up to a factor for each shot.
    evidence: ``[shots]``, the density of a shot's prepared state and of strays, with that factor.
    """

    parameters: np.ndarray
    densities: np.ndarray
    evidence: np.ndarray
    log_posterior: float


class Likelihood:
    """The log likelihood of calibration shots, given their prepared states.

    A constant density is added for strays, such as glitches and leaked shots, so that they pull on nothing.
    """

    def __init__(self, family: MixtureFamily, shots: WeightedShots) -> None:
        self.family, self.shots, leading = family, shots, family.leading
        self.terms = quadratic_terms(shots.features[:leading])
        self.is_prepared = shots.prepared == np.arange(family.histories.states)[:, None]
        has_others = len(shots.features) > leading
        self._others = unit_log_densities(family.means[:, leading:], shots.features[leading:]) if has_others else 0
        distances = np.square(family.means[:, None] - family.means).sum(axis=2)
        widest_gap = np.sort(distances, axis=1)[family.histories.jumped, 1].max()
        self._stray = -0.5 * (2 * len(shots.features) + _STRAY + widest_gap / 2)

    def at(self, parameters: np.ndarray) -> Evaluated:
        """Evaluate every shot."""
        scores = self.family.coefficients(parameters) @ self.terms
        scores += self._others
        largest = np.maximum(scores.max(axis=0), self._stray)
        densities = np.subtract(scores, largest, out=np.empty(scores.shape, np.float32))
        np.exp(np.maximum(densities, -50, out=densities), out=densities)
        by_state = self.family.prepared_weights(parameters).T.astype(np.float32) @ densities
        evidence = np.sum(by_state * self.is_prepared, axis=0) + np.exp(self._stray - largest)
        value = self.shots.counts @ (np.log(evidence) + largest) + self.family.log_prior(parameters)[0]
        return Evaluated(parameters, densities, evidence, float(value))

    def maximum(self, parameters: np.ndarray) -> tuple[Evaluated, np.ndarray]:
        """The likeliest parameters near these, and their information matrix."""
        now = self.at(parameters)
        for _ in range(_MOST_ROUNDS):
            gradient, information = self._slopes(now)
            step = np.linalg.solve(information, gradient)
            if step @ gradient / 2 < _CONVERGED:
                break
            step /= max(1, np.abs(step).max())
            trials = (self.at(now.parameters + step / 3**shorter) for shorter in range(4))
            if (better := next((each for each in trials if each.log_posterior > now.log_posterior), None)) is None:
                break
            now = better
        return now, information

    def _slopes(self, now: Evaluated) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, from all shots; and the information, as the spread of the gradients of some."""
        family, counts = self.family, self.shots.counts
        nearby = nearby_parameters(now.parameters)
        weights, by_weight = family.prepared_weights(now.parameters), slopes(np.log(family.prepared_weights(nearby)))
        by_term = slopes(family.coefficients(nearby))
        _, gradient, curvature = family.log_prior(now.parameters)
        information = np.diag(curvature)
        for state, members in enumerate(map(np.flatnonzero, self.is_prepared)):
            posterior = np.take(now.densities, members, axis=1) * (weights[:, [state]] / now.evidence[members])
            by_own_term = by_term.copy()
            by_own_term[..., 0] += by_weight[..., state]
            terms = self.terms[:, members]
            gradient += np.tensordot(by_own_term, posterior @ (terms * counts[members]).T)
            some, stands_for = _telling_sample(1 - posterior[state], counts[members])
            scores = np.swapaxes(by_own_term, 1, 2).reshape(-1, len(posterior)) @ posterior[:, some]
            scores = np.einsum("ptn,tn->pn", scores.reshape(len(gradient), len(terms), -1), terms[:, some])
            information += scores * stands_for @ scores.T
        return gradient, information


def nearby_parameters(parameters: np.ndarray) -> np.ndarray:
    """The vector itself, and then each with one parameter a little larger: what `slopes` wants a function of."""
    return parameters + _STEP * np.eye(len(parameters) + 1, len(parameters), -1)


def slopes(values: np.ndarray) -> np.ndarray:
    """A function's derivatives ``[parameters, ...]``, from its values at the `nearby_parameters`."""
    return (values[1:] - values[0]) / _STEP


def _telling_sample(unusual: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A sample that favours the shots which jumped or were wrongly prepared, and how many each stands for."""
    if len(counts) <= _INFORMATION_SHOTS:
        return np.arange(len(counts)), counts
    interest = counts * (unusual + 0.05)
    chances = np.minimum(1, interest * _INFORMATION_SHOTS / interest.sum())
    some = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
    return some, counts[some] / chances[some]
