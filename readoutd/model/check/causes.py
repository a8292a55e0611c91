"""The causes for which a model's labels are suspect, in a physicist's words."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from readoutd.model.check.drift import BlobGeometry
from readoutd.model.check.fitting import GAIN, PHASE, DriftFit

Cause = Literal["phase", "gain", "offset", "dead", "noise", "other", "calibration"]
_UNIT_CHANGE = 10.0  # a gain beyond this factor is more likely another unit


@dataclass(frozen=True)
class Fault:
    """A reason to doubt a model's labels.

    cause: its kind; the largest, where several things have changed.
    finding: what was seen, as a clause.
    check: what to look at before calibrating again, if anything.
    """

    cause: Cause
    finding: str
    check: str | None = None

    def sentence(self, remedy: str) -> str:
        """The finding and its fix. ``remedy`` is the way to a new model, as "send calibration shots"."""
        return f"{self.finding}; check {self.check}, or {remedy}" if self.check else f"{self.finding}; {remedy}"


Change = tuple[Cause, str, str | None]
"""One of the things that a `Fault` may be made of."""

CONSTANT = Fault("dead", "the line is dead: every shot is the same", "the digitizer and its trigger")
NO_SIGNAL = Fault(
    "dead", "the line is dead: the shots hold no signal", "the readout tone, the amplifiers and the cables"
)
WITHIN_FRAME = Fault("other", "the receiver drifted within this frame, which has one correction", "the frames' size")
TOO_FAST = Fault("other", "the receiver drifts too fast to be followed", "that the local oscillators are locked")
_ELSEWHERE = "the resonator, the readout pulse, the delay and the amplifier"


def strays(share: float) -> Fault:
    """The fault of shots that lie in no blob, wherever a drift of the receiver puts those."""
    finding = f"{share:.0%} of the shots resemble no state that the model knows, and no drift explains that"
    return Fault("other", finding, f"for leakage, and {_ELSEWHERE}")


def unexplained(cost: float | None) -> Fault:
    """The fault of blobs that have moved apart from each other."""
    return Fault("other", f"the blobs have moved in a way that no drift explains{_costs(cost)}", _ELSEWHERE)


def more_noise(factor: float) -> Change:
    return "noise", f"the noise has grown {_number(round(factor, 1))} times", "the amplifier and its pump"


def drift_changes(fit: DriftFit, geometry: BlobGeometry) -> list[Change]:
    """The parts of a drift that matter, the largest first. Each is measured by how far it moves the blobs."""
    drift, errors = fit.drift, np.linalg.norm(fit.errors(), axis=0)
    phase, radius = math.remainder(drift.phase, math.tau), float(np.linalg.norm(geometry.centres, axis=1).max())
    offsets = np.array([drift.offset.real, drift.offset.imag])
    turn = radius * 2 * abs(math.sin(phase / 2)) * (abs(phase) > 3 * errors[PHASE])
    gain = radius * abs(math.log(max(drift.gain, 1e-30))) * (abs(drift.gain - 1) > 3 * errors[GAIN])
    # A turn about a digitizer's own offset brings an offset with it, which is no change of its own.
    offset = float(np.linalg.norm(offsets @ geometry.offsets)) / (3 * max(1.0, drift.gain))
    shown = ", ".join(_number(each) for each in offsets[: geometry.description.filters.shape[2]])
    unit = None if 1 / _UNIT_CHANGE < drift.gain < _UNIT_CHANGE else "the unit of the samples"
    parts: list[tuple[float, Change]] = [
        (turn, ("phase", f"the phase has turned by {math.degrees(phase):.0f}°", None)),
        (gain, ("gain", f"the gain is {_number(drift.gain)} times what it was", unit)),
        (offset * (offset > max(turn, gain)), ("offset", f"the offset has moved by ({shown})", None)),
    ]
    parts.sort(key=lambda part: -part[0])
    return [change for size, change in parts if size > 0.25 * parts[0][0]]


def changed(changes: list[Change], cost: float | None, worst: float | None = None, one_blob: bool = False) -> Fault:
    """The fault of these changes. ``worst`` is the largest cost of others that would look the same, if any would."""
    if not changes:
        return unexplained(cost)
    finding = " and ".join(clause for _, clause, _ in changes) + _costs(cost)
    if worst is not None:
        why = "only one blob is occupied" if one_blob else "the blobs look alike"
        more = f" and cost {worst:.2f}" if worst > (cost or 0) + 0.02 else ""
        finding += f" (as {why}, another change could look the same{more})"
    return Fault(changes[0][0], finding, next((check for _, _, check in changes if check), None))


def contradicted(errors: dict[int, float], usual: np.ndarray, in_place: bool) -> Fault:
    """The fault of calibration shots that are mislabelled: the share for each such state, and the ``usual`` ones."""
    finding = " and ".join(
        f"{share:.0%} of the calibration shots of |{state}⟩ get another label ({usual[state]:.0%} when it was fitted)"
        for state, share in errors.items()
    )
    if max(errors.values()) > 0.6:
        return Fault("calibration", f"the model is contradicted: {finding}", "the prepared states and the pi pulse")
    place = ", though the blobs are where they were" if in_place else ""
    return Fault("calibration", f"the fidelity has fallen: {finding}{place}", "the pi pulse, the reset and T1")


def _costs(cost: float | None) -> str:
    if cost is None:
        return ""
    return f", which costs about {cost:.2f} in fidelity" if cost >= 0.005 else ", which costs little in fidelity"


def _number(value: float) -> str:
    """Three digits, and no exponent for an ordinary size."""
    return f"{float(f'{value:.3g}'):,g}"
