"""Statistics of a sample of the records: their offset, the difference between the states, and the noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from readoutd.shots.shots import Shots

_VALUES = 2**22
_FEWEST, _MOST = 256, 4000  # shots
_GLITCH = 10  # times a shot's usual largest deviation
_LARGEST_ERROR = 0.3  # of a real record's offset, in units of the noise
_STEADY_PHASE = 1e-9  # 1 − |⟨exp iφ⟩|, below which an offset cannot be told from the signal


@dataclass(frozen=True, eq=False)
class RecordStatistics:
    """A sample of the records, as their centre and each one's deviation from it.

    ``deviations`` is float32 ``[shots, samples, quadratures]``. Without a phase the centre is the mean record. With
    one, it is the part of that mean which does not rotate with the phase.
    """

    indices: np.ndarray
    centre: np.ndarray  # float32 [samples, quadratures]
    deviations: np.ndarray
    prepared: np.ndarray
    phase: np.ndarray | None

    @classmethod
    def of(cls, shots: Shots, usable: np.ndarray) -> "RecordStatistics":
        """Sample each prepared state equally from the shots at ``usable``, and leave out those with a glitch."""
        assert shots.prepared is not None
        wanted = int(np.clip(_VALUES // shots.traces[0].size, _FEWEST, _MOST))
        by_state = [usable[shots.prepared[usable] == state] for state in np.unique(shots.prepared[usable])]
        indices = np.sort(np.concatenate([random_subset(each, wanted // len(by_state)) for each in by_state]))
        records = shots.traces[indices].astype(np.float32, copy=False)
        kept = glitch_free(records, shots.prepared[indices])
        indices, records, prepared = indices[kept], records[kept], shots.prepared[indices[kept]]
        centre = records.mean(axis=0, dtype=np.float64).astype(np.float32)
        phase = None if shots.phase is None else shots.phase[indices]
        if phase is not None:
            centre = _fixed_offset(records - centre, centre, prepared, phase, shots.adc_range)
        return cls(indices, centre, records - centre, prepared, phase)

    def phase_corrected(self, state: int, sign: int = 1) -> np.ndarray:
        """The complex deviations ``[shots, samples]`` of one prepared state, multiplied by exp(−i·sign·phase)."""
        own = self.prepared == state
        values = self.deviations[own]
        values = (view_as_complex(values) if values.shape[2] == 2 else values.astype(np.complex64))[..., 0]
        return values if self.phase is None else values * np.exp(-1j * sign * self.phase[own, None])


def view_as_complex(pairs: np.ndarray) -> np.ndarray:
    """float32 values whose last axis is I, Q, I, Q, ... as complex numbers."""
    return np.ascontiguousarray(pairs).view(np.complex64)


def glitch_free(records: np.ndarray, prepared: np.ndarray) -> np.ndarray:
    """A mask of the shots that have no glitch large enough to spoil a mean or a covariance."""
    rows = records.reshape(len(records), -1)
    middle = np.median(rows[:51], axis=0)
    peaks = np.concatenate([np.abs(rows[chunk] - middle).max(axis=1) for chunk in chunks(*rows.shape)])
    usual = max(np.quantile(peaks[prepared == state], 0.9) for state in np.unique(prepared))
    return peaks <= (_GLITCH * usual or np.inf)


def random_subset(indices: np.ndarray, most: int) -> np.ndarray:
    """At most ``most`` of the indices, drawn at random and kept in order.

    A fixed stride could keep step with a neighbouring qubit's prepared state.
    """
    return indices if len(indices) <= most else np.sort(np.random.default_rng(0).choice(indices, most, replace=False))


def chunks(count: int, values_each: int) -> Iterator[slice]:
    """Slices of shots that are small enough to convert at once."""
    step = max(32, _VALUES // 2 // values_each)
    return (slice(start, start + step) for start in range(0, count, step))


def _fixed_offset(
    deviations: np.ndarray,
    mean: np.ndarray,
    prepared: np.ndarray,
    phase: np.ndarray,
    adc_range: tuple[float, float] | None,
) -> np.ndarray:
    """The constant in ``record = constant + signal·exp(iφ)``, or in its real part; each state has its own signal."""
    members = prepared == np.unique(prepared)[:, None]
    phasors = members * np.exp(1j * phase.astype(np.float64))
    if mean.shape[1] == 1:
        weights = np.linalg.pinv(np.vstack([np.ones(len(phase)), phasors.real, phasors.imag]).T)[0]
        # In one quadrature only a wide spread of phases shows the constant. Otherwise it is what the tone swings about.
        if abs(weights.sum() - 1) > 1e-6 or np.linalg.norm(weights) > _LARGEST_ERROR:
            return np.full_like(mean, mean.mean(dtype=np.float64))
        return mean + np.tensordot(weights.astype(np.float32), deviations, 1)
    if np.min(abs(phasors.sum(axis=1)) / members.sum(axis=1)) > 1 - _STEADY_PHASE:
        return np.full_like(mean, sum(adc_range or (0,)) / 2)
    weights = np.linalg.pinv(np.vstack([np.ones(len(phase)), phasors]).T)[0]
    return mean + np.tensordot(weights.astype(np.complex64), view_as_complex(deviations), 1).view(np.float32)
