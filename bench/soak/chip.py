"""Simulated qubits behind receivers that drift. Their shots are cheap enough to make a billion."""

import math
from dataclasses import dataclass

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import readoutd
from readoutd.shots.shots import Shots

SAMPLES = 16
POOL = 60_000
CALIBRATION_SHOTS = 4000
_CODES = 2000.0  # the spread of the samples, in ADC codes
_CREEP_PHASE, _CREEP_GAIN = 0.25, 0.03  # of the random walks, over ten million shots


@dataclass(frozen=True)
class ShotPool:
    """One kind of qubit's shots before the receiver: a Rabi oscillation, and then as many with alternating states.

    traces: complex64 ``[2 * POOL, SAMPLES]``.
    error: that of scikit-learn's linear discriminant on held-out shots, against which labels count as wrong.
    """

    traces: np.ndarray
    prepared: np.ndarray
    error: float

    @classmethod
    def simulate(cls, seed: int) -> "ShotPool":
        """The paper's qubit on a slower digitizer, with more noise the higher the seed."""
        random = np.random.default_rng(seed)
        shots = readoutd.simulate("paper", shots=round(2.2 * POOL), seed=seed)
        assert shots.prepared is not None
        coarse = shots.traces[:, : 10 * SAMPLES].reshape(len(shots), SAMPLES, 10, 2).mean(axis=2)
        coarse += 0.15 * seed * coarse.std() * random.standard_normal(coarse.shape, np.float32)
        traces = (coarse * np.float32(_CODES / coarse.std())).view(np.complex64)[..., 0]
        rabi = random.random(POOL) < np.sin(np.linspace(0, 3 * np.pi, POOL)) ** 2
        prepared = np.concatenate([rabi, np.arange(POOL) % 2]).astype(np.uint8)
        order = np.empty(2 * POOL, np.intp)
        for state in (0, 1):
            order[prepared == state] = np.flatnonzero(shots.prepared == state)[: np.count_nonzero(prepared == state)]
        rows = traces[order].view(np.float32)
        reference = LinearDiscriminantAnalysis().fit(rows[POOL:], prepared[POOL:])
        return cls(traces[order], prepared, 1 - reference.score(rows[:POOL], prepared[:POOL]))


@dataclass(frozen=True, slots=True)
class FrameRecipe:
    """Which of a pool's shots a frame holds, and the receiver's complex gain. That is enough to make it again."""

    pool: ShotPool
    start: int
    size: int
    receiver: complex

    @property
    def truth(self) -> np.ndarray:
        return self.pool.prepared[self.start : self.start + self.size]

    def shots(self) -> Shots:
        """The frame's shots as int16 codes, with their prepared states if they are calibration shots."""
        traces = self.pool.traces[self.start : self.start + self.size] * np.complex64(self.receiver)
        codes = traces.view(np.float32).astype(np.int16).reshape(self.size, SAMPLES, 2)
        return Shots(codes, self.truth if self.start >= POOL else None)


class DriftingQubit:
    """One channel: it runs an experiment, and calibrates when asked. Unless ``steady``, its phase and gain creep."""

    def __init__(self, name: str, pool: ShotPool, frame: int, seed: int, steady: bool) -> None:
        self.name, self.pool, self.frame, self.steady = name, pool, frame, steady
        self.phase = self._log_gain = 0.0
        self.since_calibration = 0
        self._random = np.random.default_rng(seed)
        self._next = {False: 0, True: 0}
        self._calibration_left = CALIBRATION_SHOTS

    def calibrate(self) -> None:
        """Make the next shots calibration shots."""
        self._calibration_left, self.since_calibration = CALIBRATION_SHOTS, 0

    def jump(self, phase: float) -> None:
        self.phase += phase

    def next_frame(self) -> FrameRecipe:
        if not self.steady:
            spread = math.sqrt(self.frame / 1e7)
            self.phase += _CREEP_PHASE * spread * self._random.standard_normal()
            self._log_gain += _CREEP_GAIN * spread * self._random.standard_normal()
        calibrating = self._calibration_left > 0
        self._calibration_left -= self.frame
        self.since_calibration += self.frame
        start = self._next[calibrating]
        self._next[calibrating] = (start + self.frame) % POOL
        receiver = complex(np.exp(self._log_gain + 1j * self.phase))
        return FrameRecipe(self.pool, start + POOL * calibrating, self.frame, receiver)
