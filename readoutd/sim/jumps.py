"""Quantum jumps during a shot: |0⟩ heats to |1⟩, |1⟩ decays to |0⟩, and |2⟩ decays to |1⟩."""

from dataclasses import dataclass

import numpy as np

from readoutd.sim.parts import Qubit

AFTER_JUMP = np.array([1, 0, 1], np.uint8)
"""The state that follows each state."""


@dataclass(frozen=True, eq=False)
class ShotHistories:
    """The starting state and the jump times of each of many shots."""

    start: np.ndarray  # uint8 [histories]
    jumps: np.ndarray  # [histories, n]: rising times in seconds, then infinity; the last column is all infinity

    def __getitem__(self, which: slice | np.ndarray) -> "ShotHistories":
        return ShotHistories(self.start[which], self.jumps[which])

    @classmethod
    def steady(cls) -> "ShotHistories":
        """The three histories without a jump: |0⟩, |1⟩ and |2⟩."""
        return cls(np.arange(3, dtype=np.uint8), np.full((3, 1), np.inf))

    @property
    def jumped(self) -> np.ndarray:
        """A mask of the histories with at least one jump."""
        return np.isfinite(self.jumps[:, 0])

    @property
    def end(self) -> np.ndarray:
        """The state at the end of the window."""
        state = self.start
        for times in self.jumps.T:
            state = np.where(np.isfinite(times), AFTER_JUMP[state], state)
        return state


def draw_histories(qubit: Qubit, prepared: np.ndarray, window: float, rng: np.random.Generator) -> ShotHistories:
    """Draw a history for each shot, with preparation errors and exponential waiting times."""
    below = np.cumsum(qubit.starts, axis=1)[prepared, :2]
    start = state = (rng.random((len(prepared), 1)) >= below).sum(axis=1).astype(np.uint8)
    rates, now = qubit.rates(window), np.zeros(len(prepared))
    columns = []
    while np.isfinite(now).any():
        with np.errstate(divide="ignore"):
            now = now + rng.standard_exponential(len(now)) / rates[state]
        now[now >= window] = np.inf
        columns.append(now)
        if not qubit.repeated_jumps:
            now = np.where(state == 2, now, np.inf)
        state = AFTER_JUMP[state]
    return ShotHistories(start, np.column_stack([*columns, now]))
