"""What the live page plots beyond a snapshot: fidelity over time, and recent shots in the IQ plane."""

import numpy as np

from readoutd.labels import LABEL_NAMES, MAX_STATES, Confusion
from readoutd.shots.shots import Shots

SPANS = (120, 3600, 86400)
"""The seconds that each trend covers."""
POINTS = 1500
_INTERVALS = 240
_FEWEST = 100
"""Shots each of |0⟩ and |1⟩ behind a point. With fewer, one error would look like a drift."""


class FidelityTrend:
    """One channel's fidelity over time, in equal intervals and across changes of model. Times are Unix seconds."""

    def __init__(self) -> None:
        self._steps = np.array(SPANS) / _INTERVALS
        self._intervals = np.full((len(SPANS), _INTERVALS), -1, np.int64)
        self._counts = np.zeros((len(SPANS), _INTERVALS, 2, MAX_STATES), np.int64)  # right, and answered

    def add(self, confusion: Confusion, now: float) -> None:
        """Add the confusion matrix of calibration shots that came at ``now``."""
        counts = np.array([confusion.assigned.diagonal(), confusion.answered])
        for span, step in enumerate(self._steps):
            interval = int(now / step)
            slot = span, interval % _INTERVALS
            if self._intervals[slot] != interval:
                self._intervals[slot], self._counts[slot] = interval, 0
            self._counts[slot] += counts

    def points(self, seconds: int, now: float) -> list[tuple[float, float, int]]:
        """The time, fidelity and shots of each point of one of `SPANS`, oldest first.

        An interval with too few shots of a state, as when they come in blocks, is pooled with those that follow.
        """
        span = SPANS.index(seconds)
        step, intervals = self._steps[span], self._intervals[span]
        points, pooled = [], np.zeros((2, MAX_STATES), np.int64)
        for slot in np.argsort(intervals):
            if now / step - _INTERVALS < intervals[slot] <= now / step:
                right, answered = pooled = pooled + self._counts[span, slot]
                if answered[:2].min() >= _FEWEST:
                    fidelity = np.mean(right[answered > 0] / answered[answered > 0])
                    points.append(
                        (float(min(now, (intervals[slot] + 0.5) * step)), float(fidelity), int(answered.sum()))
                    )
                    pooled = np.zeros_like(pooled)
        return points


class IqPlane:
    """One channel's last `POINTS` preview shots, each integrated to a point in the IQ plane."""

    def __init__(self, if_frequency: float | None) -> None:
        self._if_frequency = if_frequency
        self._points, self._labels = np.empty(0, complex), np.empty(0, np.uint8)
        self.is_real = False
        """The shots have one quadrature, so that all points lie on the I axis."""

    def add(self, shots: Shots, labels: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            points = integrate(shots, self._if_frequency)
        finite = np.isfinite(points)
        self._points = np.concatenate([self._points, points[finite]])[-POINTS:]
        self._labels = np.concatenate([self._labels, labels[finite]])[-POINTS:]
        self.is_real = not self._points.imag.any()

    def by_label(self) -> dict[str, list[list[float]]]:
        """The points grouped by label: ``{label name: [[I, Q], ...]}``."""
        pairs = np.column_stack([self._points.real, self._points.imag])
        found = {name: pairs[self._labels == label].tolist() for label, name in LABEL_NAMES.items()}
        return {name: points for name, points in found.items() if points}


def integrate(shots: Shots, if_frequency: float | None) -> np.ndarray:
    """Integrate each shot to a complex point: the mean over t of trace · exp(−i·(2π·f·t + phase))."""
    weights = np.ones(shots.samples, complex)
    if if_frequency and shots.sample_period and shots.samples > 1:
        weights = np.exp(-2j * np.pi * if_frequency * shots.sample_period * np.arange(shots.samples))
        weights -= weights.mean()  # or the converter's offset leaks in, and the phase turns it into a ring
    column = np.outer(weights / shots.samples, [1, 1j][: shots.quadratures]).reshape(-1, 1)
    points = (shots.traces.reshape(len(shots), len(column)) @ column.view(np.float64)).view(complex)[:, 0]
    return points if shots.phase is None else points * np.exp(-1j * shots.phase)
