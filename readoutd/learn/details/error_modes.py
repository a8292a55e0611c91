"""Carry the uncertainty of a jump mixture's parameters through to the populations that it will give."""

from collections.abc import Callable

import numpy as np

from readoutd.learn.bank.histories import NEXT_STATE
from readoutd.learn.details.likelihood import Evaluated, Likelihood, nearby_parameters, slopes

_SHOTS = 12_000
_OFF_THE_EDGE = 0.1  # at an edge of the simplex the estimate rests on a handful of shots, and has no derivative


def error_modes(
    likelihood: Likelihood, best: Evaluated, information: np.ndarray, weights_of: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The ``modes`` of a `CalibrationUncertainty`, where ``weights_of`` parameters gives P(history | state).

    A wrong parameter θ moves the likeliest populations p by −I_pp⁻¹ I_pθ δθ, where I is the information of shots with
    those populations. The calibration shots, reweighted, stand in for these. That is done for several p, and a
    straight line is laid through the results.
    """
    family, states = likelihood.family, likelihood.family.histories.states
    some = slice(None, None, max(1, len(best.evidence) // _SHOTS) | 1)  # odd, since the states may alternate
    densities, terms, counts = best.densities[:, some], likelihood.terms[:, some], likelihood.shots.counts[some]
    nearby = nearby_parameters(best.parameters)
    weights, by_term = weights_of(nearby), slopes(family.coefficients(nearby))
    shares = likelihood.is_prepared[:, some] @ counts / counts.sum()
    pooled, of_state = family.prepared_weights(best.parameters) @ shares @ densities, weights[0].T @ densities
    counts = counts * (best.evidence[some] < 2 * pooled / shares.min())  # without the strays

    corners = np.eye(states) * (1 - _OFF_THE_EDGE) + _OFF_THE_EDGE / states
    trials = np.vstack([corners, (corners + np.roll(corners, 1, axis=0)) / 2])
    directions, responses = np.eye(states)[1:] - np.eye(states)[0], []
    for populations in trials:
        mixed, evidence = weights @ populations, populations @ of_state
        scores = directions @ of_state / evidence
        moments = np.array([densities @ (terms * each * counts / pooled).T for each in scores]) * mixed[0][:, None]
        crossed = np.einsum("pht,dht->dp", by_term, moments) + moments[..., 0] @ slopes(np.log(mixed)).T
        own = scores * (counts * evidence / pooled) @ scores.T
        responses.append(-np.linalg.solve(own + 1e-9 * np.eye(len(own)), crossed).T @ directions)
    by_parameter = np.tensordot(np.linalg.pinv(trials), responses, 1).swapaxes(0, 1).reshape(-1, states * states)
    modes = np.linalg.solve(np.linalg.cholesky(information), by_parameter)
    return fewest_modes(modes.reshape(-1, states, states))


def mistaken_jump_modes(shares: np.ndarray) -> np.ndarray:
    """The modes in which these shares of each state are taken for the one that it jumps to, or the reverse."""
    identity = np.eye(len(shares))
    return np.einsum("m,ms,mt->mst", shares, identity, identity[list(NEXT_STATE[: len(shares)])] - identity)


def shift_modes(errors: np.ndarray) -> np.ndarray:
    """The modes that give the states about these errors, whatever the populations."""
    states = len(errors)
    shifts = errors[:, None] * (np.eye(states) - 1 / states) * np.sqrt(states / (states - 1))
    return np.repeat(shifts[:, None], states, axis=1)


def fewest_modes(modes: np.ndarray) -> np.ndarray:
    """Modes with the same covariance, of which there need be no more than ``states · (states − 1)``."""
    states = modes.shape[1]
    _, sizes, axes = np.linalg.svd(modes.reshape(len(modes), -1), full_matrices=False)
    return np.clip(sizes[:, None] * axes, -1, 1)[: states * (states - 1)].reshape(-1, states, states)
