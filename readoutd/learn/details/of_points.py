"""The jump mixture's family for one point per shot: a cloud for each state, and jumps on an arc between them."""

from dataclasses import replace

import numpy as np

from readoutd.learn.bank.blobs import blob_cores
from readoutd.learn.bank.histories import NEXT_STATE, HistoryGrid, JumpRates
from readoutd.learn.calibration import Calibration
from readoutd.learn.details.family import MixtureFamily, free_moves
from readoutd.learn.details.likelihood import WeightedShots
from readoutd.learn.soft import binned

UNSEEN = 0.05, 0.025
"""The share of the window in which a jump leaves no mark on a point, and its error. No point can show it. It is about
the time that the cavity takes to ring up, and windows are usually 10 to 40 times that."""

_BIN = 0.15  # noise widths
_SPACING = 1.2  # noise widths between neighbouring jumps
_CELLS = 3, 48
_BEND = 0.02, 0.1  # the prior widths of an arc's bend, along it and across, as shares of its length


def point_families(calibration: Calibration) -> tuple[list[MixtureFamily], WeightedShots, JumpRates]:
    """The families with one noise for all states and with one for each; the binned shots; and a first guess."""
    projection, centres = blob_cores(calibration)
    states, values = calibration.states, (calibration.rows - projection.centre) @ projection.weights
    points, counts = binned(values, _BIN, calibration.prepared, states)
    places, prepared = np.nonzero(counts)
    shots = WeightedShots(np.ascontiguousarray(points[places].T), prepared, counts[places, prepared].astype(float))

    nearest = np.square(points[:, None] - centres).sum(axis=2).argmin(axis=1)
    found = counts.T @ np.eye(states)[nearest]
    found = np.where(np.eye(states), found, found / 2) + 1
    jumps = JumpRates(JumpRates.first_guess(states).rates / 3, found / found.sum(axis=1, keepdims=True))

    chords = centres - centres[list(NEXT_STATE[:states])]
    cells = np.clip(np.ceil(np.linalg.norm(chords, axis=1) / _SPACING), *_CELLS).astype(int)
    grid = HistoryGrid.on_grids([np.linspace(0, 1, each + 1) for each in cells], np.zeros(states))
    shares = np.array([np.bincount(each.path, np.diff([0, *each.times, 1]), states) for each in grid.members])
    own = shares * np.eye(states)[grid.start]
    directions = [_BEND[0] * chords, _BEND[1] * chords[:, ::-1] * [1, -1]][: centres.shape[1]]
    bends = [np.einsum("hs,si->shi", 4 * own * (1 - own), each) for each in directions]
    moves = np.concatenate([free_moves(shares, centres.shape[1]), *bends])
    equal = MixtureFamily(projection, grid, shares @ centres, centres.shape[1], moves, np.ones((len(grid), 1)), UNSEEN)
    return [equal, replace(equal, blends=shares)], shots, jumps
