"""How far a calibration may mislead `populations`, and what it had to assume."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from readoutd.errors import DataError

MAX_MODES = 16


@dataclass(frozen=True, eq=False)
class CalibrationUncertainty:
    """The error that a model's calibration adds to every population, however many shots are measured.

    It comes with ``details=True``, and `populations` includes it in its errors.

    Attributes:
        modes: float ``[modes, states, states]``. Each is one standard deviation of an independent error: it moves the
            populations p by ``p @ mode``.
        assumed: A sentence for each thing that the calibration could not show, and that was assumed.

    Examples:
        >>> model.classify(fresh, details=True).uncertainty
        <CalibrationUncertainty: populations to ±0.00...>
    """

    modes: np.ndarray
    assumed: tuple[str, ...] = ()

    def __repr__(self) -> str:
        note = f", with {len(self.assumed)} assumed" if self.assumed else ""
        return f"<CalibrationUncertainty: populations to ±{largest_error(self.modes):.4f}{note}>"


def uncertainty_as_json(uncertainty: CalibrationUncertainty) -> dict[str, Any]:
    """The form in an answer."""
    return {"modes": uncertainty.modes.tolist(), "assumed": list(uncertainty.assumed)}


def as_uncertainty(fields: Any, states: int) -> CalibrationUncertainty:
    """Check what `uncertainty_as_json` gave for a model of this many states, or raise `DataError`."""
    try:
        modes, assumed = np.array(fields["modes"], np.float64), fields["assumed"]
        is_sound = modes.shape[1:] == (states, states) and len(modes) <= MAX_MODES and bool(np.all(np.abs(modes) <= 1))
    except (TypeError, ValueError, KeyError, IndexError, OverflowError):
        is_sound = False
    if not (is_sound and isinstance(assumed, list) and all(isinstance(each, str) for each in assumed)):
        raise DataError(f"uncertainty must have modes [at most {MAX_MODES}, {states}, {states}], and a list assumed")
    return CalibrationUncertainty(modes, tuple(assumed))


def widest_uncertainty(each: Iterable[CalibrationUncertainty]) -> CalibrationUncertainty:
    """The uncertainty of shots that several models labelled: the largest of theirs, with all that they assumed."""
    several = list(each)
    assumed = dict.fromkeys(sentence for one in several for sentence in one.assumed)
    return CalibrationUncertainty(max((one.modes for one in several), key=largest_error), tuple(assumed))


def largest_error(modes: np.ndarray) -> float:
    """The largest standard deviation that these modes give to a population."""
    return float(np.sqrt(np.square(modes).sum(axis=0).max(initial=0)))
