"""The jump mixture as a function of a few dozen parameters, with their prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from readoutd.learn.bank.histories import NEXT_STATE, USUAL_JUMPS, HistoryGrid, JumpRates
from readoutd.model.jump_mixture import gaussian_coefficients
from readoutd.model.network import Projection

_HALF_EVENT = 0.5  # added to the count of each wrong preparation, so that none is impossible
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
    moves: ``[histories, terms]``, how far a history's mean goes with one prior standard deviation of each move.
    blends: ``[histories, covariances]``; a history's covariance is this mix of one for all, or of one for each state.
    unseen: the time from the start of the trace, in windows, within which a jump leaves no mark; and its error.
    """

    projection: Projection
    histories: HistoryGrid
    means: np.ndarray
    leading: int
    moves: np.ndarray
    blends: np.ndarray
    unseen: tuple[float, float]

    def parameters_of(self, jumps: JumpRates) -> np.ndarray:
        """The parameters with about these jumps, no moves and unit covariances."""
        parameters, states = np.zeros(self._edges[-1]), self.histories.states
        parameters[:states] = np.log(jumps.rates)
        wrong = np.maximum(jumps.starts - self._early_jumps(parameters), 0.2 * jumps.starts)
        parameters[self._part(1)] = np.log(wrong / np.diag(jumps.starts)[:, None])[self._is_wrong]
        return parameters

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
        return weight[..., None] * np.swapaxes(self._early_jumps(parameters), -1, -2)[..., grid.start, :]

    def prepared_weights(self, parameters: np.ndarray) -> np.ndarray:
        """P(history | prepared state), ``[..., histories, prepared]``."""
        return self.weights(parameters) @ np.swapaxes(self.preparation(parameters), -1, -2)

    def gaussians(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The leading features' means ``[..., histories, leading]`` and covariances."""
        outer, size = parameters.shape[:-1], self.leading
        means = self.means[:, :size] + self.moves @ parameters[..., self._part(3)].reshape(*outer, -1, size)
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
        count, dwell = USUAL_JUMPS[:, : self.histories.states]
        expected, preparation = dwell * np.exp(parameters[rates]), self.preparation(parameters)
        gradient[rates], curvature[rates] = count - expected, np.maximum(count, expected)
        gradient[wrong] = _HALF_EVENT * (1 - len(preparation) * preparation[self._is_wrong])
        curvature[wrong] = _HALF_EVENT
        value = count @ parameters[rates] - expected.sum() + _HALF_EVENT * np.log(preparation).sum()
        return float(value - 0.5 * np.square(parameters[wrong.stop :]).sum()), gradient, curvature

    def _early_jumps(self, parameters: np.ndarray) -> np.ndarray:
        """P(state after the unseen time | state at the start), ``[..., start, after]``: the exponential of rates."""
        identity = np.eye(self.histories.states)
        time = np.maximum(self.unseen[0] + self.unseen[1] * parameters[..., self._part(2)], 1e-6)
        expected = np.minimum(np.exp(parameters[..., self._part(0)]) * time, 1)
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
        return np.cumsum([0, states, states * (states - 1), 1, self.moves.shape[1] * size, factors])

    def _part(self, index: int) -> slice:
        return slice(self._edges[index], self._edges[index + 1])
