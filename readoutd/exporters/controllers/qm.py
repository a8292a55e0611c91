"""``--target qm``: the Quantum Machines OPX.

It computes 2⁻¹² Σ (cosine·cos ωt + sine·sin ωt)·S over an input S in volts, at 1 GS/s. A weight lasts 4 ns.
"""

from itertools import groupby
from typing import Any

import numpy as np

from readoutd.exporters.controllers.controller import Controller, ControllerWeights

_NANOSECONDS = 4
_RESULT_PER_SUM = _NANOSECONDS * 2.0**-12
_RESULT_WRAPS_AT = 8


def encode(weights: ControllerWeights) -> dict[str, Any]:
    """The OPX's entries of ``weights.json``: cosine and sine weights for each output, and the threshold.

    With out1 + i·out2 = z·exp(iωt), the two demodulations add up to Re Σ conj(k)·z.
    """
    k = weights.values
    outputs = {"out1": (k.real, -k.imag)} | ({} if weights.real else {"out2": (k.imag, k.real)})
    return {
        "threshold": weights.threshold * _RESULT_PER_SUM,
        "length_ns": _NANOSECONDS * len(k),
        "intermediate_frequency": weights.record_frequency or None,
        "weights": {name: {"cosine": _runs(cosine), "sine": _runs(sine)} for name, (cosine, sine) in outputs.items()},
    }


def _runs(values: np.ndarray) -> list[tuple[float, int]]:
    """Pairs of a weight and its duration in nanoseconds."""
    return [(value + 0.0, _NANOSECONDS * len(list(run))) for value, run in groupby(values.tolist())]


CONTROLLER = Controller(
    name="qm",
    title="the OPX",
    step=_NANOSECONDS * 1e-9,
    multiple=1,
    fewest=4,
    most=2**20,  # our own limit
    takes_raw=False,
    takes_baseband=True,
    units="volts at the analog inputs (ADC codes / 4096)",
    full_scale=0.5,
    largest_sum=0.99 * _RESULT_WRAPS_AT / _RESULT_PER_SUM,
    encode=encode,
)
