"""Whether frames fit a model."""

from readoutd.model.info import ModelInfo

FrameLayout = tuple[int, int, float | None, tuple[float, float] | None, bool]
"""What decides whether a frame fits a model: samples, quadratures, sample period, ADC range, and if it has phase."""


def layout_mismatch(layout: FrameLayout, info: ModelInfo, model: str) -> str | None:
    """Why frames do not fit, as "200 samples per shot, but model 3fa9c1d2e7b0 was trained on 163"; None if they do."""
    samples, quadratures, sample_period, adc_range, has_phase = layout
    problem = info.mismatch(samples, quadratures, sample_period, adc_range, f"model {model}")
    if problem is None and info.needs_phase and not has_phase:
        return f"no phase, but model {model} was trained with one for each shot"
    return problem
