"""``--target zurich``: the Zurich Instruments SHFQA.

It compares the real part of Σ w·u with the threshold, for a complex input u at 2 GS/s, without conjugating w.
"""

import math
from typing import Any

import numpy as np

from readoutd.exporters.controllers.controller import Controller, ControllerWeights


def encode(weights: ControllerWeights) -> dict[str, Any]:
    """The SHFQA's entries of ``weights.json``: the conjugated weights, and the threshold."""
    upload = weights.values.real + 0j if weights.real else np.conj(weights.values)
    return {"threshold": weights.threshold, "weights": {"real": upload.real.tolist(), "imag": upload.imag.tolist()}}


CONTROLLER = Controller(
    name="zurich",
    title="the SHFQA",
    step=0.5e-9,
    multiple=4,
    fewest=4,
    most=4096,
    takes_raw=True,
    takes_baseband=False,
    units="volts, as the instrument's scope gives them",
    full_scale=1.0,
    largest_sum=math.inf,
    encode=encode,
)
