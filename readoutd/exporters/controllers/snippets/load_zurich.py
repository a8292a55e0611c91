"""Use weights.json, from `readoutd export`, on a Zurich Instruments SHFQA. It has not been tried on an instrument.

    daq.set(weight_settings("dev12000", channel=0, unit=0, delay=224e-9))

A result of discrimination is then 1 for |1>. Multi-state discrimination must be off on that channel.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
from zhinst.utils import shfqa

EXPORT = json.loads(Path(__file__).with_name("weights.json").read_text(encoding="utf-8"))


def weight_settings(device: str, channel: int, unit: int, delay: float) -> list[tuple[str, Any]]:
    """``delay`` is the integration delay, in seconds, at which the training traces began."""
    weights = np.array(EXPORT["weights"]["real"]) + 1j * np.array(EXPORT["weights"]["imag"])
    return _settings(device, channel, unit, delay, weights, EXPORT["threshold"])


def rotation_settings(device: str, channel: int, unit: int, delay: float, weights: np.ndarray) -> list[tuple[str, Any]]:
    """For a one-sample model: turn the ``weights`` that its training shots were integrated with."""
    rotation = EXPORT["rotation"]
    return _settings(device, channel, unit, delay, weights * np.exp(1j * rotation["radians"]), rotation["threshold"])


def _settings(
    device: str, channel: int, unit: int, delay: float, weights: np.ndarray, threshold: float
) -> list[tuple[str, Any]]:
    settings = shfqa.get_configure_weighted_integration_settings(
        device, channel, weights={unit: weights}, integration_delay=delay, clear_existing=False
    )
    return [*settings, (f"/{device}/qachannels/{channel}/readout/discriminators/{unit}/threshold", threshold)]
