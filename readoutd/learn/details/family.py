"""The jump mixture as a function of a few dozen parameters, with their prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from readoutd.learn.bank.histories import NEXT_STATE, USUAL_JUMPS, HistoryGrid, JumpRates
from readoutd.model.jump_mixture import gaussian_coefficients
from readoutd.model.network import Projection

_PRIOR_EVENTS = 0.25  # added to each count of jumps or wrong preparations; more would push up those that are ill known
_SERIES_TERMS = 8


@dataclass(frozen=True, eq=False)
class MixtureFamily:
    """The mixtures that one calibration's shots choose among.

    The parameters are, in order: the log of each state's jump rate; the log odds of each wrong preparation; the error
    of ``unseen``; the moves of the leading features' means; and the Cholesky factors of their covariances. Methods take
    any number of parameter vectors ``[..., parameters]`` at once.

    projection: from a calibration's traces to features of about unit noise.
    means: ``[histories, features]``, before any move.
    leading: the number of features whose means and covariance are fitted.
    moves: ``[moves, histories, leading]``, how far the means go with one prior standard deviation of each move.
    blends: ``[histories, covariances]``; a history's covariance is this mix of one for all, or of one for each state.
    unseen: the time from the start of the trace, in windows, within which a jump leaves no mark; and its error.
    latency: the time at the end of the trace within which a jump leaves none.
    faint: the further time within which a first jump is overlooked if a second follows. Pairs of jumps have a coarse
        grid or none, so such a shot is nearest to the history of its second jump alone.
    """

    projection: Projection
    histories: HistoryGrid
    means: np.ndarray
    leading: int
    moves: np.ndarray
    blends: np.ndarray
    unseen: tuple[float, float]
    latency: float = 0.0
    faint: float = 0.0

    def parameters_of(self, jumps: JumpRates) -> np.ndarray:
        """The parameters with about these jumps, no moves and unit covariances."""
        parameters, states = np.zeros(self._edges[-1]), self.histories.states
        parameters[:states] = np.log(jumps.rates)
        wrong = np.maximum(jumps.starts - self._early_jumps(parameters), 0.2 * jumps.starts)
        parameters[self._part(1)] = np.log(wrong / np.diag(jumps.starts)[:, None])[self._is_wrong]
        return parameters

    def rates(self, parameters: np.ndarray) -> np.ndarray:
        """The jumps out of each state in a window, ``[..., states]``."""
        return np.exp(parameters[..., self._part(0)])

    def preparation(self, parameters: np.ndarray) -> np.ndarray:
        """P(state at the start of the trace | prepared state), ``[..., prepared, start]``."""
        odds = np.ones((*parameters.shape[:-1], *self._is_wrong.shape))
        odds[..., self._is_wrong] = np.exp(parameters[..., self._part(1)])
        return odds / odds.sum(axis=-1, keepdims=True)

    def weights(self, parameters: np.ndarray) -> np.ndarray:
        """P(history | state at the start of the trace), ``[..., histories, start]``."""
        grid, log_rates = self.histories, parameters[..., self._part(0)]
        count, dwell = grid.jumps_and_dwell_times
        weight = grid.volumes * np.exp(log_rates @ count.T - np.exp(log_rates) @ dwell.T)
        weight /= (weight @ np.eye(grid.states)[grid.start])[..., grid.start]
        alone, before_another = (
            np.swapaxes(self._early_jumps(parameters, longer), -1, -2)[..., grid.start, :] for longer in (0, self.faint)
        )
        is_masked = grid.jumped[:, None] & (grid.start[:, None] != np.arange(grid.states))
        weights = weight[..., None] * np.where(is_masked, before_another, alone)
        return weights / weights.sum(axis=-2, keepdims=True)

    def prepared_weights(self, parameters: np.ndarray) -> np.ndarray:
        """P(history | prepared state), ``[..., histories, prepared]``."""
        return self.weights(parameters) @ np.swapaxes(self.preparation(parameters), -1, -2)

    def ends(self, parameters: np.ndarray) -> np.ndarray:
        """P(state at the end of the trace | history), ``[histories, end]``, at one vector."""
        return self._jumps_within(self.latency, parameters)[[each.path[-1] for each in self.histories.members]]

    def gaussians(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The leading features' means ``[..., histories, leading]`` and covariances."""
        outer, size = parameters.shape[:-1], self.leading
        means = self.means[:, :size] + np.tensordot(parameters[..., self._part(3)], self.moves, 1)
        factors, (i, j) = np.zeros((*outer, self.blends.shape[1], size, size)), np.tril_indices(size)
        entries = parameters[..., self._part(4)].reshape(*outer, -1, len(i))
        factors[..., i, j] = np.where(i == j, np.exp(entries), entries)
        covariances = (factors @ np.swapaxes(factors, -1, -2)).reshape(*outer, -1, size * size)
        return means, (self.blends @ covariances).reshape(*outer, -1, size, size)

    def coefficients(self, parameters: np.ndarray) -> np.ndarray:
        """Those of each history's log density in the leading features, ``[..., histories, terms]``."""
        return gaussian_coefficients(*self.gaussians(parameters))

    def log_prior(self, parameters: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The prior's log density at one vector, its gradient, and its curvature along each parameter."""
        gradient, curvature = -parameters, np.ones(len(parameters))
        rates, wrong = self._part(0), self._part(1)
        usual_count, usual_dwell = USUAL_JUMPS[:, : self.histories.states]
        expected = _PRIOR_EVENTS * self.rates(parameters) * usual_dwell / usual_count
        preparation = self.preparation(parameters)
        gradient[rates], curvature[rates] = _PRIOR_EVENTS - expected, np.maximum(_PRIOR_EVENTS, expected)
        gradient[wrong] = _PRIOR_EVENTS * (1 - len(preparation) * preparation[self._is_wrong])
        curvature[wrong] = _PRIOR_EVENTS
        value = _PRIOR_EVENTS * (parameters[rates].sum() + np.log(preparation).sum()) - expected.sum()
        return float(value - 0.5 * np.square(parameters[wrong.stop :]).sum()), gradient, curvature

    def _early_jumps(self, parameters: np.ndarray, longer: float = 0) -> np.ndarray:
        """P(state after the unseen time | state at the start), ``[..., start, after]``."""
        usual, error = self.unseen
        time = error / 4 * np.logaddexp(0, 4 * (usual / error + parameters[..., self._part(2)]))  # never negative
        return self._jumps_within(time + longer, parameters)

    def _jumps_within(self, time: float | np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """P(state after this time | state before), as the exponential of the matrix of rates."""
        identity = np.eye(self.histories.states)
        expected = np.minimum(self.rates(parameters) * time, 1)
        generator = expected[..., None] * (identity[list(NEXT_STATE[: len(identity)])] - identity)
        result = identity
        for term in range(_SERIES_TERMS, 0, -1):
            result = identity + generator @ result / term
        return np.maximum(result, 0)

    @cached_property
    def _is_wrong(self) -> np.ndarray:
        return ~np.eye(self.histories.states, dtype=bool)

    @cached_property
    def _edges(self) -> np.ndarray:
        states, size = self.histories.states, self.leading
        factors = self.blends.shape[1] * size * (size + 1) // 2
        return np.cumsum([0, states, states * (states - 1), 1, len(self.moves), factors])

    def _part(self, index: int) -> slice:
        return slice(self._edges[index], self._edges[index + 1])


def free_moves(shares: np.ndarray, leading: int) -> np.ndarray:
    """The moves of each state's mean along each feature, which histories follow by ``shares`` [histories, states]."""
    return np.einsum("hs,ij->sihj", shares, np.eye(leading)).reshape(-1, len(shares), leading)
