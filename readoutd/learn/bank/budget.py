"""The error budget: how much fidelity a readout loses to each cause, according to the bank."""

from dataclasses import dataclass

import numpy as np

from readoutd.labels import Confusion
from readoutd.learn.bank.blobs import fit_blobs
from readoutd.learn.bank.mixture import fit_mixture
from readoutd.learn.bank.rates import Rates, rates_of, unseen_time
from readoutd.learn.calibration import Calibration

CAUSES = ("overlap", "decay", "heating", "preparation")


@dataclass(frozen=True, eq=False)
class ErrorBudget:
    """The loss of fidelity to each of the `CAUSES`.

    ``losses`` sum to 1 − the fidelity of ``confusion``. Both are from held-out shots.
    """

    losses: dict[str, float]
    confusion: Confusion


def estimate_rates(calibration: Calibration) -> Rates:
    """Estimate the rates from all shots, on a finer grid of jump times and with more rounds than labelling needs."""
    if calibration.samples == 1:
        note = (
            "T1, heating and preparation error need traces: in one point per shot, an early jump looks like "
            "a wrong preparation, and the budget counts it as one"
        )
        return Rates(preparation_error=(None,) * calibration.states, notes=(note,))
    return rates_of(fit_mixture(calibration, rounds=8, spacing=0.6), calibration)


def error_budget(calibration: Calibration) -> ErrorBudget:
    """Estimate the loss of fidelity to each cause.

    Fit on each half and label the other. Each wrong label is shared among the causes by their posterior.
    """
    losses, confusion = np.zeros(len(CAUSES)), Confusion.empty()
    explain = _explain_points if calibration.samples == 1 else _explain_traces
    for fold in range(2):
        fitted_on, held_out = calibration.split(fold, 2)
        likelihoods, priors, causes = explain(fitted_on, held_out)
        labels = np.argmax(likelihoods @ priors, axis=1).astype(np.uint8)
        confusion += Confusion.of(held_out.prepared, labels)
        for state, shots in enumerate(calibration.counts):
            joint = likelihoods[(held_out.prepared == state) & (labels != state)] * priors[:, state]
            losses += (joint / joint.sum(axis=1, keepdims=True)).sum(axis=0) @ causes[state] / shots
    return ErrorBudget(dict(zip(CAUSES, (losses / calibration.states).tolist(), strict=True)), confusion)


def _explain_traces(fitted_on: Calibration, held_out: Calibration) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Likelihoods ``[shots, histories]``, priors ``[histories, states]`` and causes ``[states, histories, causes]``."""
    mixture = fit_mixture(fitted_on)
    histories, jumps, unseen = mixture.histories, mixture.jumps, unseen_time(mixture)[0]
    causes = np.zeros((histories.states, len(histories), len(CAUSES)))
    for state in range(histories.states):
        jump, right = CAUSES.index("decay" if state else "heating"), histories.start == state
        early = min(1, -np.expm1(-jumps.rates[state] * unseen) / (1 - jumps.starts[state, state]))
        causes[state, right & ~histories.jumped, CAUSES.index("overlap")] = 1
        causes[state, :, jump] = np.where(right, histories.jumped, early)
        causes[state, ~right, CAUSES.index("preparation")] = 1 - early
    return mixture.likelihoods(held_out).values.T, histories.priors(jumps), causes


def _explain_points(fitted_on: Calibration, held_out: Calibration) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`_explain_traces` for blobs: a state's own blob counts as overlap, a tail as a jump, another as preparation."""
    blobs, network = fit_blobs(fitted_on)
    in_blob, states = blobs.ends[:, 0] == blobs.ends[:, 1], fitted_on.states
    causes = np.zeros((states, len(in_blob), len(CAUSES)))
    for state in range(states):
        own = in_blob & (blobs.ends[:, 0] == state)
        causes[state, own, CAUSES.index("overlap")] = 1
        causes[state, in_blob & ~own, CAUSES.index("preparation")] = 1
        causes[state, ~in_blob & (blobs.ends[:, 0] < state), CAUSES.index("decay")] = 1
        causes[state, ~in_blob & (blobs.ends[:, 0] >= state), CAUSES.index("heating")] = 1
    points = (held_out.rows - network.projection.centre) @ network.projection.weights
    return blobs.likelihoods(points), blobs.priors, causes
