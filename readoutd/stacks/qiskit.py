"""qiskit-experiments: a ``Discriminator``, and the single shots of an experiment or a job."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from readoutd.errors import DataError
from readoutd.stacks.qiskit_discriminator import PointDiscriminator
from readoutd.stacks.qubit_shots import QubitShots
from readoutd.stacks.reading import from_pairs, read_each, require_present
from readoutd.stacks.stack_shots import StackShots

_FIX = "run with meas_level=1 and meas_return='single', and an experiment with backend_run=True if it gives bits"


def read(data: Any, qubits: Mapping[str, int]) -> StackShots:
    """Read the single IQ points of every circuit.

    Args:
        data: An ``ExperimentData``, whose jobs are waited for, or a backend's ``Result``.
        qubits: Each qubit's memory slot.

    Returns:
        The shots ``[shots, circuits]``, in the backend's units.

    Raises:
        DataError: The data are counts or averages, lack the slot, or differ in their number of shots.
    """
    if hasattr(data, "block_for_results"):
        circuits = data.block_for_results().data()
    elif hasattr(data, "get_memory"):
        circuits = [data.data(index) for index in range(len(data.results))]
    else:
        raise DataError(f"a {type(data).__name__} is no ExperimentData or Result; give one of those")
    memories = [np.asarray(circuit.get("memory", ())) for circuit in circuits]
    if not memories or any(each.dtype.kind not in "fi" or each.ndim != 3 or each.shape[2] != 2 for each in memories):
        raise DataError(f"the data have no IQ point for each shot; {_FIX}")
    if len({len(each) for each in memories}) > 1:
        raise DataError("the circuits differ in their number of shots; run them all with one number")

    def read_one(slot: int) -> QubitShots:
        require_present("memory slot", slot, range(min(each.shape[1] for each in memories)))
        return QubitShots(from_pairs([each[:, slot] for each in memories])[..., None], shot_axis=1)

    return read_each(qubits, "0", read_one)


@cache
def _discriminator_class() -> type:
    from qiskit_experiments.data_processing import BaseDiscriminator

    members = {"__module__": __name__, "__doc__": PointDiscriminator.__doc__}
    return type("Discriminator", (PointDiscriminator, BaseDiscriminator), members)


def __getattr__(name: str) -> type:
    """``Discriminator`` is a ``BaseDiscriminator``, so it is made, and qiskit imported, on first use."""
    if name != "Discriminator":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _discriminator_class()
