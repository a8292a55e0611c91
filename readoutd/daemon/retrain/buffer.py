"""The most recent calibration shots of one channel, bounded for each prepared state in shots and in bytes."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from readoutd.labels import MAX_STATES
from readoutd.model.info import ModelInfo
from readoutd.shots.shots import Shots


@dataclass(frozen=True)
class RecordLayout:
    """The shape, dtype and acquisition settings that shots must share to be fitted together."""

    samples: int
    quadratures: int
    has_phase: bool
    dtype: str
    sample_period: float | None
    adc_range: tuple[float, float] | None

    @classmethod
    def of(cls, shots: Shots) -> "RecordLayout":
        """The layout of these shots."""
        has_phase, dtype = shots.phase is not None, shots.traces.dtype.name
        return cls(shots.samples, shots.quadratures, has_phase, dtype, shots.sample_period, shots.adc_range)

    @property
    def record(self) -> np.dtype:
        """The structured dtype of one buffered shot.

        Its ``number`` counts the channel's calibration shots in order of arrival.
        """
        trace = ("trace", self.dtype, (self.samples, self.quadratures))
        return np.dtype([("number", "i8"), ("phase", "f4"), ("prepared", "u1"), trace], align=True)

    def joined(self, other: "RecordLayout") -> "RecordLayout | None":
        """A layout for the shots of both, or None. A frame need not repeat the sample period or the ADC range."""
        period, span = self.sample_period or other.sample_period, self.adc_range or other.adc_range
        same_shape = (self.samples, self.quadratures) == (other.samples, other.quadratures)
        same_period = period is None or math.isclose(other.sample_period or period, period, rel_tol=1e-4)
        if not (same_shape and same_period and self.has_phase == other.has_phase and other.adc_range in (None, span)):
            return None
        return replace(self, dtype=np.result_type(self.dtype, other.dtype).name, sample_period=period, adc_range=span)

    def fits_model(self, info: ModelInfo) -> bool:
        """Whether the model can label such shots."""
        mismatch = info.mismatch(self.samples, self.quadratures, self.sample_period, self.adc_range)
        return mismatch is None and (self.has_phase or not info.needs_phase)

    def shots(self, records: np.ndarray) -> Shots:
        """Buffered records as `Shots`."""
        phase = records["phase"] if self.has_phase else None
        traces = np.ascontiguousarray(records["trace"])
        return Shots(traces, records["prepared"].copy(), self.sample_period, phase, self.adc_range)


class _Ring:
    """A ring buffer of the last ``capacity`` records that were added."""

    def __init__(self, capacity: int, record: np.dtype) -> None:
        self._records = np.empty(capacity, record)  # pages that are never written take no memory
        self.capacity, self._added = capacity, 0

    def add(self, records: np.ndarray) -> None:
        capacity = len(self._records)
        if capacity and len(records):
            records, at = records[-capacity:], self._added % capacity
            self._records[at : at + len(records)] = records[: capacity - at]
            wrapped = records[capacity - at :]
            self._records[: len(wrapped)] = wrapped
            self._added += len(records)

    def since(self, number: int) -> list[np.ndarray]:
        """Views of the records from this number on, oldest first."""
        at = self._added % max(1, len(self._records))
        parts = [self._records[at : self._added], self._records[:at]]
        return [part[bisect_left(part["number"], number) :] for part in parts]


class CalibrationBuffer:
    """One channel's recent calibration shots, in a ring buffer for each prepared state.

    All have one layout: shots that cannot join it empty the buffer. |2⟩ gets an equal part of the ``memory`` once
    ``min_shots`` of it have come. Until then it takes no room that a fit of the other two states needs.
    """

    def __init__(self, shots_per_state: int, memory: int, min_shots: int = 1) -> None:
        self.layout: RecordLayout | None = None
        self.capacity = 0
        """Shots of each state that there is room for."""
        self._shots_per_state, self._memory, self._min_shots = shots_per_state, memory, min_shots
        self._third_state_shots = 0
        self._rings: list[_Ring] = []

    def add(self, first: int, shots: Shots) -> bool:
        """Keep a copy of consecutive shots, numbered from ``first``. Returns True if they start a new layout."""
        assert shots.prepared is not None
        arriving = RecordLayout.of(shots)
        layout = self.layout.joined(arriving) if self.layout else None
        if emptied := layout is None:
            self._rings, self._third_state_shots = [], 0
        layout = layout or arriving
        self._third_state_shots += int(np.count_nonzero(shots.prepared == 2))
        self._arrange(layout)
        for state, ring in enumerate(self._rings):
            which = np.flatnonzero(shots.prepared == state)[-max(1, ring.capacity) :]
            records = np.zeros(len(which), layout.record)
            records["number"], records["prepared"], records["trace"] = first + which, state, shots.traces[which]
            if shots.phase is not None:
                records["phase"] = shots.phase[which]
            ring.add(records)
        return emptied

    def limit(self, memory: int) -> None:
        """Take at most this many bytes from now on."""
        self._memory = memory
        if self.layout:
            self._arrange(self.layout)

    def counts(self, start: int | Sequence[int]) -> list[int]:
        """The number of shots of each state, from the shot number ``start`` on, or from one for each state."""
        counts = [sum(map(len, parts)) for parts in self._since(start)]
        return counts + [0] * (MAX_STATES - len(counts))

    def records(self, start: int | Sequence[int], states: int) -> np.ndarray:
        """A copy of the shots of the first ``states`` states from the number ``start`` on, state by state."""
        assert self.layout is not None
        parts = [part.view(np.uint8) for parts in self._since(start)[:states] for part in parts]
        return np.concatenate(parts).view(self.layout.record)

    def _since(self, start: int | Sequence[int]) -> list[list[np.ndarray]]:
        starts = [start] * MAX_STATES if isinstance(start, int) else start
        return [ring.since(first) for ring, first in zip(self._rings, starts, strict=False)]

    def _capacities(self, room: int) -> list[int]:
        """The shots to keep of each state, where there is ``room`` for so many in all."""
        if self._third_state_shots >= self._min_shots:
            return [min(self._shots_per_state, room // MAX_STATES)] * MAX_STATES
        third = [min(self._min_shots, max(0, room - 2 * self._min_shots))] if self._third_state_shots else []
        return [min(self._shots_per_state, (room - sum(third)) // 2)] * 2 + third

    def _arrange(self, layout: RecordLayout) -> None:
        capacities = self._capacities(self._memory // layout.record.itemsize)
        if (layout, capacities) != (self.layout, [ring.capacity for ring in self._rings]):
            rings = [_Ring(capacity, layout.record) for capacity in capacities]
            for old, new in zip(self._rings, rings, strict=False):
                for part in old.since(0):
                    new.add(part)
            self.layout, self.capacity, self._rings = layout, capacities[0], rings
