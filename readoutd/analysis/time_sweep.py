"""Fidelity against measurement time: every trace is cut short, and each method fitted again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from readoutd.analysis.train_test_split import TrainTestSplit
from readoutd.analysis.trial import MethodScore, Trial
from readoutd.shots.shots import Shots

PLAIN_FILTER = "lda-diagonal"
"""The mean-difference matched filter, which the paper calls the current method."""
_SHOTS = {"boxcar": None, PLAIN_FILTER: None, "matched-filter": 8000, "rbf-svm": 2000, "bank": 4000}
"""The methods, and the most shots that each is fitted on unless thorough."""
_STEPS = 8


@dataclass(frozen=True)
class TimeSweep:
    """The fidelity of several methods against the length of the traces.

    ``fidelity[method][i]`` is for traces of ``samples[i]``; None where the method cannot be fitted. ``subsampled`` has
    the methods that were fitted on only some of the training shots, and on how many.
    """

    samples: list[int]
    fidelity: dict[str, list[float | None]]
    sample_period: float | None
    subsampled: dict[str, int]

    @classmethod
    def of(cls, trials: Sequence[Trial], scores: Sequence[MethodScore], shots: Shots) -> "TimeSweep":
        """Collect the trials' scores. Lengths are in the samples of ``shots``, which the front end may have merged."""
        fidelity = {method: [score.fidelity for score in scores if score.method == method] for method in _SHOTS}
        lengths = sorted({trial.samples for trial in trials if trial.samples})
        samples = [round(length * shots.samples / lengths[-1]) for length in lengths]
        subsampled = {
            trial.method: trial.shots for trial in trials if trial.shots and trial.shots < len(trial.halves.first)
        }
        return cls(samples, fidelity, shots.sample_period, subsampled)

    def curve(self, method: str) -> np.ndarray:
        """The fidelities, with NaN for None."""
        return np.array(self.fidelity[method], float)

    @property
    def best_method(self) -> str:
        return max(self.fidelity, key=lambda method: np.nan_to_num(self.curve(method)).max())

    @property
    def best_samples(self) -> int:
        return self.samples[np.nan_to_num(self.curve(self.best_method)).argmax()]

    @property
    def best_fidelity(self) -> float:
        return float(np.nan_to_num(self.curve(self.best_method)).max())

    @property
    def plain_fidelity(self) -> float:
        """The most that the plain matched filter reaches at any length."""
        return float(np.nan_to_num(self.curve(PLAIN_FILTER)).max())

    @property
    def shortest_samples(self) -> int:
        """The length at which the best method first reaches `plain_fidelity`, interpolated in the log of the error."""
        curve = np.nan_to_num(self.curve(self.best_method))
        reached = int(np.argmax(curve >= self.plain_fidelity))
        if reached == 0:
            return self.samples[0]
        before, after, wanted = np.log(1 + 1e-9 - np.array([*curve[reached - 1 : reached + 1], self.plain_fidelity]))
        low, high = self.samples[reached - 1 : reached + 1]
        return min(high, int(np.ceil(low + (high - low) * (before - wanted) / (before - after))))

    def seconds(self, samples: int) -> float | None:
        return None if self.sample_period is None else samples * self.sample_period

    def as_json(self) -> dict[str, Any]:
        return {
            "samples": self.samples,
            "seconds": None if self.sample_period is None else [self.seconds(samples) for samples in self.samples],
            "fidelity": self.fidelity,
            "best_method": self.best_method,
            "best_fidelity": self.best_fidelity,
            "best_samples": self.best_samples,
            "best_seconds": self.seconds(self.best_samples),
            "plain_filter_fidelity": self.plain_fidelity,
            "shortest_samples": self.shortest_samples,
            "shortest_seconds": self.seconds(self.shortest_samples),
        }


def sweep_trials(halves: TrainTestSplit, seed: int, thorough: bool) -> list[Trial]:
    """A trial for each method at each of several lengths."""
    lengths = np.unique(np.ceil(halves.whole.samples * np.arange(1, _STEPS + 1) / _STEPS).astype(int)).tolist()
    return [
        Trial(
            halves, method, method == "rbf-svm", seed, thorough, thorough, shots=None if thorough else most, samples=n
        )
        for n in lengths
        for method, most in _SHOTS.items()
    ]
