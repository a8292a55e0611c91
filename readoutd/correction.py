"""A drift of the receiver's phase, gain and offset, and how to undo it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from readoutd.errors import ConfigError


@dataclass(frozen=True)
class Correction:
    """How the receiver has drifted since a model's calibration. `Model.classify` undoes it.

    ``received = gain · exp(i · phase) · calibrated + offset``. In a record of one quadrature, the phase turns every
    tone and leaves the mean level alone.

    Attributes:
        phase: In radians.
        gain: A factor above zero.
        offset: I and Q, in the digitizer's units.

    Examples:
        >>> turned = (fresh.traces[..., 0] + 1j * fresh.traces[..., 1]) * np.exp(0.7j)
        >>> labels = model.classify(turned, correction=readoutd.Correction(phase=0.7)).labels
        >>> bool(np.mean(labels == model.classify(fresh).labels) > 0.999)
        True
    """

    phase: float = 0.0
    gain: float = 1.0
    offset: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        pair = isinstance(self.offset, tuple | list) and len(self.offset) == 2
        values = (self.phase, self.gain, *self.offset) if pair else (None,)
        if not all(isinstance(each, Real) and math.isfinite(each) for each in values) or self.gain <= 0:
            raise ConfigError(
                "a correction needs a finite phase, a gain above zero and an offset (I, Q), "
                f"not {self.phase!r:.30}, {self.gain!r:.30} and {self.offset!r:.60}"
            )
        object.__setattr__(self, "offset", (float(self.offset[0]), float(self.offset[1])))

    def as_json(self) -> dict[str, Any]:
        """The map that an answer has on the wire: ``phase``, ``gain`` and ``offset``."""
        return {"phase": float(self.phase), "gain": float(self.gain), "offset": list(self.offset)}


def as_correction(value: Correction | Mapping[str, Any]) -> Correction:
    """A `Correction`, or the one in a map from the wire. Raises `ConfigError` for anything else."""
    if isinstance(value, Correction):
        return value
    if not isinstance(value, Mapping) or not {"phase", "gain", "offset"} <= value.keys():
        raise ConfigError(f"the correction is {value!r:.80}, but must be an answer's: a phase, a gain and an offset")
    return Correction(value["phase"], value["gain"], value["offset"])


def turned(traces: np.ndarray, phase: float) -> np.ndarray:
    """Traces ``[..., samples, quadratures]`` with their phase advanced by ``phase`` radians, as float64."""
    values = np.ascontiguousarray(traces, np.float64)
    if not phase:
        return values
    if values.shape[-1] == 2:
        return (values.view(np.complex128) * np.exp(1j * phase)).view(np.float64)
    samples = values.shape[-2]
    spectrum = np.fft.rfft(values, axis=-2)
    spectrum[..., 1 : (samples + 1) // 2, :] *= np.exp(1j * phase)
    return np.fft.irfft(spectrum, samples, axis=-2)


def drifted(traces: np.ndarray, correction: Correction) -> np.ndarray:
    """Calibrated traces ``[..., samples, quadratures]`` as the drifted receiver gives them."""
    return correction.gain * turned(traces, correction.phase) + correction.offset[: traces.shape[-1]]


def undrifted(traces: np.ndarray, correction: Correction) -> np.ndarray:
    """Received traces ``[..., samples, quadratures]`` as they would have been at calibration."""
    with np.errstate(invalid="ignore", over="ignore"):
        return turned(traces - np.array(correction.offset[: traces.shape[-1]]), -correction.phase) / correction.gain
