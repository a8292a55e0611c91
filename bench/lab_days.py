"""Random days in a lab: calibrations, experiments, drifts and operators, and whether the labels could be trusted.

Two things must hold on any day. No long stretch of labels is wrong without being suspect. And once a sound calibration
has been fitted, the labels are right.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from scipy.special import ndtr

import readoutd
from readoutd.correction import undrifted
from readoutd.labels import STATE_MASK
from readoutd.model.model import Model
from readoutd.shots.shots import Shots
from readoutd.wire.answer import Answer

LONG_STRETCH = 1500
"""Shots."""
WRONG = 0.08
"""The errors, beyond the unavoidable ones, from which a frame's labels count as wrong."""
NOISE = 0.3


class DaemonUnderTest(Protocol):
    """One channel of a daemon, real or not."""

    def send(self, shots: Shots, run: str | None) -> Answer: ...
    def wait(self, seconds: float) -> None:
        """Let time pass, and any fit end."""

    def push(self, model: Model, hold: bool) -> None: ...
    def release(self) -> None: ...
    def restart(self) -> None: ...
    def model(self, model_id: str) -> Model: ...


@dataclass(frozen=True)
class LineState:
    """Where the blobs of |0⟩ and |1⟩ are without a drift, and the receiver as it is now."""

    blobs: tuple[complex, complex] = (1, 1j)
    offset: complex = 0j
    phase: float = 0.0
    gain: float = 1.0
    samples: int = 1

    @property
    def separation(self) -> float:
        """In noise widths."""
        return abs(self.blobs[1] - self.blobs[0]) / NOISE

    @property
    def unavoidable(self) -> float:
        """The error rate of the best discriminator."""
        return float(ndtr(-self.separation / 2))

    def traces(self, states: np.ndarray, random: np.random.Generator | None = None) -> np.ndarray:
        """Complex traces that ring up; without noise if ``random`` is None."""
        shape = 1 - np.exp(-np.arange(1, self.samples + 1) / 2)
        traces = np.array(self.blobs, complex)[states, None] * shape / np.linalg.norm(shape)
        if random:
            traces = traces + NOISE * random.normal(size=(*traces.shape, 2)).view(complex)[..., 0]
        return self.gain * np.exp(1j * self.phase) * traces + self.offset


@dataclass
class DayRecord:
    """What went wrong on a day.

    silent: the long stretches that were wrong and not suspect, other than those that no shot could have shown:
    unseeable: after a step that put each occupied blob where the other was.
    misled: after swapped calibration shots, which came when the daemon had no trusted model of the line as it was.
    unrecovered: the experiments with wrong labels after a sound calibration.
    """

    story: list[str] = field(default_factory=list)
    shots: int = 0
    silent: list[str] = field(default_factory=list)
    unseeable: list[str] = field(default_factory=list)
    misled: list[str] = field(default_factory=list)
    unrecovered: list[str] = field(default_factory=list)
    sound_calibrations: int = 0


class LabDay:
    """Acts on a daemon as a lab would, and judges each answer against the truth."""

    def __init__(self, daemon: DaemonUnderTest, seed: int, line: LineState | None = None, frame: int = 0) -> None:
        self.daemon, self.random, self.record = daemon, np.random.default_rng(seed), DayRecord()
        self.line = line or self._random_line()
        self.frame = frame or int(self.random.choice([50, 100, 250, 500]))
        self.naming = "none" if line else str(self.random.choice(["none", "constant", "looping", "fresh"]))
        self.held = self._was_suspect = False
        self._runs = self._stretch = 0
        self._before_step = self._last_sent = self.line
        self._vouched = {0, 1}  # the states of which sound calibration shots have come since the last sudden event
        self._fitted_at: LineState | None = None  # the line at the last sound calibration, while nothing has changed
        self._misled = False  # mislabelled shots have come while no model fitted the line

    def live(self, events: int = 14) -> DayRecord:
        """Calibrate, and then go through random events, each followed by an experiment more often than not."""
        choices: list[tuple[float, Callable[[], object]]] = [
            (3, lambda: self.calibrate(str(self.random.choice(["alternating", "blocks"])))),
            (1, lambda: self.calibrate(str(self.random.choice(["only 0", "only 1"])))),
            (1, lambda: self.calibrate(str(self.random.choice(["swapped", "shuffled"])))),
            (0.7, self.sweep),
            (2, lambda: self.change(phase=self.line.phase + self.random.uniform(-np.pi, np.pi))),
            (0.7, lambda: self.change(gain=self.random.uniform(0.6, 1.6))),
            (0.7, lambda: self.change(phase=0.0, gain=1.0)),
            (1.5, lambda: self.experiment(creep=self.random.uniform(-1.5, 1.5))),
            (0.7, lambda: self.change(samples=int(self.random.choice([1, 4])))),
            (0.7, self.push),
            (2 * self.held, self.release),
            (0.6, self.restart),
        ]
        self.calibrate("alternating")
        for _ in range(events):
            choices[-2] = 2 * self.held, self.release
            weights = np.array([weight for weight, _ in choices])
            choices[self.random.choice(len(choices), p=weights / weights.sum())][1]()
            if self.random.random() < 0.6:
                self.experiment()
        return self.record

    def calibrate(self, kind: str, shots: int = 2000, *, run: str | None = None, wait: bool | None = None) -> Answer:
        """Send calibration shots. Unless the lab ``wait``s for the fit, an experiment may start during it."""
        states = {"blocks": np.arange(shots) * 2 // shots, "only 0": np.zeros(shots), "only 1": np.ones(shots)}
        truth = states.get(kind, np.arange(shots) % 2).astype(np.uint8)
        prepared = {"swapped": 1 - truth, "shuffled": self.random.permutation(truth)}.get(kind, truth)
        wait = self.random.random() < 0.7 if wait is None else wait
        self._note(f"calibration: {kind}{', and wait' * wait}")
        if kind == "swapped":
            self._misled |= self._fitted_at != self.line or self._was_suspect
        answer = self._send(truth, prepared, run or self._run("cal"))[-1][0]
        if kind in ("alternating", "blocks") and wait:
            self._fitted_at, self._misled = self.line, self._misled and self.held
            self.record.sound_calibrations += not self.held
        elif kind == "swapped":
            self._fitted_at = None
        if wait:
            self.daemon.wait(float(self.random.choice([10, 100])))
        return answer

    def experiment(
        self, population: float | None = None, shots: int = 3000, *, creep: float = 0.0, run: str | None = None
    ) -> tuple[float, Answer]:
        """Send unlabelled shots, and return the share of the last half that is labelled right, and the last answer."""
        kind = self.random.choice([0.0, 1.0, 0.5, self.random.random(), -1.0]) if population is None else population
        shots *= 4 if creep else 1
        self._note(f"experiment at {kind:.2f}" + f", creeping by {creep:.2f}" * bool(creep))
        excited = np.sin(np.linspace(0, 5, shots)) ** 2 if kind < 0 else kind
        frames = self._send((self.random.random(shots) < excited).astype(np.uint8), None, run or self._run("t1"), creep)
        right = float(np.mean([share for _, share in frames[len(frames) // 2 :]]))
        if self._fitted_at == self.line and not self.held and right < 1 - self.line.unavoidable - 0.03:
            self.record.unrecovered.append(
                f"event {len(self.record.story)}: {right:.2f} right; {frames[-1][0].suspect}"
            )
        return right, frames[-1][0]

    def sweep(self, *, run: str | None = None) -> None:
        """Calibrate at several other settings in one run, and go back to the working point."""
        home, fitted, run = self.line, self._fitted_at, run or self._run("sweep")
        for step in range(1, 4):
            self.change(phase=home.phase + 0.5 * step, gain=home.gain * (1 + 0.2 * step))
            self.calibrate("alternating", 1500, run=run, wait=True)
        self.change(phase=home.phase, gain=home.gain)
        self._fitted_at = fitted if fitted == home else None

    def change(self, **receiver: float) -> None:
        if (line := replace(self.line, **receiver)) != self.line:
            self._note(", ".join(f"{name} to {value:.2f}" for name, value in receiver.items()))
            self._before_step = self._last_sent
            self.line, self._vouched, self._fitted_at = line, set(), None

    def push(self, *, hold: bool | None = None, stale: bool | None = None) -> Model:
        """Push a model of the line as it is, or as it may once have been."""
        hold, stale = (self.random.random() < 0.4 if each is None else each for each in (hold, stale))
        line = replace(self.line, phase=self.random.uniform(-np.pi, np.pi)) if stale else self.line
        self._note(f"push a model of phase {line.phase:.2f}{', and hold' * hold}")
        states = (np.arange(3000) % 2).astype(np.uint8)
        self.daemon.push(
            model := readoutd.train(Shots(line.traces(states, self.random), states), "matched-filter"), hold
        )
        self.held, self._fitted_at, self._misled = self.held or hold, None if stale else line, False
        self._vouched = set() if stale else {0, 1}
        return model

    def release(self) -> None:
        self._note("release")
        self.daemon.release()
        self.held, self._fitted_at = False, None

    def restart(self) -> None:
        self._note("restart")
        self.daemon.restart()
        self._vouched = set()

    def _send(
        self, truth: np.ndarray, prepared: np.ndarray | None, run: str | None, creep: float = 0.0
    ) -> list[tuple[Answer, float]]:
        frames = []
        for start in range(0, len(truth), self.frame):
            states, known = (
                truth[start : start + self.frame],
                None if prepared is None else prepared[start : start + self.frame],
            )
            if creep:
                self.line, self._fitted_at = (
                    replace(self.line, phase=self.line.phase + creep * len(states) / len(truth)),
                    None,
                )
            if known is not None and (known == states).all():
                self._vouched |= set(states.tolist())
            answer = self.daemon.send(Shots(self.line.traces(states, self.random), known), run)
            self._last_sent = self.line
            right = float(np.mean(answer.labels & STATE_MASK == states)) if answer.status == "ok" else 0.0
            frames.append((answer, right))
            self._judge(answer, states, right)
        return frames

    def _judge(self, answer: Answer, states: np.ndarray, right: float) -> None:
        self.record.shots, self._was_suspect = self.record.shots + len(states), bool(answer.suspect)
        is_silent = answer.status == "ok" and not answer.suspect and right < 1 - self.line.unavoidable - WRONG
        before, self._stretch = self._stretch, (self._stretch + len(states)) * is_silent
        if before <= LONG_STRETCH < self._stretch:
            record = self.record
            kind = (
                record.misled
                if self._misled
                else record.unseeable
                if self._looks_right(answer, states)
                else record.silent
            )
            kind.append(f"event {len(record.story)}: {right:.2f} right")

    def _looks_right(self, answer: Answer, states: np.ndarray) -> bool:
        """Whether each occupied blob is where the other was, or the model has it, with no calibration since a step."""
        occupied = np.flatnonzero(np.bincount(states, minlength=2) > 0.03 * len(states))
        if self._vouched & set(occupied.tolist()):
            return False
        near = 1.2 * max(1, self.line.separation / 5)  # noise widths; as docs/checking.md has it, with some slack
        if self._before_step.samples == self.line.samples:
            moves = self.line.traces(occupied) - self._before_step.traces(1 - occupied)
            if np.linalg.norm(moves, axis=1).max() < near * NOISE * self.line.gain:
                return True
        description = self.daemon.model(str(answer.model)).info.description
        traces = self.line.traces(occupied).view(float).reshape(len(occupied), -1, 2)
        if answer.correction:
            traces = undrifted(traces, answer.correction)
        places = description.features(traces, None) - description.centroid
        return bool(np.linalg.norm(places - description.means[0, 1 - occupied], axis=1).max() < near)

    def _random_line(self) -> LineState:
        first, angle = self.random.normal(size=2).view(complex)[0], self.random.uniform(0, 2 * np.pi)
        anywhere = first, first + self.random.uniform(1.1, 2.5) * np.exp(1j * angle)
        blobs = [(1, 1j), (0.05, 1.4), (0.8, -0.8), anywhere, anywhere][self.random.integers(5)]
        return LineState(blobs, (self.random.random() < 0.3) * self.random.normal(0, 0.5, 2).view(complex)[0])

    def _run(self, name: str) -> str | None:
        self._runs += 1
        return {"none": None, "constant": "night", "looping": name, "fresh": f"{name} {self._runs}"}[self.naming]

    def _note(self, event: str) -> None:
        self.record.story.append(event)
