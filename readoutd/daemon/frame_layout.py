"""The layout of a frame's shots, and the check that it fits a model."""

from readoutd.model.info import ModelInfo
from readoutd.wire.frame import ShotFrame

FrameLayout = tuple[int, int, float | None, tuple[float, float] | None, bool]
"""What decides whether a frame fits a model: samples, quadratures, sample period, ADC range, and if it has phase."""


def layout_of(frame: ShotFrame) -> FrameLayout:
    return frame.samples, frame.quadratures, frame.sample_period, frame.adc_range, frame.phase is not None


def layout_mismatch(layout: FrameLayout, info: ModelInfo, model: str) -> str | None:
    """Why frames of this layout do not fit a model, or None if they do.

    The reason reads like "200 samples per shot, but model 3fa9c1d2e7b0 was trained on 163".
    """
    samples, quadratures, sample_period, adc_range, has_phase = layout
    problem = info.mismatch(samples, quadratures, sample_period, adc_range, f"model {model}")
    if problem is None and info.needs_phase and not has_phase:
        return f"no phase, but model {model} was trained with one for each shot"
    return problem
