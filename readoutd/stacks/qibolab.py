"""qibolab: the results of ``platform.execute``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from readoutd.errors import DataError
from readoutd.stacks.qubit_shots import QubitShots
from readoutd.stacks.reading import from_pairs, read_each, require_present, stack_slices
from readoutd.stacks.stack_shots import StackShots


def read(
    results: Mapping[Any, Any], qubits: Mapping[str, Any], options: Any, *, sample_period: float | None = None
) -> StackShots:
    """Read the single shots of an execution.

    Args:
        results: What ``platform.execute`` returned.
        qubits: Each qubit's ``Readout`` or ``Acquisition``, or its id; or a list of them, one for each slice.
        options: The options of that call, as a dict or as ``ExecutionParameters``. The arrays alone do not tell shots
            from an averaged sweep, nor samples from a sweep.
        sample_period: The seconds between slices, or between ``RAW`` samples.

    Returns:
        The shots ``[shots, sweeps...]``, in the driver's units.

    Raises:
        DataError: The options average or discriminate, or the results do not agree with them, or lack the pulse.

    Examples:
        >>> options = {"nshots": 500, "acquisition_type": "RAW"}
        >>> readoutd.stacks.qibolab.read({"id": np.ones((500, 400, 2))}, {"q0": "id"}, options)
        <StackShots of 1 qubit
          q0: 500 shots, 400 samples each>
    """
    given = {name: getattr(value, "name", value) for name, value in dict(options).items()}
    kind, shots = given.get("acquisition_type", "DISCRIMINATION"), given.get("nshots")  # qibolab's own defaults
    if given.get("averaging_mode", "SINGLESHOT") != "SINGLESHOT":
        raise DataError("these options average the shots; execute with averaging_mode=AveragingMode.SINGLESHOT")
    if kind not in ("INTEGRATION", "RAW"):
        raise DataError(
            "these options give states, not I and Q; execute with acquisition_type=AcquisitionType.INTEGRATION"
        )

    def values_of(pulse: Any) -> np.ndarray:
        require_present("result for the pulse", key := getattr(pulse, "id", pulse), results)
        shape = np.shape(results[key])
        if len(shape) < 2 + (kind == "RAW") or shape[-1] != 2 or shots not in (None, shape[0]):
            needed = f"[{shots or 'shots'}, ...{', samples' if kind == 'RAW' else ''}, 2]"
            raise DataError(
                f"the result has shape {list(shape)}, but these options give {needed}; pass those that it was executed "
                "with, and check that the driver keeps single shots"
            )
        return from_pairs(results[key])

    def read_one(place: Any) -> QubitShots:
        slices = [values_of(pulse) for pulse in (place if isinstance(place, list | tuple) else [place])]
        if kind == "RAW" and len(slices) != 1:
            raise DataError("RAW gives whole traces, so give one pulse")
        return QubitShots(slices[0] if kind == "RAW" else stack_slices(slices), sample_period=sample_period)

    return read_each(qubits, "readout_pulse", read_one)
