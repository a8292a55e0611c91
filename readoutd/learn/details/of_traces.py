"""The jump mixture's family for traces: the bank's histories, in the bank's features and a few more."""

import math

import numpy as np

from readoutd.learn.bank.histories import JumpRates
from readoutd.learn.bank.mixture import Mixture
from readoutd.learn.bank.scores import state_shares
from readoutd.learn.calibration import Calibration
from readoutd.learn.details.family import MixtureFamily, free_moves
from readoutd.learn.details.latency import receiver_latency
from readoutd.learn.details.likelihood import WeightedShots
from readoutd.model.network import Projection

_MOST_SHOTS = 100_000
_OWN = 0.1  # a direction is new if this much of it lies outside those before it
_ODD_DIRECTIONS = 4
_FAINT = 2.5
_FEW_SLICES = 32


def trace_families(
    calibration: Calibration, mixture: Mixture, noise_is_odd: bool
) -> tuple[list[MixtureFamily], WeightedShots, JumpRates]:
    """The one family, the shots' features and a first guess. With odd noise, each state has noise of its own."""
    calibration, grid = calibration.at_most(_MOST_SHOTS), mixture.histories
    origin = mixture.centres[: grid.states].mean(axis=0)
    basis, leading = _basis(mixture)
    weights = mixture.whitener.T @ basis
    features = weights.T.astype(np.float32) @ calibration.rows.T - (origin @ weights)[:, None]
    means, shares = (mixture.centres - origin) @ weights, state_shares(mixture)
    if noise_is_odd:
        turn = _odd_directions_first(features[:, :4000], means[: grid.states], leading)
        weights, features, means = weights @ turn, turn.T @ features, means @ turn
        leading = min(leading + _ODD_DIRECTIONS, len(features))
    latency = receiver_latency(mixture)
    family = MixtureFamily(
        Projection(origin, weights, np.zeros(len(features))),
        grid,
        means,
        leading,
        free_moves(shares, leading),
        shares if noise_is_odd else np.ones((len(grid), 1)),
        (grid.onset - latency, _unseen_error(grid.onset - latency, latency, calibration.samples)),
        latency,
        _faint_time(mixture),
    )
    return [family], WeightedShots(features, calibration.prepared, np.ones(len(calibration))), mixture.jumps


def _unseen_error(unseen: float, latency: float, samples: int) -> float:
    """How well the unseen time is known, in windows, as found on simulated devices. Slices show it only roughly."""
    return math.hypot(0.004, 0.1 * latency, 0.15 / samples + 0.4 * unseen if samples < _FEW_SLICES else 0)


def _faint_time(mixture: Mixture) -> float:
    """The time after the onset by which a decay lies `_FAINT` noise widths from |0⟩, or halfway to |1⟩."""
    grid = mixture.histories
    rows, times = grid.jumps_from(1, 0)
    is_single = [len(grid.members[row].times) == 1 for row in rows]
    distances = np.maximum.accumulate(np.linalg.norm(mixture.white[rows[is_single]] - mixture.white[0], axis=1))
    return float(np.interp(min(_FAINT, distances[-1] / 2), distances, times[is_single]) - grid.onset)


def _basis(mixture: Mixture) -> tuple[np.ndarray, int]:
    """Orthonormal directions in units of the noise, and how many of the first span the states' IQ plane.

    Then come the bank's own, and those along which a wandering gain or phase would move a state.
    """
    means, turn = mixture.templates.means, mixture.cavity.turn
    steps = means[1:] - means[0]
    planes, signal = ([each, each @ turn.T] if len(turn) == 2 else [each] for each in (steps, means.mean(axis=0)[None]))
    plane = _extended(np.empty((len(mixture.whitener), 0)), _whitened(mixture, planes))
    return _extended(_extended(plane, mixture.basis()), _whitened(mixture, signal)), plane.shape[1]


def _whitened(mixture: Mixture, traces: list[np.ndarray]) -> np.ndarray:
    return mixture.whitener @ np.concatenate(traces).reshape(-1, len(mixture.whitener)).T


def _extended(basis: np.ndarray, more: np.ndarray) -> np.ndarray:
    """An orthonormal basis with those of the columns of ``more`` that add a direction."""
    for column in more.T:
        own = column - basis @ (basis.T @ column)
        if np.linalg.norm(own) > _OWN * np.linalg.norm(column):
            basis = np.column_stack([basis, own / np.linalg.norm(own)])
    return basis


def _odd_directions_first(features: np.ndarray, centres: np.ndarray, kept: int) -> np.ndarray:
    """A rotation of the features after the first ``kept``, so that those in which the noise is oddest come next."""
    distances = np.square(features - centres[:, :, None]).sum(axis=1)
    is_near = distances.min(axis=0) < np.quantile(distances.min(axis=0), 0.85)
    oddness = np.zeros((len(features), len(features)))
    for state, centre in enumerate(centres):
        offsets = features[:, is_near & (distances.argmin(axis=0) == state)] - centre[:, None]
        excess = (offsets @ offsets.T - offsets.shape[1] * np.eye(len(offsets))) / (offsets.shape[1] + 1)
        oddness += excess @ excess
    turn = np.eye(len(features))
    turn[kept:, kept:] = np.linalg.eigh(oddness[kept:, kept:])[1][:, ::-1]
    return turn
