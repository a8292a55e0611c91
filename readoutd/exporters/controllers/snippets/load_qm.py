"""Use weights.json, from `readoutd export`, on a Quantum Machines OPX. It has not been tried on an instrument.

add_weights(config, "resonator")
with qua.program() as program:
    with qua.if_(measure_excited("resonator")):
        qua.play("x180", "qubit")
"""

import json
import math
from pathlib import Path
from typing import Any

from qm import qua

EXPORT = json.loads(Path(__file__).with_name("weights.json").read_text(encoding="utf-8"))


def add_weights(config: dict[str, Any], element: str, operation: str = "readout") -> None:
    """Add the integration weights to the pulse of this operation."""
    needed, settings = EXPORT["intermediate_frequency"], config["elements"][element]
    if needed is not None and abs(settings["intermediate_frequency"] - needed) > 1:
        raise ValueError(f"these weights are for an IF of {needed} Hz; export them again with --if-frequency")
    pulse = config["pulses"][settings["operations"][operation]]
    for output, weights in EXPORT["weights"].items():
        name = f"readoutd_{EXPORT['model']}_{output}"
        pairs = {part: [tuple(pair) for pair in values] for part, values in weights.items()}
        config.setdefault("integration_weights", {})[name] = pairs
        pulse.setdefault("integration_weights", {})[f"readoutd_{output}"] = name


def measure_excited(element: str, operation: str = "readout") -> Any:
    """Measure, and return a QUA condition that holds for |1>."""
    result = qua.declare(qua.fixed)
    if "out2" in EXPORT["weights"]:
        process = qua.dual_demod.full("readoutd_out1", "out1", "readoutd_out2", "out2", result)
    else:
        process = qua.demod.full("readoutd_out1", result, "out1")
    qua.reset_if_phase(element)
    qua.measure(operation, element, process)
    return result > EXPORT["threshold"]


def point_is_excited(i: Any, q: Any) -> Any:
    """For a one-sample model: the condition on I and Q, measured with the weights that its training shots had."""
    rotation = EXPORT["rotation"]
    return i * math.cos(rotation["radians"]) - q * math.sin(rotation["radians"]) > rotation["threshold"]
