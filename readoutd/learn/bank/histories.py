"""Jump histories: what a qubit may do during a shot, and how likely each is. Times are fractions of the window."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

NEXT_STATE = (1, 0, 1)
"""Where each state jumps to: |0⟩ heats, and the others decay by one level."""

_PAIR_CELLS = 6
_PAIR_PROBABILITY = 2.5e-3  # two jumps get histories of their own from here on
_SLOWEST = 1e-5
USUAL_JUMPS = np.array([[0.5, 1.0, 1.0], [25.0, 7.0, 5.0]])
"""The prior on each state's rate, as jumps seen in so many windows: heating is rarer than decay."""


@dataclass(frozen=True)
class JumpHistory:
    """A starting state and up to two jumps. ``volume`` is the measure of the jump times that it stands for."""

    start: int
    times: tuple[float, ...] = ()
    volume: float = 1.0

    @property
    def path(self) -> list[int]:
        """The states that the qubit passes through, in order."""
        states = [self.start]
        for _ in self.times:
            states.append(NEXT_STATE[states[-1]])
        return states


@dataclass(frozen=True, eq=False)
class JumpRates:
    """The jump rates and starting probabilities, which set how likely each history is.

    ``rates[state]`` is in jumps per window. ``starts[prepared, state]`` is the probability of being in that state at
    the onset of the `HistoryGrid`.
    """

    rates: np.ndarray
    starts: np.ndarray

    @classmethod
    def first_guess(cls, states: int) -> "JumpRates":
        return cls(
            np.array([0.01, 0.1, 0.1][:states]), np.full((states, states), 0.02) + np.eye(states) * (1 - 0.02 * states)
        )


@dataclass(frozen=True, eq=False)
class HistoryGrid:
    """The histories that the bank has filters for, on a grid of jump times.

    The first ``states`` members have no jump. A jump before ``onset`` does not show in the trace, and counts as a start
    in the other state.
    """

    members: tuple[JumpHistory, ...]
    states: int
    onset: float

    @classmethod
    def on_grids(cls, edges: Sequence[np.ndarray], rates: np.ndarray) -> "HistoryGrid":
        """Make a history for each cell between a state's ``edges``, and a coarse grid of double jumps where likely."""
        states, onset = len(edges), float(edges[0][0])
        members = [JumpHistory(state) for state in range(states)]
        for state in range(states):
            members += [JumpHistory(state, ((a + b) / 2,), b - a) for a, b in pairwise(edges[state])]
        width = (1 - onset) / _PAIR_CELLS
        corners = onset + width * np.arange(_PAIR_CELLS)
        for state in range(states):
            if state == 2 or rates[state] * rates[NEXT_STATE[state]] / 2 > _PAIR_PROBABILITY:
                for index, a in enumerate(corners):
                    members.append(JumpHistory(state, (a + width / 3, a + 2 * width / 3), width**2 / 2))
                    members += [
                        JumpHistory(state, (a + width / 2, b + width / 2), width**2) for b in corners[index + 1 :]
                    ]
        return cls(tuple(members), states, onset)

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def start(self) -> np.ndarray:
        """Each history's starting state."""
        return np.array([history.start for history in self.members])

    @cached_property
    def jumped(self) -> np.ndarray:
        """A mask of the histories that have a jump."""
        return np.arange(len(self)) >= self.states

    @cached_property
    def jumps_and_dwell_times(self) -> tuple[np.ndarray, np.ndarray]:
        """The number of jumps out of each state, and the time spent in it; both ``[histories, states]``.

        Time counts from the onset, and only while the grid has a history with a further jump.
        """
        jumps, dwell = np.zeros((2, len(self), self.states))
        most = [max(len(each.times) for each in self.members if each.start == state) for state in range(self.states)]
        for row, history in enumerate(self.members):
            spans = np.diff([self.onset, *history.times, 1.0])[: most[history.start]]
            np.add.at(dwell[row], history.path[: len(spans)], spans)
            np.add.at(jumps[row], history.path[:-1], 1)
        return jumps, dwell

    def jumps_from(self, state: int, jump: int) -> tuple[np.ndarray, np.ndarray]:
        """The members whose first (0) or second (1) jump is out of ``state``, and the times of those jumps."""
        origins, times = self._jump_table[:, jump].T
        rows = np.flatnonzero(origins == state)
        return rows, times[rows]

    @cached_property
    def _jump_table(self) -> np.ndarray:
        table = np.full((len(self), 2, 2), np.nan)
        for row, history in enumerate(self.members):
            for jump, time in enumerate(history.times):
                table[row, jump] = history.path[jump], time
        return table

    @cached_property
    def volumes(self) -> np.ndarray:
        """The measure of the jump times that each history stands for."""
        return np.array([history.volume for history in self.members])

    def priors(self, jumps: JumpRates) -> np.ndarray:
        """P(history | prepared state), ``[histories, states]``, for jumps at constant rates."""
        count, dwell = self.jumps_and_dwell_times
        weight = self.volumes * np.exp(count @ np.log(jumps.rates) - dwell @ jumps.rates)
        return (weight / np.bincount(self.start, weight)[self.start])[:, None] * jumps.starts.T[self.start]

    def fitted_jumps(self, occupancy: np.ndarray) -> JumpRates:
        """The likeliest rates and starts, given the expected shots ``[histories, prepared states]``.

        Half an event is added to each count, so that nothing that was not seen becomes impossible. The rates also get
        the `USUAL_JUMPS` jumps and dwell times, which matter only where shots are few.
        """
        count, dwell = self.jumps_and_dwell_times
        total = occupancy.sum(axis=1)
        starts = np.stack([np.bincount(self.start, column) for column in occupancy.T]) + 0.5
        usual_count, usual_dwell = USUAL_JUMPS[:, : self.states]
        rates = np.clip((total @ count + usual_count) / (total @ dwell + usual_dwell), _SLOWEST, 20)
        return JumpRates(rates, starts / starts.sum(axis=1, keepdims=True))
