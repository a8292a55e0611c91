"""The metadata in a model file."""

import hashlib
import math
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field, JsonValue, model_validator

from readoutd.display.text import describe_fidelity, short_repr
from readoutd.errors import ModelError
from readoutd.labels import LABELS
from readoutd.model.calibration_report import CalibrationReport, StoredConfusion
from readoutd.model.check.description import ShotDescription
from readoutd.model.graph import read_network
from readoutd.model.jump_mixture import JumpMixture
from readoutd.model.network import Network
from readoutd.model.parse import parse_onnx
from readoutd.model.records import Binary, Record
from readoutd.shots.shots import Shots
from readoutd.units import format_time

FORMAT_VERSION = 1

_PERIOD_TOLERANCE = 1e-4  # a period that was stored as float32, or typed as 0.5556ns, is still the same period


class CheckShots(Record):
    """A few shots, far from any boundary, with their answers. ``traces`` is little-endian float32."""

    traces: Binary = Field(repr=False)
    phase: list[float] | None
    labels: list[int] = Field(min_length=1, max_length=64)
    p1: list[float]


class ModelInfo(Record):
    """The metadata of a model file, as ``model.info``.

    Attributes:
        format_version: That of the file.
        method: The method that fitted it, or ``"wrapped"``.
        states: The number of states that it knows.
        samples: The samples in each shot that it takes.
        quadratures: 2 for I and Q, or 1.
        needs_phase: Whether it needs the carrier's phase for each shot.
        sample_period: In seconds, if known.
        adc_range: The digitizer's lowest and highest code, if known.
        unit: That of the traces that it takes, if its calibration stated one.
        if_frequency: The tone in raw records, in hertz.
        confusion: From shots that were held out of a fit.
        provenance: How it was made.
        details: What the method learned.
        warnings: A sentence for each thing that was doubtful about the shots.
        checks: What the checks found in the calibration shots; None in a model that was trained without them.

    Examples:
        >>> model.info.samples, model.info.sample_period, model.info.confusion.fidelity > 0.95
        (163, 1.6e-08, True)
    """

    format_version: int = FORMAT_VERSION
    method: str = Field(pattern=r"^[a-z0-9][a-z0-9-]{0,63}$")
    states: Literal[2, 3]
    samples: int = Field(ge=1, le=2**24)
    quadratures: Literal[1, 2]
    needs_phase: bool
    sample_period: float | None = Field(gt=0)
    adc_range: tuple[float, float] | None
    unit: str | None = None
    if_frequency: float | None
    confusion: StoredConfusion
    provenance: dict[str, JsonValue]
    details: dict[str, Any]
    warnings: list[str]
    checks: CalibrationReport | None = None
    fallback_onnx: Binary = Field(repr=False)
    check_shots: CheckShots
    description: ShotDescription | None = Field(None, repr=False)
    jump_mixture: JumpMixture | None = Field(None, repr=False)

    def __repr__(self) -> str:
        headline = f"ModelInfo: {self.method}, {self.states} states, traces [{self.samples}, {self.quadratures}]"
        lines = [f"held-out fidelity {describe_fidelity(self.confusion)}", f"details: {', '.join(self.details)}"]
        return short_repr(headline, lines, self.warnings)

    __str__ = __repr__

    @model_validator(mode="after")
    def _parts_agree(self) -> "ModelInfo":
        check, count = self.check_shots, len(self.check_shots.labels)
        sizes = len(check.traces), len(check.p1), None if check.phase is None else len(check.phase)
        if sizes != (4 * count * self.samples * self.quadratures, count, count if self.needs_phase else None):
            raise ValueError("the check shots do not have the model's shape")
        if not set(check.labels) <= set(LABELS[:-1]):
            raise ValueError("a check shot has no valid label")
        if (self.fallback.head.states, self.fallback.needs_phase) != (self.states, self.needs_phase):
            raise ValueError("the fallback filter does not have the model's inputs and outputs")
        if mixture := self.jump_mixture:
            found = mixture.states, len(mixture.centre), mixture.turned is not None
            if found != (self.states, self.samples * self.quadratures, self.needs_phase):
                raise ValueError("the jump mixture does not have the model's inputs and states")
        return self

    @property
    def has_details(self) -> bool:
        """Whether the model can give ``p_start``, ``p_end`` and ``outlier``.

        None from an earlier release can, nor a daemon's quick model.
        """
        return self.jump_mixture is not None

    @cached_property
    def fallback(self) -> Network:
        """The matched filter fitted to the same shots. Its first feature tells |1⟩ (above zero) from |0⟩."""
        try:
            network = read_network(parse_onnx(self.fallback_onnx, "it"), self.samples, self.quadratures)
        except ModelError:
            network = None
        if network is None:
            raise ValueError("the fallback filter is unreadable")
        return network

    def mismatch(
        self,
        samples: int,
        quadratures: int,
        sample_period: float | None = None,
        adc_range: tuple[float, float] | None = None,
        model: str = "the model",
    ) -> str | None:
        """Say why shots of this kind do not fit the model; None if they do.

        Args:
            samples: In each shot.
            quadratures: 1 or 2.
            sample_period: In seconds; not compared if either is unknown.
            adc_range: The lowest and highest code; likewise.
            model: What to call the model.

        Examples:
            >>> model.info.mismatch(200, 2)
            '200 samples per shot, but the model was trained on 163'
        """
        if samples != self.samples:
            return f"{samples} samples per shot, but {model} was trained on {self.samples}"
        if quadratures != self.quadratures:
            names = {1: "one quadrature", 2: "I and Q"}
            return f"{names[quadratures]}, but {model} was trained on {names[self.quadratures]}"
        ours = self.sample_period
        if sample_period and ours and not math.isclose(sample_period, ours, rel_tol=_PERIOD_TOLERANCE):
            return f"a sample period of {format_time(sample_period)}, but {model} was trained on {format_time(ours)}"
        ends = zip(adc_range or (), self.adc_range or (), strict=False)
        if adc_range and self.adc_range and not all(math.isclose(*pair, rel_tol=1e-7) for pair in ends):
            found, expected = (f"{low:g} to {high:g}" for low, high in (adc_range, self.adc_range))
            return f"an ADC range of {found}, but {model} was trained on {expected}"
        return None


def shots_digest(shots: Shots) -> str:
    """A fingerprint of a set of traces, from up to 64 spread through it. It is in a model's provenance."""
    spread = shots.traces[:: max(1, math.ceil(len(shots) / 64))]
    with np.errstate(over="ignore"):
        return hashlib.sha256(str(len(shots)).encode() + spread.astype("<f4").tobytes()).hexdigest()[:16]
