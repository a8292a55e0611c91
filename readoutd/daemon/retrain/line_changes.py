"""Find the changes of the line in calibration shots, from where each state's shots lie.

A model's errors show a change only in the states that it then mislabels. With the states in blocks, one change also
shows at a different shot in each state, and must not be taken for several.
"""

from dataclasses import dataclass, field

import numpy as np

from readoutd.labels import MAX_STATES
from readoutd.model.check.description import ShotDescription, times
from readoutd.model.check.drift import BlobGeometry
from readoutd.shots.shots import Shots

_SLICE, _CHUNK = 256, 100  # shots: of all states between two looks, and of one state behind a mean
_CERTAIN = 6.0  # standard errors
_SMALLEST = 0.5  # noise widths, or else a tenth of the blobs' separation
_SAME_CALIBRATION = 5.0  # seconds between two blocks
_LATE = 400  # shots by which a model's errors may place a change later than the blobs do


@dataclass
class LineChange:
    """The latest change of the line.

    start: the number of the first shot after it. latest: that at which a state last showed it.
    seen: the states that have had shots since.
    unmoved: for a state that may not have shown it, the first shot of that state's block before it.
    """

    start: int
    latest: int
    seen: set[int] = field(default_factory=set)
    unmoved: dict[int, int] = field(default_factory=dict)

    def absorb(self, number: int) -> bool:
        """Take a change of the errors at this shot for this same change, and return whether it can be.

        One that lies well before it shows when a state that did not move was touched all the same.
        """
        if number < self.start - _LATE:
            self.unmoved = {state: max(start, number) for state, start in self.unmoved.items()}
        return number <= self.latest + _LATE


class LineChangeFinder:
    """Follows the mean of each prepared state's shots in a model's features. ``change`` is the latest, if any.

    It goes on from the finder of the model ``before``.
    """

    def __init__(self, description: ShotDescription, before: "LineChangeFinder | None") -> None:
        self._description, self._geometry = description, BlobGeometry(description)
        self._places = description.prepared_means.astype(np.float64)
        self._behind = [description.shots / description.states] * description.states
        self._waiting: list[list[tuple[int, np.ndarray]]] = [[] for _ in self._places]
        self._blocks: list[tuple[int, int, float]]
        self._blocks = before._blocks if before else [(0, 0, 0.0)] * MAX_STATES  # each state's last: start, end, time
        self.change: LineChange | None = before.change if before else None

    def add(self, first: int, shots: Shots, now: float) -> None:
        """Take consecutive shots, numbered from ``first``."""
        assert shots.prepared is not None
        features = self._description.features(shots.traces, shots.phase)
        counted = (np.abs(features).sum(axis=1) < 1e30) & (shots.prepared < len(self._places))
        prepared = np.where(counted, shots.prepared, MAX_STATES)
        for start in range(0, len(shots), _SLICE):
            part = prepared[start : start + _SLICE]
            members = [np.flatnonzero(part == state) for state in range(len(self._places))]
            for state, own in enumerate(members):
                if len(own):
                    self._note_block(state, first + start, part, own, now)
                    self._waiting[state].append((first + start + int(own[0]), features[start + own]))
            for state in range(len(members)):
                if sum(len(each) for _, each in self._waiting[state]) >= _CHUNK:
                    self._examine(state, now)

    def begin(self, number: int) -> LineChange:
        """Begin a new change at this shot, and return it. Unlabelled shots can show one too."""
        self.change, self._waiting = LineChange(number, number), [[] for _ in self._places]
        return self.change

    def _note_block(self, state: int, first: int, prepared: np.ndarray, own: np.ndarray, now: float) -> None:
        others = np.flatnonzero((prepared[: own[-1]] != state) & (prepared[: own[-1]] < MAX_STATES))
        (start, end, _), last_end = self._blocks[state], max(block[1] for block in self._blocks)
        if len(others) or end < last_end:
            start = first + (int(others[-1]) + 1 if len(others) else 0)
        self._blocks[state] = start, first + int(own[-1]) + 1, now

    def _examine(self, state: int, now: float) -> None:
        geometry, number = self._geometry, self._waiting[state][0][0]
        points, self._waiting[state] = np.concatenate([each for _, each in self._waiting[state]]), []
        mean, old = points.mean(axis=0), self._places[state].copy()
        step = (mean - old) @ geometry.whitener
        distance = float(np.linalg.norm(step))
        error = (
            np.std(points @ geometry.whitener @ step)
            / (distance or 1)
            * np.hypot(*np.power([len(points), self._behind[state]], -0.5))
        )
        smallest = max(_SMALLEST, 0.1 * geometry.separation)
        if distance > max(smallest, _CERTAIN * error):
            self._places[state], self._behind[state] = mean, len(points)
            change = self.change
            if change is None or state in change.seen:
                change = self.begin(number)
                change.unmoved = self._unmoved(state, old, smallest, now)
            change.latest = number
            change.unmoved.pop(state, None)
        if self.change:
            self.change.seen.add(state)

    def _unmoved(self, state: int, old: np.ndarray, smallest: float, now: float) -> dict[int, int]:
        """The other states whose last block may be from after the change that has moved this one from ``old``.

        Either such a drift would not move them, or their block came just before in the same calibration, which counts
        upwards. A change is less likely between two blocks of one calibration than before it.
        """
        geometry, places = self._geometry, self._places
        moves = geometry.widths(times(geometry.factor_between(old, places[state]), places) - places)
        return {
            other: start
            for other, (start, end, time) in enumerate(self._blocks[: len(places)])
            if other != state
            and end
            and (moves[other] < smallest or (other < state and now - time < _SAME_CALIBRATION))
        }
