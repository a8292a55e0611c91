"""``--target qblox``: the Qblox QRM.

It sums each of two paths with its own real weights, at 1 GS/s, turns the pair of sums, and compares the first with
the threshold. Turning by 315° gives (path 0 + path 1) / √2.
"""

import math
from typing import Any

import numpy as np

from readoutd.exporters.controllers.controller import Controller, ControllerWeights

_WEIGHT_MEMORY = 2**14  # for both paths together


def encode(weights: ControllerWeights) -> dict[str, Any]:
    """The QRM's entries of ``weights.json``: real weights for each path, the rotation and the threshold."""
    k = weights.values
    return {
        "threshold": weights.threshold / math.sqrt(2),
        "threshold_rotation_degrees": 315.0,
        "length_ns": len(k),
        "demodulate": not weights.record_frequency,
        "weights": {"path0": k.real.tolist(), "path1": (np.zeros(len(k)) if weights.real else k.imag).tolist()},
    }


CONTROLLER = Controller(
    name="qblox",
    title="the QRM",
    step=1e-9,
    multiple=4,
    fewest=4,
    most=_WEIGHT_MEMORY // 2,
    takes_raw=True,
    takes_baseband=True,
    units="the units of the module's scope data, as they reach the integrator",
    full_scale=1.0,
    largest_sum=2**24 - 4,
    encode=encode,
)
