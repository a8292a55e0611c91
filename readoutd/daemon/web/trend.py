"""A channel's fidelity over time: the points of its plot, its sparkline, and whether it is falling."""

import math
from dataclasses import dataclass

import numpy as np

from readoutd.daemon.retrain.live import FEWEST_SHOTS, WINDOW_SECONDS
from readoutd.labels import MAX_STATES, Confusion

SPANS = (120, 3600, 86400)
"""The seconds that each trend covers."""
SPARKLINE_STEPS = 24
_INTERVALS = 240
_LEAST_FALL = 0.005
_FALL_ERRORS = 4.5
"""Standard errors. Hundreds of steady channels are looked at every few seconds, and none should seem to fall."""
_RECENT_SHOTS = 1000

_Pool = tuple[int, int]
"""Of the shots of one prepared state, how many were labelled right and how many were answered."""


@dataclass(frozen=True)
class Sparkline:
    """A trend in brief.

    fidelities: one for each of `SPARKLINE_STEPS` equal steps of the span, oldest first; None where no point ends.
    fall: by how much the latest points lie below the earlier ones; None unless that is beyond noise.
    """

    fidelities: list[float | None]
    fall: float | None


class FidelityTrend:
    """One channel's fidelity over time, in equal intervals and across changes of model. Times are Unix seconds.

    As for the live fidelity, a state counts only if the model knows it and it has `FEWEST_SHOTS`. Intervals are pooled
    until |0⟩ and |1⟩ both have as many. |2⟩ is pooled apart, and stands for `WINDOW_SECONDS`: where it is prepared more
    rarely, the points would otherwise alternate between a mean of two states and one of three.
    """

    def __init__(self) -> None:
        self._intervals = np.full((len(SPANS), _INTERVALS), -1, np.int64)
        self._counts = np.zeros((len(SPANS), _INTERVALS, 2, MAX_STATES), np.int64)  # right, and answered
        self._states = np.zeros((len(SPANS), _INTERVALS), np.uint8)  # of the interval's last model

    def add(self, confusion: Confusion, states: int, now: float) -> None:
        """Add the confusion matrix of calibration shots that a model of so many ``states`` labelled at ``now``."""
        counts = np.array([confusion.assigned.diagonal(), confusion.answered])
        counts[:, states:] = 0
        for span, seconds in enumerate(SPANS):
            interval = int(now * _INTERVALS / seconds)
            slot = span, interval % _INTERVALS
            if self._intervals[slot] != interval:
                self._intervals[slot], self._counts[slot] = interval, 0
            self._counts[slot] += counts
            self._states[slot] = states

    def points(self, seconds: int, now: float) -> list[tuple[float, float, int]]:
        """The time, fidelity and shots of each point of one of `SPANS`, oldest first."""
        return [
            (min(now, (step + 0.5) * seconds / _INTERVALS), _fidelity(pools), sum(shots for _, shots in pools))
            for step, pools in self._pooled(seconds, now, _INTERVALS).items()
        ]

    def sparkline(self, seconds: int, now: float) -> Sparkline:
        """One of `SPANS` in `SPARKLINE_STEPS` steps."""
        points = self._pooled(seconds, now, SPARKLINE_STEPS)
        first = int(now * SPARKLINE_STEPS / seconds) - SPARKLINE_STEPS + 1
        steps = range(first, first + SPARKLINE_STEPS)
        fidelities = [_fidelity(points[step]) if step in points else None for step in steps]
        return Sparkline(fidelities, _fall(list(points.values())))

    def _pooled(self, seconds: int, now: float, steps: int) -> dict[int, list[_Pool]]:
        """Each point's pools by prepared state, under the number of the step in which it ends, oldest first."""
        span, group = SPANS.index(seconds), _INTERVALS // steps
        first = int(now * steps / seconds) - steps + 1
        intervals = np.arange(first * group, (first + steps) * group)
        slots = intervals % _INTERVALS
        current = self._intervals[span, slots] == intervals
        counts = (self._counts[span, slots] * current[:, None, None]).reshape(steps, group, -1).sum(axis=1)
        states = (self._states[span, slots] * current).reshape(steps, group).max(axis=1)

        points: dict[int, list[_Pool]] = {}
        right0 = right1 = right2 = shots0 = shots1 = shots2 = 0
        second: _Pool | None = None
        second_until = 0.0
        for step, (known, added) in enumerate(zip(states.tolist(), counts.tolist(), strict=True), first):
            if not known:
                continue
            right0, right1, right2 = right0 + added[0], right1 + added[1], right2 + added[2]
            shots0, shots1, shots2 = shots0 + added[3], shots1 + added[4], shots2 + added[5]
            if known < MAX_STATES:
                second, right2, shots2 = None, 0, 0
            elif shots2 >= FEWEST_SHOTS:
                second, second_until = (right2, shots2), step + WINDOW_SECONDS * steps / seconds
                right2 = shots2 = 0
            if min(shots0, shots1) >= FEWEST_SHOTS:
                points[step] = [(right0, shots0), (right1, shots1)]
                if second and step <= second_until:
                    points[step].append(second)
                right0 = right1 = shots0 = shots1 = 0
        return points


def _fidelity(pools: list[_Pool]) -> float:
    return sum([right / shots for right, shots in pools]) / len(pools)


def _fall(points: list[list[_Pool]]) -> float | None:
    """By how much the last points lie below all before them; None unless that is beyond noise.

    The last are as few as hold `_RECENT_SHOTS` of |0⟩ and of |1⟩, and half at most. Where those are low but too few to
    tell, as in a slow drift or at the start of a step, the last quarter decides.
    """
    half, recent = len(points) // 2, 1
    if not half:
        return None
    while recent < half and min(shots for _, shots in _merge(points[-recent:])[:2]) < _RECENT_SHOTS:
        recent += 1
    fall, noise = _compare(points, recent)
    if _LEAST_FALL <= fall <= noise:
        fall, noise = _compare(points, min(half, max(recent + 1, len(points) // 4)))
    return fall if fall > max(noise, _LEAST_FALL) else None


def _compare(points: list[list[_Pool]], recent: int) -> tuple[float, float]:
    """By how much the last ``recent`` points lie below the others, and the most that noise would explain.

    A state counts only if both parts have it, so that the first shots of |2⟩ are no fall.
    """
    pairs = list(zip(_merge(points[:-recent]), _merge(points[-recent:]), strict=False))
    fall = variance = one_shot = 0.0
    for (right_before, before), (right_after, after) in pairs:
        fall += right_before / before - right_after / after
        # A handful of errors is far from normally distributed, so two are added, and one shot is allowed for.
        wrong = (before - right_before + after - right_after + 2) / (before + after + 4)
        variance += wrong * (1 - wrong) * (1 / before + 1 / after)
        one_shot += 1 / after
    return fall / len(pairs), (_FALL_ERRORS * math.sqrt(variance) + one_shot) / len(pairs)


def _merge(points: list[list[_Pool]]) -> list[_Pool]:
    """Add up the points' pools by state. A pool of |2⟩ that several points share counts once."""
    states = [[point[0] for point in points], [point[1] for point in points]]
    states.append(list({id(point[2]): point[2] for point in points if len(point) > 2}.values()))
    return [(sum(right for right, _ in pools), sum(shots for _, shots in pools)) for pools in states if pools]
