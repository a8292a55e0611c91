"""The likeliest populations of groups of shots, and their variances from the number of shots."""

import numpy as np

_ADDED_SHOTS = 2.0  # as in Agresti and Coull's interval
_BARRIER = 1e-9  # in shots: what holds a population off zero at the end
_MOST_STEPS = 60


def likeliest_populations(likelihoods: np.ndarray, shots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The populations p that maximise Σ log(p · ℓ) over a group's shots, and their variances; each [groups, states].

    ``likelihoods`` ℓ is ``[groups, states, shots]``. ``shots`` counts those of each group that are not all zero.

    The curvature at the maximum would give no error at all for a state that was never seen. So the variance is taken
    from how far the maximum moves when two certain shots are added: to p′ with ``(p′ − p) p′ = 2 · variance``. That is
    the inverse curvature where shots are many, and (k + 2)/n² for k ≪ n shots of a perfect readout.
    """
    groups, states, _ = likelihoods.shape
    values = _maximum(likelihoods, shots, np.zeros(states), np.full((groups, states), 1 / states))
    variances = np.zeros((groups, states))
    for state, only in enumerate(np.eye(states)[: 1 if states == 2 else None]):
        for added in (only, 1 - only):
            before = values @ added
            after = _maximum(likelihoods, shots, added, values) @ added
            variances[:, state] = np.maximum(variances[:, state], (after - before) * after / _ADDED_SHOTS)
    return values, variances[:, [0, 0]] if states == 2 else variances


def _maximum(likelihoods: np.ndarray, shots: np.ndarray, added: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Maximise, with `_ADDED_SHOTS` of the likelihood ``added``, by a primal-dual interior point method.

    The sum of the populations needs no constraint: it is 1 at the maximum of Σ log(p · ℓ) − shots · Σ p.
    """
    extra, identity = _ADDED_SHOTS * added.any(), np.eye(len(added))
    total = (shots + extra + _BARRIER)[:, None]
    values = np.maximum(start, 1 / (total + len(added)))
    slack, barrier = 0.1 / values, np.full_like(total, 0.1)
    for _ in range(_MOST_STEPS):
        ratios = likelihoods / (values[:, None] @ likelihoods + 1e-300)
        others = added / (values @ added + 1e-300)[:, None]
        gradient = ratios.sum(axis=2) + extra * others - total + barrier / values
        curvature = ratios @ ratios.swapaxes(1, 2) + extra * others[:, None] * others[..., None]
        step = np.linalg.solve(curvature + identity * (slack / values)[:, None], gradient[..., None])[..., 0]
        slack_step = (barrier - slack * (values + step)) / values
        values, slack = _within_bounds(values, step), _within_bounds(slack, slack_step)
        if np.all(barrier <= _BARRIER) and np.sum(step * gradient, axis=1).max() < 1e-7 / total.max():
            break
        barrier = np.maximum(0.02 * np.mean(values * slack, axis=1, keepdims=True), _BARRIER)
    return values / values.sum(axis=1, keepdims=True)


def _within_bounds(values: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Take the step, or as much of it as keeps every value of a group above zero."""
    return values + step / np.maximum(1, np.max(-step / values, axis=1, keepdims=True) / 0.995)
